//! The discharger's set point: droop, and active sharing on top of it (4.3, 4.7).

use orv3_common::time::{Held, Micros, Tick};
use orv3_common::units::{Microohms, Milliamps, Millivolts, Watts};

use crate::io::Converter;
use crate::readings::Readings;
use crate::timer::lag;

/// 100 % load: 3 kW at 47.5 V (4.3.2).
pub(crate) const RATED_CURRENT: Milliamps = Milliamps(63_200);
/// The SOH discharge's constant power (4.6).
pub(crate) const TEST_POWER: Watts = Watts(1500);
/// 0.5 V from no load to full load.
const DROOP: Microohms = Microohms(7911);
/// BBU_ISHARE at full load.
const SHARE_FULL_SCALE: Millivolts = Millivolts(7000);

/// The share loop cuts what droop alone would leave by one more than this.
const SHARE_GAIN: i64 = 7;
const SHARE_LAG: Micros = Micros::from_millis(80);
/// Enough for the set point's tolerance, and too little to leave the regulation band.
const LARGEST_TRIM_MICROVOLTS: i64 = 50_000;
/// A working loop leaves far less error than this, so a share bus that keeps showing it is broken.
const SHARE_DISBELIEF: Milliamps = Milliamps(RATED_CURRENT.0 / 20);
const SHARE_DISBELIEF_TIME: Micros = Micros::from_millis(200);

const NORMAL_VOLTAGE: Millivolts = Millivolts(48_000);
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
    /// 47 V: under PSUs that have lowered themselves to 48 V.
    Lowered,
    /// Up to 51.5 V, at constant power.
    Test,
}

#[derive(Debug, Default)]
pub(crate) struct Discharger {
    trim_microvolts: i64,
    disbelief: Held,
    /// Until the discharger next starts, droop alone shares the load.
    share_broken: bool,
}

impl Discharger {
    pub(crate) fn step(
        &mut self,
        output: Option<Output>,
        readings: &Readings,
        elapsed: Micros,
        tick: &mut Tick,
    ) -> Converter {
        let Some(output) = output else {
            *self = Self::default();
            return Converter::Off;
        };
        let shares = !matches!(output, Output::Idle | Output::Test);
        if shares {
            self.follow_share_bus(readings, elapsed, tick);
        }
        let share = shares && !self.share_broken;
        let nominal = Millivolts(match output {
            Output::Normal | Output::Idle => NORMAL_VOLTAGE.0,
            Output::Raised => 51_000,
            Output::Lowered => 47_000,
            // The limit is 51.5 V, and the set point has a tolerance.
            Output::Test => 51_450,
        });
        let trim = Millivolts(if share { self.trim_microvolts / 1000 } else { 0 } as i32);
        let power_limit = (output == Output::Test).then_some(TEST_POWER);
        Converter::Discharge { voltage: nominal + trim, droop: DROOP, power_limit, share }
    }

    fn follow_share_bus(&mut self, readings: &Readings, elapsed: Micros, tick: &mut Tick) {
        let mean = i64::from(readings.power.share_bus.0) * i64::from(RATED_CURRENT.0)
            / i64::from(SHARE_FULL_SCALE.0);
        let shortfall = mean - i64::from(readings.power.output_current.0);
        let unbelievable = shortfall.abs() > SHARE_DISBELIEF.0.into();
        self.share_broken |= self.disbelief.after(SHARE_DISBELIEF_TIME, unbelievable, tick);

        let target = SHARE_GAIN * shortfall * i64::from(DROOP.0) / 1000;
        // A longer step than this would overshoot, by the loop's own gain.
        let elapsed = elapsed.min(SHARE_LAG / (SHARE_GAIN as u64 + 1));
        self.trim_microvolts = lag(self.trim_microvolts, target, elapsed, SHARE_LAG)
            .clamp(-LARGEST_TRIM_MICROVOLTS, LARGEST_TRIM_MICROVOLTS);
    }
}
