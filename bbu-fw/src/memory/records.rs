//! The payload of each kind of record. `docs/bbu-memory.md` gives the layouts.

use orv3_common::registers::flags::SohFailure;
use orv3_common::registers::join_words;
use orv3_common::time::Micros;
use orv3_common::units::MilliampHours;

use super::ring::{PAYLOAD_WORDS, Payload};
use crate::battery::gauge::Gauge;
use crate::battery::pack::{Pack, PackRecord};
use crate::battery::soh_record::SohRecord;
use crate::identity::Identity;
use crate::protection::FaultSet;

/// Stored as the time of the last SOH result while there is none.
const NO_RESULT: u32 = u32::MAX;
/// Where the words and the pack's record begin in a life record.
const WORDS_AT: usize = 14;
const PACK_AT: usize = 20;

/// What the unit has learnt in service.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LifeRecord {
    pub(crate) permanent: FaultSet,
    pub(crate) soh: SohRecord,
    pub(crate) end_of_life: bool,
    pub(crate) outages: u16,
    pub(crate) service_time: Micros,
    pub(crate) delivered: MilliampHours,
    pub(crate) pack: PackRecord,
}

pub(super) fn pad(words: &[u16]) -> Payload {
    let mut payload = [0; PAYLOAD_WORDS];
    payload[..words.len()].copy_from_slice(words);
    payload
}

const fn split(value: u32) -> [u16; 2] {
    [(value >> 16) as u16, value as u16]
}

impl LifeRecord {
    pub(crate) fn new(identity: &Identity) -> Self {
        Self {
            permanent: FaultSet::default(),
            soh: SohRecord::new(identity.first_soh_delay),
            end_of_life: false,
            outages: 0,
            service_time: Micros::ZERO,
            delivered: MilliampHours(0),
            pack: PackRecord::default(),
        }
    }

    /// Restores what the pack and the gauge had learnt. The pack must have its profile already.
    pub(crate) fn apply_to(&self, pack: &mut Pack, gauge: &mut Gauge) {
        let capacity = pack.adopt(self.pack, &self.soh);
        gauge.restart(pack.design_capacity(), capacity);
        gauge.add_delivered(self.delivered);
    }

    pub(super) fn encode(&self) -> Payload {
        let soh = &self.soh;
        let seconds = |time: Micros| time.as_secs() as u32;
        let longs = [
            (self.permanent.0 >> 32) as u32,
            self.permanent.0 as u32,
            seconds(self.service_time),
            self.delivered.0 as u32,
            soh.timestamp,
            seconds(soh.due),
            soh.last.map_or(NO_RESULT, seconds),
        ];
        let words = [
            soh.capacity.0 as u16,
            soh.count,
            soh.failure.bits(),
            soh.moved.into(),
            self.end_of_life.into(),
            self.outages,
        ];
        let mut payload = [0; PAYLOAD_WORDS];
        for (place, long) in payload.as_chunks_mut().0.iter_mut().zip(&longs) {
            *place = split(*long);
        }
        payload[WORDS_AT..PACK_AT].copy_from_slice(&words);
        payload[PACK_AT..][..PackRecord::WORDS].copy_from_slice(&self.pack.encode());
        payload
    }

    pub(super) fn decode(payload: &Payload) -> Self {
        let long = |index: usize| join_words([payload[2 * index], payload[2 * index + 1]]);
        let time = |index| Micros::from_secs(long(index).into());
        let [capacity, count, failure, moved, end_of_life, outages] =
            core::array::from_fn(|index| payload[WORDS_AT + index]);
        Self {
            permanent: FaultSet(u64::from(long(0)) << 32 | u64::from(long(1))),
            service_time: time(2),
            delivered: MilliampHours((long(3) & 0x7FFF_FFFF) as i32),
            soh: SohRecord {
                timestamp: long(4),
                due: time(5),
                last: if long(6) == NO_RESULT { None } else { Some(time(6)) },
                capacity: MilliampHours(capacity.max(1).into()),
                count,
                failure: SohFailure::from_bits_retain(failure),
                moved: moved != 0,
            },
            end_of_life: end_of_life != 0,
            outages,
            pack: PackRecord::decode(&payload[PACK_AT..]),
        }
    }
}

/// The identity's text, two bytes to a word, in the stored order.
fn strings(identity: &mut Identity) -> impl Iterator<Item = &mut [u8; 2]> {
    let Identity {
        manufacturer,
        model,
        date,
        part_number,
        build_revision,
        hardware_revision,
        work_order,
        serial,
        ..
    } = identity;
    let fields: [&mut [u8]; 8] =
        [manufacturer, model, date, part_number, build_revision, hardware_revision, work_order, serial];
    fields.into_iter().flat_map(|field| field.as_chunks_mut().0)
}

pub(super) fn encode_identity(identity: &Identity) -> Payload {
    let mut payload = pad(&[identity.first_soh_delay]);
    for (word, pair) in payload[1..].iter_mut().zip(strings(&mut identity.clone())) {
        *word = u16::from_be_bytes(*pair);
    }
    payload
}

pub(super) fn decode_identity(payload: &Payload) -> Identity {
    let mut identity = Identity { first_soh_delay: payload[0], ..Identity::default() };
    for (pair, word) in strings(&mut identity).zip(&payload[1..]) {
        *pair = word.to_be_bytes();
    }
    identity
}
