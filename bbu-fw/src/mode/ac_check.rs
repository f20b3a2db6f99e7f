//! Finds out whether the PSUs have AC while the BBUs themselves hold the bus high.
//!
//! At 51 V the bus is above the takeover level with AC or without. So every few
//! seconds the BBUs lower their output for a moment and see whether the bus
//! follows. They must do it together: whoever's timer runs out first pulls
//! SYNC_START_L, which units that are already discharging take as the signal.

use orv3_common::time::{Instant, Micros, Tick};
use orv3_common::units::Millivolts;

use crate::discharger::Output;

const PERIOD: Micros = Micros::from_secs(5);
/// An edge this soon after the start or a dip is the echo of that, not a call.
const ECHO_TIME: Micros = Micros::from_millis(150);

#[derive(Clone, Copy, Debug)]
pub(super) struct Dip {
    pub(super) output: Output,
    length: Micros,
    together: bool,
    /// A bus below this at the end has no PSU behind it. Without one, the usual thresholds judge.
    floor: Option<Millivolts>,
}

impl Dip {
    /// Long enough for the 200 ms that prove AC is back, and for the vote.
    pub(super) const BACKUP: Self =
        Self { output: Output::Normal, length: Micros::from_millis(350), together: true, floor: None };
    pub(super) const TEST: Self =
        Self { output: Output::Idle, length: Micros::from_millis(250), together: false, floor: None };
    /// The PSUs are at 48 V themselves, so the dip goes below them. It is short, since it loads the grid.
    pub(super) const SHAVE: Self = Self {
        output: Output::Lowered,
        length: Micros::from_millis(50),
        together: true,
        floor: Some(Millivolts(47_200)),
    };
}

#[derive(Default)]
pub(super) struct Check {
    pub(super) call_the_others: bool,
    pub(super) ended: bool,
    pub(super) found_no_ac: bool,
}

#[derive(Debug, Default)]
pub(super) struct AcCheck {
    /// The start of the present dip, or of the wait for the next.
    since: Option<Instant>,
    dip: Option<Dip>,
}

impl AcCheck {
    pub(super) const fn dipping(dip: Dip, now: Instant) -> Self {
        Self { since: Some(now), dip: Some(dip) }
    }

    pub(super) const fn dip(&self) -> Option<Dip> {
        self.dip
    }

    /// `needed` is the dip that the present mode calls for, if any.
    pub(super) fn step(
        &mut self,
        needed: Option<Dip>,
        called: bool,
        bus: Millivolts,
        tick: &mut Tick,
    ) -> Check {
        let now = tick.now();
        let since = *self.since.get_or_insert(now);
        let mut check = Check::default();
        match (self.dip, needed) {
            (Some(dip), _) if tick.reached(since + dip.length) => {
                check.ended = true;
                check.found_no_ac = dip.floor.is_some_and(|floor| bus < floor);
                (self.dip, self.since) = (None, Some(now));
            }
            (Some(_), _) => {}
            (None, None) => self.since = None,
            (None, Some(dip)) => {
                let follow = dip.together && called && now - since > ECHO_TIME;
                if follow || tick.reached(since + PERIOD) {
                    check.call_the_others = dip.together && !follow;
                    (self.dip, self.since) = (Some(dip), Some(now));
                    tick.wake_at(now + dip.length);
                }
            }
        }
        check
    }
}
