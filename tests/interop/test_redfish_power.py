"""Redfish says what carries the rack, what is overridden and what to do, and warns of what would drop the rack."""

from conftest import eventually
from test_redfish_clients import unwell
from web import BATTERIES, CHASSIS, SHELF, Client

ACTIONS = f"{SHELF}/Actions/Oem/Orv3Pmc"


def oem(client, path=SHELF):
    return client.get(path)["Oem"]["Orv3Pmc"]


def await_source(client, source):
    eventually(source, lambda: oem(client)["PowerSource"] == source)
    return oem(client)


def test_an_outage_a_detach_and_a_dead_bus_are_told_as_they_are(shelf):
    client = Client.of(shelf)
    await_source(client, "Mains")
    eventually("the limit", lambda: oem(client)["BackupLimitedBy"] == "TimeLimit")
    assert "time limit" in oem(client)["BackupLimitReason"]
    shelf.ctl("ac off")
    # The source changes at once, and the outage takes a moment to prove.
    eventually("the outage", lambda: oem(client)["Outage"])
    assert oem(client)["PowerSource"] == "Battery"

    reply = client.call("POST", f"{ACTIONS}.Detach", {"Minutes": 5})
    assert reply.status_code == 204 and "DROPS THE RACK" in reply.headers["Warning"]
    dead = await_source(client, "Dead")
    assert dead["Outage"] and shelf.state()["bus_v"] < 10
    for path in [SHELF, CHASSIS, f"{CHASSIS}/Sensors/BusVoltage"]:
        assert client.get(path)["Status"]["Health"] == "Critical"
    assert unwell(client)["Power to the rack"] == "Critical"

    eventually("the overrides", lambda: len(oem(client)["Overrides"]) == 6)
    (detach,) = oem(client, f"{BATTERIES}/4")["Overrides"]
    assert (detach["Slot"], detach["Kind"], detach["End"]) == (4, "Detach", "Timed")
    assert 0 < detach["EndsInSeconds"] <= 300 and "NO BACKUP" in detach["Message"]

    shelf.ctl("ac on")
    assert not await_source(client, "Mains")["Outage"]
    assert client.status("POST", f"{ACTIONS}.Resume") == 204
    eventually("no override", lambda: oem(client)["Overrides"] == [])


def test_a_shave_is_no_outage_and_a_fault_comes_with_advice(shelf):
    client = Client.of(shelf)
    eventually("health", lambda: unwell(client) == {})
    assert client.status("POST", f"{ACTIONS}.ForcedDischarge", {"Seconds": 60}) == 204
    assert not await_source(client, "Shave")["Outage"]
    assert unwell(client).get("Power to the rack") != "Critical"
    assert client.status("POST", f"{ACTIONS}.Resume") == 204
    await_source(client, "Mains")

    shelf.ctl("fault 0 3 fuse")
    advice = eventually("the advice", lambda: oem(client, f"{BATTERIES}/3").get("Advice"))
    assert "eplace" in advice[0]["Advice"] and advice[0]["Faults"]
    eventually(
        "the problem",
        lambda: any(entry["Slot"] == 3 and entry["Advice"] for entry in oem(client)["Problems"]),
    )
    assert client.error("POST", f"{BATTERIES}/3/Actions/Oem/Orv3Pmc.ClearFaults") == (409, "ResourceInUse")
