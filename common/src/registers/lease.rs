//! Ours: a faster rate that a master lends to one unit, and that the unit gives up by itself.
//!
//! Register 288 keeps a rate until the next restart, so a master that died would leave its units deaf to the next.

use crate::rtu::Baud;
use crate::time::Micros;

/// Reads as the rate in use. A write moves the unit to a rate, from the end of the reply.
pub const LEASED_RATE: u16 = 0x2F2;
/// A unit that hears no request of its own for this long returns to the rate of register 288.
pub const LEASE_TIME: Micros = Micros::from_secs(1);

/// The high byte of every value. No filler looks like it, so a master can tell that the register is this one.
const SIGNATURE: u16 = 0xFA00;

/// The value that stands for `baud`. `None` for a rate that register 288 has no code for.
pub fn encode(baud: Baud) -> Option<u16> {
    Some(SIGNATURE | baud.code()?)
}

/// The rate that a value stands for.
pub fn decode(value: u16) -> Option<Baud> {
    Baud::from_code(value ^ SIGNATURE)
}
