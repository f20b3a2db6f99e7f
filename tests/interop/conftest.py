"""A running two-shelf rack, for clients that this project did not write."""

import contextlib
import json
import os
import subprocess
import time
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PROGRAMS = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "debug"


def eventually(what, check):
    """Waits until check() is true. Only a hang takes the whole minute."""
    deadline = time.monotonic() + 60
    while not (result := check()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


class Rack:
    def __init__(self, folder):
        self.folder = folder
        self.tty = str(folder / "rack.tty")

    def config(self, shelf):
        return self.folder / f"shelf{shelf}.toml"

    def port(self, shelf):
        listen = tomllib.loads(self.config(shelf).read_text())["modbus_tcp"]["listen"]
        return int(listen.rpartition(":")[2])

    def ctl(self, command):
        arguments = [PROGRAMS / "shelf-sim", "ctl", "--dir", self.folder, *command.split()]
        return subprocess.check_output(arguments, text=True)

    def state(self):
        return json.loads(self.ctl("state"))

    def status(self, shelf, *options):
        arguments = [PROGRAMS / "pmc", "status", "--config", self.config(shelf), *options]
        return subprocess.check_output(arguments, text=True)

    def slots(self, field):
        shelves = [json.loads(self.status(shelf, "--json")) for shelf in (0, 1)]
        return [slot[field] for shelf in shelves for slot in shelf["slots"]]


@contextlib.contextmanager
def running_rack(folder, *options):
    with subprocess.Popen([PROGRAMS / "shelf-sim", "up", "--dir", folder, *options]) as process:
        try:
            eventually("the rack", (folder / "ready").exists)
            yield Rack(folder)
        finally:
            process.terminate()
    assert process.returncode == 0


@pytest.fixture
def rack(tmp_path_factory):
    with running_rack(tmp_path_factory.mktemp("rack")) as rack:
        yield rack


@pytest.fixture
def shelf(tmp_path_factory):
    with running_rack(tmp_path_factory.mktemp("rack"), "--shelves", "1") as rack:
        yield rack


def pytest_configure(config):
    # The certificates are self-signed, and the servers are the tests' own.
    config.addinivalue_line("filterwarnings", "ignore:Unverified HTTPS request")
