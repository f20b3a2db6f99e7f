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
    Confirmed,
    Contradicted,
    /// The unit filled the end of the reply with one value, as if the read was too long for it.
    Padded,
    /// Contradicted too often. The reading is sound but for these addresses.
    Flickering(Vec<u16>),
}

pub(super) struct Judged {
    pub(super) reading: Reading,
    /// The plan asked for it, and is waiting to hear whether it was served.
    pub(super) is_planned: bool,
    pub(super) verdict: Verdict,
}

struct Held {
    reading: Reading,
    /// In order, and at least one.
    doubted: Vec<u16>,
    is_planned: bool,
    /// The short read has failed, as it would on a unit that serves only whole blocks.
    repeats_whole_read: bool,
    /// How many more reads must agree.
    reads_left: u8,
}

#[derive(Default)]
pub(super) struct Doubt {
    held: Option<Held>,
    /// The second reads in a row that have disagreed, and the latest word that they disagreed on.
    disagreements: u8,
    contested: u16,
}

impl Doubt {
    /// The addresses at which a reading is not to be believed at once.
    pub(super) fn doubted(reading: &Reading, link: &ModbusLink, mirror: &Mirror) -> Vec<u16> {
        let is_blank = is_long_blank(reading);
        let padding = reading.padding(link);
        let mut doubted = Vec::new();
        for (address, value) in reading.words() {
            let has_blanked = is_blank
                && match mirror.word_at(address) {
                    Some(known) => known != value,
                    None => link.tier_of(address) == Some(Tier::Identity) && link.map.at(address).is_some(),
                };
            let may_be_padding = padding.is_some_and(|tail| tail.contains(address))
                && link.map.at(address).is_some()
                && mirror.word_at(address) != Some(value);
            if !mirror.flickers(address)
                && (has_blanked || may_be_padding || is_news(address, value, link, mirror))
            {
                doubted.push(address);
            }
        }
        doubted
    }

    pub(super) fn hold(&mut self, reading: Reading, doubted: Vec<u16>, is_planned: bool) {
        let reads_left = if reading.is_blank() { SECOND_READS_OF_BLANK } else { 1 };
        self.held = Some(Held { reading, doubted, is_planned, repeats_whole_read: false, reads_left });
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
        let entry = link.map.at(doubted).map_or(Span::new(doubted, 1), |entry| entry.span);
        let first = entry.first.max(span.first);
        let rest = Span::new(first, span.count - (first - span.first));
        Some(link.first_part(rest, SECOND_READ.max(entry.count)))
    }

    /// Takes the reply to [`Doubt::second_read`], if it gave values. `None` while more reads are needed.
    pub(super) fn judge(&mut self, second: Option<&Reading>, link: &ModbusLink) -> Option<Judged> {
        let held = self.held.as_mut()?;
        let disputed = second.and_then(|second| held.first_disputed(second, link));
        if second.is_none() && !held.repeats_whole_read {
            held.repeats_whole_read = true;
            return None;
        }
        held.reads_left -= 1;
        if second.is_some() && disputed.is_none() && held.reads_left > 0 {
            return None;
        }
        let Held { reading, doubted, is_planned, .. } = self.held.take()?;
        let verdict = match (second, disputed) {
            (None, _) => Verdict::Contradicted,
            (Some(_), None) => {
                self.disagreements = 0;
                Verdict::Confirmed
            }
            // Blank frames are the unit's mistake, and say nothing of the words that they cover.
            (Some(second), _) if reading.is_blank() || is_long_blank(second) => Verdict::Contradicted,
            (_, Some(address)) if reading.padding(link).is_some_and(|tail| tail.contains(address)) => {
                Verdict::Padded
            }
            (_, Some(address)) => self.note_disagreement(address, doubted),
        };
        Some(Judged { reading, is_planned, verdict })
    }

    fn note_disagreement(&mut self, address: u16, doubted: Vec<u16>) -> Verdict {
        self.disagreements += 1;
        self.contested = address;
        if self.disagreements < MOST_DISAGREEMENTS {
            return Verdict::Contradicted;
        }
        self.disagreements = 0;
        Verdict::Flickering(doubted)
    }
}

impl Held {
    fn first_disputed(&self, second: &Reading, link: &ModbusLink) -> Option<u16> {
        self.doubted.iter().copied().find(|&address| match (self.reading.at(address), second.at(address)) {
            (Some(first), Some(again)) => link.separates(address, first, again),
            _ => false,
        })
    }
}

fn is_long_blank(reading: &Reading) -> bool {
    reading.values.len() >= SHORTEST_BLANK && reading.is_blank()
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
