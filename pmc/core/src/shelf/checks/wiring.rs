//! Alarms for the wires that the BBUs share: SYNC, BKP_RED, and those that only a unit can judge.

use orv3_common::can::{Status, Trouble};
use orv3_common::registers::Register;
use orv3_common::registers::flags::BbuStatus;
use orv3_common::time::{Held, Micros, Tick};

use crate::model::alarm::{Alarm, AlarmKind};
use crate::model::signals::Signal;
use crate::shelf::inputs::ShelfInputs;
use crate::shelf::timers::{Chatter, Recurring};

const SYNC_LINES: [Signal; 2] = [Signal::SYNC_START, Signal::SYNC_STOP];
/// BBUs hold a SYNC line for 100 ms.
const SYNC_STUCK_TIME: Micros = Micros::from_secs(5);
/// In 5 s. BBUs send up to about four a second.
const MOST_SYNC_PULSES: u32 = 35;
/// The units take this long to miss one another.
const SETTLING_TIME: Micros = Micros::from_secs(1);
const WRONG_LEVEL_TIME: Micros = Micros::from_secs(4);

#[derive(Default)]
pub(in crate::shelf) struct SyncCheck {
    stuck: [Held; 2],
    chatter: [Chatter; 2],
}

impl SyncCheck {
    pub(in crate::shelf) fn step(&mut self, inputs: &ShelfInputs<'_>, tick: &mut Tick) -> Option<Alarm> {
        let mut fault = None;
        for (index, line) in SYNC_LINES.into_iter().enumerate() {
            let is_low = inputs.wires.is_asserted(line);
            if self.stuck[index].after(SYNC_STUCK_TIME, is_low, tick) {
                fault.get_or_insert((line, "stuck low"));
            }
            if self.chatter[index].exceeds(MOST_SYNC_PULSES, is_low, tick.now()) {
                fault.get_or_insert((line, "noisy"));
            }
        }
        let (line, what) = fault?;
        Some(Alarm::new(AlarmKind::SyncStuck, format!("the {line} line is {what}")))
    }
}

/// Compares the BBUs' BKP_RED wire with what they say of themselves.
#[derive(Default)]
pub(in crate::shelf) struct RedundancyWireCheck {
    all_sound: Held,
    one_not_ready: Held,
    falsely_low: Recurring,
    falsely_high: Recurring,
}

impl RedundancyWireCheck {
    /// `is_redundant` is the controller's own view, without the wire.
    pub(in crate::shelf) fn step(
        &mut self,
        inputs: &ShelfInputs<'_>,
        is_redundant: bool,
        tick: &mut Tick,
    ) -> Option<Alarm> {
        let wire = inputs.wires.get(Signal::BKP_IN);
        let all_sound = wire.is_some() && is_redundant && units_have_no_reason_to_pull(inputs);
        let one_not_ready = inputs.any_on_can(|status| !status.ready && !status.updating) == Some(true);
        let should_be_high = self.all_sound.after(SETTLING_TIME, all_sound, tick);
        let should_be_low = self.one_not_ready.after(SETTLING_TIME, one_not_ready, tick);
        let is_low = self.falsely_low.after(WRONG_LEVEL_TIME, should_be_high && wire == Some(true), tick);
        let is_high = self.falsely_high.after(WRONG_LEVEL_TIME, should_be_low && wire == Some(false), tick);
        let message = if is_low {
            "the BKP_RED wire is stuck low or noisy: it is asserted while every BBU is ready"
        } else if is_high {
            "the BKP_RED wire is stuck high, open or noisy: it is released while a BBU is not ready"
        } else {
            return None;
        };
        Some(Alarm::new(AlarmKind::RedundancyWire, message))
    }
}

/// The units go by their own plan, register 307, which need not be the controller's.
fn units_have_no_reason_to_pull(inputs: &ShelfInputs<'_>) -> bool {
    let is_sound = |status: &Status| status.ready && !status.end_of_life;
    let mut sound = 0;
    let mut planned = None;
    for unit in &inputs.units {
        if !unit.link.present && unit.can.is_none() {
            continue;
        }
        let Some(plan) = unit.readings.word(Register::PlannedUnits) else { return false };
        let misses_another = unit.readings.word(Register::InstalledUnits).is_some_and(|heard| heard < plan);
        if misses_another || !unit.is_ready() || unit.readings.has_status(BbuStatus::EOL) {
            return false;
        }
        sound += 1;
        planned = planned.max(Some(plan));
    }
    for peer in inputs.peers() {
        sound += peer.units().filter(is_sound).count();
    }
    planned.is_some_and(|planned| sound >= usize::from(planned))
}

/// Passes on what the units say of their own wires.
pub(in crate::shelf) fn add_unit_alarms(inputs: &ShelfInputs<'_>, alarms: &mut Vec<Alarm>) {
    for unit in &inputs.units {
        if let Some(problem) = unit.readings.pack_status().and_then(|pack| pack.problem()) {
            let alarm = Alarm::new(AlarmKind::PackProfile, format!("slot {} {problem}", unit.slot));
            alarms.push(Alarm { slot: Some(unit.slot.get()), ..alarm });
        }
        let what = match unit.can.and_then(|status| Trouble::from_code(status.trouble)) {
            Some(Trouble::SohLine) => "finds SOH_L stuck or open",
            Some(Trouble::SyncLine) => "finds a SYNC line stuck, open or noisy",
            Some(Trouble::ShareBus) => "finds that the share bus does not show the units' current",
            _ => continue,
        };
        let alarm = Alarm::new(AlarmKind::BbuWire, format!("slot {} {what}", unit.slot));
        alarms.push(Alarm { slot: Some(unit.slot.get()), ..alarm });
    }
}
