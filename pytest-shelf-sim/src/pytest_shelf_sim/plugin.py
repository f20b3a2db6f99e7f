"""The fixtures, the marker and the option that pytest loads."""

import contextlib
import tempfile
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO, Any, Protocol

import pytest

from .process import end_of, logged_rack
from .rack import Rack

_LOGS = pytest.StashKey[list[IO[bytes]]]()


class StartRack(Protocol):
    """The type of the fixture `start_rack`."""

    def __call__(self, *options: str | int | Path) -> Rack: ...


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("shelf-sim").addoption(
        "--shelf-sim-programs",
        metavar="DIR",
        type=Path,
        help="the folder that holds shelf-sim and pmc (default: they are on the PATH)",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "rack(*options): options of `shelf-sim up` for the fixture `rack`")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    """Adds each rack's timeline to the report of a failure."""
    outcome = yield
    report = outcome.get_result()
    if report.failed:
        for log in item.stash.get(_LOGS, []):
            if not log.closed:
                report.sections.append(("shelf-sim", end_of(log)))


@pytest.fixture
def start_rack(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[StartRack]:
    """A function that starts a rack with options of `shelf-sim up`. Every rack stops when the test ends."""
    programs = request.config.getoption("shelf_sim_programs")
    if programs is not None:
        # A test may have changed the working folder.
        programs = request.config.invocation_params.dir / programs

    with contextlib.ExitStack() as racks:

        def start(*options: str | int | Path) -> Rack:
            log = racks.enter_context(tempfile.TemporaryFile("a+b"))
            request.node.stash.setdefault(_LOGS, []).append(log)
            # The folder's name is short, since it is part of the path of each socket.
            folder = tmp_path_factory.mktemp("rack")
            return racks.enter_context(
                logged_rack(folder, [str(option) for option in options], programs, log)
            )

        yield start


@pytest.fixture
def rack(request: pytest.FixtureRequest, start_rack: StartRack) -> Rack:
    """A simulated rack that is ready, with AC on. `@pytest.mark.rack(...)` gives it options of `shelf-sim up`."""
    marker = request.node.get_closest_marker("rack")
    if marker is None:
        return start_rack()
    if marker.kwargs:
        raise TypeError('the marker `rack` takes the options as words, such as rack("--shelves", "1")')
    return start_rack(*marker.args)
