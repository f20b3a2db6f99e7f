//! CAN frames for tests to send.

use orv3_common::address::BbuAddress;
use orv3_common::can::Status;
use pmc_core::bridge::Packet;

/// A status frame from the BBU at a Modbus address. `mark` goes in the SOH ticket, to tell frames apart.
pub fn status(address: u8, mark: u16) -> Packet {
    let mut status = Status::default();
    status.ready = true;
    status.soh_ticket = mark;
    status.encode(BbuAddress::from_modbus(address).unwrap()).into()
}
