//! A rack monitor's place on the rack line in simulated time, and a stranger's on the chain.

use orv3_common::rtu::Baud;
use pmc_core::bridge::{Packet, Port};

use super::Rack;
use crate::rack::rack_line::Sender;

impl Rack {
    /// Sends as the rack monitor would, which then listens at the same rate.
    #[doc(hidden)]
    pub fn send_on_rack_line(&mut self, bytes: &[u8], baud: Baud) {
        self.rack_line.send(Sender::Monitor, bytes, baud, self.now);
    }

    /// What the monitor has heard since this was last called. A step ends whenever it hears something.
    #[doc(hidden)]
    pub fn take_from_rack_line(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.rack_line.heard)
    }

    /// Whether a controller has ever sent on the rack line while another station did.
    #[doc(hidden)]
    pub const fn rack_line_collided(&self) -> bool {
        self.rack_line.collided.is_some()
    }

    /// Puts a frame on the chain, as a PSU shelf's controller does.
    #[doc(hidden)]
    pub fn send_on_chain(&mut self, packet: Packet) {
        for (pmc, connector) in self.controllers.iter_mut().zip(&self.connectors) {
            if let Some(pmc) = pmc
                && !connector.is_cut
            {
                pmc.hear_can(Port::Chain, packet, self.now);
            }
        }
    }
}
