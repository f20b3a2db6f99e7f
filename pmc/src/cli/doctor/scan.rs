//! Finds the shelves on a line. It only reads.

use anyhow::Result;
use orv3_common::address::Slot;
use orv3_common::rtu::Baud;
use orv3_common::time::Micros;
use pmc_core::gate::Line;
use pmc_core::profile::Parity;

use super::identify::{Device, Identity, Kind, Place};
use super::sweep::{Probe, Sweep};
use crate::host::config::Serial;
use crate::host::devices::direct_line::DirectLine;
use crate::host::profiles::{BUILT_IN_NAMES, built_in};

/// As long as rackmon waits for a probe's reply.
const PATIENT_PERIOD: Micros = Micros::from_millis(70);
/// Real units begin their reply in well under half of this.
const QUICK_TURNAROUND: Micros = Micros::from_millis(20);
/// A probe and its reply.
const PROBE_BYTES: usize = 15;
/// What a reply gets, unless the configuration says.
const REPLY_TIME: Micros = Micros::from_millis(250);

/// Modules of one kind, at one rack address.
pub(super) struct Shelf {
    pub(super) place: Place,
    pub(super) slots: Vec<Slot>,
    /// `None` behind a device server.
    pub(super) settings: Option<(Baud, Parity)>,
    /// Another kind that fits just as well.
    pub(super) rival: Option<Kind>,
}

pub(super) struct Scan {
    pub(super) shelves: Vec<Shelf>,
    pub(super) pmms: Vec<Place>,
    pub(super) echoes: bool,
    pub(super) junk: bool,
    line: DirectLine,
    /// The line's rate and parity. A device server keeps its own, which are not known.
    settings: Option<(Baud, Parity)>,
    reply_time: Micros,
}

impl Scan {
    pub(super) fn open(serial: &Serial, reply_time: Option<Micros>) -> Result<Self> {
        Ok(Self {
            shelves: Vec::new(),
            pmms: Vec::new(),
            echoes: false,
            junk: false,
            line: DirectLine::open(Line::Bbu, serial)?,
            settings: if serial.is_stream() { None } else { Some((serial.baud(), serial.parity())) },
            reply_time: reply_time.unwrap_or(REPLY_TIME),
        })
    }

    /// Looks for the configured kind, with the configured settings. Failing that, it looks for every built-in kind.
    pub(super) fn run(&mut self, configured: Option<Kind>) -> Result<()> {
        let built_in: Vec<Kind> =
            BUILT_IN_NAMES.into_iter().filter_map(built_in).filter_map(Kind::of).collect();
        let mut tried = Vec::new();
        if let Some(kind) = configured {
            // A user's own map may be a part of a built-in one, which would then fit better.
            let mut kinds = vec![kind];
            if built_in.contains(&kind) {
                kinds.extend(built_in.iter().filter(|&&other| other != kind));
            }
            self.look_for(&[kind], &kinds, PATIENT_PERIOD);
            if self.shelves.iter().any(|shelf| shelf.place.kind == kind) {
                return self.line.check_is_open();
            }
        }
        for kind in &built_in {
            let settings = self.settings_for(*kind);
            if tried.contains(&settings) {
                continue;
            }
            tried.push(settings);
            let mut wanted = built_in.clone();
            wanted.retain(|other| self.settings_for(*other) == settings);
            if let Some((baud, parity)) = settings {
                self.line.reopen(baud, parity)?;
            }
            self.settings = settings;
            let baud = settings.map_or(Baud::DEFAULT, |(baud, _)| baud);
            self.look_for(&wanted, &built_in, baud.wire_time(PROBE_BYTES) + QUICK_TURNAROUND);
        }
        self.line.check_is_open()
    }

    fn settings_for(&self, kind: Kind) -> Option<(Baud, Parity)> {
        self.settings?;
        Some((kind.link.baud, kind.link.parity))
    }

    /// Probes every address of the `wanted` kinds. What answers is one of `kinds`.
    fn look_for(&mut self, wanted: &[Kind], kinds: &[Kind], period: Micros) {
        let mut probes = Vec::new();
        for place in wanted.iter().flat_map(|kind| kind.places()) {
            add_probes(place, &mut probes);
        }
        let mut sweep = self.sweep(&probes, period);
        // The replies of slow units may have run into the next probes.
        if period < PATIENT_PERIOD && sweep.junk && sweep.answered.is_empty() {
            sweep = self.sweep(&probes, PATIENT_PERIOD);
        }
        for &address in &sweep.answered {
            self.note(address, kinds);
        }

        // The silent slots of a shelf get a second chance, since the configuration would leave them out.
        let mut probes = Vec::new();
        for shelf in &self.shelves {
            if sweep.answered.iter().any(|&address| shelf.place.slot_at(address).is_some()) {
                add_probes(shelf.place, &mut probes);
            }
        }
        probes.retain(|probe| !sweep.answered.contains(&probe.address));
        for address in self.sweep(&probes, PATIENT_PERIOD).answered {
            self.note(address, kinds);
        }
    }

    fn sweep(&mut self, probes: &[Probe], period: Micros) -> Sweep {
        let sweep = Sweep::of(&mut self.line, probes, period, self.reply_time);
        self.echoes |= sweep.echoes;
        self.junk |= sweep.junk;
        sweep
    }

    /// Adds the device at `address` to its shelf. One device of each shelf is asked what it is.
    fn note(&mut self, address: u8, kinds: &[Kind]) {
        for shelf in &mut self.shelves {
            if shelf.settings == self.settings
                && let Some(slot) = shelf.place.slot_at(address)
            {
                return shelf.add(slot);
            }
        }
        let baud = self.settings.map(|(baud, _)| baud);
        match (Device { line: &mut self.line, address, baud, reply_time: self.reply_time }).identify(kinds) {
            Some(Identity::Module { place, rival }) => self.add_module(place, address, rival),
            Some(Identity::Pmm(place)) if !self.pmms.contains(&place) => self.pmms.push(place),
            _ => {}
        }
    }

    fn add_module(&mut self, place: Place, address: u8, rival: Option<Kind>) {
        let Some(slot) = place.slot_at(address) else { return };
        let usual_settings = self.settings_for(place.kind);
        let Some(shelf) = self.shelves.iter_mut().find(|shelf| shelf.place == place) else {
            return self.shelves.push(Shelf { place, slots: vec![slot], settings: self.settings, rival });
        };
        // The shelf has answered at two rates. Its units start at the usual one.
        if self.settings == usual_settings {
            shelf.settings = usual_settings;
        }
        shelf.add(slot);
    }
}

impl Shelf {
    fn add(&mut self, slot: Slot) {
        if !self.slots.contains(&slot) {
            self.slots.push(slot);
        }
    }
}

/// Adds a probe for each slot of a shelf, and for its PMM, unless the address has one.
fn add_probes(place: Place, probes: &mut Vec<Probe>) {
    let addresses = place.kind.profile.slots.iter().map(|&slot| place.address_of(slot));
    for address in addresses.chain(place.pmm_address()) {
        if !probes.iter().any(|probe| probe.address == address) {
            probes.push(Probe { address, register: place.kind.link.probe.first });
        }
    }
}
