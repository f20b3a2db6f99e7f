//! The LT8228 converter, which is controlled by pins.
//!
//! Three analogue outputs set its loops, through networks that give the ranges
//! below. The droop is the board's: a resistor from IMON1 into FB1.
//!
//! A buffered DAC may not reach the lowest and the highest 6 % of a range. So `board` asks for no charge
//! current under 0.5 A, and a full-scale limit on the discharge means at least 120 A.

use core::ops::RangeInclusive;

use embedded_hal::digital::OutputPin;
use embedded_hal::pwm::SetDutyCycle;
use orv3_common::units::Millivolts;

use crate::Converter;

/// From the lowest code to the highest: FB1 in mV, FB2 in mV, and ISET1N and ISET2P in mA.
pub const BOOST_VOLTAGE: RangeInclusive<i32> = 46_000..=54_000;
/// See [`BOOST_VOLTAGE`].
pub const BUCK_VOLTAGE: RangeInclusive<i32> = 30_000..=46_000;
/// See [`BOOST_VOLTAGE`]. One output sets both limits, since only one applies at a time.
pub const BOOST_CURRENT: RangeInclusive<i32> = 0..=128_000;
/// See [`BOOST_CURRENT`].
pub const BUCK_CURRENT: RangeInclusive<i32> = 0..=8000;

/// The levels of all its pins. The default is off.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "link", derive(serde::Serialize, serde::Deserialize))]
#[allow(missing_docs)] // Each is the pin of that name in [`Lt8228`].
pub struct Setting {
    pub enable: bool,
    pub buck: bool,
    pub share: bool,
    pub boost_voltage: u16,
    pub buck_voltage: u16,
    pub current_limit: u16,
}

/// The DAC code for `value`, where the DAC's whole scale covers `range`.
fn code(value: i32, range: RangeInclusive<i32>) -> u16 {
    let width = range.end() - range.start();
    let above_start = value.saturating_sub(*range.start()).clamp(0, width);
    (i64::from(above_start) * i64::from(u16::MAX) / i64::from(width)) as u16
}

impl Setting {
    /// Nothing enabled, and every set point at its lowest.
    pub const OFF: Self = Self {
        enable: false,
        buck: false,
        share: false,
        boost_voltage: 0,
        buck_voltage: 0,
        current_limit: 0,
    };

    /// The chip has no power limit, so that becomes a current limit at the present `bus`.
    pub fn new(order: Converter, bus: Millivolts) -> Self {
        let on = Self { enable: true, ..Self::OFF };
        match order {
            Converter::Off => Self::OFF,
            Converter::Charge { current, voltage } => Self {
                buck: true,
                buck_voltage: code(voltage.0, BUCK_VOLTAGE),
                current_limit: code(current.0, BUCK_CURRENT),
                ..on
            },
            Converter::Discharge { voltage, power_limit, share, .. } => {
                let current_limit = match power_limit {
                    Some(power) => {
                        // Dividing by the bus in steps of 10 mV keeps the product within 32 bits.
                        let centivolts = (bus.0 / 10).max(1);
                        let milliamps = power.0.saturating_mul(100_000) / centivolts;
                        code(milliamps, BOOST_CURRENT)
                    }
                    None => u16::MAX,
                };
                Self { share, boost_voltage: code(voltage.0, BOOST_VOLTAGE), current_limit, ..on }
            }
        }
    }
}

/// The chip's pins.
pub struct Lt8228<Pin, Dac> {
    /// Its enable input, high to run.
    pub enable: Pin,
    /// DRXN: high to buck, which charges, and low to boost.
    pub buck: Pin,
    /// The switch that puts IMON1 on BBU_ISHARE.
    pub share: Pin,
    /// Into FB1.
    pub boost_voltage: Dac,
    /// Into FB2.
    pub buck_voltage: Dac,
    /// Into ISET1N and ISET2P.
    pub current_limit: Dac,
    /// What the pins show. It starts as [`Setting::OFF`].
    pub applied: Setting,
}

impl<Pin: OutputPin, Dac: SetDutyCycle> Lt8228<Pin, Dac> {
    /// Call it on every sample. A change of direction takes two calls, with the chip off in between.
    pub fn apply(&mut self, wanted: Setting) {
        let is_reversing = self.applied.enable && self.applied.buck != wanted.buck;
        let setting = Setting { enable: wanted.enable && !is_reversing, ..wanted };
        if core::mem::replace(&mut self.applied, setting) == setting {
            return;
        }
        // A board's own pins cannot fail, and there would be nothing better to do.
        if !setting.enable {
            self.enable.set_low().ok();
        }
        self.boost_voltage.set_duty_cycle_fraction(setting.boost_voltage, u16::MAX).ok();
        self.buck_voltage.set_duty_cycle_fraction(setting.buck_voltage, u16::MAX).ok();
        self.current_limit.set_duty_cycle_fraction(setting.current_limit, u16::MAX).ok();
        self.buck.set_state(setting.buck.into()).ok();
        self.share.set_state(setting.share.into()).ok();
        self.enable.set_state(setting.enable.into()).ok();
    }
}
