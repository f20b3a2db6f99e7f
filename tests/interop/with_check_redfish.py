"""The monitoring plug-in, from a checkout of bb-Ricardo/check_redfish. `tests/redfish` runs this."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import eventually, running_rack
from test_redfish_clients import TROUBLES
from web import Client, direct_environment

OK, CRITICAL = 0, 2
CHECKS = ["--power", "--temp", "--fan"]


def check(client, *options):
    program = Path(os.environ["CHECKOUT"]) / "check_redfish.py"
    user, password = client.auth
    access = [f"--host={client.url.removeprefix('https://')}", f"--username={user}", f"--password={password}"]
    command = [sys.executable, "-B", program, *access, "--nosession", "--timeout=60", *options]
    return subprocess.run(command, text=True, capture_output=True, check=False, env=direct_environment())


@pytest.mark.parametrize(("kind", "trouble", "cure"), [case[:3] for case in TROUBLES])
def test_it_is_critical_only_in_trouble(tmp_path, kind, trouble, cure):
    with running_rack(tmp_path, "--shelves", "1", "--psus") as rack:
        client = Client.of_psus(rack) if kind == "psu" else Client.of(rack)
        eventually("OK", lambda: check(client, *CHECKS).returncode == OK)
        rack.ctl(trouble)
        eventually("CRITICAL", lambda: check(client, *CHECKS).returncode == CRITICAL)
        print(check(client, *CHECKS).stdout.partition("|")[0])
        if cure:
            rack.ctl(cure)
            eventually("OK again", lambda: check(client, *CHECKS).returncode == OK)


def test_it_reads_the_controller_the_firmware_and_the_log(shelf):
    client = Client.of(shelf)
    eventually("OK", lambda: check(client, "--bmc", "--firmware", "--mel", "--critical=1").returncode == OK)
    assert "BMC: pmc" in check(client, "--bmc").stdout
    inventory = json.loads(check(client, *CHECKS, "--firmware", "--inventory").stdout)["inventory"]
    assert [len(inventory[part]) for part in ["power_supply", "fan", "firmware"]] == [6, 6, 7]
    # An event counts only if its time is read as today's.
    shelf.ctl("fault 0 1 fuse")
    eventually("the event", lambda: check(client, "--mel", "--critical=1").returncode == CRITICAL)
