"""Other vendors' modules on a pty. Their words are laid out from the public maps, and not from our profiles."""

import os
import select
import struct
import threading
import tty

from pymodbus.framer import FramerRTU

READ, WRITE_ONE, WRITE_MANY = 0x03, 0x06, 0x10
ILLEGAL_FUNCTION, BUSY = 1, 6
# A PSU's register 61, and its bit for a bad input.
PFC_ALARMS, AC_NOT_OK = 61, 0x0100


class StandIn:
    """Serves `units`, a list of each slot's words by address. A slot that holds None is empty."""

    def __init__(self, first_address, units):
        self.first_address, self.units = first_address, units
        self.line, self.far_end = os.openpty()
        tty.setraw(self.far_end)
        self.device, self.is_busy, self.is_running = os.ttyname(self.far_end), False, True
        self.thread = threading.Thread(target=self.serve)

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.is_running = False
        self.thread.join()
        os.close(self.line)
        os.close(self.far_end)

    def serve(self):
        while self.is_running:
            request = os.read(self.line, 256) if select.select([self.line], [], [], 0.1)[0] else b""
            if len(request) < 8:
                continue
            words = dict(enumerate(self.units, self.first_address)).get(request[0])
            if words is not None:
                reply = request[:1] + self.answer(words, request[1:-2])
                os.write(self.line, reply + FramerRTU.compute_CRC(reply).to_bytes(2, "big"))

    def answer(self, words, request):
        function, first, count = struct.unpack(">BHH", request[:5])
        if self.is_busy and first >= 104:
            return bytes([function | 0x80, BUSY])
        if function == READ:
            values = [words.get(address, 0) for address in range(first, first + count)]
            return struct.pack(f">BB{count}H", READ, 2 * count, *values)
        if function == WRITE_ONE:
            words[first] = count
        elif function == WRITE_MANY:
            words.update(enumerate(struct.unpack_from(f">{count}H", request, 6), first))
        else:
            return bytes([function | 0x80, ILLEGAL_FUNCTION])
        return request[:5]


def text(first, count, value):
    return dict(enumerate(struct.unpack(f">{count}H", value.encode().ljust(2 * count, b"\0")), first))


def one_bbu(serial):
    """A classic BBU in slot 0, at 87 %."""
    return StandIn(0x40, [text(64, 16, serial) | {126: 87, 164: 0xFFFF}])


def psu(slot):
    """At 50 V, it gives 2000 W and 100 W more for each slot, and draws 50 W more than that from 230 V."""
    watts = 2000 + 100 * slot
    words = text(0, 8, "03-000001") | text(8, 8, "PSU-MODEL") | text(24, 16, f"PSU-{slot}")
    words |= text(44, 4, "A2") | text(48, 4, "1.2.3")
    words |= {67: 9000, 69: 25 * 128, 70: 41 * 128, 71: (60 + slot) * 128}
    words |= {79: 50 * 1024, 80: watts * 64 // 50, 82: watts * 8}
    return words | {84: 50, 87: (watts + 50) * 8, 88: 230 * 64, 89: 9 * 1024}


def cut_mains(words, volts=0):
    words |= {PFC_ALARMS: AC_NOT_OK, 79: 0, 80: 0, 82: 0, 84: 0, 87: 0, 88: volts * 64, 89: 0}


def psu_shelf(first_address=0x90):
    """Slot 5 is empty. The five give 11 kW."""
    return StandIn(first_address, [psu(slot) for slot in range(5)] + [None])


def cbu(slot):
    """In standby on a bus of 50 V, with 36 kJ of 45 kJ. Its cells rise from 2.40 V in steps of 10 mV."""
    words = text(0, 8, "Maker") | text(8, 8, "CBU-MODEL") | text(56, 4, "4.5") | text(64, 16, f"CBU-{slot}")
    words |= dict.fromkeys(range(90, 94), 3032)
    words |= {94: 80, 96: 39_600, 99: 36_000, 100: 45_000, 107: 0x10, 142: 98}
    words |= {147: 50_000, 148: 24, 152: 7000, 166: 1}
    for number, address in enumerate([*range(109, 121), *range(124, 128)]):
        words[address] = 2400 + 10 * number
    return words


def cbu_shelf():
    return StandIn(0x36, [cbu(slot) for slot in range(3)])


def hpr_bbu_shelf():
    """One BBU in slot 0, at 87 %."""
    return StandIn(0x30, [text(0, 8, "Maker") | text(64, 16, "BBU-0") | {94: 87, 164: 0xFFFF, 4096: 0x1002}])
