//! Turns changes in the shelf into events.

use orv3_common::address::Slot;
use orv3_common::registers::Register;
use orv3_common::registers::flags::BbuStatus;

use super::evidence::Witnessed;
use super::outage::Turn;
use super::report::Report;
use crate::alarm::Alarm;
use crate::history::{Event, Kind, Severity};

/// What was last known of one slot.
#[derive(Default)]
struct Occupant {
    serial: Option<String>,
    present: bool,
    firmware: Option<String>,
    faults: Vec<String>,
    soh_count: Option<u16>,
    soh_failure: Option<u16>,
    test_outcome: Option<u16>,
}

#[derive(Default)]
pub(super) struct Chronicle {
    occupants: [Occupant; Slot::COUNT],
    siren: bool,
    redundancy_lost: bool,
    alarms: Vec<Alarm>,
}

impl Chronicle {
    pub(super) fn serial(&self, slot: Slot) -> Option<String> {
        self.occupants[slot.index()].serial.clone()
    }

    /// `at_start` tells units that were there already from those that are put in.
    pub(super) fn watch_unit(&mut self, unit: &Witnessed<'_>, at_start: bool, events: &mut Vec<Event>) {
        let (occupant, slot) = (&mut self.occupants[unit.slot.index()], unit.slot);
        let serial = unit.modbus.text(Register::Serial);
        let swapped = serial.is_some() && occupant.serial.is_some() && serial != occupant.serial;
        if occupant.present && (swapped || !(unit.link.present || unit.link.updating)) {
            occupant.present = false;
            events.push(occupant.event(Kind::Removed, slot, "was removed, or has stopped answering"));
        }
        if swapped {
            *occupant = Occupant::default();
        }
        // A vendor's unit may lack a serial number, and the mirror may be off.
        let identified = serial.is_some() || (unit.modbus.state().is_some() && !unit.link.reading_identity);
        if !occupant.present && unit.link.present && identified {
            let what = match occupant.serial {
                Some(_) => "is back",
                None if at_start => "is present",
                None => "was inserted",
            };
            (occupant.present, occupant.serial) = (true, serial);
            events.push(occupant.event(Kind::Inserted, slot, what));
        }
        if occupant.present {
            occupant.watch_faults(unit, events);
            occupant.watch_tests_and_firmware(unit, events);
        }
    }

    pub(super) fn watch_shelf(&mut self, report: &Report, events: &mut Vec<Event>) {
        let (siren, redundancy) = (&report.siren, &report.redundancy);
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
        let old = std::mem::replace(&mut self.alarms, report.alarms.clone());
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

pub(super) fn of_outage(turn: &Turn, at_start: bool) -> Event {
    match turn {
        Turn::Began(_) if at_start => Event::new(Kind::OutageBegan, "an outage is already under way"),
        Turn::Began(_) => Event::new(Kind::OutageBegan, "AC is lost, and the BBUs carry the rack"),
        Turn::Ended(_, outage) => {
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

impl Occupant {
    fn event(&self, kind: Kind, slot: Slot, what: &str) -> Event {
        let name = self.serial.as_ref().map(|serial| format!(" ({serial})")).unwrap_or_default();
        Event {
            slot: Some(slot.get()),
            serial: self.serial.clone(),
            ..Event::new(kind, format!("slot {slot}{name} {what}"))
        }
    }

    fn watch_faults(&mut self, unit: &Witnessed<'_>, events: &mut Vec<Event>) {
        let Some(faults) = unit.modbus.faults().filter(|faults| *faults != self.faults) else { return };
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

    fn watch_tests_and_firmware(&mut self, unit: &Witnessed<'_>, events: &mut Vec<Event>) {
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
