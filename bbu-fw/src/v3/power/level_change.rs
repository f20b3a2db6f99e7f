//! Keeps a change of the output's level from drawing a needless surge from the pack.
//!
//! It only ever delays. A limit on the power would spare the cells too, but a peak could then drop the bus.

use orv3_common::time::{Held, Micros, Tick};

use crate::battery::pack::Pack;
use crate::v3::power::discharger::Output;
use crate::v3::ratings::{MOST_POWER, RATED_POWER};

/// The set point takes 0.5 ms from a test's level to 48 V. Until then it would take all
/// the power that it may.
const FALL_TIME: Micros = Micros::from_millis(1);
/// Sound units raise the busbar's capacitors to 51 V in about 1 ms, at their power limit.
const RISE_TIME: Micros = Micros::from_millis(3);
/// That power limit, as a share of full power.
const SURGE_LOAD: f32 = MOST_POWER.0 as f32 / RATED_POWER.0 as f32;
/// A pack has room for the surge if it can promise that load for this long.
const SURGE_SECONDS: f32 = 1.0;

#[derive(Debug, Default)]
pub(crate) struct LevelChange {
    level: Option<Output>,
    waiting: Held,
}

impl LevelChange {
    /// Returns the level to give now, on the way to `wanted`.
    pub(crate) fn step(&mut self, wanted: Option<Output>, pack: &Pack, tick: &mut Tick) -> Option<Output> {
        let delay = match (self.level, wanted) {
            (Some(Output::Test | Output::LeavingTest), Some(Output::Idle)) => {
                self.level = Some(Output::LeavingTest);
                FALL_TIME
            }
            // A weak pack leaves the capacitors to the others.
            (Some(Output::Normal | Output::Dipped | Output::Lowered), Some(Output::Raised))
                if pack.falls_short(SURGE_LOAD, SURGE_SECONDS) =>
            {
                RISE_TIME
            }
            _ => Micros::ZERO,
        };
        if self.waiting.after(delay, true, tick) {
            self.level = wanted;
            self.waiting = Held::default();
        }
        self.level
    }
}
