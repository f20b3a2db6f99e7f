//! The ways in which a unit's parts, its sensors and a shelf's wires can fail, and the failures that a unit has.

use std::ops::RangeInclusive;

use orv3_common::time::Instant;

/// A way in which a BBU's hardware can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Defect {
    CellVoltage,
    CellTemperature,
    CellLeak,
    WeakGroup,
    CellResistance,
    Fan,
    WeakFan,
    Fuse,
    ChargeFuse,
    Can,
    Rs485,
    Sync,
    Share,
    Charger,
    WeakCharger,
    ChargerOffset,
    Discharger,
    WeakDischarger,
    OutputOffset,
    ChargeFet,
    DischargeFet,
    CellMonitor,
    CellSensor,
    BoardSensors,
    BusSense,
    Auxiliary,
    Memory,
    Microcontroller,
}

/// A defect as the `fault` command names it.
pub(crate) struct DefectKind {
    pub(crate) name: &'static str,
    pub(crate) defect: Defect,
    /// The value's name and range, if it takes one.
    pub(crate) value: Option<(&'static str, RangeInclusive<f64>)>,
    pub(crate) about: &'static str,
}

const fn kind(name: &'static str, defect: Defect, about: &'static str) -> DefectKind {
    DefectKind { name, defect, value: None, about }
}

impl DefectKind {
    const fn taking(self, name: &'static str, range: RangeInclusive<f64>) -> Self {
        Self { value: Some((name, range)), ..self }
    }
}

pub(crate) const DEFECTS: [DefectKind; 28] = [
    kind("cell-voltage", Defect::CellVoltage, "the first cell group reads this").taking("VOLTS", 0.0..=10.0),
    kind("cell-temp", Defect::CellTemperature, "the first pack sensor reads this")
        .taking("CELSIUS", -100.0..=300.0),
    kind("cell-leak", Defect::CellLeak, "the first cell group leaks this much more")
        .taking("AMPS", 0.0..=10.0),
    kind("weak-group", Defect::WeakGroup, "the first cell group keeps this much of its cells")
        .taking("PERCENT", 10.0..=100.0),
    kind("cell-resistance", Defect::CellResistance, "every cell's resistance grows this many times")
        .taking("FACTOR", 1.0..=20.0),
    kind("fan", Defect::Fan, "the fan stops"),
    kind("weak-fan", Defect::WeakFan, "the fan reaches this much of its speed")
        .taking("PERCENT", 0.0..=100.0),
    kind("fuse", Defect::Fuse, "the discharge fuse blows"),
    kind("charge-fuse", Defect::ChargeFuse, "the charge fuse blows"),
    kind("can", Defect::Can, "the CAN transceiver is cut off"),
    kind("rs485", Defect::Rs485, "the RS-485 transceiver is cut off"),
    kind("sync", Defect::Sync, "its two SYNC pins are cut off"),
    kind("share", Defect::Share, "the share bus reads 0 V"),
    kind("charger", Defect::Charger, "the charger gives no current"),
    kind("weak-charger", Defect::WeakCharger, "the charger gives this much of its current")
        .taking("PERCENT", 0.0..=100.0),
    kind("charger-offset", Defect::ChargerOffset, "the charger's voltage is off by this")
        .taking("VOLTS", -10.0..=10.0),
    kind("discharger", Defect::Discharger, "the discharger gives no output"),
    kind("weak-discharger", Defect::WeakDischarger, "the discharger gives at most this much of its rating")
        .taking("PERCENT", 0.0..=160.0),
    kind("output-offset", Defect::OutputOffset, "the discharger's voltage is off by this")
        .taking("VOLTS", -10.0..=10.0),
    kind("charge-fet", Defect::ChargeFet, "the pack charges uncontrolled"),
    kind("discharge-fet", Defect::DischargeFet, "the pack discharges uncontrolled"),
    kind("cell-monitor", Defect::CellMonitor, "the cell monitor falls silent"),
    kind("cell-sensor", Defect::CellSensor, "a pack thermistor's wire breaks"),
    kind("board-sensors", Defect::BoardSensors, "the board's temperature monitor falls silent"),
    kind("bus-sense", Defect::BusSense, "the bus voltage reads this").taking("VOLTS", 0.0..=65.0),
    kind("auxiliary", Defect::Auxiliary, "the 12 V supply gives this").taking("VOLTS", 0.0..=20.0),
    kind("memory", Defect::Memory, "the EEPROM falls silent"),
    kind("mcu", Defect::Microcontroller, "the microcontroller stops, with every output released"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SensorName {
    Bus,
    OutputVolts,
    OutputAmps,
    ShareBus,
    Auxiliary,
    Inlet,
    Outlet,
    ChargerTemperature,
    DischargerTemperature,
    Fan,
    PackVolts,
    PackAmps,
    CellVolts,
    CellTemperature,
}

/// Each sensor's name and unit.
pub(crate) const SENSORS: [(&str, SensorName, &str); 14] = [
    ("bus", SensorName::Bus, "V"),
    ("output-voltage", SensorName::OutputVolts, "V"),
    ("output-current", SensorName::OutputAmps, "A"),
    ("share", SensorName::ShareBus, "V"),
    ("auxiliary", SensorName::Auxiliary, "V"),
    ("inlet", SensorName::Inlet, "°C"),
    ("outlet", SensorName::Outlet, "°C"),
    ("charger-temp", SensorName::ChargerTemperature, "°C"),
    ("discharger-temp", SensorName::DischargerTemperature, "°C"),
    ("fan", SensorName::Fan, "rpm"),
    ("pack-voltage", SensorName::PackVolts, "V"),
    ("pack-current", SensorName::PackAmps, "A"),
    ("cell-voltage", SensorName::CellVolts, "V"),
    ("cell-temp", SensorName::CellTemperature, "°C"),
];

impl SensorName {
    pub(crate) const fn is_in_pack(self) -> bool {
        matches!(self, Self::PackVolts | Self::PackAmps | Self::CellVolts | Self::CellTemperature)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum SensorFault {
    Stuck(f64),
    Offset(f64),
    Gain(f64),
    /// The reading drifts by this much in each second.
    Drift(f64),
    /// The sensor reads this now and then.
    Intermittent(f64),
}

/// One of a shelf's wires.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wire {
    SyncStart,
    SyncStop,
    Soh,
    Pls,
    BkpRed,
    Share,
    VoutSel,
    Can,
    Rs485,
    /// From the controller to the rack.
    PlsOut,
    BkpOut,
    RackLine,
}

pub(crate) const WIRES: [(&str, Wire); 12] = [
    ("sync-start", Wire::SyncStart),
    ("sync-stop", Wire::SyncStop),
    ("soh", Wire::Soh),
    ("pls", Wire::Pls),
    ("bkp-red", Wire::BkpRed),
    ("share", Wire::Share),
    ("vout-sel", Wire::VoutSel),
    ("can", Wire::Can),
    ("rs485", Wire::Rs485),
    ("pls-out", Wire::PlsOut),
    ("bkp-out", Wire::BkpOut),
    ("rack-line", Wire::RackLine),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WireFault {
    /// Broken at every slot, so that each unit sees only what it drives itself.
    Open,
    Low,
    High,
    Babble,
}

/// A change to a unit's hardware.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Damage {
    Part(Defect, f64),
    Sensor(SensorName, SensorFault),
    /// Every cause is taken away.
    Repaired,
}

impl Damage {
    /// Whether a V2 bay has the part: the battery has a pack and a microcontroller, and its power module a charger.
    pub(crate) const fn fits_v2(self) -> bool {
        use Defect as D;
        match self {
            Self::Part(defect, _) => matches!(
                defect,
                D::CellVoltage
                    | D::CellTemperature
                    | D::CellLeak
                    | D::WeakGroup
                    | D::CellResistance
                    | D::Fuse
                    | D::ChargeFuse
                    | D::Charger
                    | D::WeakCharger
                    | D::ChargerOffset
                    | D::ChargeFet
                    | D::CellMonitor
                    | D::CellSensor
                    | D::Memory
                    | D::Microcontroller
            ),
            Self::Sensor(name, _) => name.is_in_pack(),
            Self::Repaired => true,
        }
    }
}

/// The failures that one unit has: at most one of each kind, and one for each sensor.
#[derive(Debug, Default)]
pub(crate) struct Defects {
    parts: Vec<(Defect, f64)>,
    sensors: Vec<(SensorName, SensorFault, Instant)>,
}

impl Defects {
    pub(crate) fn apply(&mut self, damage: Damage, now: Instant) {
        match damage {
            Damage::Part(defect, value) => {
                self.parts.retain(|&(old, _)| old != defect);
                self.parts.push((defect, value));
            }
            Damage::Sensor(name, fault) => {
                self.sensors.retain(|&(old, ..)| old != name);
                self.sensors.push((name, fault, now));
            }
            Damage::Repaired => *self = Self::default(),
        }
    }

    /// The defect's size, if the unit has it.
    pub(crate) fn value(&self, defect: Defect) -> Option<f64> {
        let &(_, value) = self.parts.iter().find(|&&(present, _)| present == defect)?;
        Some(value)
    }

    pub(crate) fn has(&self, defect: Defect) -> bool {
        self.value(defect).is_some()
    }

    /// The sensor's fault, and when it began.
    pub(crate) fn of_sensor(&self, name: SensorName) -> Option<(SensorFault, Instant)> {
        let &(_, fault, since) = self.sensors.iter().find(|&&(sensor, ..)| sensor == name)?;
        Some((fault, since))
    }

    pub(crate) const fn are_none(&self) -> bool {
        self.parts.is_empty() && self.sensors.is_empty()
    }

    pub(crate) fn are_intermittent(&self) -> bool {
        self.sensors.iter().any(|(_, fault, _)| matches!(fault, SensorFault::Intermittent(_)))
    }
}
