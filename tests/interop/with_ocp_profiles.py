"""OCP's profiles, from a checkout of opencomputeproject/HWMgmt-OCP-Profiles. `tests/redfish` runs this."""

import os
import shutil
from pathlib import Path

import pytest
from conftest import running_rack
from test_redfish import Listener, dmtf, push, totals
from web import BATTERIES, Client

HARDWARE = "OCPBaselineHardwareManagement.v1_1_1.json"
SERVICE = "OCPServiceBaseline.v1_0_0.json"
POWER_SHELF = "RackAndPower/OCPPowerShelfManagement.v1_0_0.json"


@pytest.mark.parametrize(
    ("shelf", "profile"),
    [("bbu", HARDWARE), ("bbu", SERVICE), ("psu", HARDWARE), ("psu", SERVICE), ("psu", POWER_SHELF)],
)
def test_the_interop_validator_finds_no_failure(tmp_path, shelf, profile):
    # The validator looks for the profiles that one requires in its own folder.
    for name in [HARDWARE, SERVICE, POWER_SHELF]:
        shutil.copy(Path(os.environ["CHECKOUT"]) / name, tmp_path)
    with running_rack(tmp_path / "rack", "--shelves", "1", "--psus") as rack, Listener() as listener:
        client = Client.of_psus(rack) if shelf == "psu" else Client.of(rack)
        # So that there is a subscription and a task to validate.
        listener.subscribe(client)
        if shelf == "bbu":
            image = (rack.folder / "firmware.img").read_bytes()
            assert push(client, image, Targets=[f"{BATTERIES}/0"]).status_code == 202
        report = dmtf("rf_interop_validator", client, tmp_path / Path(profile).name, cwd=tmp_path)
    passes, failures = totals(report)
    print(f"{passes} passed, {failures} failed")
    assert passes > 100 and failures == 0, report
