//! Compares what CAN, Modbus and the ALERT line say of each slot.

use orv3_common::address::Slot;
use orv3_common::registers::Register;
use orv3_common::time::{Held, Tick};

use crate::model::alarm::{Alarm, AlarmKind};
use crate::profile::Profile;
use crate::shelf::inputs::{ShelfInputs, SlotInputs};
use crate::shelf::timers::{DISAGREEMENT_TIME, Recurring};

/// Notices slots about which the sources keep disagreeing.
#[derive(Default)]
pub(in crate::shelf) struct SourcesCheck {
    lasting: [Held; Slot::COUNT],
    /// A segment that is jammed lets a frame through now and then.
    unheard: [Recurring; Slot::COUNT],
    /// Whether each unit has been heard on CAN in its update. Such a unit falls silent only for its restart.
    updates_on_can: [bool; Slot::COUNT],
}

impl SourcesCheck {
    pub(in crate::shelf) fn step(
        &mut self,
        inputs: &ShelfInputs<'_>,
        expects_can: bool,
        tick: &mut Tick,
    ) -> Vec<Alarm> {
        let mut alarms = Vec::new();
        for (index, unit) in inputs.units.iter().enumerate() {
            let updates_on_can = &mut self.updates_on_can[index];
            *updates_on_can = unit.link.updating && (*updates_on_can || unit.can.is_some());
            let what = if !unit.link.updating {
                disagreement(inputs.profile, unit, expects_can)
            } else if *updates_on_can && unit.can.is_none() {
                Some("has fallen silent on CAN in its update")
            } else {
                None
            };
            let has_lasted = self.lasting[index].after(inputs.disagreement_time(), what.is_some(), tick);
            if has_lasted || !unit.link.present {
                self.unheard[index] = Recurring::default();
            }
            let is_unheard = what.is_some() && unit.can.is_none() && expects_can;
            let keeps_vanishing = self.unheard[index].after(DISAGREEMENT_TIME, is_unheard, tick);
            let what = match what {
                Some(what) if has_lasted => what,
                _ if keeps_vanishing => "keeps dropping out of CAN",
                _ => continue,
            };
            let alarm = Alarm::new(AlarmKind::SlotSources, format!("slot {} {what}", unit.slot));
            alarms.push(Alarm { slot: Some(unit.slot.get()), ..alarm });
        }
        alarms
    }
}

/// A register that has not been read might explain an ALERT.
fn is_ready_by_modbus(profile: &Profile, unit: &SlotInputs<'_>) -> bool {
    let has = |register| unit.readings.word(register).is_some();
    let all_read =
        has(Register::BatteryStatus) && (has(Register::BoostStatus) || !profile.capabilities.has_converter);
    all_read && unit.readings.would_discharge() == Some(true) && unit.shortfall.is_none()
}

fn disagreement(profile: &Profile, unit: &SlotInputs<'_>, expects_can: bool) -> Option<&'static str> {
    let says_ready = match unit.can {
        Some(status) => status.ready,
        None => is_ready_by_modbus(profile, unit),
    };
    let has_failed = unit.readings.has_failed() && unit.readings.would_discharge() != Some(true);
    match (unit.can, unit.link.present) {
        (Some(_), false) if unit.link.searching => None,
        (Some(_), false) => Some("is heard on CAN, but does not answer on Modbus"),
        (None, true) if expects_can => Some("answers on Modbus, but is not heard on CAN"),
        (Some(status), true) if status.ready && unit.readings.would_discharge() == Some(false) => {
            Some("is ready by CAN, but not by Modbus")
        }
        _ if says_ready && unit.alert == Some(true) => Some("says that it is ready, but asserts ALERT"),
        _ if has_failed && unit.alert == Some(false) => Some("has failed, but does not assert ALERT"),
        _ => None,
    }
}
