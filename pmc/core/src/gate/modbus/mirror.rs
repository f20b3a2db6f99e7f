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
const SHELF_MAX_AGE: Micros = Micros::from_secs(2);

#[derive(Clone, Copy)]
struct Word {
    value: u16,
    taken: Instant,
    /// A write may have changed it since. It no longer answers a read.
    superseded: bool,
}

pub(super) struct Mirror {
    link: &'static ModbusLink,
    max_age: Micros,
    words: Box<[Option<Word>; MAP_END as usize]>,
    /// For the shelf alone. It never answers a read.
    pack: Option<(PackReading, Instant)>,
}

impl Mirror {
    pub(super) fn new(link: &'static ModbusLink, max_age: Micros) -> Self {
        Self { link, max_age, words: Box::new([None; MAP_END as usize]), pack: None }
    }

    fn word_at(&self, address: u16) -> Option<Word> {
        *self.words.get(usize::from(address))?
    }

    /// The register's value, however old it is.
    pub(super) fn word(&self, register: Register) -> Option<u16> {
        Some(self.word_at(register.address())?.value)
    }

    pub(super) fn store(&mut self, span: Span, values: Words<'_>, taken: Instant) {
        if span == REPORT {
            let remaining_capacity = self.word(Register::RemainingCapacity);
            let report = Report::decode(&values.iter().collect::<Vec<_>>());
            self.pack = report.map(|report| (PackReading { report, remaining_capacity }, taken));
        }
        for (address, value) in span.addresses().zip(values.iter()) {
            if self.link.tier_of(address).is_some() {
                self.words[usize::from(address)] = Some(Word { value, taken, superseded: false });
            }
        }
    }

    /// Whether these values show that the unit is not the one that was mirrored.
    pub(super) fn contradicts_identity(&self, span: Span, values: Words<'_>) -> bool {
        span.addresses().zip(values.iter()).any(|(address, value)| {
            self.link.tier_of(address) == Some(Tier::Identity)
                && self.word_at(address).is_some_and(|known| known.value != value)
        })
    }

    pub(super) fn forget(&mut self, span: Span) {
        if span.overlaps(REPORT) {
            self.pack = None;
        }
        for word in self.within(span) {
            *word = None;
        }
    }

    pub(super) fn supersede(&mut self, span: Span) {
        for word in self.within(span).flatten() {
            word.superseded = true;
        }
    }

    fn within(&mut self, span: Span) -> impl Iterator<Item = &mut Option<Word>> {
        self.words.iter_mut().take(span.range().end).skip(span.first.into())
    }

    /// All that is recent enough for the shelf to go by.
    pub(super) fn readings(&self, now: Instant) -> Readings {
        let limit = SHELF_MAX_AGE.max(self.max_age * 2);
        let mut readings = Readings::NONE;
        for &(block, tier) in self.link.tiers {
            for (address, word) in (block.first..).zip(&self.words[block.range()]) {
                let Some(Word { value, taken, superseded }) = *word else { continue };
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
        if let Some((pack, taken)) = self.pack
            && now - taken <= limit * SLOW_FACTOR
        {
            readings.pack = Some(pack);
        }
        readings
    }

    /// The values and the age of the oldest that can change, if every one is fresh enough.
    pub(super) fn read(&self, span: Span, now: Instant) -> Option<(Vec<u16>, Micros)> {
        if self.max_age == Micros::ZERO {
            return None;
        }
        let mut oldest = Micros::ZERO;
        let mut values = Vec::new();
        for address in span.addresses() {
            let word = self.word_at(address)?;
            if word.superseded {
                return None;
            }
            let limit = match self.link.tier_of(address)? {
                Tier::Live => Some(self.max_age),
                Tier::Slow => Some(self.max_age * SLOW_FACTOR),
                Tier::Identity => None,
            };
            if let Some(limit) = limit {
                let age = now - word.taken;
                if age > limit {
                    return None;
                }
                oldest = oldest.max(age);
            }
            values.push(word.value);
        }
        Some((values, oldest))
    }

    pub(super) fn live_age(&self, now: Instant) -> Option<Micros> {
        let addresses = self.link.blocks_in(Tier::Live).flat_map(Span::addresses);
        let words = addresses.filter_map(|address| self.word_at(address));
        words.filter(|word| !word.superseded).map(|word| now - word.taken).max()
    }
}
