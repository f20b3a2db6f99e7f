//! One BBU's registers as last read, each with its age.

mod clock;

use orv3_common::modbus::{Pdu, Span};
use orv3_common::pack::report::{REPORT, Report};
use orv3_common::registers::{Register, join_words};
use orv3_common::time::{Instant, Micros};

use super::exchange::Reading;
use crate::gate::interface::Answer;
use crate::model::readings::{PackReading, Readings};
use crate::profile::{ModbusLink, Tier};
use clock::{Clock, Motion};

/// How much older than live data the settings and pack data may be.
const SLOW_FACTOR: u64 = 10;
/// The shelf's own view may be this old, or twice the mirror's limit, so that one missed poll leaves no gap in it.
const SHELF_MAX_AGE: Micros = Micros::from_secs(2);
/// It may be this old if the line has been too busy to ask again.
const SHELF_MAX_AGE_UNASKED: Micros = Micros::from_secs(30);
/// A shorter read of another vendor's gap goes to the unit, which may keep something live there.
/// One of this length could not be passed on in time.
const LONG_READ: u16 = 65;
/// A filler shows in at least so many words of the gaps.
const FILLER_PROOF: usize = 3;

#[derive(Clone, Copy)]
struct Word {
    value: u16,
    taken: Instant,
    /// A write may have changed it since. It no longer answers a read.
    superseded: bool,
    /// The unit has been asked for it again and again, in vain.
    is_withheld: bool,
    /// No two reads in a row have agreed on it lately. Clients get it as it was read, and the shelf does not.
    flickers: bool,
}

#[derive(Clone)]
pub(super) struct Mirror {
    link: &'static ModbusLink,
    max_age: Micros,
    /// Each at its [`ModbusLink::place_of`].
    words: Vec<Option<Word>>,
    /// For the shelf alone. It never answers a read.
    pack: Option<(PackReading, Instant)>,
    clock: Option<Clock>,
    /// No read is answered from then on.
    pub(super) trusted_until: Instant,
    /// The version comes from the unit until then.
    pub(super) version_settles: Instant,
    /// Nothing is polled, so a word is only as fresh as some client's last read.
    pub(super) is_paused: bool,
}

impl Mirror {
    pub(super) fn new(link: &'static ModbusLink, max_age: Micros) -> Self {
        Self {
            link,
            max_age,
            words: vec![None; link.tiers.iter().map(|(block, _)| usize::from(block.count)).sum()],
            pack: None,
            clock: None,
            trusted_until: Instant::NEVER,
            version_settles: Instant::ZERO,
            is_paused: false,
        }
    }

    /// Whether the unit runs our firmware, which alone gives a pack report.
    pub(super) const fn is_ours(&self) -> bool {
        self.pack.is_some()
    }

    fn entry(&self, address: u16) -> Option<Word> {
        self.words[self.link.place_of(address)?.0]
    }

    /// Whether `address` is a word of the unit's clock.
    fn is_clock(&self, address: u16) -> bool {
        self.link.map.touches(Span::new(address, 1), Register::WallClock)
    }

    /// The value at an address, however old it is.
    pub(super) fn word_at(&self, address: u16) -> Option<u16> {
        Some(self.entry(address)?.value)
    }

    /// The first word of the entry with this role. Flags that mean something else in this map read as clear.
    pub(super) fn word(&self, role: Register) -> Option<u16> {
        let entry = self.link.map.with_role(role)?;
        Some(self.word_at(entry.span.first)? & entry.role_bits)
    }

    pub(super) fn flickers(&self, address: u16) -> bool {
        self.entry(address).is_some_and(|word| word.flickers)
    }

    /// `flickering` are the addresses at which second reads keep disagreeing.
    pub(super) fn store(&mut self, reading: &Reading, flickering: &[u16]) {
        let taken = reading.taken;
        if reading.span == REPORT
            && let Some(report) = Report::decode(&reading.values)
        {
            let remaining_capacity = self.word(Register::RemainingCapacity);
            self.pack = Some((PackReading { report, remaining_capacity }, taken));
        }
        for (address, value) in reading.words() {
            let Some((place, tier)) = self.link.place_of(address) else { continue };
            let known = self.words[place];
            if !self.is_mirrored(address, tier) || known.is_some_and(|known| known.taken > taken) {
                continue;
            }
            let flickers = flickering.contains(&address)
                || known
                    .is_some_and(|known| known.flickers && self.link.separates(address, known.value, value));
            let word = Word { value, taken, superseded: false, is_withheld: false, flickers };
            self.words[place] = Some(word);
        }
        if let Some(clock) = self.link.map.span_of(Register::WallClock)
            && let (Some(high), Some(low)) = (reading.at(clock.first), reading.at(clock.first + 1))
        {
            self.clock = Some(Clock::after(self.clock, join_words([high, low]), taken));
        }
    }

    fn is_mirrored(&self, address: u16, tier: Tier) -> bool {
        tier != Tier::Gap
            || self.is_ours()
            || self.link.poll_blocks.iter().any(|block| block.contains(address))
    }

    /// With the mirror off, most words are only as fresh as some client's last read.
    fn is_polled(&self, address: u16) -> bool {
        if self.is_paused {
            return false;
        }
        self.max_age > Micros::ZERO || self.link.status_blocks.iter().any(|block| block.contains(address))
    }

    /// Whether these values show that the unit is not the one that was mirrored.
    pub(super) fn contradicts_identity(&self, reading: &Reading) -> bool {
        reading.words().any(|(address, value)| {
            self.link.tier_of(address) == Some(Tier::Identity)
                && !self.flickers(address)
                && self.word_at(address).is_some_and(|known| known != value)
        })
    }

    pub(super) fn forget(&mut self, span: Span) {
        if span.overlaps(REPORT) {
            self.pack = None;
        }
        if self.link.map.touches(span, Register::WallClock) {
            self.clock = None;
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

    /// Notes that the unit keeps failing to give these again.
    pub(super) fn withhold(&mut self, span: Span) {
        for word in self.within(span).flatten() {
            word.is_withheld = true;
        }
    }

    fn within(&mut self, span: Span) -> impl Iterator<Item = &mut Option<Word>> {
        let addresses = self.link.tiers.iter().flat_map(|(block, _)| block.addresses());
        addresses
            .zip(&mut self.words)
            .filter(move |(address, _)| span.contains(*address))
            .map(|(_, word)| word)
    }

    /// The value that the unit gives in every gap of the map that has been read.
    pub(super) fn filler(&self) -> Option<u16> {
        let mut gap_words = Vec::new();
        for pair in self.link.map.entries().windows(2) {
            let gap = pair[0].span.first + pair[0].span.count..pair[1].span.first.min(self.link.map_end);
            gap_words.extend(gap.filter_map(|address| self.word_at(address)));
        }
        let &first = gap_words.first()?;
        (gap_words.len() >= FILLER_PROOF && gap_words.iter().all(|&word| word == first)).then_some(first)
    }

    /// All that is recent enough for the shelf to go by, and can be true. `filler` is the unit's.
    pub(super) fn readings(&self, filler: Option<u16>, now: Instant) -> Readings {
        let limit = SHELF_MAX_AGE.max(self.max_age * 2);
        let unasked_limit = limit.max(SHELF_MAX_AGE_UNASKED);
        let mut readings = Readings::of(self.link.map);
        let mut words = self.words.iter();
        for &(block, tier) in self.link.tiers {
            for (address, word) in block.addresses().zip(&mut words) {
                let Some(word) = *word else { continue };
                let age = now - word.taken;
                let limit = if word.is_withheld || !self.is_polled(address) { limit } else { unasked_limit };
                match tier {
                    Tier::Live if age <= limit => {
                        readings.taken =
                            Some(readings.taken.map_or(word.taken, |oldest| oldest.min(word.taken)));
                    }
                    Tier::Slow if age <= limit * SLOW_FACTOR && !word.superseded => {}
                    Tier::Identity if !word.superseded => {}
                    _ => continue,
                }
                if !word.flickers && self.link.is_plausible(address, word.value, filler) {
                    readings.insert(address, self.counted(address, now).unwrap_or(word.value));
                }
            }
        }
        // A PSU has no mode word, and its alarms tell its state.
        if let Some(mode) =
            self.link.map.span_of(Register::BbuMode).or(self.link.map.span_of(Register::BbuStatus))
        {
            readings.mode_taken = self.entry(mode.first).map(|word| word.taken);
        }
        if let Some((pack, taken)) = self.pack
            && now - taken <= unasked_limit * SLOW_FACTOR
        {
            readings.pack = Some(pack);
        }
        readings.complete();
        readings
    }

    /// The reply to a read, with the age of its oldest value that can change, if every one is fresh enough.
    pub(super) fn answer(&self, span: Span, now: Instant) -> Option<Answer> {
        let doubts_version =
            now < self.version_settles && self.link.map.touches(span, Register::FirmwareRevision);
        if self.max_age == Micros::ZERO || now >= self.trusted_until || doubts_version {
            return None;
        }
        let mut oldest = Micros::ZERO;
        let mut values = Vec::with_capacity(span.count.into());
        for address in span.addresses() {
            let (place, tier) = self.link.place_of(address)?;
            let word = self.words[place].filter(|word| !word.superseded)?;
            let limit = match tier {
                Tier::Identity => None,
                Tier::Gap if self.is_ours() && word.value == 0 => None,
                Tier::Gap if span.count < LONG_READ => return None,
                Tier::Slow if self.is_clock(address) && self.clock?.motion == Motion::Unknown => {
                    Some(self.max_age)
                }
                Tier::Slow | Tier::Gap => Some(self.max_age * SLOW_FACTOR),
                Tier::Live => Some(self.max_age),
            };
            if let Some(limit) = limit {
                let age = now - word.taken;
                if age > limit {
                    return None;
                }
                oldest = oldest.max(age);
            }
            values.push(self.counted(address, now).unwrap_or(word.value));
        }
        Some(Answer::Reply { pdu: Pdu::read_reply(&values), age: oldest })
    }

    /// A word of the clock as it stands now, if the clock counts.
    fn counted(&self, address: u16, now: Instant) -> Option<u16> {
        let clock = self.link.map.span_of(Register::WallClock).filter(|clock| clock.contains(address))?;
        let seconds = self.clock?.now(now)?;
        Some(if address == clock.first { (seconds >> 16) as u16 } else { seconds as u16 })
    }

    pub(super) fn live_age(&self, now: Instant) -> Option<Micros> {
        let addresses = self.link.blocks_in(Tier::Live).flat_map(Span::addresses);
        let words = addresses.filter_map(|address| self.entry(address));
        words.filter(|word| !word.superseded).map(|word| now - word.taken).max()
    }
}
