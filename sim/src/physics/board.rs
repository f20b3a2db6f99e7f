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
/// Each is in still air, and what the fan adds at full speed.
const AIR_WATTS_PER_KELVIN: (f64, f64) = (1.0, 20.0);
pub(super) const FULL_AIR_WATTS_PER_KELVIN: f64 = AIR_WATTS_PER_KELVIN.0 + AIR_WATTS_PER_KELVIN.1;
const DISCHARGER_WATTS_PER_KELVIN: (f64, f64) = (0.4, 2.0);
const CHARGER_WATTS_PER_KELVIN: (f64, f64) = (0.15, 0.6);
const DISCHARGER_JOULES_PER_KELVIN: f64 = 150.0;
const CHARGER_JOULES_PER_KELVIN: f64 = 40.0;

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
    /// From 0 to 1.
    pub(crate) fan: f64,
    fan_gain: f64,
    pub(crate) discharger_celsius: f64,
    pub(crate) charger_celsius: f64,
    pub(crate) outlet_celsius: f64,
}

impl Board {
    pub(crate) fn new(tolerances: &mut Tolerances<'_>, celsius: f64) -> Self {
        Self {
            fan: 0.0,
            fan_gain: tolerances.factor(FAN_SPREAD),
            discharger_celsius: celsius,
            charger_celsius: celsius,
            outlet_celsius: celsius,
        }
    }

    fn with_fan(&self, (still, added): (f64, f64)) -> f64 {
        still + added * self.fan
    }

    /// What an awake unit uses for itself.
    pub(crate) fn own_watts(&self) -> f64 {
        CONTROL_WATTS + FAN_WATTS * self.fan.powi(3)
    }

    pub(crate) fn air(&self, celsius: f64) -> Air {
        Air { celsius, fan: self.fan, watts_per_kelvin: self.with_fan(AIR_WATTS_PER_KELVIN) }
    }

    /// The board sits behind the pack, in air at `celsius`.
    pub(crate) fn step(&mut self, duty: f64, flow: &Flow, celsius: f64, seconds: f64) {
        self.fan = settle(self.fan, duty * self.fan_gain, seconds, FAN_SECONDS);
        let (discharger, charger) =
            (self.with_fan(DISCHARGER_WATTS_PER_KELVIN), self.with_fan(CHARGER_WATTS_PER_KELVIN));
        let warm = |now, heat: f64, cooling: f64, inertia: f64| {
            settle(now, celsius + heat / cooling, seconds, inertia / cooling)
        };
        self.discharger_celsius =
            warm(self.discharger_celsius, flow.discharger_heat, discharger, DISCHARGER_JOULES_PER_KELVIN);
        self.charger_celsius =
            warm(self.charger_celsius, flow.charger_heat, charger, CHARGER_JOULES_PER_KELVIN);
        let shed =
            discharger * (self.discharger_celsius - celsius) + charger * (self.charger_celsius - celsius);
        self.outlet_celsius = celsius + shed / self.with_fan(AIR_WATTS_PER_KELVIN);
    }
}
