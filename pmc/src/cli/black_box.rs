//! `pmc blackbox`.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use orv3_common::address::Slot;
use orv3_common::modbus::Span;
use orv3_common::registers::mailbox::{self, LogStatus};
use orv3_common::registers::{MAP_END, Register, black_box, join_words};
use pmc_core::model::map::ORV3_MAP;
use pmc_core::model::notation::Value;
use serde_json::json;

use super::register_values::RegisterValues;
use super::slots::parse_slot;
use crate::frontends::control::Client;
use crate::host::terminal::{say, say_json, table};

/// The numbers that select the newest record of each log.
const NEWEST_FAILURE: u16 = 1;
const NEWEST_SNAPSHOT: u16 = 257;
const POLLS: usize = 50;
const POLL_PERIOD: Duration = Duration::from_millis(20);
const COLUMNS: [(&str, Register); 5] = [
    ("STATE", Register::ManufacturerAccess),
    ("CHARGE", Register::RelativeCharge),
    ("PACK", Register::PackVoltage),
    ("CURRENT", Register::PackCurrent),
    ("BUS", Register::BusVoltage),
];

#[derive(Args)]
pub(super) struct BlackBox {
    /// The slot, 0 to 5
    #[arg(long, value_parser = parse_slot)]
    slot: Slot,
    /// The hourly snapshots, in place of the failures
    #[arg(long)]
    snapshots: bool,
    /// Only the newest N
    #[arg(long, short = 'n', value_name = "N", default_value_t = 10)]
    last: u8,
    /// Show every register of each record
    #[arg(long)]
    full: bool,
}

struct Record {
    fault: Option<u16>,
    service_time_s: u32,
    registers: RegisterValues,
}

impl BlackBox {
    pub(super) fn run(self, client: &Client, json: bool) -> Result<()> {
        let records =
            self.read_records(client).with_context(|| format!("the black box of slot {}", self.slot))?;
        if json {
            let objects: Vec<_> = records.iter().map(Record::to_json).collect();
            return say_json(&objects);
        }
        if records.is_empty() {
            let kind = if self.snapshots { "snapshots" } else { "failures" };
            return say(format!("slot {} has logged no {kind}", self.slot));
        }
        if self.full {
            for record in &records {
                let registers = record.registers.table(&[Span::new(0, MAP_END)]);
                say(format!("{}\n{registers}\n", record.row().join("  ")))?;
            }
            return Ok(());
        }
        let mut rows = vec![headings()];
        for record in &records {
            rows.push(record.row());
        }
        say(table("lrrlrrrrl", &rows))
    }

    /// The newest is first.
    fn read_records(&self, client: &Client) -> Result<Vec<Record>> {
        let newest = if self.snapshots { NEWEST_SNAPSHOT } else { NEWEST_FAILURE };
        let mut records = Vec::new();
        for number in newest..newest + u16::from(self.last) {
            let Some(words) = fetch(client, self.slot, number)? else { break };
            records.push(Record::parse(&words)?);
        }
        Ok(records)
    }
}

fn headings() -> Vec<String> {
    let mut headings = vec!["TIME".into(), "IN SERVICE".into(), "FAULT".into()];
    for (heading, _) in COLUMNS {
        headings.push(heading.into());
    }
    headings.push("FLAGS".into());
    headings
}

/// The words of a record, if there is one with this number.
pub(super) fn fetch(client: &Client, slot: Slot, number: u16) -> Result<Option<Vec<u16>>> {
    let read = |span| anyhow::Ok(client.read(slot, span)??.values);
    client.write(slot, mailbox::LOG_SELECT, &[number])??;
    for _ in 0..POLLS {
        match read(Span::new(mailbox::LOG_STATUS, 1))?[..] {
            [status] if status == LogStatus::Busy as u16 => std::thread::sleep(POLL_PERIOD),
            [status] if status == LogStatus::Ready as u16 => {
                let words = read(mailbox::LOG_RECORD)?;
                // Every master shares the selection, so another may have changed it meanwhile.
                ensure!(read(Span::new(mailbox::LOG_SELECT, 1))? == [number], "somebody else is reading it");
                return Ok(Some(words));
            }
            _ => return Ok(None),
        }
    }
    bail!("record {number} stays busy")
}

impl Record {
    fn parse(words: &[u16]) -> Result<Self> {
        let Some((&[black_box::VERSION, _, fault, high, low], copies)) =
            words.split_first_chunk::<{ black_box::HEADER_WORDS }>()
        else {
            bail!(
                "its records have another vendor's layout; `pmc read 528 --count 53 --raw` shows the words"
            );
        };
        let copies: Vec<(u16, u16)> = black_box::copied_addresses().zip(copies.iter().copied()).collect();
        let mut registers = RegisterValues::new(&ORV3_MAP);
        for consecutive in copies.chunk_by(|(address, _), (next, _)| address + 1 == *next) {
            let (first, _) = consecutive[0];
            let words: Vec<u16> = consecutive.iter().map(|&(_, word)| word).collect();
            registers.add(first, &words);
        }
        let fault = if fault == 0 { None } else { Some(fault) };
        Ok(Self { fault, service_time_s: join_words([high, low]), registers })
    }

    fn to_json(&self) -> serde_json::Value {
        json!({
            "time": self.registers.time(Register::WallClock),
            "service_time_s": self.service_time_s,
            "fault": self.fault,
            "registers": self.registers.to_json(),
        })
    }

    fn row(&self) -> Vec<String> {
        let mut flags = Vec::new();
        for entry in ORV3_MAP.entries().iter().filter(|entry| entry.alarms.faults == u16::MAX) {
            if let Some(Value::Flags(names)) = self.registers.value_of(entry) {
                flags.extend(names);
            }
        }
        flags.sort();
        flags.dedup();
        let mut row = vec![
            self.registers.time(Register::WallClock).unwrap_or("?".into()),
            format!("{:.1} h", f64::from(self.service_time_s) / 3600.0),
            self.fault.map_or("-".into(), |number| number.to_string()),
        ];
        for (_, register) in COLUMNS {
            row.push(self.registers.text(register));
        }
        row.push(flags.join(", "));
        row
    }
}
