//! Answers requests from what the batteries said last. No request reaches a battery's bus.

use std::sync::Arc;

use orv3_common::address::{RackAddress, Slot};
use orv3_common::modbus::{Exception, Pdu, Request};
use orv3_common::registers::join_words;
use orv3_common::time::{Instant, Micros};

use super::orv2_map::CLOCK;
use super::readings::SbsReadings;
use super::translation::translate;
use crate::gate::interface::{Answer, Refusal, Source};
use crate::gate::job::Job;
use crate::gate::settings::Settings;
use crate::model::readings::Readings;
use crate::model::snapshots::SlotReport;
use crate::profile::{Profile, SmbusLink};

/// By slot, however old.
pub(crate) type LatestReadings = [Option<Arc<SbsReadings>>; Slot::COUNT];

pub(in crate::gate) struct Batteries {
    profile: &'static Profile,
    link: &'static SmbusLink,
    rack_address: RackAddress,
    tcp_writable: bool,
    /// By slot: the Unix time that a monitor wrote, and when. It is the power module's, so it outlasts a battery.
    clocks: Box<[Option<(u32, Instant)>; Slot::COUNT]>,
    pub(in crate::gate) latest: LatestReadings,
}

/// The registers that a request means.
enum Map {
    /// What rack monitors know.
    Orv2,
    /// What the controller's own front ends ask every kind of module in.
    Orv3,
}

impl Batteries {
    pub(in crate::gate) fn new(settings: &Settings, link: &'static SmbusLink) -> Self {
        Self {
            profile: settings.profile,
            link,
            rack_address: settings.rack_address,
            tcp_writable: settings.tcp_writable,
            clocks: Box::default(),
            latest: Default::default(),
        }
    }

    pub(in crate::gate) fn report(&self, slot: Slot, now: Instant) -> SlotReport {
        let Some(battery) = self.current(slot, now) else { return SlotReport::default() };
        SlotReport {
            present: true,
            updating: battery.is_updating(),
            live_age: Some(now - battery.taken),
            ..SlotReport::default()
        }
    }

    pub(in crate::gate) fn readings(&self, slot: Slot, now: Instant) -> Readings {
        let Some(battery) = self.current(slot, now) else { return Readings::NONE };
        let shelf = Slot::ALL.into_iter().filter_map(|other| self.current(other, now));
        translate(self.link, battery, shelf)
    }

    pub(in crate::gate) fn serve(&mut self, job: &Job, now: Instant) -> Result<Answer, Refusal> {
        let (slot, map) = self.addressee(job).ok_or(Refusal::NotOurs)?;
        let Some(battery) = self.current(slot, now) else { return Ok(Answer::NoReply) };
        let span = match job.request.pdu.request().map_err(Refusal::Malformed)? {
            Request::Read(span) => span,
            Request::Write(CLOCK, values) if matches!(map, Map::Orv2) => {
                return self.set_clock(job, slot, join_words(values.iter()), now);
            }
            Request::Write(..) => return Err(Refusal::V2IsReadOnly),
            Request::Other(_) => return Err(Refusal::Malformed(Exception::ILLEGAL_FUNCTION)),
        };
        let words: Option<Vec<u16>> = match map {
            Map::Orv2 => {
                let word =
                    |address| self.clock_word(slot, address, now).or_else(|| battery.register(address));
                span.addresses().map(word).collect()
            }
            Map::Orv3 => {
                let readings = self.readings(slot, now);
                span.addresses().map(|address| readings.at(address)).collect()
            }
        };
        let misses_faults =
            matches!(map, Map::Orv2) && span.addresses().any(|address| battery.misses_faults_at(address));
        let pdu = match words {
            Some(_) if misses_faults => job.request.pdu.refusal(Exception::DEVICE_FAILURE),
            Some(words) => Pdu::read_reply(&words),
            None => job.request.pdu.refusal(Exception::ILLEGAL_ADDRESS),
        };
        Ok(Answer::Reply { pdu, age: now - battery.taken })
    }

    fn set_clock(&mut self, job: &Job, slot: Slot, time: u32, now: Instant) -> Result<Answer, Refusal> {
        if matches!(job.requester.source(), Source::Tcp(_)) && !self.tcp_writable {
            return Err(Refusal::TcpIsReadOnly);
        }
        self.clocks[slot.index()] = Some((time, now));
        Ok(Answer::Reply { pdu: job.request.pdu.acknowledgement(), age: Micros::ZERO })
    }

    /// `None` for another register, and until the clock has been set.
    fn clock_word(&self, slot: Slot, address: u16, now: Instant) -> Option<u16> {
        if !CLOCK.contains(address) {
            return None;
        }
        let (written, at) = self.clocks[slot.index()]?;
        let time = written.wrapping_add((now - at).as_secs() as u32);
        Some(if address == CLOCK.first { (time >> 16) as u16 } else { time as u16 })
    }

    fn addressee(&self, job: &Job) -> Option<(Slot, Map)> {
        if let Some(slot) = job.slot
            && self.profile.slots.contains(&slot)
        {
            return Some((slot, Map::Orv2));
        }
        if matches!(job.requester.source(), Source::RackLine | Source::Tcp(_)) {
            return None;
        }
        let slot = self.profile.local_addresses.slot_at(self.rack_address, job.request.address)?;
        Some((slot, Map::Orv3))
    }

    fn current(&self, slot: Slot, now: Instant) -> Option<&SbsReadings> {
        self.latest[slot.index()].as_deref().filter(|battery| now - battery.taken <= self.link.lifetime)
    }
}
