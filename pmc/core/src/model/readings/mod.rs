//! What one module's registers say, as far as they are known.

mod own_map;

use std::ops::Range;

use orv3_common::pack::report::Report;
use orv3_common::registers::flags::{BatteryStatus, BbuMode, BbuStatus, ModuleSignals};
use orv3_common::registers::{MAP_END, Register, join_words};
use orv3_common::sbs::{self, Condition};
use orv3_common::time::Instant;
use serde::{Deserialize, Serialize};

use super::map::{ORV3_MAP, RegisterMap};
use super::notation::{Target, Value};
use super::pack_status::PackStatus;

/// Above this, something other than a BBU's 48 V holds the bus.
pub(crate) const PSU_VOLTS: f64 = 48.5;
/// No load runs on this. It is also the least that a BBU can report on CAN.
pub(crate) const DEAD_VOLTS: f64 = 42.2;
/// The lowest bus on which our firmware charges.
const CHARGING_VOLTS: f64 = 49.0;
/// The values of register 306.
pub const FORCED_DISCHARGE: u16 = 1;
pub const FORCED_DETACH: u16 = 2;
/// Our firmware's state in register 106, once its backup time is up.
const SPENT: u16 = 4;
/// A cell temperature outside this is from a sensor that is not fitted, or not working.
const PLAUSIBLE_CELSIUS: Range<f64> = -60.0..150.0;
/// With more charge than this, a pack cannot have no capacity left.
const NEARLY_EMPTY_PERCENT: u16 = 5;
pub const CELL_TEMPERATURES: [Register; 4] = [
    Register::CellTemperature1,
    Register::CellTemperature2,
    Register::CellTemperature3,
    Register::CellTemperature4,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Absent,
    Unknown,
    Updating,
    Standby,
    Charging,
    Discharging,
    Armed,
    SohTest,
    NotReady,
    Fault,
    /// A PSU that has mains.
    Supplying,
    NoMains,
}

/// The ORV3 map names the readings of every kind of unit. One with another map is translated into it.
#[derive(Clone, Debug)]
pub struct Readings {
    map: &'static RegisterMap,
    /// By address in the ORV3 map.
    words: [Option<u16>; MAP_END as usize],
    /// Addresses and words of any other map, in order. A profile's size bounds them.
    own: Vec<(u16, u16)>,
    /// Only a PSU tells this.
    pub(crate) has_mains: Option<bool>,
    /// When the oldest live register was read.
    pub(crate) taken: Option<Instant>,
    /// When register 107 was read.
    pub(crate) mode_taken: Option<Instant>,
    /// Only a unit on SMBus has these.
    pub(crate) sbs: Option<SbsExtras>,
    /// Only our firmware gives one.
    pub(crate) pack: Option<PackReading>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct PackReading {
    pub(crate) report: Report,
    /// Register 131 at that time, since the report is read less often.
    pub(crate) remaining_capacity: Option<u16>,
}

/// What a Smart Battery gives, and the ORV3 map has no register for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SbsExtras {
    pub(crate) cell_millivolts: [Option<u16>; sbs::CELL_GROUPS],
    /// Only our firmware has the condition block.
    pub(crate) condition: Option<Condition>,
    /// The read of some fault bits failed.
    pub(crate) misses_faults: bool,
}

impl Readings {
    pub const NONE: Self = Self::of(&ORV3_MAP);

    /// Nothing is known yet. [`Readings::insert`] takes the words, and [`Readings::complete`] must follow.
    pub const fn of(map: &'static RegisterMap) -> Self {
        Self {
            map,
            words: [None; MAP_END as usize],
            own: Vec::new(),
            has_mains: None,
            taken: None,
            mode_taken: None,
            sbs: None,
            pack: None,
        }
    }

    pub fn complete(&mut self) {
        self.translate();
        self.drop_impossible();
    }

    /// Makes unknown what no cell can have, or what the unit's other registers rule out.
    fn drop_impossible(&mut self) {
        for sensor in CELL_TEMPERATURES {
            if self.number(sensor).is_some_and(|celsius| !PLAUSIBLE_CELSIUS.contains(&celsius)) {
                self.remove(sensor);
            }
        }
        // Another vendor's unit may give 0 for a register that it lacks.
        if self.pack.is_some() {
            return;
        }
        let is_discharging = self.word(Register::BbuMode).map(|mode| mode & BbuMode::DISCHARGE.bits() != 0);
        let stands_by = is_discharging == Some(false) && self.would_discharge() == Some(true);
        if stands_by && self.word(Register::BusVoltage) == Some(0) {
            self.remove(Register::BusVoltage);
        }
        let has_charge =
            self.word(Register::RelativeCharge).is_some_and(|percent| percent > NEARLY_EMPTY_PERCENT);
        if has_charge && self.word(Register::RemainingCapacity) == Some(0) {
            self.remove(Register::RemainingCapacity);
        }
    }

    fn remove(&mut self, register: Register) {
        self.words[usize::from(register.address())] = None;
    }

    pub(crate) fn at(&self, address: u16) -> Option<u16> {
        *self.words.get(usize::from(address))?
    }

    pub(crate) fn word(&self, register: Register) -> Option<u16> {
        self.words[usize::from(register.address())]
    }

    fn words(&self, register: Register) -> Option<Vec<u16>> {
        self.words[register.span().range()].iter().copied().collect()
    }

    pub(crate) fn raw(&self, register: Register) -> Option<u32> {
        self.words(register).map(join_words)
    }

    pub(crate) fn value(&self, register: Register) -> Option<Value> {
        let target = Target::from(register);
        // Most are one word, and need no allocation.
        Some(match register.span().count {
            1 => target.decode(&[self.word(register)?]),
            _ => target.decode(&self.words(register)?),
        })
    }

    pub(crate) fn text(&self, register: Register) -> Option<String> {
        self.value(register).map(|value| value.to_string())
    }

    pub(crate) fn number(&self, register: Register) -> Option<f64> {
        self.value(register)?.number()
    }

    pub(crate) fn pack_status(&self) -> Option<PackStatus> {
        self.pack.as_ref().map(|pack| PackStatus::from(&pack.report))
    }

    /// `cells` are their addresses in the module's own map.
    pub(crate) fn cell_volts(&self, cells: &[u16]) -> Vec<Option<f64>> {
        if let Some(extras) = self.sbs {
            return extras.cell_millivolts.map(|cell| Some(f64::from(cell?) / 1000.0)).into();
        }
        cells.iter().map(|&address| self.own_number(address)).collect()
    }

    /// Those that are known, and can be true.
    pub(crate) fn cell_temperatures(&self) -> impl Iterator<Item = f64> {
        let known = CELL_TEMPERATURES.into_iter().filter_map(|sensor| self.number(sensor));
        known.filter(|celsius| PLAUSIBLE_CELSIUS.contains(celsius))
    }

    pub(crate) fn has_status(&self, flag: BbuStatus) -> bool {
        self.word(Register::BbuStatus).is_some_and(|word| word & flag.bits() != 0)
    }

    pub(crate) fn has_battery_status(&self, flag: BatteryStatus) -> bool {
        self.word(Register::BatteryStatus).is_some_and(|word| word & flag.bits() != 0)
    }

    /// The condition block of a Smart Battery that runs our firmware.
    pub(crate) fn condition(&self) -> Option<Condition> {
        self.sbs?.condition
    }

    /// Whether a Smart Battery may have more faults than those that were read.
    pub(crate) fn misses_faults(&self) -> bool {
        self.sbs.is_some_and(|extras| extras.misses_faults)
    }

    /// Without mains a PSU may flag its converters too, and that is no fault of its own.
    pub(crate) fn has_failed(&self) -> bool {
        self.has_mains != Some(false)
            && self.word(Register::PermanentFailures).is_some_and(|failures| failures != 0)
    }

    pub(crate) fn is_told_to_discharge(&self) -> bool {
        self.word(Register::ControlMode) == Some(FORCED_DISCHARGE)
    }

    /// The mode's flag counts too, since register 306 is not read together with the status.
    pub(crate) fn is_detached(&self) -> bool {
        let is_overridden = self
            .word(Register::BbuMode)
            .is_some_and(|mode| mode & BbuMode::SYSTEM_CONTROL_ENABLE.bits() != 0);
        self.word(Register::ControlMode) == Some(FORCED_DETACH)
            || (is_overridden
                && !self.is_told_to_discharge()
                && self.has_status(BbuStatus::DISCHARGE_NOT_ALLOWED))
    }

    /// Whether it has used up its backup time. Only our firmware tells, and on a dead bus it is taken for ours even before
    /// its report has been read.
    pub(crate) fn is_spent(&self) -> bool {
        let bus_is_dead = self.number(Register::BusVoltage).is_some_and(|volts| volts <= DEAD_VOLTS);
        (self.pack.is_some() || bus_is_dead) && self.word(Register::ManufacturerAccess) == Some(SPENT)
    }

    /// Whether it would take part in a backup, even if it could not give a whole one.
    pub(crate) fn would_discharge(&self) -> Option<bool> {
        self.word(Register::BbuStatus)?;
        let detached = self.word(Register::ControlMode) == Some(FORCED_DETACH);
        // A battery with the condition block goes on discharging after Fail, unless it also says Stop Discharge.
        let stopped_by_failure = self.has_failed() && self.condition().is_none();
        Some(!(detached || stopped_by_failure || self.has_status(BbuStatus::DISCHARGE_NOT_ALLOWED)))
    }

    /// Whether PLS_L is low at this unit.
    pub(crate) fn siren(&self) -> Option<bool> {
        self.word(Register::ModuleSignals).map(|signals| signals & ModuleSignals::PLS_L.bits() == 0)
    }

    pub(crate) fn bus_is_low(&self) -> Option<bool> {
        self.number(Register::BusVoltage).map(|volts| volts <= PSU_VOLTS)
    }

    pub(crate) fn state(&self) -> Option<State> {
        match self.has_mains {
            Some(false) => return Some(State::NoMains),
            Some(true) if self.has_failed() => return Some(State::Fault),
            Some(true) => return Some(State::Supplying),
            None => {}
        }
        let mode = BbuMode::from_bits_retain(self.word(Register::BbuMode)?);
        // During a neighbour's SOH test every discharger is on, and that must not read as an outage.
        let carries_nothing =
            self.word(Register::DischargeCurrent) == Some(0) && self.bus_is_low() == Some(false);
        let state = if mode.contains(BbuMode::SOH_TEST) {
            State::SohTest
        } else if mode.contains(BbuMode::DISCHARGE) {
            if carries_nothing { State::Armed } else { State::Discharging }
        } else if self.has_failed() {
            State::Fault
        } else if mode.contains(BbuMode::CHARGING) {
            State::Charging
        } else if self.has_status(BbuStatus::DISCHARGE_NOT_ALLOWED) {
            State::NotReady
        } else {
            State::Standby
        };
        Some(state)
    }

    /// A charger has no input in an outage, and ours also waits for a moment after one. Neither is its fault.
    fn mains_explain_low_input(&self) -> bool {
        let is_ours = self.pack.is_some();
        // A reading that has just jumped is unknown until it has been read again.
        let Some(volts) = self.number(Register::BusVoltage) else { return is_ours };
        volts <= PSU_VOLTS || (is_ours && volts >= CHARGING_VOLTS)
    }

    /// The names of the fault flags that are set, in no order.
    pub(crate) fn fault_flags(&self) -> Option<Vec<String>> {
        self.word(Register::BbuStatus)?;
        let mut faults = self.own_faults();
        if self.mains_explain_low_input() {
            faults.retain(|fault| fault != "Charger_Input_UVP");
        }
        // A unit that does as it was told has no fault.
        if faults == ["Discharge_Not_Allowed"] && (self.is_detached() || self.is_spent()) {
            faults.clear();
        }
        let condition = self.condition().unwrap_or_default();
        for &(flag, name) in Condition::FAULTS {
            if condition.contains(flag) {
                faults.push(name.into());
            }
        }
        if faults.is_empty() && self.misses_faults() {
            return None;
        }
        Some(faults)
    }
}
