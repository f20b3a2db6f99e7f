//! Checks that the siren is set to come before the backup's time limit.

use orv3_common::address::Slot;
use orv3_common::registers::Register;
use orv3_common::time::{Held, Micros, Tick};

use crate::model::alarm::{Alarm, AlarmKind};
use crate::model::text::name_slots;
use crate::shelf::inputs::ShelfInputs;

/// The two registers are often written one after the other.
const SETTLING_TIME: Micros = Micros::from_secs(1);

type Seconds = [Option<u16>; Slot::COUNT];

/// The check keeps the last values, since a write makes them unknown until they are read again.
#[derive(Default)]
pub(in crate::shelf) struct TimeLimitCheck {
    limits: Seconds,
    delays: Seconds,
    too_late: Held,
}

impl TimeLimitCheck {
    pub(in crate::shelf) fn step(&mut self, inputs: &ShelfInputs<'_>, tick: &mut Tick) -> Option<Alarm> {
        for unit in &inputs.units {
            let index = unit.slot.index();
            let limit = unit.readings.word(Register::MaxDischargeTime);
            let delay = unit.readings.word(Register::SirenDelay);
            // A unit that lacks both settings may show 0 for them.
            if !unit.link.present || (limit == Some(0) && delay == Some(0)) {
                self.limits[index] = None;
                self.delays[index] = None;
            } else {
                self.limits[index] = limit.or(self.limits[index]);
                self.delays[index] = delay.or(self.delays[index]);
            }
        }
        let least_limit = self.limits.into_iter().flatten().min();
        let longest_delay = self.delays.into_iter().flatten().max();
        let conflict = least_limit.zip(longest_delay).filter(|(limit, delay)| limit <= delay);
        if !self.too_late.after(SETTLING_TIME, conflict.is_some(), tick) {
            return None;
        }
        let (least_limit, longest_delay) = conflict?;
        let message = format!(
            "the backup limit (register 289: {}) is not above the siren delay (register 290: {})",
            describe(&self.limits, |limit| limit <= longest_delay),
            describe(&self.delays, |delay| delay >= least_limit),
        );
        Some(Alarm::new(AlarmKind::SirenTooLate, message))
    }
}

/// Such as "40 s in slots 0, 1; 30 s in slot 2".
fn describe(values: &Seconds, is_at_fault: impl Fn(u16) -> bool) -> String {
    let mut parts = Vec::new();
    for (index, &value) in values.iter().enumerate() {
        let Some(seconds) = value else { continue };
        if is_at_fault(seconds) && !values[..index].contains(&value) {
            parts.push(format!("{seconds} s in {}", name_slots(|slot| values[slot.index()] == value)));
        }
    }
    parts.join("; ")
}
