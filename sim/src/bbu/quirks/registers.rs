//! Hides the registers that a unit with quirks lacks.

use std::ops::RangeInclusive;

use orv3_common::modbus::{Exception, Pdu, Request, Span};

use crate::command::{Quirk, Refusal};
use crate::setup::Generation;

/// What other vendors' units have too: rackmon's map, the black box, and the update's mailbox with its longest block.
const COMMON_REGISTERS: [RangeInclusive<u16>; 3] = [0..=319, 0x200..=0x244, 0x300..=0x38A];
/// In the HPR map only.
const MODULE_AND_VENDOR_ID: RangeInclusive<u16> = 4096..=4097;

/// What becomes of the firmware's reply.
#[derive(Debug)]
pub(super) enum Plan {
    Pass,
    Replace(Box<Pdu>),
    /// Each register of a read has a filler, or takes the firmware's word. That read began `skipped` registers on.
    Fill {
        fillers: Vec<Option<u16>>,
        skipped: usize,
    },
}

/// The request that the firmware gets, and what to do with its reply. `None` if the unit stays silent.
pub(super) fn plan(quirks: &[Quirk], generation: Generation, request: Pdu) -> Option<(Pdu, Plan)> {
    let (span, is_read) = match request.request() {
        Ok(Request::Read(span)) => (span, true),
        Ok(Request::Write(span, _)) => (span, false),
        Ok(Request::Other(_)) | Err(_) => return Some((request, Plan::Pass)),
    };
    let mut fillers = Vec::new();
    for (address, position) in span.addresses().zip(0..) {
        let mut refusal = refusal_of(quirks, generation, address);
        if is_read {
            refusal = refusal.or(refusal_of_length(quirks, position + 1));
        }
        match refusal {
            None => fillers.push(None),
            Some(Refusal::Filler(word)) => fillers.push(Some(word)),
            Some(Refusal::Exception(code)) => return Some(answer_with(request.refusal(Exception(code)))),
            Some(Refusal::Silence) => return None,
        }
    }
    if fillers.iter().all(Option::is_none) {
        return Some((request, Plan::Pass));
    }
    if !is_read {
        return Some(answer_with(request.acknowledgement()));
    }
    Some(fill(span, fillers))
}

/// The firmware gets a harmless read, so that a unit that is asleep or restarting stays silent.
fn answer_with(reply: Pdu) -> (Pdu, Plan) {
    (Pdu::read(Span::new(0, 1)), Plan::Replace(Box::new(reply)))
}

/// The firmware is not asked for the fillers at either end, since it may lack those registers too.
fn fill(span: Span, fillers: Vec<Option<u16>>) -> (Pdu, Plan) {
    let first = fillers.iter().position(Option::is_none);
    let last = fillers.iter().rposition(Option::is_none);
    let Some((first, last)) = first.zip(last) else {
        let words: Vec<u16> = fillers.into_iter().flatten().collect();
        return answer_with(Pdu::read_reply(&words));
    };
    let asked = Span::new(span.first + first as u16, (last - first + 1) as u16);
    (Pdu::read(asked), Plan::Fill { fillers, skipped: first })
}

/// Where quirks overlap, the latest counts.
fn refusal_of(quirks: &[Quirk], generation: Generation, address: u16) -> Option<Refusal> {
    let is_in = |ranges: &[RangeInclusive<u16>]| ranges.iter().any(|range| range.contains(&address));
    let is_hpr_id = generation == Generation::Hpr && MODULE_AND_VENDOR_ID.contains(&address);
    for quirk in quirks.iter().rev() {
        match quirk {
            Quirk::Hole(ranges, refusal) if is_in(ranges) => return Some(*refusal),
            Quirk::Foreign(refusal) if !is_in(&COMMON_REGISTERS) && !is_hpr_id => return Some(*refusal),
            _ => {}
        }
    }
    None
}

fn refusal_of_length(quirks: &[Quirk], count: u16) -> Option<Refusal> {
    for quirk in quirks {
        if let Quirk::LongestRead(longest, refusal) = *quirk
            && count > longest
        {
            return Some(refusal);
        }
    }
    None
}

impl Plan {
    /// The unit's reply, given the firmware's.
    pub(super) fn reply(self, firmware_reply: Pdu) -> Pdu {
        match self {
            Self::Pass => firmware_reply,
            Self::Replace(reply) => *reply,
            Self::Fill { fillers, skipped } => {
                let Some(values) = firmware_reply.values() else { return firmware_reply };
                let mut words: Vec<u16> = fillers.iter().map(|filler| filler.unwrap_or_default()).collect();
                for (position, value) in (skipped..fillers.len()).zip(values.iter()) {
                    words[position] = fillers[position].unwrap_or(value);
                }
                Pdu::read_reply(&words)
            }
        }
    }
}
