//! What the checks excuse in a unit that has been damaged. They excuse nothing in any other unit.

use crate::physics::defects::{Damage, Defect, SensorFault, SensorName};

/// What the commands have done to one unit's hardware.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct DamageHistory {
    /// The unit has a defect now.
    pub(super) is_damaged: bool,
    /// It has had a defect since an operator last cleared its faults.
    pub(super) was_damaged: bool,
    /// One of those defects could stop the discharger.
    pub(super) may_be_stopped: bool,
    /// A defect has shown it what the specification calls a permanent failure.
    pub(super) may_fail_permanently: bool,
    pub(super) has_failed_cells: bool,
    /// It may have been unable to store or to read its memory.
    pub(super) memory_is_unreliable: bool,
    /// A command has changed its capacity, which the firmware can find only in a discharge.
    pub(super) has_hidden_wear: bool,
}

impl DamageHistory {
    pub(super) fn note(&mut self, damage: Damage) {
        self.is_damaged = !matches!(damage, Damage::Repaired);
        self.was_damaged |= self.is_damaged;
        self.may_be_stopped |= may_stop(damage);
        self.may_fail_permanently |= may_cause_permanent_fault(damage);
        self.has_failed_cells |=
            matches!(damage, Damage::Part(Defect::CellLeak | Defect::WeakGroup | Defect::CellResistance, _));
        self.memory_is_unreliable |= matches!(damage, Damage::Part(Defect::Memory, _));
    }

    /// Whether the firmware has all that it needs to know its pack's energy.
    pub(super) const fn can_know_its_energy(&self) -> bool {
        !self.was_damaged && !self.has_hidden_wear
    }

    /// Whether the unit must work again once every cause has gone, if its pack is charged.
    pub(super) const fn must_recover(&self) -> bool {
        !self.may_fail_permanently && !self.has_hidden_wear
    }

    /// An operator has cleared the unit's faults, by register 313 or by a reset.
    pub(super) const fn clear_faults(&mut self) {
        if !self.is_damaged && !self.may_fail_permanently {
            self.was_damaged = false;
            self.may_be_stopped = false;
        }
    }
}

/// Whether the firmware may rightly stop its discharger for this.
fn may_stop(damage: Damage) -> bool {
    use {Defect as D, SensorName as S};
    match damage {
        Damage::Part(defect, _) => !matches!(
            defect,
            D::Can
                | D::Rs485
                | D::Sync
                | D::Share
                | D::Memory
                | D::Charger
                | D::WeakCharger
                | D::CellSensor
                | D::BoardSensors
        ),
        Damage::Sensor(name, _) => {
            !matches!(name, S::ShareBus | S::Inlet | S::Outlet | S::ChargerTemperature)
        }
        Damage::Repaired => false,
    }
}

/// The permanent failures of section 4.10, and a failed fan (7.6).
fn may_cause_permanent_fault(damage: Damage) -> bool {
    use {Defect as D, SensorName as S};
    let is_ruinous_voltage = |volts: f64| !(2.01..4.22).contains(&volts);
    match damage {
        Damage::Part(D::CellVoltage, volts) => is_ruinous_voltage(volts),
        Damage::Part(D::CellTemperature, celsius) => celsius >= 85.0,
        Damage::Part(D::WeakFan, percent) => percent < 25.0,
        Damage::Part(defect, _) => matches!(
            defect,
            D::CellLeak
                | D::WeakGroup
                | D::CellResistance
                | D::Fan
                | D::Fuse
                | D::ChargeFuse
                | D::ChargeFet
                | D::DischargeFet
        ),
        Damage::Sensor(
            S::CellTemperature,
            SensorFault::Stuck(celsius) | SensorFault::Intermittent(celsius),
        ) => celsius >= 85.0,
        Damage::Sensor(name, _) => matches!(name, S::Fan | S::PackAmps | S::CellVolts | S::CellTemperature),
        Damage::Repaired => false,
    }
}
