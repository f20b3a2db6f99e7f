//! One BBU's registers as last read, each with its age.

use orv3_common::modbus::{Span, Words};
use orv3_common::pack::report::{REPORT, Report};
use orv3_common::registers::{MAP_END, Register};
use orv3_common::time::{Instant, Micros};

use crate::model::readings::{PackReading, Readings};
use crate::profile::{ModbusLink, Tier};

/// How much older than live data the settings and pack data may be.
const SLOW_FACTOR: u64 = 10;
/// The shelf's own view may be this old, or twice the mirror's limit, so that one missed poll leaves no gap in it.
const OBSERVED_AGE: Micros = Micros::from_secs(2);

#[derive(Clone, Copy)]
struct Reading {
    value: u16,
    taken: Instant,
    /// A write may have changed it since. It no longer answers a read.
    superseded: bool,
}

pub(super) struct Mirror {
    link: &'static ModbusLink,
    max_age: Micros,
    readings: Box<[Option<Reading>; MAP_END as usize]>,
    /// For the shelf alone. It never answers a read.
    pack: Option<(PackReading, Instant)>,
}

impl Mirror {
    pub(super) fn new(link: &'static ModbusLink, max_age: Micros) -> Self {
        Self { link, max_age, readings: Box::new([None; MAP_END as usize]), pack: None }
    }

    fn reading(&self, address: u16) -> Option<Reading> {
        *self.readings.get(usize::from(address))?
    }

    /// However old it is.
    pub(super) fn word(&self, register: Register) -> Option<u16> {
        Some(self.reading(register.address())?.value)
    }

    pub(super) fn store(&mut self, span: Span, values: Words<'_>, taken: Instant) {
        if span == REPORT {
            let remaining_capacity = self.word(Register::RemainingCapacity);
            let report = Report::decode(&values.iter().collect::<Vec<_>>());
            self.pack = report.map(|report| (PackReading { report, remaining_capacity }, taken));
        }
        for (address, value) in span.addresses().zip(values.iter()) {
            if self.link.tier_of(address).is_some() {
                self.readings[usize::from(address)] = Some(Reading { value, taken, superseded: false });
            }
        }
    }

    /// Whether these values show that the unit is not the one that was mirrored.
    pub(super) fn contradicts_identity(&self, span: Span, values: Words<'_>) -> bool {
        span.addresses().zip(values.iter()).any(|(address, value)| {
            self.link.tier_of(address) == Some(Tier::Identity)
                && self.reading(address).is_some_and(|known| known.value != value)
        })
    }

    pub(super) fn forget(&mut self, span: Span) {
        if span.overlaps(REPORT) {
            self.pack = None;
        }
        self.within(span).for_each(|reading| *reading = None);
    }

    pub(super) fn supersede(&mut self, span: Span) {
        self.within(span).flatten().for_each(|reading| reading.superseded = true);
    }

    fn within(&mut self, span: Span) -> impl Iterator<Item = &mut Option<Reading>> {
        self.readings.iter_mut().take(span.range().end).skip(span.first.into())
    }

    /// All that is recent enough for the shelf to go by.
    pub(super) fn observe(&self, now: Instant) -> Readings {
        let (mut readings, limit) = (Readings::NONE, OBSERVED_AGE.max(self.max_age * 2));
        for &(block, tier) in self.link.tiers {
            for (address, reading) in (block.first..).zip(&self.readings[block.range()]) {
                let Some(Reading { value, taken, superseded }) = *reading else { continue };
                match tier {
                    Tier::Live if now - taken <= limit => {
                        readings.taken = Some(readings.taken.map_or(taken, |oldest| oldest.min(taken)));
                    }
                    Tier::Slow if now - taken <= limit * SLOW_FACTOR && !superseded => {}
                    Tier::Identity if !superseded => {}
                    _ => continue,
                }
                readings.insert(address, value);
            }
        }
        readings.pack =
            self.pack.filter(|&(_, taken)| now - taken <= limit * SLOW_FACTOR).map(|(pack, _)| pack);
        readings
    }

    /// The values and the age of the oldest that can change, if every one is fresh enough.
    pub(super) fn recall(&self, span: Span, now: Instant) -> Option<(Vec<u16>, Micros)> {
        if self.max_age == Micros::ZERO {
            return None;
        }
        let mut oldest = Micros::ZERO;
        let values = span.addresses().map(|address| {
            let reading = self.reading(address).filter(|reading| !reading.superseded)?;
            let limit = match self.link.tier_of(address)? {
                Tier::Live => self.max_age,
                Tier::Slow => self.max_age * SLOW_FACTOR,
                Tier::Identity => return Some(reading.value),
            };
            oldest = oldest.max(now - reading.taken);
            (now - reading.taken <= limit).then_some(reading.value)
        });
        Some((values.collect::<Option<_>>()?, oldest))
    }

    pub(super) fn live_age(&self, now: Instant) -> Option<Micros> {
        let addresses = self.link.blocks_in(Tier::Live).flat_map(Span::addresses);
        let readings = addresses.filter_map(|address| self.reading(address));
        readings.filter(|reading| !reading.superseded).map(|reading| now - reading.taken).max()
    }
}
