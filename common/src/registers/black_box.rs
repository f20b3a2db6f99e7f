//! A record of the black box: a header, and copies of registers. `docs/bbu-memory.md` describes it.

use super::Register;

/// The first word of a record.
pub const VERSION: u16 = 1;
/// The version, the kind, the fault's number, and two words of service time in seconds.
pub const HEADER_WORDS: usize = 5;

/// A record of an SOH test has the pack report from here on, after the wall clock.
pub const TEST_REPORT_AT: usize = HEADER_WORDS + 2;

const COPIED: [(Register, Register); 8] = [
    (Register::WallClock, Register::WallClock),
    (Register::BbuStatus, Register::CellVoltage11),
    (Register::CellTemperature1, Register::PackCurrent),
    (Register::FullCapacity, Register::FullCapacity),
    (Register::Soh, Register::Soh),
    (Register::DischargeCurrent, Register::OutputVoltage),
    (Register::ModuleSignals, Register::ModuleSignals),
    (Register::PackDate, Register::PackDate),
];

/// The address of each word after the header.
pub fn copied_addresses() -> impl Iterator<Item = u16> {
    COPIED.iter().flat_map(|(first, last)| first.address()..last.address() + last.span().count)
}
