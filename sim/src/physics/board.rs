//! The fan, the air that it moves, and the power board's hot spots.

use super::converter::Flow;
use super::settle;
use super::tolerance::Tolerances;

pub(crate) const FAN_RPM: f64 = 16_000.0;
const FAN_SPREAD: f64 = 0.1;
const FAN_SECONDS: f64 = 1.0;
const FAN_WATTS: f64 = 12.0;
/// The microcontrollers and the auxiliary supply.
const CONTROL_WATTS: f64 = 4.0;
const AIR_STREAM: Cooling = Cooling { still: 1.0, added_by_fan: 20.0 };
pub(super) const FULL_AIR_WATTS_PER_KELVIN: f64 = AIR_STREAM.still + AIR_STREAM.added_by_fan;
const DISCHARGER_COOLING: Cooling = Cooling { still: 0.4, added_by_fan: 2.0 };
const CHARGER_COOLING: Cooling = Cooling { still: 0.15, added_by_fan: 0.6 };
const DISCHARGER_JOULES_PER_KELVIN: f64 = 150.0;
const CHARGER_JOULES_PER_KELVIN: f64 = 40.0;

/// A thermal conductance in watts per kelvin: in still air, and what the fan adds at full speed.
pub(super) struct Cooling {
    pub(super) still: f64,
    pub(super) added_by_fan: f64,
}

impl Cooling {
    /// The conductance at a fan speed from 0 to 1.
    pub(super) fn at(&self, fan: f64) -> f64 {
        self.still + self.added_by_fan * fan
    }
}

/// The air that passes the pack.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Air {
    pub(crate) celsius: f64,
    /// The fan's speed, from 0 to 1.
    pub(crate) fan: f64,
    /// The heat that the stream carries away for each kelvin that it warms.
    pub(crate) watts_per_kelvin: f64,
}

#[derive(Debug)]
pub(crate) struct Board {
    /// The fan's speed, from 0 to 1.
    pub(crate) fan: f64,
    fan_gain: f64,
    pub(crate) discharger_celsius: f64,
    pub(crate) charger_celsius: f64,
    pub(crate) outlet_celsius: f64,
}

impl Board {
    pub(crate) fn new(tolerances: &mut Tolerances, celsius: f64) -> Self {
        Self {
            fan: 0.0,
            fan_gain: tolerances.factor(FAN_SPREAD),
            discharger_celsius: celsius,
            charger_celsius: celsius,
            outlet_celsius: celsius,
        }
    }

    /// What an awake unit uses for itself.
    pub(crate) fn own_watts(&self) -> f64 {
        CONTROL_WATTS + FAN_WATTS * self.fan.powi(3)
    }

    pub(crate) fn air(&self, celsius: f64) -> Air {
        Air { celsius, fan: self.fan, watts_per_kelvin: AIR_STREAM.at(self.fan) }
    }

    /// The board sits behind the pack, in air at `celsius`.
    pub(crate) fn step(&mut self, duty: f64, flow: &Flow, celsius: f64, seconds: f64) {
        self.fan = settle(self.fan, duty * self.fan_gain, seconds, FAN_SECONDS);
        let discharger_cooling = DISCHARGER_COOLING.at(self.fan);
        let charger_cooling = CHARGER_COOLING.at(self.fan);

        // Each hot spot is a first-order lag towards the temperature at which it sheds all its heat.
        let warm = |present: f64, heat: f64, cooling: f64, heat_capacity: f64| {
            let steady_celsius = celsius + heat / cooling;
            settle(present, steady_celsius, seconds, heat_capacity / cooling)
        };
        self.discharger_celsius = warm(
            self.discharger_celsius,
            flow.discharger_heat,
            discharger_cooling,
            DISCHARGER_JOULES_PER_KELVIN,
        );
        self.charger_celsius =
            warm(self.charger_celsius, flow.charger_heat, charger_cooling, CHARGER_JOULES_PER_KELVIN);

        let watts_to_air = discharger_cooling * (self.discharger_celsius - celsius)
            + charger_cooling * (self.charger_celsius - celsius);
        self.outlet_celsius = celsius + watts_to_air / AIR_STREAM.at(self.fan);
    }
}
