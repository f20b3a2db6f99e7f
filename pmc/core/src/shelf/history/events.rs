//! Turns changes in the shelf into events.

use orv3_common::address::Slot;
use orv3_common::registers::Register;
use orv3_common::registers::flags::BbuStatus;

use crate::model::alarm::Alarm;
use crate::model::records::{Event, Kind, Severity};
use crate::profile::Profile;
use crate::shelf::inputs::SlotInputs;
use crate::shelf::outage::OutageChange;
use crate::shelf::view::ShelfView;

/// What was last known of one slot.
#[derive(Default)]
struct SlotHistory {
    serial: Option<String>,
    present: bool,
    firmware: Option<String>,
    faults: Vec<String>,
    soh_count: Option<u16>,
    soh_failure: Option<u16>,
    test_outcome: Option<u16>,
}

#[derive(Default)]
pub(in crate::shelf) struct EventDetector {
    slots: [SlotHistory; Slot::COUNT],
    siren: bool,
    redundancy_lost: bool,
    alarms: Vec<Alarm>,
}

impl EventDetector {
    pub(in crate::shelf) fn serial(&self, slot: Slot) -> Option<String> {
        self.slots[slot.index()].serial.clone()
    }

    /// `at_start` tells units that were there already from those that are put in.
    pub(in crate::shelf) fn watch_unit(
        &mut self,
        profile: &Profile,
        unit: &SlotInputs<'_>,
        at_start: bool,
        events: &mut Vec<Event>,
    ) {
        let (history, slot) = (&mut self.slots[unit.slot.index()], unit.slot);
        let serial = unit.modbus.text(Register::Serial);
        let swapped = serial.is_some() && history.serial.is_some() && serial != history.serial;
        if history.present && (swapped || !(unit.link.present || unit.link.updating)) {
            history.present = false;
            events.push(history.event(Kind::Removed, slot, "was removed, or has stopped answering"));
        }
        if swapped {
            *history = SlotHistory::default();
        }
        // A vendor's unit may lack a serial number, and the mirror may be off.
        let identified = serial.is_some() || (unit.modbus.state().is_some() && !unit.link.reading_identity);
        if !history.present && unit.link.present && identified {
            let what = match history.serial {
                Some(_) => "is back",
                None if at_start => "is present",
                None => "was inserted",
            };
            (history.present, history.serial) = (true, serial);
            events.push(history.event(Kind::Inserted, slot, what));
        }
        if history.present {
            history.watch_faults(profile, unit, events);
            history.watch_tests_and_firmware(unit, events);
        }
    }

    pub(in crate::shelf) fn watch_shelf(&mut self, view: &ShelfView, events: &mut Vec<Event>) {
        let (siren, redundancy) = (&view.siren, &view.redundancy);
        if std::mem::replace(&mut self.siren, siren.asserted) != siren.asserted {
            events.push(match siren.asserted {
                true => Event::new(Kind::SirenOn, format!("power loss siren: {}", siren.why())),
                false => Event::new(Kind::SirenOff, "the siren is off"),
            });
        }
        if std::mem::replace(&mut self.redundancy_lost, redundancy.asserted) != redundancy.asserted {
            events.push(match redundancy.asserted {
                true => Event::new(Kind::RedundancyLost, format!("redundancy is lost: {}", redundancy.why())),
                false => Event::new(Kind::RedundancyRestored, "redundancy is restored"),
            });
        }
        let lacks = |list: &[Alarm], alarm: &Alarm| !list.iter().any(|other| other.is_same(alarm));
        let old = std::mem::replace(&mut self.alarms, view.alarms.clone());
        for alarm in old.iter().filter(|alarm| lacks(&self.alarms, alarm)) {
            events.push(Event {
                slot: alarm.slot,
                ..Event::new(Kind::AlarmCleared, format!("no longer: {}", alarm.message))
            });
        }
        for alarm in self.alarms.iter().filter(|alarm| lacks(&old, alarm)) {
            events.push(Event { slot: alarm.slot, ..Event::new(Kind::Alarm, alarm.message.as_str()) });
        }
    }
}

pub(in crate::shelf) fn outage_event(turn: &OutageChange, at_start: bool) -> Event {
    match turn {
        OutageChange::Began(_) if at_start => Event::new(Kind::OutageBegan, "an outage is already under way"),
        OutageChange::Began(_) => Event::new(Kind::OutageBegan, "AC is lost, and the BBUs carry the rack"),
        OutageChange::Ended(_, outage) => {
            let energy =
                outage.energy_wh.map(|wh| format!(" and {wh:.1} Wh from this shelf")).unwrap_or_default();
            let message = format!("the outage ended after {:.1} s{energy}", outage.duration_s);
            Event {
                duration_s: Some(outage.duration_s),
                energy_wh: outage.energy_wh,
                ..Event::new(Kind::OutageEnded, message)
            }
        }
    }
}

/// The value before, if one was known and the new one differs.
fn change<T: PartialEq>(known: &mut Option<T>, new: Option<T>) -> Option<T> {
    known.replace(new?).filter(|old| Some(old) != known.as_ref())
}

impl SlotHistory {
    fn event(&self, kind: Kind, slot: Slot, what: &str) -> Event {
        let name = self.serial.as_ref().map(|serial| format!(" ({serial})")).unwrap_or_default();
        Event {
            slot: Some(slot.get()),
            serial: self.serial.clone(),
            ..Event::new(kind, format!("slot {slot}{name} {what}"))
        }
    }

    fn watch_faults(&mut self, profile: &Profile, unit: &SlotInputs<'_>, events: &mut Vec<Event>) {
        let Some(faults) = profile.faults(unit.modbus).filter(|faults| *faults != self.faults) else {
            return;
        };
        let only_in = |list: &[String], other: &[String]| {
            let names: Vec<&str> =
                list.iter().filter(|name| !other.contains(name)).map(String::as_str).collect();
            (!names.is_empty()).then(|| names.join(", "))
        };
        if let Some(names) = only_in(&self.faults, &faults) {
            events.push(self.event(Kind::FaultCleared, unit.slot, &format!("no longer reports {names}")));
        }
        if let Some(names) = only_in(&faults, &self.faults) {
            let stops_backup =
                unit.modbus.has_failed() || unit.modbus.has_status(BbuStatus::DISCHARGE_NOT_ALLOWED);
            let severity = if stops_backup { Severity::Critical } else { Severity::Warning };
            events
                .push(Event { severity, ..self.event(Kind::Fault, unit.slot, &format!("reports {names}")) });
        }
        self.faults = faults;
    }

    fn watch_tests_and_firmware(&mut self, unit: &SlotInputs<'_>, events: &mut Vec<Event>) {
        let (readings, slot) = (unit.modbus, unit.slot);
        if change(&mut self.soh_count, readings.word(Register::SohCount)).is_some() {
            let health_percent = readings.number(Register::Soh);
            let result = health_percent.map_or("unknown".into(), |percent| format!("{percent} %"));
            events.push(Event {
                health_percent,
                ..self.event(Kind::SohResult, slot, &format!("finished its SOH test: {result}"))
            });
        }
        if change(&mut self.soh_failure, readings.word(Register::SohFailure)).is_some()
            && self.soh_failure != Some(0)
        {
            let why = readings.text(Register::SohFailure).unwrap_or_default();
            events.push(self.event(Kind::SohAbandoned, slot, &format!("abandoned its SOH test: {why}")));
        }
        if change(&mut self.test_outcome, readings.pack.map(|pack| pack.report.outcome)).is_some()
            && let Some(why) = readings.pack_status().and_then(|pack| pack.not_measured_because)
        {
            events.push(self.event(Kind::SohAbandoned, slot, &format!("keeps its old SOH, because {why}")));
        }
        if let Some(old) = change(&mut self.firmware, readings.text(Register::FirmwareRevision)) {
            let new = self.firmware.as_deref().unwrap_or_default();
            events.push(self.event(Kind::Firmware, slot, &format!("went from firmware {old} to {new}")));
        }
    }
}
