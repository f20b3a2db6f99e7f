//! `pmc blackbox`.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use orv3_common::address::Slot;
use orv3_common::modbus::Span;
use orv3_common::registers::mailbox::{self, LogStatus};
use orv3_common::registers::{MAP_END, Register, black_box, join_words};
use pmc_core::model::notation::Value;
use pmc_core::model::readings::FAULT_WORDS;
use serde_json::json;

use super::unit::Sheet;
use crate::frontends::control::Client;
use crate::host::terminal::{say, say_json, table};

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
    #[arg(long, value_parser = super::parse_slot)]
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
    sheet: Sheet,
}

impl BlackBox {
    pub(super) fn run(self, client: &Client, json: bool) -> Result<()> {
        let newest = if self.snapshots { 257 } else { 1 };
        let numbers = newest..newest + u16::from(self.last);
        let records: Result<Vec<Record>> = numbers
            .map_while(|number| fetch(client, self.slot, number).transpose())
            .map(|words| Record::parse(&words?))
            .collect();
        let records = records.with_context(|| format!("the black box of slot {}", self.slot))?;
        if json {
            let object = |it: &Record| {
                json!({
                    "time": it.sheet.time(Register::WallClock), "service_time_s": it.service_time_s, "fault": it.fault, "registers": it.sheet.to_json(),
                })
            };
            return say_json(&records.iter().map(object).collect::<Vec<_>>());
        }
        if records.is_empty() {
            return say(format!(
                "slot {} has logged no {}",
                self.slot,
                if self.snapshots { "snapshots" } else { "failures" }
            ));
        }
        if self.full {
            return records.iter().try_for_each(|it| {
                say(format!("{}\n{}\n", it.row().join("  "), it.sheet.table(Span::new(0, MAP_END))))
            });
        }
        let headings = ["TIME", "IN SERVICE", "FAULT"]
            .into_iter()
            .chain(COLUMNS.map(|column| column.0))
            .chain(["FLAGS"]);
        let rows: Vec<_> = [headings.map(String::from).collect()]
            .into_iter()
            .chain(records.iter().map(Record::row))
            .collect();
        say(table("lrrlrrrrl", &rows))
    }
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
        let (copies, mut sheet) =
            (black_box::copied_addresses().zip(copies.iter().copied()).collect::<Vec<_>>(), Sheet::default());
        for run in copies.chunk_by(|a, b| a.0 + 1 == b.0) {
            sheet.add(run[0].0, &run.iter().map(|copy| copy.1).collect::<Vec<_>>());
        }
        Ok(Self { fault: Some(fault).filter(|&it| it != 0), service_time_s: join_words([high, low]), sheet })
    }

    fn row(&self) -> Vec<String> {
        let names = |register| {
            if let Some(Value::Flags(names)) = self.sheet.value(register) { names } else { Vec::new() }
        };
        let mut flags: Vec<String> = FAULT_WORDS.into_iter().flat_map(names).collect();
        flags.sort();
        flags.dedup();
        let head = [
            self.sheet.time(Register::WallClock).unwrap_or("?".into()),
            format!("{:.1} h", f64::from(self.service_time_s) / 3600.0),
            self.fault.map_or("-".into(), |number| number.to_string()),
        ];
        let columns =
            COLUMNS.map(|column| self.sheet.value(column.1).map_or("?".into(), |value| value.to_string()));
        head.into_iter().chain(columns).chain([flags.join(", ")]).collect()
    }
}
