"""/metrics and the example alerts, as promtool sees them."""

import re
import subprocess

from conftest import ROOT, eventually
from stand_in import one_bbu
from web import Client, running_daemon


def promtool(*arguments, stdin=""):
    result = subprocess.run(
        ["promtool", *arguments], input=stdin, text=True, capture_output=True, check=False
    )
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_metrics_pass_and_are_those_of_the_manual_and_the_alerts(shelf):
    client = Client.of(shelf)
    # It needs every unit's settings and pack data, which are read last.
    eventually("the backup time", lambda: "orv3_chain_backup_seconds" in client.call("GET", "/metrics").text)
    eventually(
        "the pack reports", lambda: client.call("GET", "/metrics").text.count("orv3_bbu_backup_seconds{") == 6
    )
    text = client.call("GET", "/metrics").text
    promtool("check", "metrics", stdin=text)
    series = [line for line in text.splitlines() if not line.startswith("#")]
    manual = (ROOT / "docs/metrics.md").read_text()
    # The simulated controller has no temperature sensor.
    assert f"{len(series) + 1} series" in manual

    # A pack has a date for its end of life only after an SOH test, and after the first only if it is worn out.
    for command in ["health 0 0 25", "advance 1h", "write 0 0 295 0", "advance 6h"]:
        shelf.ctl(command)
    shelf.ctl("write 0 1 308 5")
    shelf.ctl("write 0 1 306 2")
    eventually("the detach", lambda: "orv3_bbu_override_left_seconds" in client.call("GET", "/metrics").text)
    eventually("the end of life", lambda: "orv3_bbu_life_left_seconds" in client.call("GET", "/metrics").text)
    text = client.call("GET", "/metrics").text
    promtool("check", "metrics", stdin=text)
    names = set(re.findall(r"^\w+", "\n".join([*series, text]), re.MULTILINE))
    assert {name for name in names if f"`{name.removeprefix('orv3_')}`" not in manual} == set()
    # The other kinds of shelf have their own test.
    alerted = re.findall(
        r"orv3_(?!psu_|cbu_|shelf_mains|shelf_capacity)\w+", (ROOT / "ops/alerts.yml").read_text()
    )
    assert set(alerted) <= names

    shelf.ctl("ac off")
    eventually("the outage", lambda: "orv3_shelf_outages_total 1\n" in client.call("GET", "/metrics").text)


def test_the_example_alerts_fire_when_they_should():
    promtool("check", "rules", ROOT / "ops/alerts.yml")
    promtool("test", "rules", ROOT / "tests/interop/alerts-test.yml")


def test_a_bbus_string_stays_a_label(tmp_path):
    with one_bbu('"} 1\nup{a="\\') as bbu, running_daemon(tmp_path, device=bbu.device) as daemon:
        client = daemon.administrator()
        eventually("the unit", lambda: "orv3_bbu_info" in client.call("GET", "/metrics").text)
        text = client.call("GET", "/metrics").text
    promtool("check", "metrics", stdin=text)
    assert r'serial="\"} 1\\x0aup{a=\"\\"' in text
