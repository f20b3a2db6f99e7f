"""The cross-compiled image under QEMU, beside five ordinary BBUs."""

import json
import struct
import subprocess
from pathlib import Path

import pytest
from conftest import PROGRAMS, eventually, running_rack
from pymodbus.client import ModbusSerialClient

FIRMWARE = PROGRAMS.parent / "firmware"
BUILD = FIRMWARE / "mps2-an386"
PACK_PROFILE = Path(__file__).parents[1] / "fixtures/pack-v1.toml"
CODE_ADDRESS = 0x20200
# A stack pointer, then every vector pointing at a branch to itself.
HANGS = struct.pack("<16I", 0x20004000, *[CODE_ADDRESS + 65] * 15) + b"\xfe\xe7"


@pytest.fixture
def emulated(tmp_path_factory):
    with running_rack(tmp_path_factory.mktemp("rack"), "--shelves", "1", "--emulate", BUILD) as rack:
        yield rack


def pmc(rack, *arguments):
    command = [PROGRAMS / "pmc", *arguments, "--config", rack.config(0)]
    return subprocess.run(command, text=True, capture_output=True, check=False)


def pack(rack, code, version, board="mps2-an386", key=FIRMWARE / "development.key"):
    raw, image = rack.folder / "code.bin", rack.folder / f"{version}.img"
    raw.write_bytes(code)
    result = pmc(
        rack, "image", "pack", raw, "--board", board, "--version", version, "--key", key, "-o", image
    )
    assert result.returncode == 0, result.stderr
    return image


def mbpoll(rack, register, count=1):
    """Reads the emulated BBU through the PMC, trying again as a rack monitor would."""

    def attempt():
        command = [
            "mbpoll",
            "-1",
            "-0",
            "-q",
            "-a",
            "64",
            "-r",
            str(register),
            "-c",
            str(count),
            "-t",
            "4:hex",
        ]
        output = subprocess.run([*command, rack.tty], text=True, capture_output=True, check=False).stdout
        return [int(line.split()[1], 16) for line in output.splitlines() if line.startswith("[")]

    return eventually(f"register {register}", attempt)


def version(rack):
    return struct.pack(">4H", *mbpoll(rack, 56, 4)).rstrip(b"\0").decode()


def is_back_on_mains(rack):
    status = json.loads(rack.status(0, "--json"))
    has_discharger_on = any(slot["state"] in ("discharging", "armed") for slot in status["slots"])
    return status["outage"] is None and not has_discharger_on


def test_it_rides_an_outage_is_updated_and_rolls_a_bad_version_back(emulated):
    rack = emulated
    assert version(rack) == "0.1.0"
    assert mbpoll(rack, 104, 3) == [0, 0, 1]
    assert abs(mbpoll(rack, 147)[0] - rack.state()["bus_v"] * 1000) < 100
    assert pmc(rack, "write", "289", "200", "--all").returncode == 0

    for command in ["load 15000", "ac off", "advance 46s"]:
        rack.ctl(command)
    state = rack.state()
    own, *others = state["shelves"][0]["bbus"]
    assert state["min_bus_v"] > 46 and own["state"] == "backup" and own["faults"] == []
    assert all(abs(own["output_a"] - other["output_a"]) < 2 for other in others)
    eventually("the siren", lambda: mbpoll(rack, 164)[0] & 0x100 == 0)
    for command in ["ac on", "advance 2s"]:
        rack.ctl(command)
    eventually("the outage's end", lambda: is_back_on_mains(rack))

    good = pmc(rack, "update", pack(rack, (BUILD / "application.bin").read_bytes(), "0.2.0"), "--slot", "0")
    assert good.stdout.startswith("slot 0: updated from 0.1.0 to 0.2.0"), good.stderr
    bad = pmc(rack, "update", pack(rack, HANGS, "0.3.0"), "--slot", "0")
    assert bad.stderr == "pmc: slot 0: 0.3.0 failed its trial, and it rolled back to 0.2.0\n"
    assert (version(rack), mbpoll(rack, 289), mbpoll(rack, 167)) == ("0.2.0", [200], [1])

    used = rack.state()["emulated"]
    assert 0 < used["fast_path_instructions"] <= 400
    assert 0 < used["stack_bytes"] < 22 * 1024 - 512


def test_it_takes_a_pack_profile_and_predicts_by_it_within_its_stack(emulated):
    rack = emulated
    assert mbpoll(rack, 704) == [0x5001]
    new_resistance = mbpoll(rack, 709)
    loaded = pmc(rack, "pack", "load", PACK_PROFILE, "--slot", "0")
    assert loaded.returncode == 0, loaded.stderr
    eventually("the other profile's resistance", lambda: mbpoll(rack, 709) != new_resistance)
    promises = mbpoll(rack, 712, 8)
    assert promises == sorted(promises, reverse=True) and 90 < promises[-1] < promises[0] < 0xFFFF
    assert 0 < rack.state()["emulated"]["stack_bytes"] < 22 * 1024 - 512


def test_its_interrupt_takes_over_as_punctually_as_the_logic_stepped_every_50_us(tmp_path):
    """Alone and with no hold-up, the bus falls by about 0.085 V for each 0.1 ms of delay."""
    scenario = tmp_path / "alone.toml"
    steps = ["load 2500", *[f"pull 0 {slot}" for slot in range(1, 6)], "advance 1s", "ac off"]
    head = "shelves = 1\n[psu]\nhold_up_ms = 0\n"
    scenario.write_text(head + "".join(f'[[step]]\ndo = "{step}"\n' for step in steps))

    def lowest_bus(*options):
        timeline = subprocess.check_output([PROGRAMS / "shelf-sim", "run", scenario, *options], text=True)
        return float(timeline.split()[-2])

    assert 45 < lowest_bus() < 47
    assert lowest_bus("--emulate", BUILD) == pytest.approx(lowest_bus(), abs=0.085)


@pytest.mark.parametrize("block_bytes", [64, 96])
def test_a_rack_monitors_updater_gets_through_the_gate(rack, block_bytes):
    image = pack(rack, bytes(1000), "2.0", "shelf-sim", rack.folder / "firmware.key").read_bytes()
    with ModbusSerialClient(rack.tty, baudrate=19200, parity="N", timeout=1, retries=5) as line:

        def status():
            return line.read_holding_registers(0x302, device_id=0x42).registers[0]

        for register, key in [(0x300, 0x55AA), (0x301, 0xAA55)]:
            assert not line.write_register(register, key, device_id=0x42).isError()
        assert status() == 0x01
        for start in range(0, len(image) - block_bytes + 1, block_bytes):
            words = struct.unpack_from(f">{block_bytes // 2}H", image, start)
            assert not line.write_registers(0x310, list(words), device_id=0x42).isError()
            assert status() == 0x06
        line.write_register(0x303, 0x55AA, device_id=0x42)
        eventually("the check", lambda: status() == 0xAA)
        line.write_register(0x304, 0x55AA, device_id=0x42)
    eventually("the new version", lambda: rack.slots("firmware")[2] == "2.0")
