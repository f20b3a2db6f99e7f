//! Gathers one BBU's readings for `pmc status`: afresh where that is quick, and otherwise as the gate has them.

use orv3_common::address::Slot;
use orv3_common::modbus::{Pdu, Span};
use orv3_common::registers::Register;
use orv3_common::time::Micros;
use pmc_core::model::behaviour::{Behaviour, RefusalStyle};
use pmc_core::model::map::Entry;
use pmc_core::model::readings::{CELL_TEMPERATURES, Readings};
use pmc_core::profile::{Formula, Link, ModbusLink, Tier};
use pmc_core::shelf::Label;

use super::registers::{Failure, Session};

const OTHER_LIVE: [Register; 8] = [
    Register::BbuMode,
    Register::RelativeCharge,
    Register::Soh,
    Register::PackVoltage,
    Register::PackCurrent,
    Register::DischargeCurrent,
    Register::BusVoltage,
    Register::ModuleSignals,
];
const LABELS: [Label; 4] = [Label::Manufacturer, Label::Model, Label::Serial, Label::Firmware];
/// A unit that takes longer than this to answer is not asked for what the gate has already.
const QUICK_TURNAROUND_MS: u64 = 40;
/// A unit may refuse with silence. After so many silences, the rest is left unknown.
const MOST_SILENCES: u8 = 3;

pub(super) struct Fetched {
    pub(super) readings: Readings,
    pub(super) age_ms: Option<u64>,
}

impl Fetched {
    pub(super) async fn of_slot(session: &Session, slot: Slot) -> Self {
        let gate = &session.gate;
        let report = gate.slots[slot.index()];
        let known = Self {
            readings: gate.readings[slot.index()].clone(),
            age_ms: report.live_age.map(Micros::as_millis),
        };
        // A battery on SMBus gives more than a read of registers can return.
        let Link::Modbus(link) = gate.profile.link else { return known };
        let unknown = Self { readings: Readings::of(link.map), age_ms: None };
        let Some(behaviour) = &gate.behaviours[slot.index()] else { return unknown };
        if report.updating {
            return unknown;
        }
        if gate.is_mirrored && is_costly_to_ask(behaviour) {
            return known;
        }
        let mut fetcher = Fetcher { session, slot, link, behaviour, silences: 0, fetched: unknown };
        fetcher.fetch_all().await;
        let mut fetched = fetcher.fetched;
        if let Some(shelf) = session.handles.state.shelf_view() {
            shelf.add_pack_report(slot, &mut fetched.readings);
        }
        fetched.readings.complete();
        fetched
    }
}

fn is_costly_to_ask(behaviour: &Behaviour) -> bool {
    behaviour.usual_turnaround_ms > QUICK_TURNAROUND_MS || behaviour.refusal == Some(RefusalStyle::Silence)
}

struct Fetcher<'a> {
    session: &'a Session,
    slot: Slot,
    link: &'static ModbusLink,
    behaviour: &'a Behaviour,
    silences: u8,
    fetched: Fetched,
}

impl Fetcher<'_> {
    async fn fetch_all(&mut self) {
        // One read gives one moment. A unit with holes in its map is read entry by entry.
        let map = self.link.map;
        for block in self.link.blocks_in(Tier::Live) {
            if self.fetch(block).await {
                continue;
            }
            for entry in map.entries() {
                if block.overlaps(entry.span) && self.is_shown(entry) {
                    self.fetch(entry.span).await;
                }
            }
        }
        for label in LABELS {
            if let Some(span) = map.span_of(label.register()) {
                self.fetch(span).await;
            }
        }
    }

    fn is_shown(&self, entry: &Entry) -> bool {
        let feeds = self.session.gate.profile.feeds;
        entry.alarms.all() != 0
            || entry.role.is_some_and(|role| OTHER_LIVE.contains(&role) || CELL_TEMPERATURES.contains(&role))
            || feeds
                .iter()
                .any(|feed| matches!(feed.formula, Formula::Own(address, _) if address == entry.span.first))
    }

    /// Returns whether the BBU gave these registers.
    async fn fetch(&mut self, span: Span) -> bool {
        if self.silences == MOST_SILENCES {
            return false;
        }
        // One try, or each silence would take several timeouts.
        let reading = match self.session.ask(self.slot, Pdu::read(span), 1).await {
            Ok(reading) => reading,
            Err(Failure::Exception(_)) => return false,
            Err(_) => {
                self.silences += 1;
                return false;
            }
        };
        for (address, value) in span.addresses().zip(reading.values) {
            if self.link.is_plausible(address, value, self.behaviour.filler()) {
                self.fetched.readings.insert(address, value);
            }
        }
        self.fetched.age_ms = self.fetched.age_ms.max(Some(reading.age_ms));
        true
    }
}
