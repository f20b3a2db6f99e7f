//! The tables of a module's measurements, which give both Redfish's sensors and Prometheus's gauges.

use pmc_core::profile::{ModuleKind, Profile, Quantity};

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
#[derive(Clone, Copy, PartialEq)]
pub(super) struct ReadingKind {
    pub(super) name: &'static str,
    pub(super) unit: &'static str,
}

pub(super) const VOLTS: ReadingKind = ReadingKind { name: "Voltage", unit: "V" };
pub(super) const WATTS: ReadingKind = ReadingKind { name: "Power", unit: "W" };
pub(super) const CELSIUS: ReadingKind = ReadingKind { name: "Temperature", unit: "Cel" };
pub(super) const AMPERES: ReadingKind = ReadingKind { name: "Current", unit: "A" };
pub(super) const PERCENT: ReadingKind = ReadingKind { name: "Percent", unit: "%" };
const AMP_HOURS: ReadingKind = ReadingKind { name: "ChargeAh", unit: "A.h" };
const WATT_HOURS: ReadingKind = ReadingKind { name: "EnergyWh", unit: "W.h" };
pub(super) const KILOWATT_HOURS: ReadingKind = ReadingKind { name: "EnergykWh", unit: "kW.h" };
pub(super) const RPM: ReadingKind = ReadingKind { name: "Rotational", unit: "{rev}/min" };
const HERTZ: ReadingKind = ReadingKind { name: "Frequency", unit: "Hz" };

impl ReadingKind {
    pub(super) fn is_electrical(self) -> bool {
        [VOLTS, AMPERES, WATTS, HERTZ, KILOWATT_HOURS].contains(&self)
    }
}

macro_rules! exported {
    ($table:ident: $($quantity:ident $sensor:literal $text:literal, $kind:ident, $metric:literal * $factor:literal;)*) => {
        const $table: &[Exported] = &[$(Exported {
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
    STORAGE:
    Charge "Charge" "State of charge", PERCENT, "charge_ratio" * 0.01;
    Health "Health" "State of health", PERCENT, "health_ratio" * 0.01;
    PackVoltage "PackVoltage" "Pack voltage", VOLTS, "pack_volts" * 1.0;
    PackCurrent "PackCurrent" "Pack current, negative when discharging", AMPERES, "pack_amperes" * 1.0;
    BusVoltage "InputVoltage" "Busbar voltage at the unit", VOLTS, "bus_volts" * 1.0;
    ChargingCurrent "InputCurrent" "Charging current", AMPERES, "charge_amperes" * 1.0;
    OutputVoltage "OutputVoltage" "Discharger voltage", VOLTS, "output_volts" * 1.0;
    OutputCurrent "OutputCurrent" "Current into the busbar", AMPERES, "output_amperes" * 1.0;
    StoredCharge "StoredCharge" "Charge left", AMP_HOURS, "stored_coulombs" * 3600.0;
    CellTemperature "Temperature" "Hottest cell sensor", CELSIUS, "cell_temperature_celsius" * 1.0;
}

exported! {
    BATTERY:
    StoredEnergy "StoredEnergy" "Energy left, at the nominal voltage", WATT_HOURS, "stored_joules" * 3600.0;
}

exported! {
    CAPACITOR:
    StoredEnergy "StoredEnergy" "Energy left", WATT_HOURS, "stored_joules" * 3600.0;
}

exported! {
    SUPPLY:
    InputVoltage "InputVoltage" "Mains voltage", VOLTS, "input_volts" * 1.0;
    InputCurrent "InputCurrent" "Current from the mains", AMPERES, "input_amperes" * 1.0;
    InputPower "InputPower" "Power from the mains", WATTS, "input_watts" * 1.0;
    InputFrequency "InputFrequency" "Mains frequency", HERTZ, "input_hertz" * 1.0;
    OutputVoltage "OutputVoltage" "Output voltage", VOLTS, "output_volts" * 1.0;
    OutputCurrent "OutputCurrent" "Current into the busbar", AMPERES, "output_amperes" * 1.0;
    OutputPower "OutputPower" "Power into the busbar", WATTS, "output_watts" * 1.0;
    Temperature "Temperature" "Hottest part", CELSIUS, "temperature_celsius" * 1.0;
}

exported! {
    COOLING:
    InletTemperature "Inlet" "Inlet air", CELSIUS, "inlet_temperature_celsius" * 1.0;
    OutletTemperature "Outlet" "Outlet air", CELSIUS, "outlet_temperature_celsius" * 1.0;
    FanSpeed "Fan" "Fan speed", RPM, "fan_rpm" * 1.0;
}

/// What this kind of module may measure. Its profile's feeds say what it does.
pub(super) fn exported(profile: &Profile) -> impl Iterator<Item = &'static Exported> {
    let tables: &[&[Exported]] = match profile.kind {
        ModuleKind::Battery => &[STORAGE, BATTERY, COOLING],
        ModuleKind::Capacitor => &[STORAGE, CAPACITOR, COOLING],
        ModuleKind::Supply => &[SUPPLY, COOLING],
    };
    tables.iter().copied().flatten()
}
