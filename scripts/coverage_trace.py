"""Finds which functions a program runs, by a breakpoint on each. It is for x86-64.

valgrind crashes in rustix's use of the vDSO, and qemu-user cannot set up a serial port.
"""

import ctypes
import os
import signal
from pathlib import Path
from typing import IO

TRACEME, PEEKUSER, POKEUSER, CONT, SETOPTIONS = 0, 3, 6, 7, 0x4200
TRACECLONE, EXITKILL = 0x8, 0x100000
# waitpid's __WALL and __WNOTHREAD.
ALL_THREADS, OWN_CHILDREN = 0x40000000, 0x20000000
# The place of the instruction pointer among the registers.
RIP = 128
BREAKPOINT = b"\xcc"

ptrace = ctypes.CDLL(None).ptrace
ptrace.argtypes = [ctypes.c_long] * 4
ptrace.restype = ctypes.c_long


def start(command: list[str | Path], stderr: IO[str]) -> int:
    """Returns the id of the process, which is stopped before its first instruction."""
    pid = os.fork()
    if pid == 0:
        os.dup2(stderr.fileno(), 2)
        ptrace(TRACEME, 0, 0, 0)
        os.execv(command[0], tuple(command))
    os.waitpid(pid, 0)
    ptrace(SETOPTIONS, pid, 0, TRACECLONE | EXITKILL)
    return pid


def run_to_end(pid: int, addresses: set[int]) -> set[int]:
    """Returns the addresses that were reached. Call it from the thread that called `start`."""
    base = int(Path(f"/proc/{pid}/maps").read_text().partition("-")[0], 16)
    memory = os.open(f"/proc/{pid}/mem", os.O_RDWR)
    original = {address: os.pread(memory, 1, base + address) for address in addresses}
    for address in addresses:
        os.pwrite(memory, BREAKPOINT, base + address)

    reached: set[int] = set()
    ptrace(CONT, pid, 0, 0)
    while True:
        thread, status = os.waitpid(-1, ALL_THREADS | OWN_CHILDREN)
        if not os.WIFSTOPPED(status):
            if thread == pid:
                os.close(memory)
                return reached
            continue
        cause = os.WSTOPSIG(status)
        is_new_thread = status >> 16 or cause == signal.SIGSTOP
        if cause == signal.SIGTRAP and not is_new_thread:
            address = ptrace(PEEKUSER, thread, RIP, 0) - 1 - base
            os.pwrite(memory, original[address], base + address)
            ptrace(POKEUSER, thread, RIP, base + address)
            reached.add(address)
        ptrace(CONT, thread, 0, 0 if cause in (signal.SIGTRAP, signal.SIGSTOP) else cause)
