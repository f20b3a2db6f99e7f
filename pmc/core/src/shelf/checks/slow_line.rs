//! Notices a BBU line on which live data cannot be kept as fresh as the configuration asks.

use orv3_common::time::{Instant, Micros};

use crate::model::alarm::{Alarm, AlarmKind};
use crate::model::snapshots::GateSnapshot;

/// Stale data is blamed on the line only if the live reads alone fill this much of the limit, in percent.
const BUSY_PERCENT: u64 = 75;
/// The same while the gate is trying out reads, which takes time that it will not always need.
const BUSY_PERCENT_WHILE_LEARNING: u64 = 125;
/// The alarm needs data to have been stale for this long in all.
const STALE_TIME: Micros = Micros::from_secs(3);
/// Time with fresh data makes up for stale time, at this fraction of the rate.
const FORGIVENESS: u64 = 10;
/// The alarm ends once no data has been stale for this long.
const CLEAR_TIME: Micros = Micros::from_mins(1);

#[derive(Default)]
pub(in crate::shelf) struct SlowLineCheck {
    last_step: Instant,
    last_stale: Instant,
    stale_time: Micros,
    alarm: Option<Alarm>,
}

impl SlowLineCheck {
    pub(in crate::shelf) fn step(&mut self, gate: &GateSnapshot, now: Instant) -> Option<Alarm> {
        let elapsed = now - std::mem::replace(&mut self.last_step, now);
        let is_learning = gate.slots.iter().any(|slot| slot.learning);
        let percent = if is_learning { BUSY_PERCENT_WHILE_LEARNING } else { BUSY_PERCENT };
        let is_busy = gate.max_age > Micros::ZERO && gate.round * 100 > gate.max_age * percent;
        let is_updating = gate.slots.iter().any(|slot| slot.updating);
        let is_stale = gate.slots.iter().any(|slot| slot.live_age > Some(gate.max_age));
        if is_busy && is_stale && !is_updating {
            self.last_stale = now;
            self.stale_time = (self.stale_time + elapsed).min(STALE_TIME);
        } else {
            self.stale_time = self.stale_time - elapsed / FORGIVENESS;
        }
        if self.stale_time >= STALE_TIME && self.alarm.is_none() {
            let message = format!(
                "the BBU line is too slow for mirror.max_age_ms = {}: one round of the live registers takes {} ms",
                gate.max_age.as_millis(),
                gate.round.as_millis()
            );
            self.alarm = Some(Alarm::new(AlarmKind::SlowLine, message));
        } else if now - self.last_stale >= CLEAR_TIME {
            self.alarm = None;
        }
        self.alarm.clone()
    }
}
