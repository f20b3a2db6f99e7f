"""docs/ci.md, run as printed from a folder outside the checkout, and the plug-in as that page installs it.

The page's `cargo install` takes minutes, so the programs that are built already stand in for that one line.
`tests/ci-page` sets CI_PAGE_WHOLE, which runs it too.
"""

import os
import re
import shutil
import subprocess

import pytest
from conftest import PROGRAMS, ROOT

IS_WHOLE = "CI_PAGE_WHOLE" in os.environ
INSTALL = 'cargo install --locked --git "$SHELF_REPO" pmc shelf-sim\n'


def files_of_the_page():
    """Each block of code, under the name that begins the paragraph before it."""
    page = (ROOT / "docs/ci.md").read_text()
    blocks = re.findall(
        r"^`([\w.]+)`[^\n]*(?:\n[^\n]+)*\n\n```\w+\n(.*?)^```$", page, re.MULTILINE | re.DOTALL
    )
    assert len(blocks) * 2 == page.count("```"), "a block of code has no name"
    return dict(blocks)


def publish(folder):
    """Makes a repository of the checkout as it stands, committed or not."""
    litter = shutil.ignore_patterns(".git", "target", "__pycache__", ".*_cache")
    shutil.copytree(ROOT, folder, symlinks=True, ignore=litter)
    identity = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    for command in (["init", "--quiet"], ["add", "--all"], ["commit", "--quiet", "--message", "Publish"]):
        subprocess.run(["git", *identity, *command], cwd=folder, check=True)
    return folder.as_uri()


class Job:
    def __init__(self, base):
        self.folder = base / "job"
        self.folder.mkdir()
        assert ROOT not in self.folder.parents
        self.programs = base / "cargo/bin"
        inherited = {
            name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PYTEST"))
        }
        self.environment = inherited | {
            "SHELF_REPO": publish(base / "repository"),
            "CARGO_INSTALL_ROOT": str(self.programs.parent),
            "PATH": f"{self.programs}:{os.environ['PATH']}",
            "PIP_NO_INDEX": "1",
            "PIP_FIND_LINKS": os.environ["PLUGIN_WHEELS"],
            "no_proxy": "127.0.0.1",
        }

    def run(self, *command, **environment):
        return subprocess.run(
            command,
            cwd=self.folder,
            env=self.environment | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=False,
        )

    def pytest(self, source, *options, **environment):
        (self.folder / "test_other.py").write_text(source)
        return self.run(".venv/bin/pytest", "--strict-markers", "test_other.py", *options, **environment)


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    job = Job(tmp_path_factory.mktemp("ci"))
    files = files_of_the_page()
    assert INSTALL in files["ci.sh"]
    if not IS_WHOLE:
        files["ci.sh"] = files["ci.sh"].replace(INSTALL, "")
        job.programs.mkdir(parents=True)
        for name in ("pmc", "shelf-sim"):
            (job.programs / name).symlink_to(PROGRAMS / name)
    for name, text in files.items():
        (job.folder / name).write_text(text)
    job.done = job.run("bash", "ci.sh")
    return job


def test_the_job_passes_and_leaves_no_rack_running(job):
    assert job.done.returncode == 0, job.done.stdout
    for result in ("3 of 3 assertions held", "orv3_shelf_outage 1", "1 passed"):
        assert result in job.done.stdout
    assert os.listdir(job.folder / "rack") == ["shelf-sim.log"]


def test_its_scenario_fails_when_the_rack_cannot_carry_the_load(job):
    heavy = (job.folder / "outage.toml").read_text().replace("load 24 kW", "load 60 kW")
    (job.folder / "heavy.toml").write_text(heavy)
    done = job.run("shelf-sim", "run", "heavy.toml")
    assert done.returncode == 1 and "shelf-sim: heavy.toml:9: assert[0]: `bus_v > 46 V` fails" in done.stdout


def test_the_plug_in_is_typed_and_needs_only_pytest(job):
    shown = job.run(".venv/bin/pip", "show", "--files", "pytest-shelf-sim").stdout
    assert "\nRequires: pytest\n" in shown and "py.typed" in shown and "LICENSE-MIT" in shown


OTHER_TESTS = """
import pytest
from pytest_shelf_sim import CommandFailed, Rack, RackFailed

MANUAL = ("--shelves", 1, "--no-pmc", "--clock", "manual")
folders = []

@pytest.mark.rack(*MANUAL)
def test_that_fails(rack):
    folders.append(rack.folder)
    rack.ctl("pull 0 5")
    rack.ctl("advance 1s")
    rack.ctl("reset 0 5")

def test_the_failed_tests_rack_has_stopped():
    with pytest.raises(FileNotFoundError, match="no rack is ready"):
        Rack(folders[0])

def test_two_racks(start_rack):
    one, other = start_rack(*MANUAL), start_rack("--shelf-type", "v2", "--password", "my own password")
    one.ctl("ambient -5C")
    one.ctl("ac off")
    assert not one.state()["ac"] and other.state()["ac"]
    assert one.shelves[0].unit_tty and one.shelves[0].url is None
    assert other.password == "my own password" and len(other.pmc_json("status")["slots"]) == 3
    with pytest.raises(CommandFailed, match="slot"):
        other.pmc("read SOH --slot 9")

def test_a_rack_that_cannot_start(start_rack):
    with pytest.raises(RackFailed, match="did not start: shelf-sim: .*--shelves"):
        start_rack("--shelves", 9)
"""


def test_the_plug_in_reports_a_failure_with_its_cause_and_the_timeline(job):
    done = job.pytest(OTHER_TESTS, "--shelf-sim-programs", job.programs, PATH="/nonexistent")
    assert "1 failed, 3 passed" in done.stdout, done.stdout
    assert "CommandFailed: shelf-sim: shelf 0 slot 5: it is pulled" in done.stdout
    assert "> pull 0 5" in done.stdout


def test_without_the_programs_the_plug_in_says_what_to_do(job):
    done = job.pytest("def test_it(rack): pass", PATH="/nonexistent")
    assert done.returncode == 1 and "shelf-sim is not on the PATH; install it" in done.stdout
