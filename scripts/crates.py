#!/usr/bin/env python3
"""What packaging needs to know of the crates that are built in."""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CRATE_LIST = ROOT / "yocto-layer/recipes-shelf/pmc/pmc-crates.inc"
# None of these binds the rest of an image. MPL-2.0 asks that the source of its own files is offered.
SHIPPABLE = {"Apache-2.0", "BSD-3-Clause", "ISC", "MIT", "MPL-2.0", "Unicode-3.0", "Zlib"}


def crate_list() -> str:
    """Cargo.lock, as BitBake wants it."""
    crates = [it for it in tomllib.loads((ROOT / "Cargo.lock").read_text())["package"] if "checksum" in it]
    uris = "".join(f"    crate://crates.io/{it['name']}/{it['version']} \\\n" for it in crates)
    sums = "".join(f'SRC_URI[{it["name"]}-{it["version"]}.sha256sum] = "{it["checksum"]}"\n' for it in crates)
    return f'# Written by `scripts/crates.py recipe`, from Cargo.lock.\n\nSRC_URI += "\\\n{uris}"\n\n{sums}'


def cargo(*arguments: str) -> str:
    return subprocess.check_output(["cargo", *arguments, "--locked", "--quiet"], cwd=ROOT, text=True)


def linked(*selection: str) -> dict[str, str]:
    """The licence of each crate in these programs, by `name-version`."""
    tree = cargo("tree", "--edges=normal", "--prefix=none", "--format={p}|{l}|", *selection)
    return {
        f"{name}-{version}": licence
        for name, version, licence in re.findall(
            r"(\S+) v(\S+?)[ |].*?([^|]*)\|(?: \(\*\))?$", tree, re.MULTILINE
        )
    }


def is_shippable(expression: str) -> bool:
    """Whether an SPDX expression can be met with SHIPPABLE licences alone."""
    if inner := re.search(r"\(([^()]*)\)", expression):
        return is_shippable(expression.replace(inner[0], "MIT" if is_shippable(inner[1]) else "none"))
    choices = re.split(r" OR |/", expression)
    return any({name.strip() for name in choice.split(" AND ")} <= SHIPPABLE for choice in choices)


def notices() -> str:
    """Each crate in pmc, with its licence texts. A text that several share stands once."""
    crates, texts = linked("--package=pmc"), dict[str, list[str]]()
    for package in json.loads(cargo("metadata", "--format-version=1"))["packages"]:
        if (name := f"{package['name']}-{package['version']}") in crates:
            files = sorted(Path(package["manifest_path"]).parent.glob("[LN][IO][CT][EI][NC]*"))
            for text in [file.read_text(errors="replace") for file in files if file.is_file()] or [
                crates[name]
            ]:
                texts.setdefault(text.strip(), []).append(name)
    return "".join(f"== {', '.join(names)}\n\n{text}\n\n" for text, names in texts.items())


def vendor(folder: Path) -> None:
    """Lays out the crates of the recipe's list as BitBake does, and no others."""
    cargo("vendor", "--versioned-dirs", str(folder))
    listed = dict(re.findall(r'SRC_URI\[(\S+)\.sha256sum\] = "(\w+)"', CRATE_LIST.read_text()))
    for crate in folder.iterdir():
        if json.loads((crate / ".cargo-checksum.json").read_text())["package"] != listed.get(crate.name):
            shutil.rmtree(crate)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("recipe", help="write the Yocto recipe's crate list")
    commands.add_parser("notices", help="print the licences of what is in pmc")
    commands.add_parser("vendor", help="fill a folder from the recipe's list").add_argument(
        "folder", type=Path
    )
    arguments = parser.parse_args()
    if arguments.command == "recipe":
        CRATE_LIST.write_text(crate_list())
    elif arguments.command == "notices":
        sys.stdout.write(notices())
    else:
        vendor(arguments.folder.resolve())


if __name__ == "__main__":
    main()
