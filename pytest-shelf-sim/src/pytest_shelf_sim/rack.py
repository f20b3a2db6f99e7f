"""A rack that runs: where to reach it, and how to act on it."""

import json
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

DESCRIPTION = "shelf-sim.json"
DESCRIPTION_VERSION = 1


class CommandFailed(subprocess.CalledProcessError):
    """`shelf-sim ctl` or `pmc` failed. Its text is the line that the program gave."""

    def __str__(self) -> str:
        return str(self.stderr).strip() or super().__str__()


@dataclass(frozen=True)
class Shelf:
    """How to reach one shelf. What the rack's options do not give it is None."""

    addresses: list[int]
    baud: int
    config: Path
    modbus_port: int | None
    url: str | None
    certificate: str | None
    unit_tty: str | None


def find_program(name: str, programs: Path | None) -> str:
    found = shutil.which(name, path=programs)
    if found is not None:
        return str(Path(found).absolute())
    if programs is not None:
        raise FileNotFoundError(f"{name} is not in {programs}")
    raise FileNotFoundError(f"{name} is not on the PATH; install it, or give pytest --shelf-sim-programs DIR")


def _shelf(entry: dict[str, Any]) -> Shelf:
    return Shelf(
        addresses=entry["addresses"],
        baud=entry["baud"],
        config=Path(entry["config"]),
        modbus_port=entry["modbus_port"],
        url=entry["url"],
        certificate=entry["certificate"],
        unit_tty=entry["unit_tty"],
    )


class Rack:
    """The rack that runs in `folder`. The programs are taken from `programs`, or else from the PATH."""

    def __init__(self, folder: Path | str, programs: Path | None = None) -> None:
        self.folder = Path(folder).absolute()
        self._programs = programs
        if not (self.folder / "ready").exists():
            raise FileNotFoundError(f"no rack is ready in {self.folder}")
        self.info: dict[str, Any] = json.loads((self.folder / DESCRIPTION).read_bytes())
        if self.info["version"] != DESCRIPTION_VERSION:
            raise ValueError(f"the rack in {self.folder} needs a later pytest-shelf-sim")
        self.host: str = self.info["host"]
        self.tty: str = self.info["rack_tty"]
        self.user: str | None = self.info["user"]
        self.password: str | None = self.info["password"]
        self.shelves = [_shelf(entry) for entry in self.info["shelves"]]
        self.psu_shelves = [_shelf(entry) for entry in self.info["psu_shelves"]]

    def ctl(self, command: str) -> str:
        """Carries out a command such as `ac off`, and returns what it prints."""
        return self._run("shelf-sim", "ctl", "--dir", self.folder, "--", *command.split())

    def state(self) -> dict[str, Any]:
        """The rack's true state."""
        state: dict[str, Any] = json.loads(self.ctl("state"))
        return state

    def pmc(self, command: str, shelf: int | Shelf = 0) -> str:
        """Runs a `pmc` command on a battery shelf's number, or on any `Shelf`, and returns what it prints."""
        chosen = self.shelves[shelf] if isinstance(shelf, int) else shelf
        return self._run("pmc", "--config", chosen.config, *shlex.split(command))

    def pmc_json(self, command: str, shelf: int | Shelf = 0) -> Any:
        """The same with `--json`, parsed."""
        return json.loads(self.pmc(f"{command} --json", shelf))

    def _run(self, name: str, *arguments: str | Path) -> str:
        __tracebackhide__ = True
        command = [find_program(name, self._programs), *arguments]
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8", check=False
        )
        if done.returncode != 0:
            raise CommandFailed(done.returncode, command, done.stdout, done.stderr)
        return done.stdout
