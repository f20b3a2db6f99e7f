"""Redfish's protocol: DMTF's validator, and what that leaves untested."""

import csv
import subprocess
import sys

import isolated
import pytest
from web import ACCOUNTS, PASSWORD, SHELF, V1, direct_environment, running_daemon


def test_the_protocol_validator_finds_no_failure(tmp_path):
    # If the system allows no namespace, unshare fails and nothing runs.
    namespace = ["unshare", "--map-root-user", "--net"]
    program = [sys.executable, isolated.__file__, isolated.network_namespace(), tmp_path]
    result = subprocess.run(
        namespace + program, text=True, capture_output=True, check=False, env=direct_environment()
    )
    reports = list(tmp_path.glob("reports/*.tsv"))
    assert reports, result.stdout[-3000:] + result.stderr[-3000:]
    rows = list(csv.DictReader(reports[0].read_text().splitlines(), delimiter="\t"))
    assert [row for row in rows if row["Result"] == "FAIL"] == []
    assert result.returncode == 0 and sum(row["Result"] == "PASS" for row in rows) > 330


@pytest.mark.parametrize("outer", [isolated.network_namespace(), "net:[0]", ""])
def test_the_namespace_of_the_tests_themselves_is_not_taken_for_a_new_one(outer):
    with pytest.raises(SystemExit, match="refused"):
        isolated.require_isolation(outer)


def test_an_accounts_etag_guards_its_password_and_its_removal(tmp_path):
    with running_daemon(tmp_path) as daemon:
        admin, account = daemon.administrator(), f"{ACCOUNTS}/other"
        admin.add_account("other", "ReadOnly")
        first = {"If-Match": admin.call("GET", account).headers["ETag"]}
        second = admin.call("PATCH", account, {"Password": PASSWORD}, first).headers["ETag"]
        assert second != first["If-Match"]
        assert admin.status("PATCH", account, {"Enabled": False}, first) == 412
        assert admin.status("DELETE", account, headers=first) == 412
        assert admin.get(account)["Enabled"]
        assert admin.status("DELETE", account, headers={"If-Match": f'"another", W/{second}'}) == 204


def test_a_resource_links_to_its_schema_and_a_patch_may_carry_annotations(tmp_path):
    with running_daemon(tmp_path) as daemon:
        admin = daemon.administrator()
        link = admin.call("HEAD", f"{V1}/Chassis").links["describedby"]["url"]
        assert link == "http://redfish.dmtf.org/schemas/v1/ChassisCollection.json"
        assert admin.error("PATCH", SHELF, {"@odata.id": SHELF}) == (400, "NoOperation")
        assert admin.status("PATCH", SHELF, {"@odata.id": SHELF, "AssetTag": "A"}) == 200
