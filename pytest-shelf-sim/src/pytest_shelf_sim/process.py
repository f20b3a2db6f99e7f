"""Starts a rack as a child process, and stops it."""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, TypeVar

from .rack import Rack, find_program

T = TypeVar("T")

POLL_PERIOD_S = 0.05
# shelf-sim gives up first, and says why.
START_TIMEOUT_S = 120
START_LIMIT_S = 150
STOP_LIMIT_S = 60
# Only the end of a long timeline is shown.
SHOWN_BYTES = 64 * 1024


class RackFailed(RuntimeError):
    """The rack did not start, or did not end as it should."""


def eventually(what: str, check: Callable[[], T | None], timeout: float = 60) -> T:
    """Waits until check() returns something true, and returns that."""
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout
    while not (result := check()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what}")
        time.sleep(POLL_PERIOD_S)
    return result


@contextlib.contextmanager
def running_rack(
    folder: Path | str, *options: str | int | Path, programs: Path | None = None
) -> Iterator[Rack]:
    """Runs `shelf-sim up` in `folder` with these options. Its output goes to standard error when it ends."""
    with tempfile.TemporaryFile("a+b") as log:
        try:
            with logged_rack(Path(folder), [str(option) for option in options], programs, log) as rack:
                yield rack
        finally:
            sys.stderr.write(end_of(log))


@contextlib.contextmanager
def logged_rack(folder: Path, options: list[str], programs: Path | None, log: IO[bytes]) -> Iterator[Rack]:
    """`log` must be open for appending, since it is read while the rack writes to it."""
    if "--detach" in options:
        raise ValueError("the rack ends with the test, so it takes no --detach")
    if (folder / "ready").exists():
        raise RackFailed(f"a rack is already running in {folder}")
    command = [find_program("shelf-sim", programs), "up", "--dir", str(folder), *options]
    if not any(option.startswith("--timeout") for option in options):
        command += ["--timeout", f"{START_TIMEOUT_S}s"]

    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        yield eventually("the rack", lambda: _rack_of(process, folder, programs, log), START_LIMIT_S)
    finally:
        _stop(process)
    if process.returncode != 0:
        raise RackFailed(f"the rack ended with status {process.returncode}: {_last_line(log)}")


def end_of(log: IO[bytes]) -> str:
    size = log.seek(0, 2)
    log.seek(max(0, size - SHOWN_BYTES))
    return log.read().decode(errors="replace")


def _rack_of(
    process: "subprocess.Popen[bytes]", folder: Path, programs: Path | None, log: IO[bytes]
) -> Rack | None:
    __tracebackhide__ = True
    if process.poll() is not None:
        raise RackFailed(f"the rack did not start: {_last_line(log)}")
    if not (folder / "ready").exists():
        return None
    return Rack(folder, programs)


def _last_line(log: IO[bytes]) -> str:
    return end_of(log).rstrip().rpartition("\n")[2]


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.wait(STOP_LIMIT_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
