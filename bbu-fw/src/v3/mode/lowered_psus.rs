//! Whether a low bus could be the PSUs' doing: those that were lowered for a forced
//! discharge stay at 48 V for 10 s.

use orv3_common::time::{Instant, Micros};

use super::ac_check::AcResult;
use super::{LONGEST_HANDOVER, Mode, ModeInputs};

/// The PSUs' 10 s (4.3.3), and the time that the last unit takes to leave 51 V.
const RAISING_TIME: Micros = Micros::from_millis(10_500);

#[derive(Debug, Default)]
pub(super) struct LoweredPsus {
    /// `None` once the PSUs are known to be up, or to have no AC.
    last_shave: Option<Instant>,
}

impl LoweredPsus {
    pub(super) fn step(
        &mut self,
        mode: Mode,
        inputs: &ModeInputs<'_>,
        ac_result: Option<AcResult>,
        bus_is_high: bool,
        now: Instant,
    ) {
        // Units that are not heard could be what holds the bus high.
        let hears_the_others = inputs.peers.len() > 0 && !inputs.misses_a_shelf;
        if ac_result == Some(AcResult::NoAc) {
            self.last_shave = None;
        } else if mode == Mode::Shave {
            self.last_shave = Some(now);
        } else if bus_is_high && hears_the_others && !inputs.peers.any(|peer| peer.shave_order) {
            self.last_shave = None;
        }
    }

    /// For a backup that begins now: by when PSUs with AC would have raised the bus. `None` unless they may
    /// still be lowered.
    pub(super) fn raised_by(&self, now: Instant) -> Option<Instant> {
        let last_shave = self.last_shave?;
        if now - last_shave < LONGEST_HANDOVER { Some(now + RAISING_TIME) } else { None }
    }
}
