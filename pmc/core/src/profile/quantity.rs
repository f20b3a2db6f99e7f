//! What is measured of a module, and which registers feed it.

use orv3_common::registers::Register;

use crate::model::readings::Readings;

/// Each is in volts, amperes, watts, ampere-hours, watt-hours, percent, °C or rpm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Charge,
    Health,
    PackVoltage,
    /// Negative when discharging.
    PackCurrent,
    BusVoltage,
    ChargingCurrent,
    OutputVoltage,
    OutputCurrent,
    OutputPower,
    StoredCharge,
    StoredEnergy,
    FullCharge,
    FullEnergy,
    DesignCharge,
    DesignEnergy,
    /// Of the hottest sensor.
    CellTemperature,
    InletTemperature,
    FanSpeed,
    Cycles,
    /// Outages that the module has backed up.
    Discharges,
}

#[derive(Debug)]
pub struct Feed {
    pub quantity: Quantity,
    pub formula: Formula,
    pub limits: Limits,
}

/// Where our firmware stops the charger or the discharger.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub low: Option<f64>,
    pub high: Option<f64>,
}

#[derive(Debug)]
pub enum Formula {
    Register(Register),
    /// The highest of those that are known.
    Highest(&'static [Register]),
    /// This charge at the pack's design voltage, to a tenth of a watt-hour.
    Energy(Register),
    Power {
        amperes: Register,
        volts: Register,
    },
    /// For a current that is negative when discharging. Charging counts as no power.
    DischargePower {
        amperes: Register,
        volts: Register,
    },
}

impl Feed {
    pub(super) const fn new(quantity: Quantity, formula: Formula) -> Self {
        Self { quantity, formula, limits: Limits::NONE }
    }

    pub(super) const fn register(quantity: Quantity, register: Register) -> Self {
        Self::new(quantity, Formula::Register(register))
    }

    pub(super) const fn at_least(mut self, low: f64) -> Self {
        self.limits.low = Some(low);
        self
    }

    pub(super) const fn at_most(mut self, high: f64) -> Self {
        self.limits.high = Some(high);
        self
    }
}

impl Limits {
    pub const NONE: Self = Self { low: None, high: None };

    pub fn are_reached_by(self, value: f64) -> bool {
        self.low.is_some_and(|low| value <= low) || self.high.is_some_and(|high| value >= high)
    }
}

impl Formula {
    pub(super) fn apply(&self, readings: &Readings) -> Option<f64> {
        match *self {
            Self::Register(register) => readings.number(register),
            Self::Highest(sensors) => {
                sensors.iter().filter_map(|&sensor| readings.number(sensor)).reduce(f64::max)
            }
            Self::Energy(charge) => {
                let watt_hours = readings.number(charge)? * readings.number(Register::DesignVoltage)?;
                Some((watt_hours * 10.0).round() / 10.0)
            }
            Self::Power { amperes, volts } => Some(readings.number(amperes)? * readings.number(volts)?),
            Self::DischargePower { amperes, volts } => {
                let discharge_amperes = (-readings.number(amperes)?).max(0.0);
                // Adding zero turns -0.0, which would print with its sign, into 0.0.
                Some(discharge_amperes * readings.number(volts)? + 0.0)
            }
        }
    }
}
