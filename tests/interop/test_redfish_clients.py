"""sushy and Ansible at their ordinary jobs, and what a monitor such as check_redfish goes by."""

import contextlib
import functools
import http.server
import json
import os
import subprocess
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

import sushy
from conftest import ROOT, eventually, running_rack
from test_redfish import TOOLS, Listener, register
from web import ACCOUNTS, CHASSIS, V1, Client, direct_environment, running_daemon

INVENTORY = f"{V1}/UpdateService/FirmwareInventory"
SIMPLE_UPDATE = f"{V1}/UpdateService/Actions/UpdateService.SimpleUpdate"
# The kind of shelf, a command that brings trouble, one that ends it, and what a monitor must find critical.
TROUBLES = [
    ("bbu", "pull 0 5", "insert 0 5", "Redundancy"),
    ("psu", "psu 0 5 pull", "psu 0 5 insert", "Redundancy"),
    ("psu", "psu 0 2 ac off", "psu 0 2 ac on", "PSU in slot 2"),
    ("psu", "ac off", "ac on", "Power to the rack"),
    ("bbu", "ac off", None, "Power to the rack"),
    ("bbu", "fault 0 3 fan", None, "Slot 3: Fan speed"),
    ("bbu", "fault 0 1 fuse", None, "BBU in slot 1"),
    ("bbu", "fault 0 2 cell-temp 86", None, "Slot 2: Hottest cell sensor"),
]


def unwell(client):
    """The health of each part of Power and Thermal that is not OK, by its name. A monitor reads no more."""
    found = {}
    for resource in ["Power", "Thermal"]:
        for parts in client.get(f"{CHASSIS}/{resource}").values():
            for part in parts if isinstance(parts, list) else []:
                if part["Status"].get("Health", "OK") != "OK":
                    found[part["Name"]] = part["Status"]["Health"]
    return found


def test_a_monitor_finds_a_missing_unit_a_fault_and_an_outage_critical(tmp_path):
    with running_rack(tmp_path, "--shelves", "1", "--psus") as rack:
        clients = {"bbu": Client.of(rack), "psu": Client.of_psus(rack)}
        for client in clients.values():
            eventually("health", lambda client=client: unwell(client) == {})
        for kind, trouble, cure, part in TROUBLES:
            client = clients[kind]
            rack.ctl(trouble)
            eventually(trouble, lambda client=client, part=part: unwell(client).get(part) == "Critical")
            if cure:
                rack.ctl(cure)
                eventually(cure, lambda client=client: unwell(client) == {})


@contextlib.contextmanager
def file_server(folder):
    """Yields its address. Files whose names start with `private` need the password of `reader:secret`."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            if "private" in self.path and self.headers["Authorization"] != "Basic cmVhZGVyOnNlY3JldA==":
                return self.send_error(401)
            return super().do_GET()

    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_sushy_does_its_ordinary_jobs(shelf, monkeypatch):
    for name in set(os.environ) - set(direct_environment()):
        monkeypatch.delenv(name)
    client = Client.of(shelf)
    session = sushy.auth.SessionOrBasicAuth(*client.auth)
    root = sushy.Sushy(client.url + V1, auth=session, verify=False)
    assert root.get_system_collection().get_members() == []
    assert len(root.get_session_service().sessions.get_members()) == 1

    chassis = root.get_chassis()
    eventually("health", lambda: unwell(client) == {})
    assert [supply.serial_number[:5] for supply in chassis.power.power_supplies] == [
        f"SIM4{slot}" for slot in range(6)
    ]
    assert len(chassis.thermal.fans) == 6
    assert all(15 < sensor.reading_celsius < 45 for sensor in chassis.thermal.temperatures[1:])
    for asked, shown in [("Lit", sushy.IndicatorLED.BLINKING), ("Off", sushy.IndicatorLED.OFF)]:
        chassis.set_indicator_led(sushy.IndicatorLED(asked))
        assert root.get_chassis().indicator_led == shown
        assert {bool(register(shelf, "LED_Override", slot)) for slot in [0, 5]} == {asked == "Lit"}

    with Listener() as listener:
        events = root.get_event_service()
        subscription = events.subscriptions.create(
            {
                "Destination": f"http://127.0.0.1:{listener.server_port}/",
                "Protocol": "Redfish",
                "Context": "sushy",
                "EventTypes": ["Alert"],
            }
        )
        assert subscription.context == "sushy"
        subscription.delete()
    certificates = root.get_certificate_service().certificate_locations.get_members()
    assert certificates[0].valid_not_after > datetime.now(UTC)

    updates = root.get_update_service()
    with file_server(shelf.folder) as address:
        updates.simple_update(f"http://{address}/firmware.img", targets=[f"{INVENTORY}/BBU3"])
    tasks = root.get_task_service().tasks
    eventually("the task", lambda: tasks.get_member(tasks.members_identities[0]).percent_complete == 100)
    eventually(
        "the version",
        lambda: updates.firmware_inventory.get_member(f"{INVENTORY}/BBU3").version == "sim-demo",
    )

    manager = root.get_manager()
    assert manager.model == "pmc" and manager.chassis[0].uuid == chassis.uuid
    eventually("the task's end", lambda: client.get(tasks.members_identities[0])["TaskState"] == "Completed")
    with client.restarting():
        manager.reset_manager(sushy.ResetType.GRACEFUL_RESTART)
    # Left open, sushy would keep trying to close it after the rack has gone.
    session.close()


def test_an_image_that_cannot_be_fetched_is_refused_with_its_cause(tmp_path):
    (tmp_path / "private.img").write_bytes((ROOT / "tests/fixtures/image-v1.img").read_bytes()[:-10])
    with running_daemon(tmp_path) as daemon, file_server(tmp_path) as address:
        client = daemon.administrator()
        (tmp_path / "huge.img").write_bytes(bytes(client.get(f"{V1}/UpdateService")["MaxImageSizeBytes"] + 1))
        private = {"ImageURI": f"{address}/private.img", "TransferProtocol": "HTTP"}
        for body, cause in [
            ({"ImageURI": f"http://{address}/none.img"}, "404"),
            ({"ImageURI": f"http://{address}/huge.img"}, "larger than any image"),
            ({"ImageURI": f"ftp://{address}/private.img"}, "http or https"),
            ({"ImageURI": f"http://{address}/private.img", "TransferProtocol": "HTTPS"}, "disagree"),
            (private, "401"),
            (private | {"Username": "reader", "Password": "secret"}, "is no image"),
        ]:
            reply = client.call("POST", SIMPLE_UPDATE, body)
            assert reply.status_code == 400 and cause in reply.json()["error"]["message"], body
        assert client.get(f"{V1}/TaskService/Tasks")["Members"] == []


def test_ansible_does_its_ordinary_jobs(shelf, tmp_path):
    client = Client.of(shelf)
    eventually("health", lambda: unwell(client) == {})
    variables = {
        "address": client.url.removeprefix("https://"),
        "user": client.auth[0],
        "password": client.auth[1],
        "image": str(shelf.folder / "firmware.img"),
        "facts_file": str(tmp_path / "facts.json"),
    }
    environment = direct_environment() | {
        "ANSIBLE_COLLECTIONS_PATH": os.environ["ANSIBLE_COLLECTIONS_PATH"],
        "ANSIBLE_HOME": str(tmp_path),
        "ANSIBLE_PIPELINING": "1",
        "ANSIBLE_REMOTE_TEMP": str(tmp_path),
        "LC_ALL": "C.UTF-8",
    }
    command = [
        TOOLS / "ansible-playbook",
        Path(__file__).with_name("playbook.yml"),
        "-e",
        json.dumps(variables),
    ]
    with client.restarting():
        result = subprocess.run(
            command, input="", text=True, capture_output=True, check=False, env=environment
        )
        assert result.returncode == 0, result.stdout[-4000:] + result.stderr[-2000:]

    facts = {}
    for category, outcome in json.loads((tmp_path / "facts.json").read_text()).items():
        facts |= {f"{category}.{name}": fact for name, fact in outcome["redfish_facts"].items()}
    # redfish_info succeeds even where a command of its list has not.
    assert len(facts) == 17 and [name for name, fact in facts.items() if fact["ret"] is not True] == []
    assert facts["chassis.chassis"]["entries"][0]["IndicatorLED"] == "Blinking"
    assert [len(facts[name]["entries"]) for name in ["chassis.psu", "chassis.fan", "update.firmware"]] == [
        6,
        6,
        7,
    ]
    assert facts["chassis.chassis_power"]["entries"][0]["Status"]["Health"] == "OK"
    assert facts["manager.service_id"]["service_identification"] == "Row 4"
    assert {"robot": False}.items() <= {
        user["UserName"]: user["Enabled"] for user in facts["accounts.user"]["entries"]
    }.items()
    cleared = facts["manager.log"]["entries"][0]["Entries"][-1]
    assert "log was cleared" in cleared["Message"]
    created = datetime.strptime(cleared["Created"], "%Y-%m-%dT%H:%M:%S%z")
    assert abs(datetime.now(UTC) - created) < timedelta(minutes=30)

    assert client.status("GET", f"{ACCOUNTS}/robot") == 404
    eventually("the version", lambda: client.get(f"{INVENTORY}/BBU2")["Version"] == "sim-demo")
