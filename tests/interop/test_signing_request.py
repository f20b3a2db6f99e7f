"""GenerateCSR, with OpenSSL as the certificate authority."""

import subprocess

import pytest
from web import PASSWORD, V1, Client, running_daemon

ACTIONS = f"{V1}/CertificateService/Actions/CertificateService"
CERTIFICATES = f"{V1}/Managers/PMC/NetworkProtocol/HTTPS/Certificates"
LEAST = {"CertificateCollection": {"@odata.id": CERTIFICATES}, "CommonName": "shelf"}


def openssl(folder, arguments, stdin=""):
    command = ["openssl", *arguments.split()]
    return subprocess.run(command, cwd=folder, input=stdin, text=True, capture_output=True, check=True).stdout


@pytest.fixture
def sign(tmp_path):
    openssl(
        tmp_path,
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=ca -keyout ca.key -out ca",
    )
    return lambda request: openssl(tmp_path, "x509 -req -CA ca -CAkey ca.key -copy_extensions copy", request)


def generate(client, **parameters):
    reply = client.call("POST", f"{ACTIONS}.GenerateCSR", LEAST | parameters)
    assert reply.status_code == 200 and "PRIVATE" not in reply.text, reply.text
    return reply.json()["CSRString"]


def install(client, certificate):
    body = {"CertificateType": "PEM", "CertificateUri": {"@odata.id": f"{CERTIFICATES}/1"}}
    return client.status("POST", f"{ACTIONS}.ReplaceCertificate", body | {"CertificateString": certificate})


def test_the_key_waits_over_a_restart_for_its_certificate(tmp_path, sign):
    with running_daemon(tmp_path) as daemon:
        client = daemon.administrator()
        request = generate(
            client,
            AlternativeNames=["127.0.0.1"],
            Country="de",
            City="Köln",
            Organization="Racks",
            OrganizationalUnit="",
            Email="root@localhost",
            ChallengePassword="revoke me",
            KeyPairAlgorithm="TPM_ALG_ECDSA",
            KeyCurveId="TPM_ECC_NIST_P384",
        )
        # A later request does not displace it.
        generate(client)
    shown = openssl(tmp_path, "req -verify -noout -text -nameopt utf8,sep_comma_plus", request)
    for part in [
        "C=DE,L=Köln,O=Racks,CN=shelf,emailAddress=root@localhost",
        "DNS:shelf, IP Address:127.0.0.1",
        "P-384",
        "TLS Web Server Authentication",
        ":revoke me",
    ]:
        assert part in shown, shown
    assert (tmp_path / "state/tls-requests.json").stat().st_mode & 0o777 == 0o600

    with running_daemon(tmp_path) as daemon:
        assert install(Client(daemon.url, ("admin", PASSWORD)), sign(request)) == 204
    assert (tmp_path / "state/tls-requests.json").read_text().count("BEGIN") == 1
    with running_daemon(tmp_path) as daemon:
        client = Client(daemon.url, ("admin", PASSWORD))
        before = client.call("GET", f"{CERTIFICATES}/1", verify=tmp_path / "ca").json()
        # A renewal is for the key in use.
        assert install(client, sign(request)) == 204
        after = client.call("GET", f"{CERTIFICATES}/1", verify=tmp_path / "ca").json()
    assert after["Issuer"]["CommonName"] == "ca" and after["CertificateString"] != before["CertificateString"]


def test_four_keys_wait_and_a_bad_request_displaces_none(tmp_path, sign):
    with running_daemon(tmp_path) as daemon:
        client = daemon.administrator()
        requests = [generate(client) for _ in range(5)]
        for parameters, cause in [
            ({"KeyPairAlgorithm": "TPM_ALG_RSA"}, "KeyPairAlgorithm"),
            ({"KeyBitLength": 2048}, "KeyBitLength"),
            ({"Country": "Germany"}, "Country"),
            ({"CommonName": ""}, "CommonName"),
            ({"AlternativeNames": ["a b"]}, "AlternativeNames"),
            ({"KeyUsage": ["KeyCertSign"]}, "KeyUsage"),
            ({"CertificateCollection": {"@odata.id": V1}}, "CertificateCollection"),
        ]:
            reply = client.call("POST", f"{ACTIONS}.GenerateCSR", LEAST | parameters)
            assert reply.status_code == 400 and cause in reply.text, reply.text
        assert client.add_account("olga", "Operator").status("POST", f"{ACTIONS}.GenerateCSR", LEAST) == 403
        assert [install(client, sign(request)) for request in requests[:2]] == [400, 204]
