"""Redfish, as DMTF's tools and a plain client see it."""

import http.server
import json
import os
import queue
import re
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

from conftest import PROGRAMS, ROOT, eventually, running_rack
from stand_in import one_bbu
from web import BATTERIES, SHELF, V1, Client, direct_environment, running_daemon

TOOLS = Path(sys.executable).parent


def dmtf(tool, client, *arguments, cwd=None):
    host = client.url.removeprefix("https://") if tool == "redfishtool" else client.url
    command = [TOOLS / tool, "-u", client.auth[0], "-p", client.auth[1], "-r", host, *arguments]
    result = subprocess.run(
        command, text=True, capture_output=True, check=False, cwd=cwd, env=direct_environment()
    )
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr[-3000:]
    return result.stdout


def totals(report):
    """The passes and the failures in a validator's closing table."""
    passes, _, failures, _ = re.findall(r"\d+", re.sub(r"\x1b\[[\d;]*m", "", report).rpartition("PASS")[2])[
        :4
    ]
    return int(passes), int(failures)


def validate(client, folder, *limits):
    """Returns how many of the service validator's checks passed."""
    schemas = shutil.copytree(os.environ["REDFISH_SCHEMAS"], folder / "schemas")
    (schemas / "Orv3Pmc_v1.xml").write_text(client.call("GET", f"{V1}/Schemas/Orv3Pmc_v1.xml").text)
    options = ["--authtype", "Session", "--skipschema", "--schema_directory", schemas]
    report = dmtf("rf_service_validator", client, *options, *limits, cwd=folder)
    passes, failures = totals(report)
    assert failures == 0, report
    return passes


def register(rack, name, slot=0):
    command = [PROGRAMS / "pmc", "read", name, "--slot", str(slot), "--json", "--config", rack.config(0)]
    return json.loads(subprocess.check_output(command))[0]["value"]


def await_state(client, slot, state):
    eventually(state, lambda: client.get(f"{BATTERIES}/{slot}")["Oem"]["Orv3Pmc"]["State"] == state)


def push(client, image, **parameters):
    files = {
        "UpdateParameters": (None, json.dumps(parameters), "application/json"),
        "UpdateFile": ("a.img", image),
    }
    return client.call("POST", f"{V1}/UpdateService/Upload", files=files)


def test_the_service_validator_finds_no_failure(shelf, tmp_path):
    client = Client.of(shelf)
    # So that there is one of every kind of resource, and of battery, and an override.
    assert client.status("PATCH", f"{BATTERIES}/1", {"LocationIndicatorActive": True}) == 204
    assert (
        push(client, (shelf.folder / "firmware.img").read_bytes(), Targets=[f"{BATTERIES}/0"]).status_code
        == 202
    )
    with Listener() as listener:
        listener.subscribe(client)
        shelf.ctl("pull 0 5")
        shelf.ctl("fault 0 4 fuse")
        await_state(client, 5, "absent")
        assert validate(client, tmp_path) > 2000


def test_a_v2_shelf_passes_the_service_validator_too(tmp_path):
    with running_rack(tmp_path / "rack", "--shelf-type", "v2") as rack:
        client = Client.of(rack)
        assert validate(client, tmp_path) > 1000
        assert client.get(BATTERIES)["Members@odata.count"] == 3
        assert [
            round(cell["Reading"], 1) for cell in client.get(f"{BATTERIES}/2/Metrics")["CellVoltages"]
        ] == [4] * 13
        metrics = client.call("GET", "/metrics").text
        assert 'orv3_bbu_charge_ratio{slot="2"} 1' in metrics and 'slot="3"' not in metrics


def test_the_interop_validator_passes_our_profile(shelf, tmp_path):
    report = dmtf(
        "rf_interop_validator", Client.of(shelf), ROOT / "ops/BatteryShelf.v1_0_0.json", cwd=tmp_path
    )
    passes, failures = totals(report)
    assert passes > 500 and failures == 0, report


def test_redfishtool_lists_the_batteries_and_runs_an_action(shelf):
    client = Client.of(shelf)
    members = json.loads(dmtf("redfishtool", client, "raw", "GET", BATTERIES))["Members"]
    batteries = [
        json.loads(dmtf("redfishtool", client, "raw", "GET", member["@odata.id"])) for member in members
    ]
    assert [battery["SerialNumber"][:5] for battery in batteries] == [f"SIM4{slot}" for slot in range(6)]
    dmtf(
        "redfishtool",
        client,
        "-d",
        "{}",
        "raw",
        "POST",
        batteries[2]["Actions"]["#Battery.SelfTest"]["target"],
    )
    for _ in range(100):
        if register(shelf, "Manufacturer_Access", 2) == "soh-test":
            break
        shelf.ctl("advance 20s")
        time.sleep(0.5)
    eventually("the test", lambda: client.get(f"{BATTERIES}/2")["Status"]["State"] == "InTest")
    eventually("the source", lambda: client.get(SHELF)["Oem"]["Orv3Pmc"]["PowerSource"] == "Test")


def test_each_action_reaches_the_bbus_and_is_logged_with_its_account(shelf):
    client, oem = Client.of(shelf), f"{SHELF}/Actions/Oem/Orv3Pmc"
    assert client.status("PATCH", f"{BATTERIES}/1", {"LocationIndicatorActive": True}) == 204
    eventually("the LED", lambda: "FAULT_LOC_LED_Blink" in register(shelf, "LED_Status", 1))
    assert client.status("POST", f"{oem}.LimitCharge", {"Amps": 1.5}) == 204
    assert register(shelf, "Variable_Charge_Override_Current", 5) == 1.5
    assert client.status("POST", f"{oem}.LimitCharge", {"Amps": 9}) == 400
    detach = client.call("POST", f"{oem}.Detach", {"Minutes": 5})
    assert detach.status_code == 204 and "outage meanwhile" in detach.headers["Warning"]
    eventually("no backup", lambda: client.get(SHELF)["Oem"]["Orv3Pmc"]["BackupSecondsRemaining"] == 0)
    assert client.status("POST", f"{oem}.Resume") == 204
    assert client.status("POST", f"{BATTERIES}/3/Actions/Battery.Reset", {"ResetType": "On"}) == 400
    assert client.status("POST", f"{BATTERIES}/3/Actions/Battery.Reset", {"ResetType": "ForceRestart"}) == 204
    eventually("the reset", lambda: register(shelf, "Variable_Charge_Override_Current", 3) == "off")
    await_state(client, 3, "standby")
    assert client.status("POST", f"{oem}.ForcedDischarge", {"Seconds": 30}) == 204
    await_state(client, 0, "discharging")
    assert any("HTTP 127.0.0.1 as admin" in message for message in client.messages())


def test_an_outage_outranks_tests_resets_and_updates(shelf):
    client = Client.of(shelf)
    shelf.ctl("ac off")
    eventually("the outage", lambda: client.get(SHELF)["Oem"]["Orv3Pmc"]["Outage"])
    for action in ["Battery.SelfTest", "Battery.Reset"]:
        assert client.status("POST", f"{BATTERIES}/0/Actions/{action}") == 409
    assert client.status("POST", f"{SHELF}/Actions/Oem/Orv3Pmc.ForcedDischarge") == 409
    task = push(client, (shelf.folder / "firmware.img").read_bytes()).json()["@odata.id"]
    eventually("the refusal", lambda: client.get(task)["TaskState"] == "Exception")
    eventually(
        "the current", lambda: client.get(f"{BATTERIES}/0/Metrics")["OutputCurrentAmps"][0]["Reading"] > 25
    )


def test_an_image_is_pushed_and_followed_as_a_task(shelf):
    client, image = Client.of(shelf), (shelf.folder / "firmware.img").read_bytes()
    assert push(client, image[:-100]).status_code == 400
    assert push(client, image, Target=[f"{BATTERIES}/4"]).status_code == 400
    reply = push(client, image, Targets=[f"{V1}/UpdateService/FirmwareInventory/BBU4"])
    assert (reply.status_code, push(client, image).status_code) == (202, 409)
    eventually("the task", lambda: client.status("GET", reply.headers["Location"]) != 202)
    task = client.get(reply.json()["@odata.id"])
    assert (task["TaskState"], task["PercentComplete"]) == ("Completed", 100)
    inventory = f"{V1}/UpdateService/FirmwareInventory"
    eventually("the version", lambda: client.get(f"{inventory}/BBU4")["Version"] == "sim-demo")
    assert client.get(f"{inventory}/BBU3")["Version"] != "sim-demo"


def test_a_stale_reading_is_null_and_has_no_series(tmp_path):
    with one_bbu("A1") as bbu, running_daemon(tmp_path, device=bbu.device) as daemon:
        client = daemon.administrator()
        sensor = f"{V1}/Chassis/Shelf/Sensors/Battery0Charge"
        eventually("a reading", lambda: client.get(sensor)["Reading"] == 87)
        assert 'orv3_bbu_charge_ratio{slot="0"} 0.87' in client.call("GET", "/metrics").text
        bbu.is_busy = True
        eventually("no reading", lambda: client.get(sensor)["Reading"] is None)
        battery = client.get(f"{BATTERIES}/0")
        assert battery["SerialNumber"] == "A1" and "Faults" not in battery["Oem"]["Orv3Pmc"]
        assert "orv3_bbu_charge_ratio" not in client.call("GET", "/metrics").text


class Listener(http.server.HTTPServer):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            self.server.events.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    def __init__(self):
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.events = queue.Queue()
        threading.Thread(target=self.serve_forever).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def subscribe(self, client):
        body = {
            "Destination": f"http://127.0.0.1:{self.server_port}/",
            "Protocol": "Redfish",
            "Context": "mine",
        }
        reply = client.call("POST", f"{V1}/EventService/Subscriptions", body)
        assert reply.status_code == 201
        return reply.headers["Location"]

    def await_event(self, kind):
        while (event := self.events.get(timeout=60))["Events"][0]["MessageId"] != f"Orv3Pmc.1.0.{kind}":
            pass
        return event


def test_an_outage_reaches_a_stream_and_a_subscriber(shelf):
    client = Client.of(shelf)
    with Listener() as listener, client.call("GET", f"{V1}/EventService/SSE", stream=True) as stream:
        listener.subscribe(client)
        shelf.ctl("ac off")
        pushed = listener.await_event("OutageBegan")
        line = next(line for line in stream.iter_lines(chunk_size=None) if b"OutageBegan" in line)
    assert pushed["Context"] == "mine"
    assert json.loads(line.removeprefix(b"data: "))["Events"] == pushed["Events"]
    assert client.get(pushed["Events"][0]["LogEntry"]["@odata.id"])["Severity"] == "Critical"


def test_a_subscription_outlasts_a_restart_until_it_is_deleted(tmp_path):
    with Listener() as listener:
        with running_daemon(tmp_path) as daemon:
            client = daemon.administrator()
            subscription = listener.subscribe(client)
        with running_daemon(tmp_path) as daemon:
            client.url = daemon.url
            assert client.status("POST", f"{V1}/EventService/Actions/EventService.SubmitTestEvent") == 204
            assert listener.await_event("Test")["Context"] == "mine"
            assert [client.status(method, subscription) for method in ["DELETE", "GET"]] == [204, 404]
