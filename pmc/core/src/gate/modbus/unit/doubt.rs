//! Keeps one wrong reply from becoming a verdict.
//!
//! A checksum shows only that a frame arrived as it was sent. So a reply that changes what the shelf goes by is
//! held until a short second read shows the change too.

use orv3_common::modbus::Span;

use crate::gate::modbus::exchange::Reading;
use crate::gate::modbus::mirror::Mirror;
use crate::profile::{Change, ModbusLink, Tier};

/// The second read is at most this long.
const SECOND_READ: u16 = 8;
/// So many words that all turn to zeros or ones at once are doubtful, whatever they mean.
const SHORTEST_BLANK: usize = 4;
/// A unit that sends one blank frame by mistake may well send the next too.
const SECOND_READS_OF_BLANK: u8 = 5;
/// A word that flickers so many times running no longer holds up the words around it.
const MOST_DISAGREEMENTS: u8 = 3;

/// What a second read has shown.
pub(super) enum Verdict {
    Confirmed(Reading),
    Contradicted(Span),
    /// Contradicted too often. The reading is sound but for these addresses.
    Flickering(Reading, Vec<u16>),
}

struct Held {
    reading: Reading,
    /// In order, and at least one.
    doubted: Vec<u16>,
    /// The short read has failed, as it would on a unit that serves only whole blocks.
    repeats_whole_read: bool,
    /// How many more reads must agree.
    reads_left: u8,
}

#[derive(Default)]
pub(super) struct Doubt {
    held: Option<Held>,
    /// The second reads in a row that have disagreed, and where the latest of them began.
    disagreements: u8,
    contested: u16,
}

impl Doubt {
    /// The addresses at which a reading is not to be believed at once.
    pub(super) fn doubted(reading: &Reading, link: &ModbusLink, mirror: &Mirror) -> Vec<u16> {
        let is_blank = reading.values.len() >= SHORTEST_BLANK && reading.is_blank();
        let mut doubted = Vec::new();
        for (address, value) in reading.words() {
            let has_blanked = is_blank
                && match mirror.word_at(address) {
                    Some(known) => known != value,
                    None => {
                        link.tier_of(address) == Some(Tier::Identity) && link.register_at(address).is_some()
                    }
                };
            if !mirror.flickers(address) && (has_blanked || is_news(address, value, link, mirror)) {
                doubted.push(address);
            }
        }
        doubted
    }

    pub(super) fn hold(&mut self, reading: Reading, doubted: Vec<u16>) {
        let reads_left = if reading.is_blank() { SECOND_READS_OF_BLANK } else { 1 };
        self.held = Some(Held { reading, doubted, repeats_whole_read: false, reads_left });
    }

    /// Notes a reading that raised no doubt.
    pub(super) const fn note_sound(&mut self, span: Span) {
        if span.contains(self.contested) {
            self.disagreements = 0;
        }
    }

    /// Lets go of the reading unjudged. Returns what has to be read again.
    pub(super) fn release(&mut self) -> Option<Span> {
        self.held.take().map(|held| held.reading.span)
    }

    pub(super) fn second_read(&self, link: &ModbusLink) -> Option<Span> {
        let held = self.held.as_ref()?;
        let span = held.reading.span;
        if held.repeats_whole_read {
            return Some(span);
        }
        // Some units refuse a read that begins inside an entry.
        let doubted = *held.doubted.first()?;
        let entry = link.register_at(doubted).map_or(Span::new(doubted, 1), |register| register.span());
        let first = entry.first.max(span.first);
        let rest = Span::new(first, span.count - (first - span.first));
        Some(link.first_part(rest, SECOND_READ.max(entry.count)))
    }

    /// Tries once more, and then drops the reading.
    pub(super) fn note_failed_second_read(&mut self) {
        self.held.take_if(|held| held.repeats_whole_read);
        if let Some(held) = &mut self.held {
            held.repeats_whole_read = true;
        }
    }

    /// `None` while more reads are needed.
    pub(super) fn judge(&mut self, second: &Reading, link: &ModbusLink) -> Option<Verdict> {
        let held = self.held.as_mut()?;
        let mut agrees = true;
        for &address in &held.doubted {
            let (Some(first), Some(again)) = (held.reading.at(address), second.at(address)) else { continue };
            agrees &= !link.separates(address, first, again);
        }
        held.reads_left -= 1;
        if agrees && held.reads_left > 0 {
            return None;
        }
        let Held { reading, doubted, .. } = self.held.take()?;
        if agrees {
            self.disagreements = 0;
            return Some(Verdict::Confirmed(reading));
        }
        // Blank frames are the unit's mistake, and say nothing of the words that they cover.
        if reading.is_blank() || (second.is_blank() && second.values.len() >= SHORTEST_BLANK) {
            return Some(Verdict::Contradicted(reading.span));
        }
        self.disagreements += 1;
        self.contested = second.span.first;
        if self.disagreements < MOST_DISAGREEMENTS {
            return Some(Verdict::Contradicted(reading.span));
        }
        self.disagreements = 0;
        Some(Verdict::Flickering(reading, doubted))
    }
}

/// Whether this value would change something that a verdict rests on.
fn is_news(address: u16, value: u16, link: &ModbusLink, mirror: &Mirror) -> bool {
    let change = link.check_of(address).map(|check| check.change);
    match (mirror.word_at(address), change) {
        (Some(known), Some(change)) => change.separates(known, value),
        (Some(known), None) => known != value && link.tier_of(address) == Some(Tier::Identity),
        (None, Some(change @ Change::Faults(_))) => change.separates(0, value),
        (None, _) => false,
    }
}
