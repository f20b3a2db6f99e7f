//! The connector that holds a shelf's controller, and the wires that pass through it.
//!
//! With no controller fitted it holds a passive PMI, which joins CAN to the chain
//! and passes the BBUs' own PLS and BKP_RED to the rack.

use bbu_fw::Pulls;
use orv3_common::address::Slot;
use orv3_common::can::Frame;
use pmc_core::model::signals::{Levels, Signal};

use super::Rack;
use crate::bbu::v3::{Backplane, Module};
use crate::observe::timeline::ShelfSignals;
use crate::physics::defects::Wire;
use crate::rack::wires::Wires;

#[derive(Debug, Default)]
pub(crate) struct Connector {
    pub(crate) has_controller: bool,
    /// The cable to the other shelves is out.
    pub(crate) is_cut: bool,
    pub(crate) wires: Wires,
    /// VOUT_SEL is driven high by something other than a controller.
    pub(super) vout_sel: bool,
    /// The share of its controller's frames that are damaged.
    pub(crate) noise: f64,
    /// Whether the controller hears what it sends, on each of its serial lines.
    pub(crate) bbu_line_echoes: bool,
    pub(crate) rack_tap_echoes: bool,
    /// Each slot's latest frame that the controller has not been given yet.
    pub(crate) outgoing: [Option<Frame>; Slot::COUNT],
    /// Frames whose repeats reach this shelf at once, since its controller cannot keep up with an `advance`.
    pub(crate) repeatable: Vec<Frame>,
    /// What the controller drives. The levels are electrical, as all [`Levels`] in the simulator are.
    driven: Levels,
}

impl Connector {
    /// Whether the controller asserts a signal. The board pulls an undriven line to where it is not asserted.
    pub(super) fn asserts(&self, signal: Signal) -> bool {
        self.driven.get(signal) == Some(!signal.is_active_low())
    }
}

/// The open-collector wires that any of these modules pulls low.
fn wired_or(modules: &[Module]) -> Pulls {
    let mut wires = Pulls::default();
    for module in modules {
        let pulls = module.pulls();
        wires.sync_start |= pulls.sync_start;
        wires.sync_stop |= pulls.sync_stop;
        wires.soh |= pulls.soh;
        wires.siren |= pulls.siren;
        wires.redundancy_lost |= pulls.redundancy_lost;
    }
    wires
}

impl Rack {
    pub(crate) fn shelf(&self, shelf: usize) -> &[Module] {
        &self.modules[shelf * Slot::COUNT..][..Slot::COUNT]
    }

    pub(crate) fn are_chained(&self, a: usize, b: usize) -> bool {
        a == b || !(self.connectors[a].is_cut || self.connectors[b].is_cut)
    }

    /// The shelves that this one's SYNC lines and share bus run through (4.15).
    fn chain_of(&self, shelf: usize) -> impl Iterator<Item = (&Wires, &[Module])> {
        let chained = (0..self.connectors.len()).filter(move |&other| self.are_chained(shelf, other));
        chained.map(|other| (&self.connectors[other].wires, self.shelf(other)))
    }

    /// The open-collector wires that are low, where they are not open.
    fn low_wires(&self, shelf: usize) -> Pulls {
        // The SYNC lines run through the whole chain, and a fault that holds one outweighs every unit.
        let mut start_pulled = false;
        let mut stop_pulled = false;
        let mut start_forced = None;
        let mut stop_forced = None;
        for (wires, modules) in self.chain_of(shelf) {
            let pulls = wired_or(modules);
            start_pulled |= pulls.sync_start && !wires.is_open(Wire::SyncStart);
            stop_pulled |= pulls.sync_stop && !wires.is_open(Wire::SyncStop);
            start_forced = start_forced.or(wires.forced_low(Wire::SyncStart, self.now));
            stop_forced = stop_forced.or(wires.forced_low(Wire::SyncStop, self.now));
        }
        let wires = &self.connectors[shelf].wires;
        let own = wired_or(self.shelf(shelf));
        Pulls {
            sync_start: start_forced.unwrap_or(start_pulled) && !wires.is_open(Wire::SyncStart),
            sync_stop: stop_forced.unwrap_or(stop_pulled) && !wires.is_open(Wire::SyncStop),
            soh: wires.is_low(Wire::Soh, own.soh, self.now),
            siren: wires.is_low(Wire::Pls, own.siren, self.now),
            redundancy_lost: wires.is_low(Wire::BkpRed, own.redundancy_lost, self.now),
        }
    }

    /// The share bus's voltage. The units drive it through equal resistors, so it takes their mean.
    fn share_volts(&self, shelf: usize) -> f64 {
        let mut total = 0.0;
        let mut drivers = 0.0;
        for (wires, modules) in self.chain_of(shelf) {
            if let Some(volts) = wires.forced_share_volts(self.now) {
                return volts;
            }
            if !wires.is_open(Wire::Share) {
                for volts in modules.iter().filter_map(Module::share_volts) {
                    total += volts;
                    drivers += 1.0;
                }
            }
        }
        if drivers > 0.0 { total / drivers } else { 0.0 }
    }

    pub(super) fn backplane(&self, shelf: usize) -> Backplane {
        let connector = &self.connectors[shelf];
        let wires = &connector.wires;
        let vout_sel_is_driven = connector.vout_sel || connector.asserts(Signal::VOUT_SEL);
        Backplane {
            bus_volts: self.bus.volts,
            share_volts: if wires.is_open(Wire::Share) { None } else { Some(self.share_volts(shelf)) },
            wires: self.low_wires(shelf),
            open: Pulls {
                sync_start: wires.is_open(Wire::SyncStart),
                sync_stop: wires.is_open(Wire::SyncStop),
                soh: wires.is_open(Wire::Soh),
                siren: wires.is_open(Wire::Pls),
                redundancy_lost: wires.is_open(Wire::BkpRed),
            },
            reset: Slot::ALL.map(|slot| connector.asserts(Signal::reset(slot))),
            vout_sel: match wires.forced_low(Wire::VoutSel, self.now) {
                Some(is_low) => !is_low,
                None => vout_sel_is_driven && !wires.is_open(Wire::VoutSel),
            },
            ambient: self.environment.ambient_celsius,
        }
    }

    /// PLS and BKP_RED, as the rack monitor sees them.
    pub(crate) fn lines_to_rack(&self, shelf: usize) -> ShelfSignals {
        let connector = &self.connectors[shelf];
        let sent = if connector.has_controller {
            ShelfSignals {
                siren: connector.asserts(Signal::PLS_OUT),
                redundancy_lost: connector.asserts(Signal::BKP_OUT),
            }
        } else {
            let low = self.low_wires(shelf);
            ShelfSignals { siren: low.siren, redundancy_lost: low.redundancy_lost }
        };
        ShelfSignals {
            siren: connector.wires.is_low(Wire::PlsOut, sent.siren, self.now),
            redundancy_lost: connector.wires.is_low(Wire::BkpOut, sent.redundancy_lost, self.now),
        }
    }

    /// The electrical levels at a controller's inputs.
    pub(crate) fn controller_inputs(&self, shelf: usize) -> Levels {
        let mut levels = Levels::default();
        let mut set =
            |signal: Signal, asserted: bool| levels.set(signal, Some(asserted != signal.is_active_low()));
        let modules = self.shelf(shelf);
        for (signal, asserted) in Signal::ADDRESS.into_iter().zip(modules[0].address.rack.pins()) {
            set(signal, asserted);
        }
        for module in modules {
            set(Signal::alert(module.address.slot), module.inserted && module.alert());
        }
        let low = self.low_wires(shelf);
        set(Signal::PLS_IN, low.siren);
        set(Signal::BKP_IN, low.redundancy_lost);
        set(Signal::SYNC_START, low.sync_start);
        set(Signal::SYNC_STOP, low.sync_stop);
        levels
    }

    /// Sets a controller's outputs. Returns whether any line changed.
    pub(crate) fn drive(&mut self, shelf: usize, levels: Levels) -> bool {
        let old = std::mem::replace(&mut self.connectors[shelf].driven, levels);
        let mut to_bbus = Slot::ALL.map(Signal::reset).into_iter().chain([Signal::VOUT_SEL]);
        if to_bbus.any(|signal| old.get(signal) != levels.get(signal)) {
            self.shorten_steps();
        }
        old != levels
    }
}
