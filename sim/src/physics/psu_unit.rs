//! One PSU: its part of what [`Psus`](super::psu::Psus) gives, its input side, its heat and its fans.

use super::busbar::BROWN_OUT_VOLTS;
use super::environment::AMBIENT_CELSIUS;
use super::psu::WATTS_PER_PSU;
use super::settle;
use super::tolerance::Tolerances;

const MAINS_VOLTS: f64 = 277.0;
const MAINS_SPREAD: f64 = 0.01;
pub(crate) const MAINS_HERTZ: f64 = 60.0;
pub(crate) const POWER_FACTOR: f64 = 0.99;
/// How far a PSU's current lies from an equal share.
const SHARE_SPREAD: f64 = 0.02;
const EFFICIENCY: (f64, f64) = (0.97, 0.98);
const IDLE_WATTS: f64 = 10.0;
/// Above the inlet's air, at the rated power.
const OUTLET_RISE_KELVIN: f64 = 15.0;
const HOT_SPOT_RISE_KELVIN: f64 = 45.0;
const HEAT_SECONDS: f64 = 60.0;
const FAN_RPM: f64 = 20_000.0;
const FAN_SPREAD: f64 = 0.05;
const LEAST_FAN_DUTY: f64 = 0.3;
const FAN_SECONDS: f64 = 1.0;

/// What one step brings to every PSU.
pub(crate) struct Conditions {
    /// Whether the mains can carry the load.
    pub(crate) has_ac: bool,
    /// From 0 in an outage to 1 when they are sound.
    pub(crate) mains_level: f64,
    pub(crate) bus_volts: f64,
    /// What a PSU on the bus gives, before its own error.
    pub(crate) amps_each: f64,
    pub(crate) ambient_celsius: f64,
}

#[derive(Debug)]
pub(crate) struct PsuUnit {
    pub(crate) inserted: bool,
    pub(crate) has_failed: bool,
    /// Whether its own feed is on, whatever the rack's mains do.
    pub(crate) is_fed: bool,
    /// Whether it carries a share of the PSUs' current, from the mains or from its hold-up.
    pub(crate) is_on_bus: bool,
    /// Its share, against an equal one.
    pub(crate) weight: f64,
    /// The fans run at least this fast, from 0 to 1.
    pub(crate) least_fan_duty: f64,
    pub(crate) has_ac: bool,
    pub(crate) input_volts: f64,
    pub(crate) bus_volts: f64,
    pub(crate) output_amps: f64,
    pub(crate) inlet_celsius: f64,
    pub(crate) fan_rpm: f64,
    /// How warm it has become, from 0 when idle to 1 at the rated power.
    warmth: f64,
    efficiency: f64,
    /// What its input reads while the mains are sound.
    pub(crate) mains_volts: f64,
    top_fan_rpm: f64,
}

impl PsuUnit {
    pub(crate) fn new(tolerances: &mut Tolerances) -> Self {
        Self {
            inserted: true,
            has_failed: false,
            is_fed: true,
            is_on_bus: true,
            weight: tolerances.factor(SHARE_SPREAD),
            least_fan_duty: 0.0,
            has_ac: false,
            input_volts: 0.0,
            bus_volts: 0.0,
            output_amps: 0.0,
            inlet_celsius: AMBIENT_CELSIUS,
            fan_rpm: 0.0,
            warmth: 0.0,
            efficiency: tolerances.between(EFFICIENCY),
            mains_volts: MAINS_VOLTS * tolerances.factor(MAINS_SPREAD),
            top_fan_rpm: FAN_RPM * tolerances.factor(FAN_SPREAD),
        }
    }

    pub(crate) const fn is_sound(&self) -> bool {
        self.inserted && !self.has_failed
    }

    /// Its microcontroller lives off the mains, or else off the bus.
    pub(crate) fn is_awake(&self) -> bool {
        self.inserted && (self.input_volts > 0.0 || self.bus_volts > BROWN_OUT_VOLTS)
    }

    pub(crate) fn output_watts(&self) -> f64 {
        self.output_amps * self.bus_volts
    }

    pub(crate) fn input_watts(&self) -> f64 {
        if self.input_volts > 0.0 { self.output_watts() / self.efficiency + IDLE_WATTS } else { 0.0 }
    }

    pub(crate) fn input_amps(&self) -> f64 {
        self.input_watts() / (self.input_volts.max(1.0) * POWER_FACTOR)
    }

    pub(crate) fn outlet_celsius(&self) -> f64 {
        self.inlet_celsius + OUTLET_RISE_KELVIN * self.warmth
    }

    pub(crate) fn hottest_celsius(&self) -> f64 {
        self.inlet_celsius + HOT_SPOT_RISE_KELVIN * self.warmth
    }

    pub(crate) fn step(&mut self, conditions: &Conditions, seconds: f64) {
        let is_connected = self.inserted && self.is_fed;
        self.has_ac = is_connected && conditions.has_ac;
        self.input_volts = if is_connected { self.mains_volts * conditions.mains_level } else { 0.0 };
        self.bus_volts = if self.inserted { conditions.bus_volts } else { 0.0 };
        self.output_amps = if self.is_on_bus { conditions.amps_each * self.weight } else { 0.0 };

        let load = self.output_watts() / WATTS_PER_PSU;
        self.inlet_celsius = conditions.ambient_celsius;
        self.warmth = settle(self.warmth, load, seconds, HEAT_SECONDS);
        let wanted_duty = (LEAST_FAN_DUTY + (1.0 - LEAST_FAN_DUTY) * load).max(self.least_fan_duty);
        let duty = if self.is_awake() { wanted_duty.min(1.0) } else { 0.0 };
        self.fan_rpm = settle(self.fan_rpm, duty * self.top_fan_rpm, seconds, FAN_SECONDS);
    }
}
