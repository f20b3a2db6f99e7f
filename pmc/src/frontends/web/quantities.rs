//! One table of a BBU's measurements, which gives both Redfish's sensors and Prometheus's gauges.

use pmc_core::profile::Quantity;

pub(super) struct Exported {
    pub(super) quantity: Quantity,
    /// The end of its sensor's id.
    pub(super) sensor: &'static str,
    pub(super) description: &'static str,
    pub(super) kind: ReadingKind,
    /// The end of its metric's name, which is in a base unit.
    pub(super) metric: &'static str,
    /// Converts the quantity's unit into the metric's.
    pub(super) factor: f64,
}

/// Redfish's `ReadingType` and `ReadingUnits`.
#[derive(Clone, Copy)]
pub(super) struct ReadingKind {
    pub(super) name: &'static str,
    pub(super) unit: &'static str,
}

pub(super) const VOLTS: ReadingKind = ReadingKind { name: "Voltage", unit: "V" };
pub(super) const WATTS: ReadingKind = ReadingKind { name: "Power", unit: "W" };
pub(super) const CELSIUS: ReadingKind = ReadingKind { name: "Temperature", unit: "Cel" };
const AMPERES: ReadingKind = ReadingKind { name: "Current", unit: "A" };
const PERCENT: ReadingKind = ReadingKind { name: "Percent", unit: "%" };
const AMP_HOURS: ReadingKind = ReadingKind { name: "ChargeAh", unit: "A.h" };
const WATT_HOURS: ReadingKind = ReadingKind { name: "EnergyWh", unit: "W.h" };
const RPM: ReadingKind = ReadingKind { name: "Rotational", unit: "{rev}/min" };

macro_rules! exported {
    ($($quantity:ident $sensor:literal $text:literal, $kind:ident, $metric:literal * $factor:literal;)*) => {
        pub(super) const EXPORTED: &[Exported] = &[$(Exported {
            quantity: Quantity::$quantity,
            sensor: $sensor,
            description: $text,
            kind: $kind,
            metric: $metric,
            factor: $factor,
        },)*];
    };
}

exported! {
    Charge "Charge" "State of charge", PERCENT, "charge_ratio" * 0.01;
    Health "Health" "State of health", PERCENT, "health_ratio" * 0.01;
    PackVoltage "PackVoltage" "Pack voltage", VOLTS, "pack_volts" * 1.0;
    PackCurrent "PackCurrent" "Pack current, negative when discharging", AMPERES, "pack_amperes" * 1.0;
    BusVoltage "InputVoltage" "Busbar voltage at the unit", VOLTS, "bus_volts" * 1.0;
    ChargingCurrent "InputCurrent" "Charging current", AMPERES, "charge_amperes" * 1.0;
    OutputVoltage "OutputVoltage" "Discharger voltage", VOLTS, "output_volts" * 1.0;
    OutputCurrent "OutputCurrent" "Current into the busbar", AMPERES, "output_amperes" * 1.0;
    StoredCharge "StoredCharge" "Charge left", AMP_HOURS, "stored_coulombs" * 3600.0;
    StoredEnergy "StoredEnergy" "Energy left, at the nominal voltage", WATT_HOURS, "stored_joules" * 3600.0;
    CellTemperature "Temperature" "Hottest cell sensor", CELSIUS, "cell_temperature_celsius" * 1.0;
    InletTemperature "Inlet" "Inlet air", CELSIUS, "inlet_temperature_celsius" * 1.0;
    FanSpeed "Fan" "Fan speed", RPM, "fan_rpm" * 1.0;
}
