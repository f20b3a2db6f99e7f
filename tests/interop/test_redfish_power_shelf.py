"""What OCP's power shelf profile asks of a PSU shelf, against what its modules hold."""

import time

import pytest
from conftest import eventually
from stand_in import cut_mains, psu, psu_shelf, text
from test_other_shelves import SENSORS, await_identities, readings
from web import CHASSIS, SHELF, SUPPLIES, running_shelf

RESET_METRICS = f"{SHELF}/Metrics/Actions/PowerDistributionMetrics.ResetMetrics"
INPUT_POWER, LED_OVERRIDE = 87, 97


@pytest.fixture
def shelf(tmp_path):
    with running_shelf(tmp_path, "hpr-psu", psu_shelf()) as (client, modules):
        await_identities(client, 5)
        eventually("the power", lambda: client.get(f"{SENSORS}/InputPower")["Reading"] == 11_250)
        yield client, modules


def test_energy_is_the_sum_of_the_power_over_time(shelf):
    client, _ = shelf
    before_reset = time.monotonic()
    assert client.status("POST", RESET_METRICS) == 204
    after_reset = time.monotonic()
    eventually("some energy", lambda: (client.get(f"{SENSORS}/InputEnergy")["Reading"] or 0) > 0.01)
    for name, watts in [("InputEnergy", 11_250), ("OutputEnergy", 11_000), ("PowerSupply2InputEnergy", 2250)]:
        least = time.monotonic() - after_reset
        sensor = client.get(f"{SENSORS}/{name}")
        most = time.monotonic() - before_reset
        # The gaps are in whole seconds, and the last sample may be a moment old.
        gaps = sensor["Oem"]["Orv3Pmc"]["UnmeasuredSeconds"]
        assert least - gaps - 1.5 < sensor["Reading"] * 3.6e6 / watts <= most
    assert client.get(f"{SHELF}/Metrics")["EnergykWh"]["DataSourceUri"] == f"{SENSORS}/InputEnergy"
    empty = client.get(f"{SENSORS}/PowerSupply5InputEnergy")
    assert empty["Reading"] is None and empty["Oem"]["Orv3Pmc"]["UnmeasuredSeconds"] >= 2


def test_a_peak_stands_until_the_metrics_are_reset(shelf):
    client, modules = shelf

    def await_power(reading, peak):
        wanted = {("Reading", reading), ("PeakReading", peak)}
        eventually(
            wanted, lambda: all(client.get(f"{SENSORS}/InputPower")[name] == value for name, value in wanted)
        )

    modules.units[2][INPUT_POWER] = 3000 * 8
    await_power(12_000, 12_000)
    modules.units[2][INPUT_POWER] = 2250 * 8
    await_power(11_250, 12_000)
    sensor = client.get(f"{SENSORS}/PowerSupply2InputPower")
    assert sensor["PeakReading"] == 3000 and sensor["PeakReadingTime"] >= sensor["SensorResetTime"]
    assert (sensor["SensingInterval"], sensor["ElectricalContext"]) == ("PT0.250S", "Total")
    assert client.status("POST", RESET_METRICS) == 204
    await_power(11_250, 11_250)


def test_the_circuits_and_the_temperatures_follow_the_psus(shelf):
    client, modules = shelf
    assert client.get(f"{SHELF}/Mains")["Members@odata.count"] == 6
    mains, branch = client.get(f"{SHELF}/Mains/AC2"), client.get(f"{SHELF}/Branches/DC")
    assert readings(mains).items() >= {("Voltage", 230), ("CurrentAmps", 9), ("PowerWatts", 2250)}
    assert readings(branch).items() >= {("Voltage", 50), ("CurrentAmps", 220), ("PowerWatts", 11_000)}
    for circuit in [mains, branch]:
        assert (circuit["PowerState"], circuit["UserLabel"]) == ("On", "") and "EnergykWh" in circuit
        assert (circuit["PhaseWiringType"], circuit["RatedCurrentAmps"]) == (None, None)
        assert circuit["Links"] == {"Outlets": []}
    assert client.call("PATCH", mains["@odata.id"], {"UserLabel": "Feed B"}).json()["UserLabel"] == "Feed B"
    assert client.get(f"{SHELF}/Mains/AC1")["UserLabel"] == ""
    assert client.status("PATCH", f"{SHELF}/Mains/AC6", {"UserLabel": "x"}) == 404
    assert client.get(f"{SHELF}/Mains/AC5")["PowerState"] is None
    assert client.get(SHELF)["UUID"] == client.get(CHASSIS)["UUID"]

    modules.units[3][69] = 31 * 128
    metrics = f"{CHASSIS}/ThermalSubsystem/ThermalMetrics"
    wanted = {"Ambient": 25, "Intake": 31, "Internal": 64, "Exhaust": 41}
    eventually(wanted, lambda: readings(client.get(metrics)["TemperatureSummaryCelsius"]) == wanted)
    assert client.get(metrics)["TemperatureReadingsCelsius"][1]["DeviceName"] == "PSU in slot 0"
    # Fan_Failure.
    modules.units[4][63] = 0x0100
    eventually("the fan", lambda: client.get(f"{CHASSIS}/ThermalSubsystem")["Status"]["Health"] == "Critical")
    assert [fan["Status"].get("Health") for fan in client.get(f"{CHASSIS}/Thermal")["Fans"]][3:] == [
        "OK",
        "Critical",
        None,
    ]

    for words in modules.units[:5]:
        cut_mains(words)
    for circuit in [mains, branch]:
        eventually(
            "no power", lambda circuit=circuit: client.get(circuit["@odata.id"])["PowerState"] == "Off"
        )


def test_a_psu_has_the_maker_and_the_date_that_its_map_tells(tmp_path):
    (tmp_path / "mine.toml").write_text(
        "like = 'hpr-psu'\n[registers]\nMaker = { at = 200, means = 'Manufacture_Name' }\n"
    )
    modules = psu_shelf()
    for slot, date in enumerate(["2026-01-31", "01/2026"]):
        modules.units[slot] = psu(slot) | text(200, 8, "Acme") | text(16, 8, date)
    with running_shelf(tmp_path, "./mine.toml", modules) as (client, _):
        for slot in range(2):
            eventually(
                "the maker", lambda slot=slot: client.get(f"{SUPPLIES}/{slot}")["Manufacturer"] == "Acme"
            )
            eventually(
                "the date",
                lambda slot=slot: "ManufactureDate" in client.get(f"{SUPPLIES}/{slot}")["Oem"]["Orv3Pmc"],
            )
        whole, partial = client.get(f"{SUPPLIES}/0"), client.get(f"{SUPPLIES}/1")
        assert (whole["ProductionDate"], partial["ProductionDate"]) == ("2026-01-31T00:00:00+00:00", None)
        assert partial["Oem"]["Orv3Pmc"]["ManufactureDate"] == "01/2026"
        assert partial["InputNominalVoltageType"] is None


def test_a_psus_locator_lights_both_its_leds(shelf):
    client, modules = shelf
    assert client.status("PATCH", f"{SUPPLIES}/2", {"LocationIndicatorActive": True}) == 204
    assert [words.get(LED_OVERRIDE, 0) for words in modules.units[:5]] == [0, 0, 0x61, 0, 0]
    eventually("the locator", lambda: client.get(f"{SUPPLIES}/2")["LocationIndicatorActive"])
    eventually("the chassis", lambda: client.get(CHASSIS)["IndicatorLED"] == "Off")
    assert client.call("PATCH", CHASSIS, {"LocationIndicatorActive": True}).json()["IndicatorLED"] == "Lit"
    assert client.status("PATCH", CHASSIS, {"IndicatorLED": "Off"}) == 200
    assert {words[LED_OVERRIDE] for words in modules.units[:5]} == {0}
