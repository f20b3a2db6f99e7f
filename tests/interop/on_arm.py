"""The 32-bit daemon under qemu-arm. `tests/arm` builds it, and runs this.

qemu-arm cannot set up a serial port, so the shelf is a V2 one, whose batteries are sockets.
"""

import json
import os
import re
import subprocess

from conftest import eventually, running_rack
from pymodbus.client import ModbusTcpClient
from web import BATTERIES, PASSWORD, Client


def test_it_reads_batteries_and_serves_every_front_end_that_it_has(tmp_path):
    config, log, features = tmp_path / "arm.toml", tmp_path / "arm.log", os.environ["ARM_FEATURES"].split()
    pmc = ["qemu-arm", "-L", "/usr/arm-linux-gnueabihf", os.environ["ARM_PMC"], "--config", config]

    def run(command, stdin=""):
        return subprocess.check_output([*pmc, *command.split()], input=stdin, text=True)

    def logged(pattern):
        return eventually(pattern, lambda: re.search(pattern, log.read_text()))[0]

    with running_rack(tmp_path / "rack", "--shelf-type", "v2", "--no-pmc") as rack, log.open("w") as file:
        config.write_text(
            f"state_dir = 'state'\n{rack.config(0).read_text()}[http]\nlisten = '127.0.0.1:0'\n"
        )
        with subprocess.Popen([*pmc, "run"], stderr=file) as daemon:
            try:
                logged("slot 2 .* is present")
                assert [slot["charge_percent"] for slot in json.loads(run("status --json"))["slots"]] == [
                    100
                ] * 3
                with ModbusTcpClient(
                    "127.0.0.1", port=int(logged(r"(?<=TCP listens on 127.0.0.1:)\d+"))
                ) as modbus:
                    assert modbus.read_holding_registers(126, device_id=160).registers == [0x6400]
                rack.ctl("ac off")
                eventually("the outage", lambda: "outage_began" in run("events"))
                assert (tmp_path / "state/history").exists() == ("history" in features)
                if "web" in features:
                    run("account add admin", PASSWORD)
                    client = Client(logged(r"https://\S+"), ("admin", PASSWORD))
                    assert client.get(f"{BATTERIES}/0")["ChargeState"] == "Discharging"
                else:
                    logged("built without `web`")
            finally:
                daemon.terminate()
