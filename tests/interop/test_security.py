"""What docs/security.md promises, on a daemon of the tests' own."""

import contextlib
import shutil
import socket
import ssl
import subprocess
import time

import pytest
from conftest import ROOT, eventually
from web import ACCOUNTS, BATTERIES, PASSWORD, SESSIONS, SHELF, V1, Client, running_daemon

CERTIFICATE = f"{V1}/Managers/PMC/NetworkProtocol/HTTPS/Certificates/1"
REPLACE = f"{V1}/CertificateService/Actions/CertificateService.ReplaceCertificate"
FOR_OPERATORS = [
    ("PATCH", SHELF),
    ("PATCH", f"{V1}/Chassis/Shelf"),
    ("POST", f"{SHELF}/Metrics/Actions/PowerDistributionMetrics.ResetMetrics"),
    ("PATCH", f"{BATTERIES}/0"),
    ("POST", f"{BATTERIES}/0/Actions/Battery.Reset"),
    ("POST", f"{SHELF}/Actions/Oem/Orv3Pmc.Detach"),
]
FOR_ADMINISTRATORS = [
    ("POST", ACCOUNTS),
    ("PATCH", f"{ACCOUNTS}/admin"),
    ("DELETE", f"{ACCOUNTS}/admin"),
    ("POST", REPLACE),
    ("PATCH", f"{V1}/Managers/PMC"),
    ("POST", f"{V1}/Managers/PMC/Actions/Manager.Reset"),
    ("POST", f"{V1}/Managers/PMC/LogServices/Events/Actions/LogService.ClearLog"),
    ("POST", f"{V1}/UpdateService/Actions/UpdateService.SimpleUpdate"),
    ("POST", f"{V1}/EventService/Subscriptions"),
    ("DELETE", f"{V1}/EventService/Subscriptions/1"),
    ("POST", f"{V1}/UpdateService/Push"),
    ("POST", f"{V1}/UpdateService/Push/Members"),
]


@pytest.fixture
def daemon(tmp_path):
    with running_daemon(tmp_path) as daemon:
        yield daemon


def served_certificate(daemon):
    return ssl.get_server_certificate(("127.0.0.1", daemon.port))


def test_at_first_nobody_can_sign_in_and_only_the_root_is_public(daemon):
    assert daemon.url.startswith("https://") and daemon.json("account list") == []
    anybody = Client(daemon.url)
    assert [anybody.status("GET", path) for path in ["/", V1, f"{V1}/$metadata"]] == [200] * 3
    for path in [SHELF, ACCOUNTS, "/metrics", "/page/state", f"{V1}/EventService/SSE"]:
        assert anybody.status("GET", path) == 401
    assert (
        anybody.status("POST", ACCOUNTS, {"UserName": "a", "Password": PASSWORD, "RoleId": "Administrator"})
        == 401
    )
    assert Client(daemon.url, ("admin", "admin")).status("GET", SHELF) == 401


def test_a_role_can_do_no_more_than_it_is_for(daemon):
    admin = daemon.administrator()
    reader, operator = admin.add_account("reader", "ReadOnly"), admin.add_account("operator", "Operator")
    assert {reader.status(*request) for request in FOR_OPERATORS + FOR_ADMINISTRATORS} == {403}
    assert {operator.status(*request) for request in FOR_ADMINISTRATORS} == {403}
    assert 403 not in {operator.status(*request) for request in FOR_OPERATORS}
    assert reader.status("PATCH", f"{ACCOUNTS}/reader", {"RoleId": "Administrator"}) == 403
    assert reader.get(ACCOUNTS)["Members@odata.count"] == 1
    assert reader.status("DELETE", admin.signed_in("admin").session) == 404
    assert admin.status("DELETE", f"{ACCOUNTS}/admin") == 400
    assert any("as reader: refused" in message for message in admin.messages())


def test_plain_http_and_anonymous_reading_never_allow_a_write(tmp_path):
    with running_daemon(tmp_path, "tls = false\nanonymous_read = true") as daemon:
        daemon.administrator()
        anybody = Client(daemon.url)
        assert daemon.url.startswith("http://") and anybody.status("GET", "/metrics") == 200
        assert {anybody.status(*request) for request in FOR_OPERATORS + FOR_ADMINISTRATORS} == {401}
        assert anybody.get(ACCOUNTS)["Members"] == []


def test_a_session_ends_by_signing_out_a_new_password_or_idleness(tmp_path):
    with running_daemon(tmp_path, "session_timeout_s = 3") as daemon:
        admin = daemon.administrator()
        first = admin.signed_in("admin")
        assert [first.status("DELETE", first.session), first.status("GET", SHELF)] == [204, 401]
        second = admin.signed_in("admin")
        assert daemon.run("account password admin", "another one\r\n").returncode == 0
        assert [second.status("GET", SHELF), admin.status("GET", SHELF)] == [401, 401]
        third = admin.signed_in("admin", "another one")
        time.sleep(3.1)
        assert third.status("GET", SHELF) == 401


def test_wrong_passwords_are_made_to_wait(daemon):
    admin = daemon.administrator()
    wrong = Client(daemon.url, ("admin", "a wrong one"))
    assert [wrong.status("GET", SHELF) for _ in range(3)] == [401] * 3
    refusal = eventually(
        "the back-off", lambda: [r for r in [wrong.call("GET", SHELF)] if r.status_code == 429]
    )[0]
    assert int(refusal.headers["Retry-After"]) >= 1
    assert 429 in [Client(daemon.url, (f"name{turn}", "x")).status("GET", SHELF) for turn in range(20)]
    eventually("the right password", lambda: admin.status("GET", SHELF) == 200)


@pytest.mark.parametrize(
    ("command", "password", "cause"),
    [
        ("add ok", "short\n", "8 to 128"),
        ("add ok", "", "holds no password"),
        ("add <b>", PASSWORD, "starts with a letter"),
        ("remove nobody", "", "no account nobody"),
    ],
)
def test_a_bad_account_is_refused_with_its_cause(daemon, command, password, cause):
    result = daemon.run(f"account {command}", password)
    assert result.returncode == 1 and cause in result.stderr


def test_accounts_and_the_certificate_are_private_and_outlast_a_restart(tmp_path):
    with running_daemon(tmp_path) as daemon:
        daemon.administrator()
        certificate = served_certificate(daemon)
    stored = (tmp_path / "state/accounts.json").read_text()
    assert "$argon2id$" in stored and PASSWORD not in stored
    assert {(tmp_path / "state" / name).stat().st_mode & 0o777 for name in ["accounts.json", "tls.pem"]} == {
        0o600
    }
    with running_daemon(tmp_path) as daemon:
        assert served_certificate(daemon) == certificate
        assert Client(daemon.url, ("admin", PASSWORD)).status("GET", SHELF) == 200


def test_the_files_of_format_1_still_open(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/web-v1", tmp_path / "state")
    with running_daemon(tmp_path) as daemon:
        subscription = Client(daemon.url, ("admin", PASSWORD)).get(f"{V1}/EventService/Subscriptions/1")
    assert subscription["Context"] == "mine"


@pytest.mark.parametrize("text", ['{"format": 2, "entries": []}', '{"format": 1, "entr'])
def test_a_file_that_cannot_be_read_is_never_written_over(tmp_path, text):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/accounts.json").write_text(text)
    with running_daemon(tmp_path) as daemon:
        assert "accounts.json" in daemon.run("account add admin", PASSWORD).stderr
    assert (tmp_path / "state/accounts.json").read_text() == text


def test_the_certificate_can_be_replaced_but_not_by_a_broken_one(daemon, tmp_path):
    admin = daemon.administrator()
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=mine -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [*make.split(), "-keyout", "key", "-out", "cert"], cwd=tmp_path, check=True, capture_output=True
    )
    key, certificate = ((tmp_path / name).read_text() for name in ["key", "cert"])
    body = {"CertificateType": "PEM", "CertificateUri": {"@odata.id": CERTIFICATE}}
    for broken in [certificate, key + served_certificate(daemon)]:
        assert admin.status("POST", REPLACE, body | {"CertificateString": broken}) == 400
    assert admin.status("POST", REPLACE, body | {"CertificateString": key + certificate}) == 204
    shown = admin.call("GET", CERTIFICATE, verify=tmp_path / "cert")
    assert shown.json()["Subject"]["CommonName"] == "mine" and "PRIVATE" not in shown.text


def test_bad_requests_are_refused_by_name(daemon):
    admin = daemon.administrator()
    assert Client(daemon.url).status("POST", SESSIONS, data=b" " * 33_000) == 413
    assert admin.status("GET", SHELF, headers={"X-Long": "x" * 17_000}) == 431
    assert admin.status("POST", ACCOUNTS, headers={"Origin": "https://elsewhere.invalid"}) == 403
    assert admin.status("DELETE", SHELF) == 405
    assert admin.status("GET", f"{BATTERIES}/6") == 404
    for body, code in [
        (b"{", "MalformedJSON"),
        (b'{"Colour": 1}', "PropertyUnknown"),
        (b"{}", "PropertyMissing"),
    ]:
        assert admin.call("POST", ACCOUNTS, data=body).json()["error"]["code"].endswith(code)


def test_connections_and_requests_stay_within_their_limits(tmp_path):
    with running_daemon(tmp_path, "tls = false") as daemon, contextlib.ExitStack() as stack:
        held = [
            stack.enter_context(socket.create_connection(("127.0.0.1", daemon.port), 10)) for _ in range(25)
        ]
        assert held[0].recv(1) == b""
        replies = held[24].makefile("rb")
        for _ in range(20_000):
            held[24].sendall(b"HEAD /redfish HTTP/1.1\r\nHost: x\r\n\r\n")
            status, *_ = iter(replies.readline, b"\r\n")
            if b" 429 " in status:
                return
        pytest.fail("the rate has no limit")
