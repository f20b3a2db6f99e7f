//! A unit's end of its shelf's RS-485 line.

use orv3_common::rtu::Baud;
use orv3_common::time::Instant;

/// Bytes that a unit puts on the line.
#[derive(Debug)]
pub(crate) struct Transmission {
    pub(crate) bytes: Vec<u8>,
    pub(crate) baud: Baud,
}

/// A BBU or a PSU, as the line sees it. The line's time need not be the rack's.
pub(crate) trait Station {
    /// Takes a byte that was sent at `baud`.
    fn hear_line(&mut self, byte: u8, baud: Baud, now: Instant);
    /// Notes that another unit was sending until `end`.
    fn note_neighbour(&mut self, end: Instant);
    /// What the unit begins to send now.
    fn poll_line(&mut self, now: Instant) -> Option<Transmission>;
    /// When to call [`Station::poll_line`] next, unless a byte comes first.
    fn line_deadline(&self) -> Instant;
    fn line_baud(&self) -> Baud;
    fn is_on_rs485(&self) -> bool;
}

/// What answers Modbus inside a unit, behind its quirks.
pub(crate) trait Uart {
    fn receive(&mut self, byte: u8, now: Instant);
    /// The reply to send now, if there is one.
    fn poll(&mut self, now: Instant) -> Option<Vec<u8>>;
    fn baud(&self) -> Baud;
}
