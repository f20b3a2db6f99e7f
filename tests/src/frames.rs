//! CAN frames for tests to send.

use orv3_common::address::BbuAddress;
use orv3_common::can::Status;
use pmc_core::bridge::Packet;

/// A status of the BBU at a Modbus address, told from others by its SOH ticket.
pub fn status(address: u8, mark: u16) -> Packet {
    let mut status = Status::default();
    (status.ready, status.soh_ticket) = (true, mark);
    status.encode(BbuAddress::from_modbus(address).unwrap()).into()
}
