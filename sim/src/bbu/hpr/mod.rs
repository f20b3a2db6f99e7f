//! Presents our firmware as an HPR BBU: at HPR's address and rate, with HPR's register map.
//!
//! How a real HPR unit behaves is not public. So only Modbus changes here, and every decision stays the firmware's.
//! `map` says where each register comes from, and `records` keeps the readings that the firmware lacks.

mod map;
mod records;

use orv3_common::address::RackAddress;

use super::firmware::Firmware;
use super::line::Uart;
use super::server::Server;
use crate::setup::Generation;
use records::Records;

#[derive(Debug)]
pub(crate) struct HprLayer {
    pub(super) server: Server,
    pub(super) records: Records,
}

impl HprLayer {
    pub(super) fn new(address: u8, shelf: RackAddress) -> Self {
        Self { server: Server::new(address, Generation::Hpr.baud()), records: Records::new(shelf) }
    }

    /// Takes the place of the firmware's own UART, which hears nothing.
    pub(super) fn uart(&mut self, firmware: &mut Firmware) -> impl Uart {
        let records = &self.records;
        self.server.with(move |request| map::serve(request, firmware, records))
    }
}
