//! What a fault may rightly cost its own unit. Of every other unit it may cost nothing.

use crate::physics::defects::{Damage, Defect, SensorFault, SensorName};

/// What the commands have done to one unit's hardware.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct DamageHistory {
    /// A cause is present.
    pub(super) is_damaged: bool,
    /// There has been one since an operator last cleared the unit's faults.
    pub(super) was_damaged: bool,
    /// One of those could stop the discharger.
    pub(super) may_be_stopped: bool,
    /// One has shown it what the specification calls a permanent failure.
    pub(super) may_fail_permanently: bool,
    pub(super) has_failed_cells: bool,
    /// It may have been unable to store or to read its memory.
    pub(super) memory_is_unreliable: bool,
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

    /// By register 313, or a reset.
    pub(super) const fn clear_faults(&mut self) {
        if !self.is_damaged && !self.may_fail_permanently {
            self.was_damaged = false;
            self.may_be_stopped = false;
        }
    }
}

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

/// Section 4.10, and a fan (7.6).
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
