//! The gate of a V2 shelf. It has no BBU line: every answer comes from what the batteries said last.

use std::sync::Arc;

use orv3_common::address::Slot;
use orv3_common::modbus::{Exception, Pdu, Request};
use orv3_common::time::Instant;

use super::queue::Job;
use super::{Answer, Gate, Refusal, SlotReport, Source};
use crate::readings::Readings;
use crate::v2::{self, Sheet};

impl Gate {
    #[doc(hidden)]
    pub fn take_batteries(&mut self, batteries: [Option<Arc<Sheet>>; v2::SLOTS]) {
        self.batteries = batteries;
    }

    fn battery(&self, slot: Slot, now: Instant) -> Option<&Sheet> {
        self.batteries.get(slot.index())?.as_deref().filter(|sheet| sheet.is_current(now))
    }

    pub(super) fn battery_report(&self, slot: Slot, now: Instant) -> SlotReport {
        let sheet = self.battery(slot, now);
        SlotReport {
            present: sheet.is_some(),
            updating: sheet.is_some_and(Sheet::is_updating),
            live_age: sheet.map(|it| now - it.taken),
            ..SlotReport::default()
        }
    }

    pub(super) fn battery_readings(&self, slot: Slot, now: Instant) -> Readings {
        let shelf = Slot::ALL.into_iter().filter_map(|other| self.battery(other, now));
        self.battery(slot, now).map_or(Readings::NONE, |sheet| v2::translate(sheet, shelf))
    }

    /// Modbus gets the ORV2 map. The controller's own front ends ask as they would of a V3 unit.
    pub(super) fn serve_battery(&self, job: &Job, now: Instant) -> Result<Answer, Refusal> {
        let is_local = !matches!(job.requester.source(), Source::RackLine | Source::Tcp(_));
        let addressed =
            |slot: &Slot| v2::modbus_address(self.settings.rack_address, *slot) == job.request.address;
        let in_orv2_map = Slot::ALL.into_iter().take(v2::SLOTS).find(addressed);
        let slot = in_orv2_map.or(job.slot.filter(|_| is_local)).ok_or(Refusal::NotOurs)?;
        let Some(sheet) = self.battery(slot, now) else { return Ok(Answer::NoReply) };
        let span = match job.request.pdu.request().map_err(Refusal::Malformed)? {
            Request::Read(span) => span,
            Request::Write(..) => return Err(Refusal::V2IsReadOnly),
            Request::Other(_) => return Err(Refusal::Malformed(Exception::ILLEGAL_FUNCTION)),
        };
        let readings = in_orv2_map.is_none().then(|| self.battery_readings(slot, now));
        let word = |address| {
            readings.as_ref().map_or_else(|| sheet.register(address), |readings| readings.at(address))
        };
        let words: Option<Vec<u16>> = span.addresses().map(word).collect();
        let pdu = words.map_or_else(
            || job.request.pdu.refusal(Exception::ILLEGAL_ADDRESS),
            |words| Pdu::read_reply(&words),
        );
        Ok(Answer::Reply { pdu, age: now - sheet.taken })
    }
}
