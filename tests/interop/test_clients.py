"""mbpoll and pymodbus read and control all twelve BBUs, on the rack line and over TCP."""

import re
import subprocess

import pytest
import serial
from conftest import eventually
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

# Shelf and address.
BBUS = [(shelf, first + slot) for shelf, first in enumerate((0x40, 0x60)) for slot in range(6)]
# What rackmon reads in its steady state.
SPANS = [(0, 32), (48, 2), (52, 29), (104, 16), (121, 48), (179, 45), (288, 9), (298, 11), (310, 4)]
TRANSPORTS = pytest.mark.parametrize("transport", ["rtu", "tcp"])


def text(words):
    return b"".join(word.to_bytes(2, "big") for word in words).rstrip(b"\0").decode()


def mbpoll(rack, transport, shelf, options, value=None):
    """Returns the values read. Tries five times, as a rack monitor does."""
    if transport == "rtu":
        target = ["-m", "rtu", "-b", "19200", "-P", "even", rack.tty]
    else:
        target = ["-m", "tcp", "-p", str(rack.port(shelf)), "127.0.0.1"]
    command = ["mbpoll", "-1", "-0", *options.split(), *target, *([] if value is None else [str(value)])]
    for _ in range(5):
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode == 0:
            return [int(word) for word in re.findall(r"^\[\d+\]:\s+(\d+)", result.stdout, re.MULTILINE)]
        assert "timed out" in result.stderr, result.stderr
    raise AssertionError(result.stderr)


def pymodbus(rack, transport, shelf):
    if transport == "rtu":
        # A pty has no parity bit, and Debian's C library fails pymodbus's second request for one.
        return ModbusSerialClient(rack.tty, baudrate=19200, parity="N", timeout=1, retries=4)
    return ModbusTcpClient("127.0.0.1", port=rack.port(shelf))


@TRANSPORTS
def test_mbpoll_reads_all_twelve_and_writes(rack, transport):
    bus_mv = rack.state()["bus_v"] * 1000
    for shelf, address in BBUS:
        words = mbpoll(rack, transport, shelf, f"-a {address} -r 64 -c 84")
        assert text(words[:16]).startswith(f"SIM{address:02X}-")
        assert words[126 - 64] >= 99
        # The sensor's gain error, offset and noise.
        assert words[147 - 64] == pytest.approx(bus_mv, abs=0.002 * bus_mv + 20 + 10)
    mbpoll(rack, transport, 1, "-a 101 -r 289", 120)
    assert mbpoll(rack, transport, 1, "-a 101 -r 289") == [120]


@TRANSPORTS
def test_pymodbus_polls_all_twelve_as_rackmon_does(rack, transport):
    for shelf, address in BBUS:
        with pymodbus(rack, transport, shelf) as client:
            assert not client.write_registers(302, [0x6000, 0], device_id=address).isError()
            values = {}
            for first, count in SPANS:
                reply = client.read_holding_registers(first, count=count, device_id=address)
                values.update(enumerate(reply.registers, first))
            assert text(values[at] for at in range(64, 80)).startswith(f"SIM{address:02X}-")
            assert all(3990 < values[at] < 4010 for at in range(109, 120))
            assert (values[289], values[290], values[302]) == (90, 45, 0x6000)
            assert client.write_register(126, 1, device_id=address).exception_code == 2


def test_pyserial_can_open_the_line_with_parity_again_and_again(rack):
    def probe():
        with serial.Serial(rack.tty, 19200, parity="E", timeout=1) as port:
            port.write(bytes.fromhex("4003000800010ad9"))
            return port.read(7).startswith(b"\x40\x03\x02OR")

    for _ in range(3):
        eventually("a reply", probe)


def test_an_outage_from_mains_loss_to_recharge(rack):
    def all_but_the_pulled(state):
        return [state] * 5 + ["absent"] + [state] * 6

    rack.ctl("load 30000")
    rack.ctl("pull 0 5")
    rack.ctl("ac off")
    eventually("the backup", lambda: rack.slots("state") == all_but_the_pulled("discharging"))
    assert "ON BATTERY" in rack.status(0)
    assert [shelf["pls"] for shelf in rack.state()["shelves"]] == [False, False]

    rack.ctl("advance 45s")
    state = rack.state()
    assert [shelf["pls"] for shelf in state["shelves"]] == [True, True]
    assert state["min_bus_v"] > 46
    eventually("the siren", lambda: "POWER LOSS SIREN" in rack.status(1))
    eventually("PLS_L to read low", lambda: mbpoll(rack, "rtu", 1, "-a 96 -r 164")[0] & 0x100 == 0)

    rack.ctl("ac on")
    rack.ctl("advance 61s")
    eventually("the recharge", lambda: rack.slots("state") == all_but_the_pulled("charging"))
    assert [shelf["pls"] for shelf in rack.state()["shelves"]] == [False, False]
