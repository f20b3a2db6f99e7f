"""Redfish and the metrics of PSU, capacitor and HPR battery shelves, against what their modules hold."""

import re

import pytest
from conftest import ROOT, eventually, running_rack
from stand_in import cbu_shelf, cut_mains, hpr_bbu_shelf, psu, psu_shelf
from test_metrics import promtool
from test_redfish import validate
from web import BATTERIES, SHELF, SUPPLIES, V1, Client, running_shelf

SENSORS = f"{V1}/Chassis/Shelf/Sensors"
INVENTORY = f"{V1}/UpdateService/FirmwareInventory"
# The shelf's sensors and the first slot's are one of each kind, and the rest would only take time.
LIMITS = ["--collectionlimit", "Sensor", "17", "LogEntry", "3"]


def series(client):
    lines = client.call("GET", "/metrics").text.splitlines()
    pairs = [line.removeprefix("orv3_").rsplit(" ", 1) for line in lines if not line.startswith("#")]
    return {name: float(value) for name, value in pairs}


def await_series(client, wanted):
    """Returns all the series, once those that are wanted have their values."""

    def check():
        found = series(client)
        return wanted.items() <= found.items() and found

    return eventually(wanted, check)


def await_identities(client, count):
    eventually("the serial numbers", lambda: sum("u_info" in name for name in series(client)) == count)


def check_metrics(client, prefix):
    """They pass, are in the manual, and are of this kind of module alone. Returns their names."""
    text = client.call("GET", "/metrics").text
    promtool("check", "metrics", stdin=text)
    names = set(re.findall(r"^orv3_(\w+)", text, re.MULTILINE))
    manual = (ROOT / "docs/metrics.md").read_text()
    assert {name for name in names if f"`{name}`" not in manual} == set()
    assert {name.partition("_")[0] for name in names} == {"shelf", prefix}
    assert not names & {"shelf_outage", "shelf_outages_total"}
    alerted = set(re.findall(rf"orv3_({prefix}_\w+)", (ROOT / "ops/alerts.yml").read_text()))
    assert alerted and alerted <= names
    return names


def readings(resource):
    """A resource's excerpts of sensors, as their readings."""
    found = {}
    for name, value in resource.items():
        if isinstance(value, list):
            found[name] = [excerpt["Reading"] for excerpt in value]
        elif isinstance(value, dict) and "Reading" in value:
            found[name] = value["Reading"]
    return found


def origins(client, words):
    """The resource that each event with these words is about."""
    entries = client.get(f"{V1}/Managers/PMC/LogServices/Events/Entries")["Members"]
    return [
        entry["Links"]["OriginOfCondition"]["@odata.id"] for entry in entries if words in entry["Message"]
    ]


def assert_unsupported(client, path):
    reply = client.call("POST", path)
    assert (reply.status_code, reply.json()["error"]["code"]) == (400, "Base.1.19.ActionNotSupported")


def assert_no_locator(client, path):
    reply = client.call("GET", path)
    assert reply.headers["Allow"] == "GET, HEAD" and "LocationIndicatorActive" not in reply.json()
    reply = client.call("PATCH", path, {"LocationIndicatorActive": True})
    assert (reply.status_code, reply.headers["Allow"]) == (405, "GET, HEAD")


@pytest.mark.parametrize(
    ("profile", "address", "rating"), [("hpr-psu", 0x90, 5500), ("orv3-psu", 0xC0, 3000)]
)
def test_a_psu_shelf_tells_what_its_psus_hold(tmp_path, profile, address, rating):
    with running_shelf(tmp_path, profile, psu_shelf(address)) as (client, _):
        await_identities(client, 5)
        totals = {"shelf_output_watts": 11_000, "shelf_input_watts": 11_250, "shelf_mains": 1}
        found = await_series(client, totals | {"shelf_capacity_watts": 5 * rating})
        of_slot = {name[4:].partition("{")[0]: found[name] for name in found if '{slot="2"}' in name}
        assert {name: value for name, value in of_slot.items() if not name.endswith("_total")} == {
            "planned": 1,
            "present": 1,
            "failed": 0,
            "faults": 0,
            "mains": 1,
            "supplying": 1,
            "input_volts": 230,
            "input_amperes": 9,
            "input_watts": 2250,
            "input_hertz": 50,
            "output_volts": 50,
            "output_amperes": 44,
            "output_watts": 2200,
            "rated_watts": rating,
            "temperature_celsius": 62,
            "inlet_temperature_celsius": 25,
            "outlet_temperature_celsius": 41,
            "fan_rpm": 9000,
        }
        names = check_metrics(client, "psu")
        alerted = re.findall(r"orv3_(shelf_(?:mains|capacity)\w*)", (ROOT / "ops/alerts.yml").read_text())
        assert set(alerted) <= names

        shelf = client.get(SHELF)
        assert (
            shelf["EquipmentType"] == "PowerShelf" and "BackupSecondsRemaining" not in shelf["Oem"]["Orv3Pmc"]
        )
        load = round(100 * 11_000 / (5 * rating), 1)
        assert readings(client.get(f"{SHELF}/Metrics")).items() >= {
            ("PowerWatts", 11_250),
            ("PowerLoadPercent", load),
        }
        subsystem = client.get(f"{V1}/Chassis/Shelf/PowerSubsystem")
        assert subsystem["CapacityWatts"] == 5 * rating and "Batteries" not in subsystem
        assert {
            client.status("GET", path) for path in [BATTERIES, f"{BATTERIES}/0", f"{INVENTORY}/BBU0"]
        } == {404}

        supply = client.get(f"{SUPPLIES}/2")
        wanted = {"Model": "PSU-MODEL", "SerialNumber": "PSU-2", "PartNumber": "03-000001", "Version": "A2"}
        wanted |= {"PowerCapacityWatts": rating, "LineInputStatus": "Normal"}
        assert supply.items() >= (wanted | {"Status": {"State": "Enabled", "Health": "OK"}}).items()
        assert readings(client.get(f"{SUPPLIES}/2/Metrics")) == {
            "InputVoltage": 230,
            "InputCurrentAmps": 9,
            "InputPowerWatts": 2250,
            "FrequencyHz": 50,
            "RailVoltage": [50],
            "RailCurrentAmps": [44],
            "RailPowerWatts": [2200],
            "OutputPowerWatts": 2200,
            "TemperatureCelsius": 62,
        }
        empty = client.get(f"{SUPPLIES}/5")
        assert (empty["Status"], empty["PowerCapacityWatts"]) == ({"State": "Absent"}, None)
        sensors = ["InputPower", "OutputPower", "PowerSupply2InputVoltage", "PowerSupply2Outlet"]
        contexts = [client.get(f"{SENSORS}/{sensor}")["PhysicalContext"] for sensor in sensors]
        assert contexts == ["ACInput", "DCBus", "PowerSupply", "Exhaust"]

        firmware = client.get(f"{INVENTORY}/PSU2")
        assert (firmware["Name"], firmware["Version"], firmware["Updateable"]) == (
            "PSU in slot 2",
            "1.2.3",
            False,
        )
        assert firmware["RelatedItem"] == [{"@odata.id": f"{SUPPLIES}/2"}]
        assert "HttpPushUri" not in client.get(f"{V1}/UpdateService")
        assert "Actions" not in shelf and "Actions" not in supply
        assert_unsupported(client, f"{V1}/UpdateService/Push")
        assert_unsupported(client, f"{SUPPLIES}/2/Actions/PowerSupply.Reset")
        assert_unsupported(client, f"{SHELF}/Actions/Oem/Orv3Pmc.Detach")


def test_a_psu_shelf_follows_the_mains_and_passes_the_service_validator(tmp_path):
    with running_shelf(tmp_path, "hpr-psu", psu_shelf()) as (client, modules):
        await_identities(client, 5)
        cut_mains(modules.units[0])
        cut_mains(modules.units[1], volts=150)
        # DCDC_Fail.
        modules.units[2][62] = 0x0100
        await_series(client, {"shelf_mains": 1, "shelf_capacity_watts": 11_000, 'psu_failed{slot="2"}': 1})
        await_series(client, {'psu_input_volts{slot="0"}': 0, 'psu_input_volts{slot="1"}': 150})
        supplies = [client.get(f"{SUPPLIES}/{slot}") for slot in range(4)]
        assert [supply["LineInputStatus"] for supply in supplies] == ["LossOfInput", "OutOfRange"] + [
            "Normal"
        ] * 2
        assert [supply["Status"]["Health"] for supply in supplies] == ["Critical"] * 3 + ["OK"]
        assert supplies[2]["Oem"]["Orv3Pmc"]["Faults"] == ["DCDC_Fail"]
        assert client.get(SHELF)["Status"]["Health"] == "Warning"
        origin = eventually("the event", lambda: origins(client, "DCDC_Fail"))
        assert origin[0] == f"{SUPPLIES}/2"
        assert validate(client, tmp_path, *LIMITS) > 500

        for words in modules.units[:5]:
            cut_mains(words)
        lost = {"shelf_mains": 0, "shelf_mains_losses_total": 1, "shelf_capacity_watts": 0}
        assert "shelf_bus_volts" not in await_series(client, lost)
        shelf = client.get(SHELF)
        assert (shelf["Status"]["Health"], shelf["Oem"]["Orv3Pmc"]["MainsPresent"]) == ("Critical", False)
        assert client.get(f"{SENSORS}/Load")["Reading"] is None
        modules.units[0] = psu(0)
        await_series(client, {"shelf_mains": 1, 'psu_supplying{slot="0"}': 1, 'psu_mains{slot="1"}': 0})


def test_a_users_profile_gets_the_controls_and_sensors_that_it_has(tmp_path):
    (tmp_path / "mine.toml").write_text(
        "like = 'hpr-psu'\nwithout = ['PSU_Input_Frequency_AC']\n"
        "[registers]\nClear = { at = 200, means = 'BBU_Clear_Fault', writable = true }\n"
    )
    with running_shelf(tmp_path, "./mine.toml", psu_shelf()) as (client, modules):
        await_identities(client, 5)
        assert "FrequencyHz" not in client.get(f"{SUPPLIES}/1/Metrics")
        action = client.get(f"{SUPPLIES}/1")["Actions"]["Oem"]["#Orv3Pmc.ClearFaults"]
        assert client.status("POST", action["target"]) == 204
        assert [words.get(200) for words in modules.units[:2]] == [None, 1]


def test_a_capacitor_shelf_tells_what_its_banks_hold_and_passes_the_service_validator(tmp_path):
    with running_shelf(tmp_path, "hpr-cbu", cbu_shelf()) as (client, modules):
        await_identities(client, 3)
        wanted = {"charge_ratio": 0.8, "stored_joules": 36_000, "pack_volts": 39.6, "ready": 1}
        wanted |= {"lowest_cell_volts": 2.4, "highest_cell_volts": 2.55, "health_ratio": 0.98}
        await_series(client, {f'cbu_{name}{{slot="2"}}': value for name, value in wanted.items()})
        names = check_metrics(client, "cbu")
        assert not [name for name in names if re.search("soh|backup|mains", name)]

        assert client.get(BATTERIES)["Members@odata.count"] == 3
        assert {client.status("GET", path) for path in [SUPPLIES, f"{BATTERIES}/3", f"{INVENTORY}/CBU3"]} == {
            404
        }
        bank = client.get(f"{BATTERIES}/2")
        assert (bank["Name"], bank["EnergyStorageType"]) == ("CBU in slot 2", "Supercapacitor")
        assert bank["CapacityActualWattHours"] == pytest.approx(12.5) and "CapacityActualAmpHours" not in bank
        found = readings(client.get(f"{BATTERIES}/2/Metrics"))
        assert found["CellVoltages"] == pytest.approx([2.4 + 0.01 * cell for cell in range(16)])
        assert found["StoredEnergyWattHours"] == pytest.approx(10) and "StoredChargeAmpHours" not in found
        shelf = client.get(SHELF)
        assert "Actions" not in shelf and not {"Outage", "BackupSecondsRemaining"} & set(
            shelf["Oem"]["Orv3Pmc"]
        )
        assert client.get(f"{INVENTORY}/CBU2").items() >= {("Version", "4.5"), ("Updateable", True)}

        # This controller has no RESET lines.
        assert list(bank["Actions"]) == ["Oem"]
        assert_unsupported(client, f"{BATTERIES}/2/Actions/Battery.SelfTest")
        assert_unsupported(client, f"{BATTERIES}/2/Actions/Battery.Reset")
        assert_unsupported(client, f"{SHELF}/Actions/Oem/Orv3Pmc.ForcedDischarge")
        assert client.call("GET", f"{BATTERIES}/2").headers["Allow"] == "GET, HEAD, PATCH"
        assert client.status("PATCH", f"{BATTERIES}/2", {"LocationIndicatorActive": True}) == 204
        assert client.status("POST", bank["Actions"]["Oem"]["#Orv3Pmc.ClearFaults"]["target"]) == 204
        assert (modules.units[2][292], modules.units[2][313]) == (1, 1)
        assert validate(client, tmp_path, *LIMITS, "Battery", "1") > 500


def test_an_hpr_bbu_has_every_control_but_the_locator(tmp_path):
    with running_shelf(tmp_path, "hpr-bbu", hpr_bbu_shelf()) as (client, _):
        await_series(client, {'bbu_charge_ratio{slot="0"}': 0.87})
        assert set(client.get(f"{BATTERIES}/0")["Actions"]) == {"#Battery.SelfTest", "#Battery.Reset", "Oem"}
        assert len(client.get(SHELF)["Actions"]["Oem"]) == 4
        assert len(client.get(f"{BATTERIES}/0/Metrics")["CellVoltages"]) == 13
        assert_no_locator(client, f"{BATTERIES}/0")


def test_a_battery_shelf_repeats_the_psus_word_on_the_mains(tmp_path):
    with running_rack(tmp_path, "--shelves", "1", "--psus") as rack:
        client = Client.of(rack)
        await_series(client, {"shelf_mains": 1})
        assert client.get(SHELF)["Oem"]["Orv3Pmc"]["MainsPresent"] is True
        rack.ctl("ac off")
        # The alert on the mains tells the two kinds of shelf apart by this counter.
        assert "shelf_mains_losses_total" not in await_series(client, {"shelf_mains": 0, "shelf_outage": 1})
        assert client.get(SHELF)["Oem"]["Orv3Pmc"]["MainsPresent"] is False
