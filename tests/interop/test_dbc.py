"""cantools reads the DBC file, and decodes a frame as the firmware encodes it."""

import cantools
from conftest import ROOT


def test_a_status_frame_decodes():
    database = cantools.database.load_file(ROOT / "docs/bbu.dbc", strict=True)
    assert len(database.messages) == 48 + 8 + 8
    assert database.get_message_by_frame_id(0x223).senders == ["BBU_63"]
    signals = database.decode_message(0x223, bytes([0x19, 0, 87, 0x02, 0x01, 0x5E, 0x11, 0xB3]))
    expected = {"ready": 1, "siren": 1, "soh_test": 1, "charge": 87, "soh_ticket": 0x102, "signature": 0xB3}
    expected |= {"bus": 48.0, "current": 10, "trouble": 1}
    assert {name: value for name, value in signals.items() if value} == expected


def test_a_psu_shelfs_frame_decodes():
    database = cantools.database.load_file(ROOT / "docs/bbu.dbc", strict=True)
    signals = database.decode_message(0x2A7, bytes([6, 0x10, 0x70, 0x11, 1, 0, 0, 0xB4]))
    expected = {"supplying": 6, "has_output": 1, "output": 70_000, "signature": 0xB4}
    assert {name: value for name, value in signals.items() if value} == expected
