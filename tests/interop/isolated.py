"""Runs DMTF's protocol validator on a simulated shelf, in a network namespace that has only loopback.

The validator multicasts SSDP and subscribes a private address of its own choice, and no option stops either.
test_redfish_protocol.py makes the namespace. Anywhere else, this program refuses to run.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from conftest import running_rack
from web import Client


def network_namespace() -> str:
    return os.readlink("/proc/self/ns/net")


def require_isolation(outer_namespace: str) -> None:
    if not outer_namespace.startswith("net:[") or network_namespace() == outer_namespace:
        sys.exit("refused: this is not a new network namespace")
    # In a new namespace everything is down, even loopback and the tunnel devices that some kernels add.
    links = json.loads(subprocess.check_output(["ip", "-json", "link"]))
    if up := [link["ifname"] for link in links if "UP" in link["flags"]]:
        sys.exit(f"refused: this network namespace is in use, since {up[0]} is up")


def main() -> None:
    outer_namespace, folder = sys.argv[1], Path(sys.argv[2])
    require_isolation(outer_namespace)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    with running_rack(folder / "rack", "--shelves", "1") as rack:
        client = Client.of(rack)
        user, password = client.auth
        validator = Path(sys.executable).with_name("rf_protocol_validator")
        options = [f"--user={user}", f"--password={password}", f"--rhost={client.url}", "--no-cert-check"]
        result = subprocess.run([validator, *options, "--report-type=tsv"], cwd=folder, check=False)
    sys.exit(result.returncode)


if __name__ == "__main__":
    main()
