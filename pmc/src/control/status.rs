//! The shelf at a glance. These fields are the output of `pmc status --json`.
//!
//! Every reading comes through the gate like any other, so none is stale, and
//! one that cannot be had is `None`.

use orv3_common::address::{BbuAddress, Slot};
use orv3_common::modbus::Span;
use orv3_common::registers::{LIVE, Register};
use orv3_common::time::Micros;
use serde::{Deserialize, Serialize};

use super::Failure;
use super::server::Session;
use crate::alarm::Alarm;
use crate::bridge::Counters;
use crate::gate::SlotReport;
use crate::pack::PackStatus;
pub use crate::readings::State;
use crate::readings::{CELL_TEMPERATURES, FAULT_WORDS, Readings};
use crate::shelf::{Board, Outage, Report, Reserve, Verdict};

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
    /// `None` in a V2 shelf.
    pub bbu_bus: Option<LineStatus>,
    pub rack_bus: Option<LineStatus>,
    /// `None` while a stuck GPIO chip holds up the shelf's logic.
    #[serde(flatten)]
    pub overview: Option<Overview>,
    pub slots: Vec<SlotStatus>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Overview {
    pub pls: Verdict,
    pub redundancy_lost: Verdict,
    pub outage: Option<Outage>,
    pub reserve: Reserve,
    pub peers: Vec<u8>,
    pub alarms: Vec<Alarm>,
    pub board: Board,
    pub shelf_can: Option<Counters>,
    pub chain_can: Option<Counters>,
}

impl From<&Report> for Overview {
    fn from(report: &Report) -> Self {
        Self {
            pls: report.siren.clone(),
            redundancy_lost: report.redundancy.clone(),
            outage: report.outage,
            reserve: report.reserve,
            peers: report.peers.clone(),
            alarms: report.alarms.clone(),
            board: report.board.clone(),
            shelf_can: report.can[0],
            chain_can: report.can[1],
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LineStatus {
    pub device: String,
    pub connected: bool,
    pub error: Option<String>,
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
    pub output_w: Option<f64>,
    pub bus_v: Option<f64>,
    pub cell_v: Vec<Option<f64>>,
    pub cell_temp_c: Option<f64>,
    pub siren: Option<bool>,
    pub faults: Option<Vec<String>>,
    /// `None` of a unit that does not run our firmware.
    pub pack: Option<PackStatus>,
    pub age_ms: Option<u64>,
    pub timeouts: u32,
    pub corrupt_replies: u32,
}

impl SlotStatus {
    pub(crate) fn new(
        bbu: BbuAddress,
        is_v2: bool,
        report: SlotReport,
        readings: &Readings,
        age_ms: Option<u64>,
    ) -> Self {
        let text = |register| readings.text(register);
        Self {
            slot: bbu.slot.get(),
            address: if is_v2 { crate::v2::modbus_address(bbu.rack, bbu.slot) } else { bbu.modbus() },
            present: report.present,
            state: readings.state_behind(report),
            manufacturer: text(Register::ManufactureName),
            model: text(Register::ManufactureModel),
            serial: text(Register::Serial),
            firmware: text(Register::FirmwareRevision),
            charge_percent: readings.number(Register::RelativeCharge),
            health_percent: readings.number(Register::Soh),
            pack_v: readings.number(Register::PackVoltage),
            pack_a: readings.number(Register::PackCurrent),
            output_a: readings.number(Register::DischargeCurrent),
            output_w: readings.output_watts().map(f64::round),
            cell_v: readings.cell_volts(),
            bus_v: readings.number(Register::BusVoltage),
            cell_temp_c: readings.hottest_cell(),
            siren: readings.siren(),
            faults: readings.faults(),
            pack: readings.pack_status(),
            age_ms,
            timeouts: report.timeouts,
            corrupt_replies: report.corrupt_replies,
        }
    }
}

pub(super) async fn gather(session: &Session) -> ShelfStatus {
    let snapshot = &session.snapshot;
    let mut slots = Vec::new();
    for (slot, report) in crate::shelf::slots(snapshot.v2.is_some()).iter().copied().zip(snapshot.slots) {
        let mut fetched = Fetched { readings: Readings::NONE, age_ms: None };
        if let Some(survey) = &snapshot.v2 {
            fetched = Fetched {
                readings: survey.readings[slot.index()].clone(),
                age_ms: report.live_age.map(Micros::as_millis),
            };
        } else if report.present && !report.updating {
            // Silence leaves the rest unknown.
            fetched.fetch_all(session, slot).await.ok();
            fetched.readings.pack =
                session.parts.hub.report().and_then(|shelf| shelf.survey.readings[slot.index()].pack);
        }
        slots.push(SlotStatus::new(
            snapshot.rack_address.bbu(slot),
            snapshot.v2.is_some(),
            report,
            &fetched.readings,
            fetched.age_ms,
        ));
    }
    let (bbu_bus, rack_bus) = (snapshot.bbu_bus.clone(), snapshot.rack_bus.clone());
    let overview = session.parts.hub.report().as_deref().map(Overview::from);
    ShelfStatus { rack_address: snapshot.rack_address.get(), bbu_bus, rack_bus, overview, slots }
}

/// What one BBU gave.
struct Fetched {
    readings: Readings,
    age_ms: Option<u64>,
}

impl Fetched {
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
                span.addresses().zip(reading.values).for_each(|(at, value)| self.readings.insert(at, value));
                self.age_ms = self.age_ms.max(Some(reading.age_ms));
                Ok(true)
            }
            Err(Failure::Exception(_)) => Ok(false),
            Err(failure) => Err(failure),
        }
    }
}
