//! What is measured of a module, and which registers feed it.

use orv3_common::registers::Register;

use serde::{Deserialize, Serialize};

use crate::model::readings::{Readings, State};

/// Each is in its [`Quantity::unit`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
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
    /// These four are of the mains.
    InputVoltage,
    InputCurrent,
    InputPower,
    InputFrequency,
    OutletTemperature,
    /// Of the hottest part of a module that has no cells.
    Temperature,
}

impl Quantity {
    pub const fn unit(self) -> &'static str {
        match self {
            Self::Charge | Self::Health => "%",
            Self::PackVoltage | Self::BusVoltage | Self::OutputVoltage | Self::InputVoltage => "V",
            Self::PackCurrent | Self::ChargingCurrent | Self::OutputCurrent | Self::InputCurrent => "A",
            Self::OutputPower | Self::InputPower => "W",
            Self::StoredCharge | Self::FullCharge | Self::DesignCharge => "Ah",
            Self::StoredEnergy | Self::FullEnergy | Self::DesignEnergy => "Wh",
            Self::CellTemperature | Self::InletTemperature | Self::OutletTemperature | Self::Temperature => {
                "°C"
            }
            Self::FanSpeed => "rpm",
            Self::InputFrequency => "Hz",
            Self::Cycles | Self::Discharges => "",
        }
    }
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

#[derive(Clone, Copy, Debug)]
pub enum Formula {
    Register(Register),
    /// The entry at this address of the module's own map, times a factor.
    Own(u16, f64),
    /// That entry, but only of a PSU that feeds the bus.
    WhileSupplying(u16),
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
    pub const fn new(quantity: Quantity, formula: Formula) -> Self {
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
    /// The ORV3 registers that it reads.
    pub fn roles(&self) -> Vec<Register> {
        match *self {
            Self::Register(register) => vec![register],
            Self::Own(..) | Self::WhileSupplying(_) => Vec::new(),
            Self::Highest(sensors) => sensors.into(),
            Self::Energy(charge) => vec![charge, Register::DesignVoltage],
            Self::Power { amperes, volts } | Self::DischargePower { amperes, volts } => vec![amperes, volts],
        }
    }

    pub(super) fn apply(&self, readings: &Readings) -> Option<f64> {
        match *self {
            Self::Register(register) => readings.number(register),
            Self::Own(address, factor) => Some(readings.own_number(address)? * factor),
            Self::WhileSupplying(address) if readings.state()? == State::Supplying => {
                readings.own_number(address)
            }
            Self::WhileSupplying(_) => None,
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
