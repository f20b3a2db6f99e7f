//! The connector that holds a shelf's controller, and the wires that pass through it.
//!
//! With no controller fitted it holds a passive PMI, which joins CAN to the chain
//! and passes the BBUs' own PLS and BKP_RED to the rack.

use bbu_fw::Pulls;
use orv3_common::address::Slot;
use orv3_common::can::{Frame, Status};
use pmc::shelf::{Levels, Signal};

use super::Rack;
use crate::module::Module;

#[derive(Debug, Default)]
pub(crate) struct Connector {
    pub(crate) has_controller: bool,
    /// The cable to the other shelves is out.
    pub(crate) is_cut: bool,
    /// The share of its controller's frames that are damaged.
    pub(crate) noise: f64,
    /// Each slot's latest frame that the controller has not been given yet.
    pub(crate) outgoing: [Option<Frame>; Slot::COUNT],
    /// Frames whose repeats reach this shelf at once, since its controller cannot keep up with an `advance`.
    pub(crate) repeatable: Vec<Frame>,
    /// Electrical, as all [`Levels`] in the simulator are.
    driven: Levels,
}

impl Connector {
    /// The board pulls an undriven line to where it is not asserted.
    pub(super) fn asserts(&self, signal: Signal) -> bool {
        self.driven.get(signal) == Some(!signal.is_active_low())
    }
}

/// Whether two frames differ in nothing but the state of charge, which no other unit acts on.
pub(crate) fn say_the_same(a: &Frame, b: &Frame) -> bool {
    let gist = |frame| {
        let (sender, mut status) = Status::decode(frame)?;
        status.charge = 0;
        Some((sender, status))
    };
    a == b || (a.id == b.id && gist(a) == gist(b))
}

/// The open-collector wires that any of these modules pulls low.
pub(super) fn wired_or<'a>(modules: impl IntoIterator<Item = &'a Module>) -> Pulls {
    modules.into_iter().map(Module::pulls).fold(Pulls::default(), |wires, pulls| Pulls {
        sync_start: wires.sync_start || pulls.sync_start,
        sync_stop: wires.sync_stop || pulls.sync_stop,
        soh: wires.soh || pulls.soh,
        siren: wires.siren || pulls.siren,
        redundancy_lost: wires.redundancy_lost || pulls.redundancy_lost,
    })
}

impl Rack {
    pub(crate) fn shelf(&self, shelf: usize) -> &[Module] {
        &self.modules[shelf * Slot::COUNT..][..Slot::COUNT]
    }

    pub(crate) fn are_chained(&self, a: usize, b: usize) -> bool {
        a == b || !(self.connectors[a].is_cut || self.connectors[b].is_cut)
    }

    /// The modules that share this shelf's SYNC lines and share bus (4.15).
    pub(super) fn chain_of(&self, shelf: usize) -> impl Iterator<Item = &Module> {
        let chained = self.shelves().enumerate().filter(move |(other, _)| self.are_chained(shelf, *other));
        chained.flat_map(|(_, modules)| modules)
    }

    /// PLS and BKP_RED, as the rack monitor sees them.
    pub(crate) fn lines_to_rack(&self, shelf: usize) -> (bool, bool) {
        let connector = &self.connectors[shelf];
        if connector.has_controller {
            return (connector.asserts(Signal::PLS_OUT), connector.asserts(Signal::BKP_OUT));
        }
        let wires = wired_or(self.shelf(shelf));
        (wires.siren, wires.redundancy_lost)
    }

    pub(crate) fn controller_inputs(&self, shelf: usize) -> Levels {
        let (modules, mut levels) = (self.shelf(shelf), Levels::default());
        let (own, chain) = (wired_or(modules), wired_or(self.chain_of(shelf)));
        let alerts = modules
            .iter()
            .map(|it| (Signal::alert(it.address.slot), it.inserted && it.firmware.outputs().alert));
        let wires = [
            (Signal::PLS_IN, own.siren),
            (Signal::BKP_IN, own.redundancy_lost),
            (Signal::SYNC_START, chain.sync_start),
            (Signal::SYNC_STOP, chain.sync_stop),
        ];
        for (signal, asserted) in
            Signal::ADDRESS.into_iter().zip(modules[0].address.rack.pins()).chain(alerts).chain(wires)
        {
            levels.set(signal, Some(asserted != signal.is_active_low()));
        }
        levels
    }

    /// Returns whether any line changed.
    pub(crate) fn drive(&mut self, shelf: usize, levels: Levels) -> bool {
        let old = std::mem::replace(&mut self.connectors[shelf].driven, levels);
        let mut to_bbus = Slot::ALL.map(Signal::reset).into_iter().chain([Signal::VOUT_SEL]);
        if to_bbus.any(|signal| old.get(signal) != levels.get(signal)) {
            self.disturb();
        }
        old != levels
    }

    /// Puts a frame on one shelf's segment.
    pub(crate) fn deliver(&mut self, shelf: usize, frame: &Frame) {
        let listeners = self.modules[shelf * Slot::COUNT..][..Slot::COUNT].iter_mut();
        listeners
            .filter(|module| module.is_on_can())
            .for_each(|module| module.firmware.receive_can(frame, self.now));
    }

    /// Returns whether any frame was news.
    pub(super) fn exchange_can_frames(&mut self) -> bool {
        let mut is_news = false;
        for sender in 0..self.modules.len() {
            let (module, from) = (&mut self.modules[sender], sender / Slot::COUNT);
            let Some(frame) = module.firmware.transmit_can(self.now).filter(|_| module.is_on_can()) else {
                continue;
            };
            is_news |= !module.last_frame.replace(frame).is_some_and(|last| say_the_same(&last, &frame));
            self.connectors[from].outgoing[sender % Slot::COUNT] = Some(frame);
            for to in 0..self.connectors.len() {
                let connector = &self.connectors[to];
                let by_wire = !connector.has_controller
                    || connector.repeatable.iter().any(|it| say_the_same(it, &frame));
                if to == from || (by_wire && self.are_chained(from, to)) {
                    self.deliver(to, &frame);
                }
            }
        }
        is_news
    }
}
