"""The dashboard's queries and the alerts, in a real Prometheus that scrapes a simulated shelf."""

import contextlib
import json
import re
import subprocess
import time

import pytest
from conftest import PROGRAMS, ROOT, eventually
from web import ACCOUNTS, PASSWORD, Client

DASHBOARD = json.loads((ROOT / "ops/dashboard.json").read_text())
PANELS = {panel["title"]: panel for panel in DASHBOARD["panels"] if panel["type"] != "row"}


class Dashboard:
    """Asks what Grafana would ask, and applies the panels' mappings and choices of columns."""

    def __init__(self, prometheus):
        self.prometheus = prometheus
        self.variables = {}
        self.answered = set()
        for variable in DASHBOARD["templating"]["list"]:
            if variable["type"] == "query":
                series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
                found = eventually(
                    series, lambda series=series: self.ask("series", {"match[]": self.fill(series)})
                )
                (self.variables[variable["name"]],) = {labels[label] for labels in found}

    def fill(self, text):
        return re.sub(r"\$(\w+)", lambda match: self.variables[match[1]], text)

    def ask(self, path, parameters):
        reply = self.prometheus.call("GET", f"/api/v1/{path}", params=parameters)
        assert reply.status_code == 200, (parameters, reply.text)
        return reply.json()["data"]

    def latest(self, title, index=0):
        """The labels and the last value of each series of one of a panel's queries."""
        target = PANELS[title]["targets"][index]
        parameters = {"query": self.fill(target["expr"])}
        if target.get("instant"):
            rows = [(it["metric"], it["value"]) for it in self.ask("query", parameters)["result"]]
        else:
            end = int(time.time())
            result = self.ask("query_range", parameters | {"start": end - 600, "end": end, "step": 1})[
                "result"
            ]
            rows = [(it["metric"], it["values"][-1]) for it in result if it["values"][-1][0] == end]
        for labels, _ in rows:
            assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= set(labels), title
            self.answered.add((title, index))
        return [(labels, float(value)) for labels, (_, value) in rows]

    def values(self, title, index=0):
        return [value for _, value in self.latest(title, index)]

    def by_slot(self, title):
        return {int(labels["slot"]): value for labels, value in self.latest(title)}

    def text(self, title):
        defaults = PANELS[title]["fieldConfig"]["defaults"]
        values = self.values(title)
        if not values:
            return defaults.get("noValue")
        (value,) = values
        return defaults["mappings"][0]["options"][f"{value:.0f}"]["text"]

    def rows(self, title):
        columns = PANELS[title]["transformations"][0]["options"]["include"]["names"]
        rows = [labels | {"Value": value} for labels, value in self.latest(title)]
        return sorted(tuple(row.get(column, "") for column in columns) for row in rows)

    def await_power(self, text, alerts):
        """Of the alerts that tell the states apart, exactly these fire."""
        telling = {"BusDead", "ShelfOutage", "PeakShave", "SohTestRunning", "PowerUnknown"}
        eventually(text, lambda: self.text("Power") == self.text("Power over time") == text)
        eventually(alerts, lambda: {name for name, *_ in self.rows("Alerts")} & telling == alerts)


@contextlib.contextmanager
def running_prometheus(folder, shelf):
    user, password = shelf.auth
    job = {
        "job_name": "shelves",
        "scheme": "https",
        "tls_config": {"insecure_skip_verify": True},
        "basic_auth": {"username": user, "password": password},
        "static_configs": [{"targets": [shelf.url.removeprefix("https://")]}],
    }
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(ROOT / "ops/alerts.yml")],
        "scrape_configs": [job],
    }
    (folder / "prometheus.yml").write_text(json.dumps(config))
    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address=127.0.0.1:0"]
    log = folder / "prometheus.log"
    with (
        log.open("w") as file,
        subprocess.Popen(["prometheus", *options], cwd=folder, stderr=file) as process,
    ):
        try:
            address = eventually(
                "its port", lambda: re.search(r'"Listening on".* address=(\S+)\n', log.read_text())
            )
            client = Client(f"http://{address[1]}")
            eventually("Prometheus", lambda: client.status("GET", "/-/ready") == 200)
            yield client
        finally:
            process.kill()


def test_the_panels_do_not_overlap_and_none_that_shows_the_present_can_show_the_past():
    cells = []
    for panel in DASHBOARD["panels"]:
        place = panel["gridPos"]
        assert place["x"] + place["w"] <= 24
        cells += [(place["x"] + x, place["y"] + y) for x in range(place["w"]) for y in range(place["h"])]
        if panel["type"] in ["stat", "table"]:
            assert all(target["instant"] for target in panel["targets"]), panel["title"]
    assert len(cells) == len(set(cells))
    assert len({panel["id"] for panel in DASHBOARD["panels"]}) == len(DASHBOARD["panels"])


def test_every_query_has_data_and_tells_the_five_states_apart(shelf, tmp_path):
    def pmc(command):
        subprocess.run([PROGRAMS / "pmc", *command.split(), "--config", shelf.config(0)], check=True)

    def is_testing_after_a_step():
        shelf.ctl("advance 10s")
        return shelf.state()["shelves"][0]["bbus"][0]["output_a"] > 1

    def settles(title, expected, read=None):
        with contextlib.suppress(AssertionError):
            eventually(title, lambda: (read or board.values)(title) == expected)
        assert (read or board.values)(title) == expected, title

    with running_prometheus(tmp_path, Client.of(shelf)) as prometheus:
        board = Dashboard(prometheus)
        board.await_power("Mains", set())
        settles("Limited by", "The BBUs' time limit", board.text)
        assert board.values("Backup time") == [
            json.loads(shelf.status(0, "--json"))["reserve"]["time_left_s"]
        ]
        assert [board.text(title) for title in ["Siren", "Planned units"]] == ["Quiet", "All ready"]
        for title in ["Units that need attention", "Overrides in force", "Shelves that need attention"]:
            assert board.rows(title) == []

        pmc("shave 200s")
        board.await_power("Peak shave", {"PeakShave"})
        pmc("resume --all")
        board.await_power("Mains", set())

        for command in ["health 0 0 25", "advance 6h", "write 0 0 295 0"]:
            shelf.ctl(command)
        eventually("the test", is_testing_after_a_step)
        board.await_power("SOH test", {"SohTestRunning"})
        shelf.ctl("advance 6h")
        settles("Life left", {0: 0}, board.by_slot)
        settles("Units that need attention", [("0", "Worn out: replace it")], board.rows)
        settles(
            "State of health",
            {0: pytest.approx(0.25, abs=0.05)} | dict.fromkeys(range(1, 6), 1),
            board.by_slot,
        )
        assert 0.005 < board.by_slot("Cell resistance")[0] < 0.2
        assert 0 < board.by_slot("Rated backup time")[0] < 240
        assert all(0 <= volts < 0.1 for volts in board.values("Spread of the cells"))

        for slot in range(6):
            pmc(f"write 289 240 --slot {slot}")
        settles("Limited by", "The weakest pack", board.text)
        weakest = board.ask("query", {"query": "orv3_bbu_limits_backup == 1"})["result"]
        assert [series["metric"]["slot"] for series in weakest] == ["0"]

        shelf.ctl("pull 0 0")
        pmc("detach 30min --slot 5")
        pmc("locate --slot 1")
        eventually("two overrides", lambda: len(board.rows("Overrides in force")) == 2)
        locator, detach = board.rows("Overrides in force")
        assert locator == ("1", "locator", "on_command", -1)
        assert detach[:3] == ("5", "detach", "timed") and 1500 < detach[3] <= 1800
        advice = [
            ("0", "Empty or silent: seat the unit, or put one in"),
            ("5", "Detached: pmc resume ends that"),
        ]
        settles("Units that need attention", advice, board.rows)

        shelf.ctl("ac off")
        board.await_power("ON BATTERY", {"ShelfOutage"})
        # Four units carry 9 kW at 48 V.
        settles("Load", [pytest.approx(9000, rel=0.03)])
        settles("Load", [pytest.approx(9000, rel=0.03)], lambda title: board.values(title, 1))
        settles("Bus", [pytest.approx(shelf.state()["bus_v"], abs=0.3)])
        currents = dict.fromkeys([1, 2, 3, 4], pytest.approx(9000 / 48 / 4, rel=0.05)) | {5: 0}
        settles("Current into the bus", currents, board.by_slot)
        assert [0.5 < charge <= 1 for charge in board.values("Charge")] == [True] * 5
        assert [20 < celsius < 60 for celsius in board.values("Hottest cell")] == [True] * 5
        (left,) = board.values("Backup time")
        assert left > 0
        eventually("the countdown", lambda: board.values("Backup time over time")[0] < left)
        settles("Planned units", "Not all ready", board.text)
        assert board.rows("Shelves that need attention") == [(board.variables["instance"], "battery")]

        shelf.ctl("advance 5m")
        board.await_power("BUS DEAD", {"BusDead"})
        assert (board.values("Backup time"), board.text("One more failure")) == ([0], "Not survived")

        # The scrapes now fail, and no old value may pass for the present one.
        client = Client.of(shelf)
        assert client.status("PATCH", f"{ACCOUNTS}/{client.auth[0]}", {"Password": PASSWORD}) in [200, 204]
        settles("Shelves that need attention", [(board.variables["instance"], "no answer")], board.rows)
        assert {board.text(title) for title, panel in PANELS.items() if panel["type"] == "stat"} == {
            "Unknown"
        }

    queries = {(title, index) for title, panel in PANELS.items() for index in range(len(panel["targets"]))}
    assert queries - board.answered == set()
