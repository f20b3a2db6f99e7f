//! The discharger's set point: droop, and active sharing on top of it (4.3, 4.7).

use orv3_common::time::{Held, Micros, Tick};
use orv3_common::units::{Milliamps, Millivolts};

use crate::timer::{RecentRange, lag};
use crate::v3::io::Converter;
use crate::v3::peers::Peers;
use crate::v3::ratings::{DROOP, MOST_POWER, NORMAL_VOLTAGE, RATED_CURRENT, TEST_POWER};
use crate::v3::sensing::readings::Readings;

/// The share loop cuts what droop alone would leave by one more than its gain. Set points at opposite
/// limits of table 2 leave 13 A, where 4.7 allows 0.8 A, most of which the sensors' errors take.
const SHARE_LOOP: TrimLoop = TrimLoop { gain: 63, lag: Micros::from_millis(640) };
/// Without the share bus, the currents on CAN serve. They come only four times a second.
const CAN_LOOP: TrimLoop = TrimLoop { gain: 15, lag: Micros::from_secs(7) };
/// Enough to bring one unit at the limit of table 2 to five at the other, with their droops' tolerance:
/// 104 mV. The sensors' errors move all the trims together by up to 60 mV more.
const LARGEST_TRIM_MICROVOLTS: i64 = 165_000;
/// Readings from before this are of a unit that was off the share bus, or still ramping.
const JOINING_TIME: Micros = Micros::from_millis(3);
/// A working loop leaves far less error than this, so a share bus that keeps showing it is broken.
const LARGEST_SHARE_ERROR: Milliamps = Milliamps(RATED_CURRENT.0 / 20);
const SHARE_ERROR_TIME: Micros = Micros::from_millis(200);
/// The share bus is also broken if it stays this far from the currents on CAN, which are
/// coarse and come late.
const LARGEST_CAN_MISMATCH: Milliamps = Milliamps(6000);
const CAN_MISMATCH_TIME: Micros = Micros::from_millis(400);

/// How every backup begins.
pub(crate) const TAKEOVER: Converter =
    Converter::Discharge { voltage: NORMAL_VOLTAGE, droop: DROOP, power_limit: None, share: true };

/// The levels that the modes ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Output {
    /// 48 V.
    Normal,
    /// 48 V with no load expected, so off the share bus.
    Idle,
    /// 51 V: VOUT_SEL, or a forced discharge.
    Raised,
    /// 48 V in an AC check, and off the share bus, so that a unit that takes no part shows on it.
    Dipped,
    /// An AC check at 47 V: under PSUs that have lowered themselves to 48 V.
    Lowered,
    /// Up to 51.5 V, at constant power.
    Test,
    /// 48 V, still limited to the test's power.
    LeavingTest,
}

struct TrimLoop {
    gain: i64,
    lag: Micros,
}

#[derive(Debug, Default)]
pub(crate) struct Discharger {
    trim_microvolts: i64,
    on_share_bus: Held,
    share_error: Held,
    can_mismatch: Held,
    share_bus: RecentRange,
    /// The share bus counts as broken until the discharger next starts.
    share_is_broken: bool,
}

impl Discharger {
    pub(crate) const fn share_is_broken(&self) -> bool {
        self.share_is_broken
    }

    /// Whether sharing asks more of this unit than any set point within its tolerance would need.
    pub(crate) const fn is_trimmed_fully_up(&self) -> bool {
        self.trim_microvolts >= LARGEST_TRIM_MICROVOLTS
    }

    pub(crate) fn step(
        &mut self,
        output: Option<Output>,
        may_trim: bool,
        readings: &Readings,
        peers: &Peers,
        elapsed: Micros,
        tick: &mut Tick,
    ) -> Converter {
        let Some(output) = output else {
            *self = Self::default();
            return Converter::Off;
        };
        let shares = may_trim && matches!(output, Output::Normal | Output::Raised);
        let own = readings.power.output_current;
        let shortfall = readings.shared_current() - own;
        let by_can = if shares { shortfall_by_can(own, peers) } else { None };
        let has_share_error = shares && !(-LARGEST_SHARE_ERROR..=LARGEST_SHARE_ERROR).contains(&shortfall);
        // A unit that a dead share bus has trimmed down to nothing sees no error on it,
        // so CAN is checked too.
        let (least, most) = self.share_bus.note(readings.shared_current().0, tick.now());
        let plausible = Milliamps(least) - LARGEST_CAN_MISMATCH..=Milliamps(most) + LARGEST_CAN_MISMATCH;
        let differs_from_can = by_can.is_some_and(|by_can| !plausible.contains(&(own + by_can)));
        let error_lasts = self.share_error.after(SHARE_ERROR_TIME, has_share_error, tick);
        let mismatch_lasts = self.can_mismatch.after(CAN_MISMATCH_TIME, differs_from_can, tick);
        if (error_lasts || mismatch_lasts) && !self.share_is_broken {
            self.share_is_broken = true;
            self.trim_microvolts = 0;
        }
        let has_joined = self.on_share_bus.after(JOINING_TIME, shares, tick);
        let has_test_power = matches!(output, Output::Test | Output::LeavingTest);
        if !may_trim || has_test_power || output == Output::Idle {
            self.trim_microvolts = 0;
        } else if shares && !self.share_is_broken {
            if has_joined {
                self.trim(shortfall, &SHARE_LOOP, elapsed);
            }
        } else if let Some(by_can) = by_can {
            self.trim(by_can, &CAN_LOOP, elapsed);
        }

        let nominal = Millivolts(match output {
            Output::Normal | Output::Idle | Output::Dipped | Output::LeavingTest => NORMAL_VOLTAGE.0,
            Output::Raised => 51_000,
            Output::Lowered => 47_000,
            // The limit is 51.5 V, and the set point has a tolerance.
            Output::Test => 51_450,
        });
        Converter::Discharge {
            voltage: nominal + Millivolts((self.trim_microvolts / 1000) as i32),
            droop: DROOP,
            power_limit: Some(if has_test_power { TEST_POWER } else { MOST_POWER }),
            share: shares && !self.share_is_broken,
        }
    }

    fn trim(&mut self, shortfall: Milliamps, control: &TrimLoop, elapsed: Micros) {
        let target = control.gain * i64::from(shortfall.0) * i64::from(DROOP.0) / 1000;
        // A longer step than this would overshoot, by the loop's own gain.
        let elapsed = elapsed.min(control.lag / (control.gain as u64 + 1));
        self.trim_microvolts = lag(self.trim_microvolts, target, elapsed, control.lag)
            .clamp(-LARGEST_TRIM_MICROVOLTS, LARGEST_TRIM_MICROVOLTS);
    }
}

/// How far this unit is under the mean of all that discharge. `None` if it hears no other.
fn shortfall_by_can(own: Milliamps, peers: &Peers) -> Option<Milliamps> {
    let mut total = own;
    let mut units = 1;
    for (_, peer) in peers.iter().filter(|(_, peer)| peer.discharging) {
        if let Some((_, current)) = peer.measurements() {
            total = total + current;
            units += 1;
        }
    }
    if units == 1 {
        return None;
    }
    Some(Milliamps(total.0 / units) - own)
}
