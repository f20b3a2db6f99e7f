#!/usr/bin/env python3
"""Rewrites pmc/hot-functions.txt with the functions that the gate alone runs. It is for x86-64."""

import argparse
import contextlib
import os
import pty
import random
import re
import signal
import socket
import subprocess
import tempfile
import time
import tty
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import coverage_trace

ROOT = Path(__file__).resolve().parents[1]
LIST = ROOT / "pmc/hot-functions.txt"
# Taken whole, so that the paths which this run misses, and new ones, are there too.
MODULES = ["8pmc_core4gate", "pmc_core..gate", "11orv3_common3rtu", "3pmc4host7devices6serial"]
# A probe, live registers, a read past the mirror, the controller's registers, a write, and a refused write.
REQUESTS = ["400300080001", "410300680041", "42030000007c", "100300000040", "43060121005a", "430600680001"]
# Each section and each kind of value has code of its own to read it.
CONFIGURATION = """\
control_socket = "socket"  # A comment.
[shelf]
rack_address = 0
[bbu_bus]
device = 'shelf0.tty'
baud = 19200
fast_baud = "auto"
[[bbu_bus.units]]
slots = [5]
pause_ms = 3
[rack_bus]
device = '{rack_line}'
[mirror]
max_age_ms = 1000
[modbus_tcp]
listen = "127.0.0.1:0"
writable = false
"""


def wait_for(what: str, check: Callable[[], Any]) -> Any:
    deadline = time.monotonic() + 60
    while not (value := check()):
        if time.monotonic() > deadline:
            raise SystemExit(f"gave up waiting for {what}")
        time.sleep(0.1)
    return value


@contextlib.contextmanager
def running(*command: str | Path) -> Iterator[None]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def with_crc(frame: bytes) -> bytes:
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return frame + crc.to_bytes(2, "little")


def exercise(pmc: Path, config: Path, rack: int, port: int) -> None:
    """Requests on every way in, for long enough that the slow polls come round, and then junk."""
    junk = random.Random(1).randbytes
    # The units have yet to be read, which takes other paths.
    subprocess.run([pmc, "status", "--config", config], check=True, stdout=subprocess.DEVNULL)
    with socket.create_connection(("127.0.0.1", port), 10) as client:
        for request in map(bytes.fromhex, REQUESTS * 10):
            os.write(rack, with_crc(request))
            time.sleep(0.3)
            client.sendall(bytes([0, 1, 0, 0, 0, len(request)]) + request)
            client.recv(512)
    for command in [["status"], ["status", "--json"], ["read", "126"], ["events"]]:
        subprocess.run([pmc, *command, "--config", config], check=True, stdout=subprocess.DEVNULL)
    os.write(rack, junk(200_000))
    with contextlib.ExitStack() as leaked:
        for length in range(100):
            leaked.enter_context(socket.create_connection(("127.0.0.1", port), 10)).send(junk(length))
        time.sleep(1)


def addresses_run(pmc: Path, simulator: Path, addresses: set[int], folder: Path) -> set[int]:
    config, log = folder / "gate.toml", folder / "log"
    rack, far_end = pty.openpty()
    tty.setraw(far_end)
    config.write_text(CONFIGURATION.format(rack_line=os.ttyname(far_end)))

    def exercise_and_stop(pid: int) -> None:
        try:
            port = wait_for("the daemon", lambda: re.search(r"listens on \S+:(\d+)\n", log.read_text()))[1]
            exercise(pmc, config, rack, int(port))
        finally:
            os.kill(pid, signal.SIGTERM)

    with running(simulator, "up", "--shelves=1", "--no-pmc", "--dir", folder), log.open("w") as stderr:
        wait_for("the simulator", (folder / "ready").exists)
        pid = coverage_trace.start([pmc, "run", "--config", config], stderr)
        with ThreadPoolExecutor() as threads:
            exercised = threads.submit(exercise_and_stop, pid)
            reached = coverage_trace.run_to_end(pid, addresses)
            exercised.result()
    return reached


def pattern(symbol: str) -> str:
    """The symbol without its hashes and number, which change from build to build."""
    if symbol.startswith("_R"):
        unnumbered = re.sub(r"\.\d+$", ".*", symbol)
        return re.sub(r"Cs[0-9A-Za-z]+_", "Cs*_", unnumbered)
    return re.sub(r"17h[0-9a-f]{16}E.*", "17h*", symbol)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pmc", type=Path, help="a release build with its symbols")
    parser.add_argument("simulator", type=Path, help="any build of shelf-sim")
    arguments = parser.parse_args()
    table = subprocess.check_output(["nm", "--defined-only", arguments.pmc], text=True)
    # Only Rust's, since assembly may give a table of data the same type.
    rust = re.findall(r"^(\w+) [tT] (_ZN\S+|_R\S+|main)$", table, re.MULTILINE)
    symbols = [(int(address, 16), name) for address, name in rust]
    if not symbols:
        raise SystemExit(f"{arguments.pmc} has no symbols")
    with tempfile.TemporaryDirectory() as folder:
        addresses = {address for address, _ in symbols}
        run = addresses_run(arguments.pmc.resolve(), arguments.simulator.resolve(), addresses, Path(folder))

    # Functions with the same code share an address, and the section may bear any of their names.
    patterns = {pattern(name) for address, name in symbols if address in run}
    lines = [f"_ZN*{module}*" for module in MODULES]
    lines += sorted(name for name in patterns if not any(module in name for module in MODULES))
    LIST.write_text(
        "# Written by scripts/hot_functions.py, and read by build.rs.\n" + "\n".join(lines) + "\n"
    )


if __name__ == "__main__":
    main()
