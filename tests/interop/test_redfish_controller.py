"""The controller in Redfish: its restart, its name, its interfaces, its labels and its log."""

import ipaddress
import json
import os
import re
import shutil
import socket
import ssl
import subprocess
import time
from pathlib import Path

import pytest
from conftest import ROOT, eventually
from cryptography import x509
from test_redfish import await_state, push, register
from test_security import CERTIFICATE, REPLACE, served_certificate
from web import BATTERIES, CHASSIS, MANAGER, PASSWORD, SHELF, V1, Client, running_daemon

RESET = f"{MANAGER}/Actions/Manager.Reset"
LOG = f"{MANAGER}/LogServices/Events"
CLEAR = f"{LOG}/Actions/LogService.ClearLog"


def threads(daemon):
    """Each thread's id and niceness, by its name."""
    found = {}
    for task in Path(f"/proc/{daemon.process.pid}/task").iterdir():
        name = (task / "comm").read_text().strip()
        if name in ["gate", "shelf"]:
            found[name] = (task.name, os.getpriority(os.PRIO_PROCESS, int(task.name)))
    return found


def test_a_reset_starts_every_thread_anew_at_its_priority(tmp_path):
    with running_daemon(tmp_path) as daemon:
        admin = daemon.administrator()
        before = threads(daemon)
        assert admin.status("POST", RESET, {"ResetType": "ForceOff"}) == 400
        with admin.restarting():
            assert admin.status("POST", RESET, {"ResetType": "ForceRestart"}) == 204
        after = threads(daemon)
        for name in ["gate", "shelf"]:
            assert after[name][0] != before[name][0] and after[name][1] == before[name][1]
        assert sum("has started" in message for message in admin.messages()) == 2
        assert "a restart of the controller from HTTP 127.0.0.1 as admin" in admin.messages()
        assert daemon.run("status").returncode == 0
    assert daemon.process.returncode == 0


def test_a_reset_keeps_accounts_that_are_only_in_memory(tmp_path):
    with running_daemon(tmp_path, keeps_state=False) as daemon:
        admin = daemon.administrator()
        with admin.restarting():
            assert admin.status("POST", RESET) == 204
        assert admin.status("GET", MANAGER) == 200


def test_a_reset_disturbs_no_bbu_and_yields_to_an_update_and_an_outage(shelf):
    client = Client.of(shelf)
    # A BBU forgets this limit when it restarts.
    assert client.status("POST", f"{SHELF}/Actions/Oem/Orv3Pmc.LimitCharge", {"Amps": 1.5}) == 204
    with client.restarting(), socket.create_connection(("127.0.0.1", shelf.port(0)), 60) as modbus:
        modbus.sendall(bytes.fromhex("0001 0000 0006 40 03 0000 0001"))
        assert modbus.recv(100)
        assert client.status("POST", RESET) == 204
        assert modbus.recv(100) == b""
    for slot in range(6):
        await_state(client, slot, "standby")
        assert register(shelf, "Variable_Charge_Override_Current", slot) == 1.5
    assert not [message for message in client.messages() if "PLS" in message or "siren" in message]

    task = push(client, (shelf.folder / "firmware.img").read_bytes(), Targets=[f"{BATTERIES}/0"]).json()
    assert "update" in client.call("POST", RESET).json()["error"]["message"]
    shelf.ctl("ac off")
    eventually("the outage", lambda: client.get(SHELF)["Oem"]["Orv3Pmc"]["Outage"])
    eventually("the update's end", lambda: client.get(task["@odata.id"])["TaskState"] != "Running")
    reply = client.call("POST", RESET)
    assert reply.status_code == 409 and "outage" in reply.json()["error"]["message"]


def test_the_interfaces_are_the_machines(tmp_path):
    links = json.loads(subprocess.check_output(["ip", "-json", "address"]))
    routes = json.loads(subprocess.check_output(["ip", "-json", "route", "show", "default"]))
    ethernet = {link["ifname"]: link for link in links if link["link_type"] == "ether"}
    with running_daemon(tmp_path) as daemon:
        admin = daemon.administrator()
        shown = [
            admin.get(member["@odata.id"]) for member in admin.get(f"{MANAGER}/EthernetInterfaces")["Members"]
        ]
    assert {interface["Id"] for interface in shown} == set(ethernet)
    for interface in shown:
        link = ethernet[interface["Id"]]
        assert (
            interface["InterfaceEnabled"]
            == ("UP" in link["flags"])
            == (interface["Status"]["State"] != "Disabled")
        )
        addresses = [f"{entry['Address']}/{entry['SubnetMask']}" for entry in interface["IPv4Addresses"]]
        addresses += [f"{entry['Address']}/{entry['PrefixLength']}" for entry in interface["IPv6Addresses"]]
        assert {str(ipaddress.ip_interface(address)) for address in addresses} == {
            f"{entry['local']}/{entry['prefixlen']}" for entry in link["addr_info"]
        }
        gateways = [route.get("gateway") for route in routes if route.get("dev") == interface["Id"]]
        assert all(entry["Gateway"] == (gateways or [None])[0] for entry in interface["IPv4Addresses"])
        assert interface["HostName"] == socket.gethostname() and "NameServers" in interface


def certified_names(daemon):
    certificate = x509.load_pem_x509_certificate(served_certificate(daemon).encode())
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    return set(names.get_values_for_type(x509.DNSName))


def test_a_new_host_name_is_kept_and_certified(tmp_path):
    machines_name = socket.gethostname()
    with running_daemon(tmp_path) as daemon:
        admin = daemon.administrator()
        interface = admin.get(f"{MANAGER}/EthernetInterfaces")["Members"][0]["@odata.id"]
        for name in ["", "-a", "a b", "a..b", "x" * 64, "127.0.0.1", 7]:
            assert admin.error("PATCH", interface, {"HostName": name}) == (400, "PropertyValueError")
        assert admin.status("PATCH", interface, {"HostName": "a", "FQDN": "b.example"}) == 400
        assert admin.error("PATCH", interface, {"HostName": "a", "NameServers": []}) == (
            400,
            "PropertyNotWritable",
        )
        assert admin.get(interface)["HostName"] == machines_name
        assert admin.status("PATCH", interface, {"FQDN": "old.row4.example"}) == 200
        assert admin.call("PATCH", interface, {"HostName": "pmc-7"}).json()["FQDN"] == "pmc-7.row4.example"
    with running_daemon(tmp_path) as daemon:
        admin.url = daemon.url
        protocols = admin.get(f"{MANAGER}/NetworkProtocol")
        assert (protocols["HostName"], protocols["FQDN"]) == ("pmc-7", "pmc-7.row4.example")
        assert certified_names(daemon) == {"pmc-7", "pmc-7.row4.example", "localhost"}
        context = ssl.create_default_context(cadata=served_certificate(daemon))
        with socket.create_connection(("127.0.0.1", daemon.port), 60) as stream:
            context.wrap_socket(stream, server_hostname="pmc-7.row4.example").close()

        make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=mine -keyout -"
        pem = subprocess.run(make.split(), text=True, capture_output=True, check=True).stdout
        body = {
            "CertificateString": pem,
            "CertificateType": "PEM",
            "CertificateUri": {"@odata.id": CERTIFICATE},
        }
        assert admin.status("POST", REPLACE, body) == 204
        assert admin.call("PATCH", interface, {"HostName": None}).json()["HostName"] == machines_name
        assert admin.get(CERTIFICATE)["Subject"]["CommonName"] == "mine"
    assert socket.gethostname() == machines_name


def test_labels_are_checked_shared_and_kept(tmp_path):
    placement = {"Rack": "Ω <7>", "Row": "4", "RackOffset": 12, "RackOffsetUnits": "OpenU"}
    with running_daemon(tmp_path) as daemon:
        admin = daemon.administrator()
        assert (admin.get(SHELF)["UserLabel"], admin.get(CHASSIS)["AssetTag"]) == ("", None)
        body = {"UserLabel": "Upper", "AssetTag": "A-1", "Location": {"Placement": placement}}
        assert admin.call("PATCH", SHELF, body).json()["UserLabel"] == "Upper"
        for bad, code in [
            ({"UserLabel": "x" * 129}, "PropertyValueError"),
            ({"UserLabel": "a\nb"}, "PropertyValueError"),
            ({"Location": {"Placement": {"RackOffset": -1}}}, "PropertyValueError"),
            ({"Location": {"Placement": {"RackOffsetUnits": "mm"}}}, "PropertyValueError"),
            ({"SerialNumber": "1"}, "PropertyNotWritable"),
            ({"Location/Placement/Rack": "1"}, "PropertyUnknown"),
        ]:
            assert admin.error("PATCH", SHELF, {"AssetTag": "lost"} | bad) == (400, code)
        # No module answers, so the locator fails.
        assert admin.status("PATCH", CHASSIS, {"AssetTag": "lost", "IndicatorLED": "Lit"}) == 503
    with running_daemon(tmp_path) as daemon:
        admin.url = daemon.url
        chassis = admin.get(CHASSIS)
        assert (chassis["AssetTag"], chassis["Location"]["Placement"]) == ("A-1", placement)
        assert admin.call("PATCH", CHASSIS, {"AssetTag": None}).json()["AssetTag"] is None


def test_the_labels_of_format_1_still_open(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/web-v1", tmp_path / "state")
    with running_daemon(tmp_path) as daemon:
        admin = Client(daemon.url, ("admin", PASSWORD))
        assert admin.get(SHELF)["Location"]["Placement"]["RackOffset"] == 12
        assert admin.get(V1)["ServiceIdentification"] == "Row 4"
        assert admin.get(f"{MANAGER}/NetworkProtocol")["FQDN"] == "pmc-7.row4.example"
        # The file's mark is of another history, so it clears nothing of this one.
        assert any("has started" in message for message in admin.messages())


def test_a_cleared_log_stays_empty_and_the_history_keeps_its_events(tmp_path):
    with running_daemon(tmp_path) as daemon:
        admin = daemon.administrator()
        assert admin.status("POST", admin.get(LOG)["Actions"]["#LogService.ClearLog"]["target"]) == 204
    with running_daemon(tmp_path) as daemon:
        admin.url = daemon.url
        page = admin.get(f"{LOG}/Entries")
        assert page["Members@odata.count"] == len(page["Members"])
        assert page["Members"][-1]["Message"].startswith("Redfish's log was cleared")
        assert "the account admin was added" in daemon.run("events").stdout

    # As if the last event that was cleared had aged out, while older ones of another series remain.
    labels = tmp_path / "state" / "labels.json"
    text = labels.read_text()
    cleared_id = int(page["Members"][-1]["Id"])
    with running_daemon(tmp_path) as daemon:
        ids = [event["id"] for event in daemon.json("events")]
    gap = next(id + 1 for id in ids if id >= cleared_id and id + 1 not in ids)
    text = re.sub(r'"number": *\d+', f'"number": {gap}', text)
    labels.write_text(re.sub(r'"time_ms": *\d+', f'"time_ms": {int(time.time() * 1000)}', text))
    with running_daemon(tmp_path) as daemon:
        admin.url = daemon.url
        assert not any("was added" in message for message in admin.messages())


@pytest.mark.parametrize(
    ("path", "properties"),
    [
        ("", "Vendor ServiceIdentification Systems ProtocolFeaturesSupported"),
        ("/AccountService", "SupportedAccountTypes"),
        ("/Managers/PMC", "DateTime DateTimeLocalOffset Model Actions"),
        ("/Managers/PMC/LogServices/Events", "DateTime"),
        ("/TaskService", "DateTime"),
        ("/UpdateService/FirmwareInventory/PMC", "Manufacturer Status"),
    ],
)
def test_the_service_has_what_ocps_baselines_ask_for(administrator, path, properties):
    resource = administrator.get(V1 + path)
    assert [name for name in properties.split() if resource.get(name) is None] == []
    if not path:
        assert {"ExpandQuery", "MultipleHTTPRequests"} <= set(resource["ProtocolFeaturesSupported"])


@pytest.fixture(scope="module")
def administrator(tmp_path_factory):
    with running_daemon(tmp_path_factory.mktemp("daemon")) as daemon:
        yield daemon.administrator()
