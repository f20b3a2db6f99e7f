//! Finds out whether the PSUs have AC while the BBUs themselves hold the bus high.
//!
//! At 51 V the bus is above the takeover level with AC or without. So twice a
//! second the BBUs lower their output, and see whether the bus follows. They must
//! do it together: whoever's timer runs out first pulls SYNC_START_L, which units
//! that are already discharging take as the signal.
//!
//! A dip lasts 30 ms, and longer while the bus is still falling: a light load is
//! slow to drain the busbar's capacitors.

use orv3_common::time::{Held, Instant, Micros, Tick};
use orv3_common::units::Millivolts;

use crate::v3::power::discharger::Output;

/// From the start of one dip to the start of the next.
pub(super) const PERIOD: Micros = Micros::from_millis(500);
/// An edge this soon after the start or a dip belongs to that event, and is no request for a new dip.
const ECHO_TIME: Micros = Micros::from_millis(20);
/// Every unit must have had time to join, even one that is in the middle of an EEPROM write.
const SHORTEST_DIP: Micros = Micros::from_millis(30);
/// The bus has settled once it has not fallen by this much in that time. An idle shelf's own use takes 5 ms.
const STILL_FALLING: Millivolts = Millivolts(80);
const SETTLING_TIME: Micros = Micros::from_millis(16);
/// A step is a fall by `STILL_FALLING`. A bus that is still falling takes one step, and two, in less than
/// these times. A slower step comes from noise.
const ONE_STEP: Micros = Micros::from_millis(9);
const TWO_STEPS: Micros = Micros::from_millis(12);
/// Units that take part may finish this far apart, and the first then carries the load.
const SKEW: Micros = Micros::from_millis(10);
/// A bus this far above its lowest has been raised by a unit that has finished its dip.
const RAISED_AGAIN: Millivolts = Millivolts(500);
/// Where two sound sensors may disagree on whether the bus is low.
const NEARLY_LOW: Millivolts = Millivolts(48_900);
/// PSUs undershoot for a moment when the whole load falls on them.
const UNDERSHOOT_TIME: Micros = Micros::from_millis(5);
/// Long enough for the 200 ms that prove AC is back, and for the vote.
const LONGEST_DIP: Micros = Micros::from_millis(350);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dip {
    /// To 48 V in a backup at 51 V, looking for the return of AC.
    Backup,
    /// To 48 V in an SOH test, by the one unit that is above it.
    Test,
    /// To 47 V in a forced discharge, since the PSUs are at 48 V themselves.
    Shave,
}

impl Dip {
    pub(super) const fn output(self) -> Output {
        match self {
            Self::Backup => Output::Dipped,
            Self::Test => Output::Idle,
            Self::Shave => Output::Lowered,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum AcResult {
    Ac,
    NoAc,
    /// A BBU that took no part carried the load, and could have passed for the PSUs.
    Unclear,
}

pub(super) struct AcCheckInputs {
    /// The dip that the present mode calls for, if any.
    pub(super) needed: Option<Dip>,
    /// Whether to begin the dip now, and not at the end of the period.
    pub(super) urgent: bool,
    /// SYNC_START_L has just fallen.
    pub(super) sync_start_fell: bool,
    pub(super) bus: Millivolts,
    /// The bus has come down to this unit's own level.
    pub(super) bus_follows: bool,
    /// The share bus shows a current. Units that dip are off it.
    pub(super) others_carry: bool,
}

#[derive(Default)]
pub(super) struct AcCheckOutputs {
    pub(super) pull_sync_start: bool,
    pub(super) ac_result: Option<AcResult>,
}

#[derive(Debug)]
struct ActiveDip {
    dip: Dip,
    /// The bus when it last fell a step, and when that was.
    lowest: Millivolts,
    fell_at: Instant,
    /// When the bus fell the step before that.
    fell_before: Instant,
    following: Held,
    others_carrying: Held,
    has_followed: bool,
}

#[derive(Debug, Default)]
pub(super) struct AcCheck {
    /// The start of the latest dip, or of the wait for the first.
    began: Option<Instant>,
    ended: Instant,
    running: Option<ActiveDip>,
}

impl AcCheck {
    pub(super) fn waiting(now: Instant) -> Self {
        Self { began: Some(now), ended: now, running: None }
    }

    pub(super) fn begin(&mut self, dip: Dip, tick: &mut Tick) {
        tick.wake_at(tick.now());
        self.began = Some(tick.now());
        self.running = Some(ActiveDip {
            dip,
            fell_at: tick.now(),
            fell_before: tick.now(),
            lowest: Millivolts(i32::MAX),
            following: Held::default(),
            others_carrying: Held::default(),
            has_followed: false,
        });
    }

    pub(super) fn dip(&self) -> Option<Dip> {
        self.running.as_ref().map(|running| running.dip)
    }

    /// Whether the bus has had time to rise from the last dip.
    pub(super) fn is_over(&self, tick: &mut Tick) -> bool {
        self.running.is_none() && tick.reached(self.ended + ECHO_TIME)
    }

    pub(super) fn step(&mut self, inputs: &AcCheckInputs, tick: &mut Tick) -> AcCheckOutputs {
        let now = tick.now();
        let began = *self.began.get_or_insert(now);
        if let Some(running) = &mut self.running {
            let ac_result = running.watch(inputs, began, tick);
            if ac_result.is_some() {
                self.running = None;
                self.ended = now;
                tick.wake_at(now);
            }
            return AcCheckOutputs { pull_sync_start: false, ac_result };
        }
        let Some(dip) = inputs.needed else {
            self.began = None;
            return AcCheckOutputs::default();
        };
        if !self.is_over(tick) {
            return AcCheckOutputs::default();
        }
        let is_joint = dip != Dip::Test;
        let follows = is_joint && inputs.sync_start_fell;
        let leads = !follows && (inputs.urgent || tick.reached(began + PERIOD));
        if follows || leads {
            self.begin(dip, tick);
        }
        AcCheckOutputs { pull_sync_start: is_joint && leads, ac_result: None }
    }
}

impl ActiveDip {
    /// Returns the finding, once the dip is over.
    fn watch(&mut self, inputs: &AcCheckInputs, began: Instant, tick: &mut Tick) -> Option<AcResult> {
        if self.lowest - inputs.bus > STILL_FALLING {
            self.lowest = inputs.bus;
            self.fell_before = self.fell_at;
            self.fell_at = tick.now();
        }
        self.has_followed |= self.following.after(UNDERSHOOT_TIME, inputs.bus_follows, tick);
        let others_have_carried = self.others_carrying.after(SKEW, inputs.others_carry, tick);
        // In a backup the units rise again, and must do that together.
        if self.has_followed && self.dip != Dip::Backup {
            return Some(AcResult::NoAc);
        }
        // The end of a peak raises the bus too, but puts no current on the share bus.
        let has_risen = inputs.bus - self.lowest > RAISED_AGAIN && inputs.others_carry;
        if has_risen && !self.has_followed && self.dip != Dip::Test {
            return Some(self.result_after_rise(tick));
        }
        if !tick.reached(began + SHORTEST_DIP) {
            return None;
        }
        if self.has_followed {
            return Some(AcResult::NoAc);
        }
        let is_overdue = tick.reached(began + LONGEST_DIP);
        let last_fall =
            if self.fell_at - self.fell_before < ONE_STEP { self.fell_at } else { self.fell_before };
        if !is_overdue {
            let has_settled_high = !inputs.bus_follows && tick.reached(last_fall + SETTLING_TIME);
            if !has_settled_high {
                return None;
            }
        }
        if others_have_carried && self.dip != Dip::Test {
            return Some(AcResult::Unclear);
        }
        // A backup's dip goes on, since the bus must stay high for 200 ms to end the backup.
        if self.dip == Dip::Backup && !is_overdue {
            return None;
        }
        Some(AcResult::Ac)
    }

    /// The result when another unit ends its dip first. A unit with a bad sensor does so
    /// before the bus could show anything.
    fn result_after_rise(&self, tick: &Tick) -> AcResult {
        match self.dip {
            Dip::Backup if self.lowest < NEARLY_LOW => AcResult::NoAc,
            // Noise can complete one step on a bus that has settled, but not two.
            Dip::Shave if tick.now() - self.fell_before >= TWO_STEPS => AcResult::Ac,
            _ => AcResult::Unclear,
        }
    }
}
