"""Running racks, for clients that this project did not write. They come from our own pytest plug-in."""

import contextlib
import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PROGRAMS = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "debug"

# The plug-in as it is in this checkout. test_ci_page.py tries it as it is installed.
sys.path.insert(0, str(ROOT / "pytest-shelf-sim/src"))
import pytest_shelf_sim

eventually = pytest_shelf_sim.eventually


class Rack(pytest_shelf_sim.Rack):
    def __init__(self, folder):
        super().__init__(folder, PROGRAMS)

    def config(self, shelf):
        return self.shelves[shelf].config

    def port(self, shelf):
        return self.shelves[shelf].modbus_port

    def status(self, shelf, *options):
        return self.pmc(" ".join(["status", *options]), shelf)

    def slots(self, field):
        return [slot[field] for shelf in self.shelves for slot in self.pmc_json("status", shelf)["slots"]]


@contextlib.contextmanager
def running_rack(folder, *options):
    with pytest_shelf_sim.running_rack(folder, *options, programs=PROGRAMS):
        yield Rack(folder)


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
