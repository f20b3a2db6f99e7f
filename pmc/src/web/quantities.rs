//! What is measured of a BBU. One table gives Redfish its sensors and Prometheus its gauges.

use orv3_common::registers::Register;

use crate::readings::Readings;

pub(super) struct Quantity {
    /// The end of its sensor's id.
    pub(super) id: &'static str,
    pub(super) about: &'static str,
    /// Redfish's reading type, and its unit.
    pub(super) kind: (&'static str, &'static str),
    /// The end of its metric's name, and the factor into that base unit.
    pub(super) metric: (&'static str, f64),
    pub(super) value: fn(&Readings) -> Option<f64>,
    /// Where our firmware stops the charger or the discharger.
    pub(super) limits: (Option<f64>, Option<f64>),
}

pub(super) const VOLTS: (&str, &str) = ("Voltage", "V");
pub(super) const CELSIUS: (&str, &str) = ("Temperature", "Cel");
const AMPERES: (&str, &str) = ("Current", "A");
const PERCENT: (&str, &str) = ("Percent", "%");
pub(super) const CELL_LIMITS: (Option<f64>, Option<f64>) = (Some(2.5), Some(4.12));

pub(super) fn watt_hours(readings: &Readings, charge: Register) -> Option<f64> {
    Some((readings.number(charge)? * readings.number(Register::DesignVoltage)? * 10.0).round() / 10.0)
}

macro_rules! quantities {
    ($($id:literal $about:literal, $kind:expr, $metric:literal * $factor:literal, $value:expr, $limits:expr;)*) => {
        pub(super) const QUANTITIES: &[Quantity] =
            &[$(Quantity { id: $id, about: $about, kind: $kind, metric: ($metric, $factor), value: $value, limits: $limits },)*];
    };
}

quantities! {
    "Charge" "State of charge", PERCENT, "charge_ratio" * 0.01, |it| it.number(Register::RelativeCharge), (None, None);
    "Health" "State of health", PERCENT, "health_ratio" * 0.01, |it| it.number(Register::Soh), (None, None);
    "PackVoltage" "Pack voltage", VOLTS, "pack_volts" * 1.0, |it| it.number(Register::PackVoltage), (Some(28.6), Some(44.8));
    "PackCurrent" "Pack current, negative when discharging", AMPERES, "pack_amperes" * 1.0,
        |it| it.number(Register::PackCurrent), (Some(-180.0), Some(6.0));
    "InputVoltage" "Busbar voltage at the unit", VOLTS, "bus_volts" * 1.0, |it| it.number(Register::BusVoltage), (None, Some(53.5));
    "InputCurrent" "Charging current", AMPERES, "charge_amperes" * 1.0, |it| it.number(Register::ChargingCurrent), (None, None);
    "OutputVoltage" "Discharger voltage", VOLTS, "output_volts" * 1.0, |it| it.number(Register::OutputVoltage), (None, Some(52.5));
    "OutputCurrent" "Current into the busbar", AMPERES, "output_amperes" * 1.0,
        |it| it.number(Register::DischargeCurrent), (None, Some(75.8));
    "StoredCharge" "Charge left", ("ChargeAh", "A.h"), "stored_coulombs" * 3600.0, |it| it.number(Register::RemainingCapacity), (None, None);
    "StoredEnergy" "Energy left, at the nominal voltage", ("EnergyWh", "W.h"), "stored_joules" * 3600.0,
        |it| watt_hours(it, Register::RemainingCapacity), (None, None);
    "Temperature" "Hottest cell sensor", CELSIUS, "cell_temperature_celsius" * 1.0, Readings::hottest_cell, (None, Some(78.0));
    "Inlet" "Inlet air", CELSIUS, "inlet_temperature_celsius" * 1.0, |it| it.number(Register::InletTemperature), (None, Some(55.0));
    "Fan" "Fan speed", ("Rotational", "{rev}/min"), "fan_rpm" * 1.0, |it| it.number(Register::FanSpeed), (None, None);
}

/// What a battery with no converter and no fan has.
const OF_V2: [&str; 8] = [
    "Charge",
    "Health",
    "PackVoltage",
    "PackCurrent",
    "InputCurrent",
    "StoredCharge",
    "StoredEnergy",
    "Temperature",
];

impl Quantity {
    pub(super) fn is_measured(&self, is_v2: bool) -> bool {
        !is_v2 || OF_V2.contains(&self.id)
    }
}
