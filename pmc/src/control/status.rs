//! The shelf at a glance. These fields are the output of `pmc status --json`.
//!
//! Every reading comes through the gate like any other, so none is stale, and
//! one that cannot be had is `None`.
#![allow(missing_docs)] // `docs/command-line.md` describes each field.

use std::collections::BTreeMap;

use orv3_common::address::Slot;
use orv3_common::modbus::Span;
use orv3_common::registers::flags::{BbuMode, BbuStatus, ModuleSignals};
use orv3_common::registers::{LIVE, Register};
use serde::{Deserialize, Serialize};

use super::Failure;
use super::server::Session;
use crate::notation::{Target, Value};

/// Above this, something other than a BBU's 48 V holds the bus.
const PSU_VOLTS: f64 = 48.5;
const CELL_TEMPERATURES: [Register; 4] = [
    Register::CellTemperature1,
    Register::CellTemperature2,
    Register::CellTemperature3,
    Register::CellTemperature4,
];
const FAULT_WORDS: [Register; 5] = [
    Register::BbuStatus,
    Register::PermanentFailures,
    Register::BoostStatus,
    Register::ChargerStatus,
    Register::TemperatureStatus,
];
const OTHER_LIVE: [Register; 8] = [
    Register::BbuMode,
    Register::RelativeCharge,
    Register::Soh,
    Register::PackVoltage,
    Register::PackCurrent,
    Register::DischargeCurrent,
    Register::BusVoltage,
    Register::ModuleSignals,
];
const IDENTITY: [Register; 4] =
    [Register::ManufactureName, Register::ManufactureModel, Register::Serial, Register::FirmwareRevision];

#[derive(Debug, Serialize, Deserialize)]
pub struct ShelfStatus {
    pub rack_address: u8,
    pub bbu_bus: LineStatus,
    pub rack_bus: Option<LineStatus>,
    pub slots: Vec<SlotStatus>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LineStatus {
    pub device: String,
    pub connected: bool,
    pub error: Option<String>,
}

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
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SlotStatus {
    pub slot: u8,
    pub address: u8,
    pub present: bool,
    pub state: State,
    pub manufacturer: Option<String>,
    pub model: Option<String>,
    pub serial: Option<String>,
    pub firmware: Option<String>,
    pub charge_percent: Option<f64>,
    pub health_percent: Option<f64>,
    pub pack_v: Option<f64>,
    pub pack_a: Option<f64>,
    pub output_a: Option<f64>,
    pub bus_v: Option<f64>,
    pub cell_temp_c: Option<f64>,
    pub siren: Option<bool>,
    pub faults: Option<Vec<String>>,
    pub age_ms: Option<u64>,
    pub timeouts: u32,
    pub corrupt_replies: u32,
}

pub(super) async fn gather(session: &Session) -> ShelfStatus {
    let snapshot = &session.snapshot;
    let mut slots = Vec::new();
    for (slot, report) in Slot::ALL.into_iter().zip(snapshot.slots) {
        let mut readings = Readings::default();
        if report.present && !report.updating {
            // Silence leaves the rest unknown.
            readings.fetch_all(session, slot).await.ok();
        }
        let state = match (report.updating, report.present) {
            (true, _) => State::Updating,
            (false, true) => readings.state().unwrap_or(State::Unknown),
            (false, false) => State::Absent,
        };
        let text = |register| readings.value(register).map(|value| value.to_string());
        let signals = readings.word(Register::ModuleSignals).map(ModuleSignals::from_bits_retain);
        slots.push(SlotStatus {
            slot: slot.get(),
            address: snapshot.rack_address.bbu(slot).modbus(),
            present: report.present,
            state,
            manufacturer: text(Register::ManufactureName),
            model: text(Register::ManufactureModel),
            serial: text(Register::Serial),
            firmware: text(Register::FirmwareRevision),
            charge_percent: readings.number(Register::RelativeCharge),
            health_percent: readings.number(Register::Soh),
            pack_v: readings.number(Register::PackVoltage),
            pack_a: readings.number(Register::PackCurrent),
            output_a: readings.number(Register::DischargeCurrent),
            bus_v: readings.number(Register::BusVoltage),
            cell_temp_c: CELL_TEMPERATURES
                .into_iter()
                .filter_map(|sensor| readings.number(sensor))
                .reduce(f64::max),
            siren: signals.map(|signals| !signals.contains(ModuleSignals::PLS_L)),
            faults: readings.faults(),
            age_ms: readings.age_ms,
            timeouts: report.timeouts,
            corrupt_replies: report.corrupt_replies,
        });
    }
    let (bbu_bus, rack_bus) = (snapshot.bbu_bus.clone(), snapshot.rack_bus.clone());
    ShelfStatus { rack_address: snapshot.rack_address.get(), bbu_bus, rack_bus, slots }
}

/// What one BBU gave, by address.
#[derive(Default)]
struct Readings {
    words: BTreeMap<u16, u16>,
    age_ms: Option<u64>,
}

impl Readings {
    async fn fetch_all(&mut self, session: &Session, slot: Slot) -> Result<(), Failure> {
        // One read gives one moment. A unit with holes in its map is read entry by entry.
        if !self.fetch(session, slot, LIVE).await? {
            for register in OTHER_LIVE.into_iter().chain(FAULT_WORDS).chain(CELL_TEMPERATURES) {
                self.fetch(session, slot, register.span()).await?;
            }
        }
        for register in IDENTITY {
            self.fetch(session, slot, register.span()).await?;
        }
        Ok(())
    }

    /// Returns whether the BBU serves these registers.
    async fn fetch(&mut self, session: &Session, slot: Slot, span: Span) -> Result<bool, Failure> {
        match session.read(slot.get(), span).await {
            Ok(reading) => {
                self.words.extend(span.addresses().zip(reading.values));
                self.age_ms = self.age_ms.max(Some(reading.age_ms));
                Ok(true)
            }
            Err(Failure::Exception(_)) => Ok(false),
            Err(failure) => Err(failure),
        }
    }

    fn word(&self, register: Register) -> Option<u16> {
        self.words.get(&register.address()).copied()
    }

    fn value(&self, register: Register) -> Option<Value> {
        let words: Option<Vec<u16>> =
            register.span().addresses().map(|at| self.words.get(&at).copied()).collect();
        Some(Target::from(register).decode(&words?))
    }

    fn number(&self, register: Register) -> Option<f64> {
        self.value(register)?.number()
    }

    fn state(&self) -> Option<State> {
        let mode = BbuMode::from_bits_retain(self.word(Register::BbuMode)?);
        let status = BbuStatus::from_bits_retain(self.word(Register::BbuStatus).unwrap_or_default());
        Some(match () {
            () if mode.contains(BbuMode::SOH_TEST) => State::SohTest,
            () if mode.contains(BbuMode::DISCHARGE) && self.carries_nothing() => State::Armed,
            () if mode.contains(BbuMode::DISCHARGE) => State::Discharging,
            () if self.word(Register::PermanentFailures).is_some_and(|failures| failures != 0) => {
                State::Fault
            }
            () if mode.contains(BbuMode::CHARGING) => State::Charging,
            () if status.contains(BbuStatus::DISCHARGE_NOT_ALLOWED) => State::NotReady,
            () => State::Standby,
        })
    }

    /// During a neighbour's SOH test every discharger is on, and that must not read as an outage.
    fn carries_nothing(&self) -> bool {
        self.word(Register::DischargeCurrent) == Some(0)
            && self.number(Register::BusVoltage).is_some_and(|volts| volts > PSU_VOLTS)
    }

    fn faults(&self) -> Option<Vec<String>> {
        self.word(Register::BbuStatus)?;
        let mut faults = Vec::new();
        for word in FAULT_WORDS.into_iter().filter_map(|register| self.value(register)) {
            if let Value::Flags(names) = word {
                faults.extend(names);
            }
        }
        let mode = BbuMode::from_bits_retain(self.word(Register::BbuMode).unwrap_or_default());
        if mode.contains(BbuMode::CANBUS_COMMUNICATION_FAILURE) {
            faults.push("CANBUS_Communication_Failure".into());
        }
        faults.sort();
        faults.dedup();
        Some(faults)
    }
}
