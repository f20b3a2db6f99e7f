//! `pmc show` and `pmc soh`.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use orv3_common::address::Slot;
use orv3_common::modbus::Span;
use orv3_common::registers::flags::{BbuMode, SohBlockers, SohFailure};
use orv3_common::registers::{IDENTITY, LIVE, PACK, Register, SETTINGS};
use pmc_core::model::notation::{Target, Value, entries};
use pmc_core::model::readings::State;
use pmc_core::model::text::timestamp;
use serde_json::json;

use super::status::state_name;
use crate::frontends::control::Client;
use crate::host::terminal::{say, say_json, table};
use crate::service::registers::Failure;
use crate::service::status::SlotStatus;

/// Those of a BBU's registers that it serves.
#[derive(Default)]
pub(super) struct Sheet(BTreeMap<Register, Vec<u16>>);

impl Sheet {
    pub(super) fn add(&mut self, first: u16, words: &[u16]) {
        self.0.extend(
            entries(first, words).filter_map(|(target, words)| Some((target.register?, words.into()))),
        );
    }

    /// A unit with holes in its map is read entry by entry.
    fn read(client: &Client, slot: Slot, spans: &[Span]) -> Result<Self> {
        let (mut sheet, mut wanted) = (Self::default(), spans.to_vec());
        while let Some(span) = wanted.pop() {
            match client.read(slot, span)? {
                Ok(reading) => sheet.add(span.first, &reading.values),
                Err(Failure::Exception(_)) => wanted.extend(
                    Register::ALL.iter().map(|it| it.span()).filter(|&it| it != span && span.overlaps(it)),
                ),
                Err(failure) => bail!("slot {slot}: {failure}"),
            }
        }
        Ok(sheet)
    }

    fn word(&self, register: Register) -> Option<u16> {
        self.0.get(&register)?.first().copied()
    }

    pub(super) fn value(&self, register: Register) -> Option<Value> {
        Some(Target::from(register).decode(self.0.get(&register)?))
    }

    /// A register that holds a Unix time, if it has been set.
    pub(super) fn time(&self, register: Register) -> Option<String> {
        const YEAR_2000: f64 = 946_684_800.0;
        self.value(register)?
            .number()
            .filter(|&seconds| seconds >= YEAR_2000)
            .map(|seconds| timestamp(seconds as u64 * 1000).replace(".000", ""))
    }

    pub(super) fn values(&self) -> impl Iterator<Item = (Register, Value)> {
        self.0.keys().filter_map(|&register| Some((register, self.value(register)?)))
    }

    pub(super) fn to_json(&self) -> serde_json::Value {
        self.values().map(|(register, value)| (register.name(), json!(value))).collect()
    }

    pub(super) fn table(&self, span: Span) -> String {
        let row = |(register, value): (Register, Value)| {
            let time = [Register::WallClock, Register::SohTimestamp]
                .contains(&register)
                .then(|| self.time(register))
                .flatten();
            vec![
                format!("  {:>3}", register.address()),
                register.name().into(),
                time.unwrap_or(value.to_string()),
            ]
        };
        table("lll", &self.values().filter(|it| span.overlaps(it.0.span())).map(row).collect::<Vec<_>>())
    }
}

pub(super) fn show(client: &Client, slot: Slot, json: bool) -> Result<()> {
    let groups =
        [("Identity", IDENTITY), ("Status and measurements", LIVE), ("Pack", PACK), ("Settings", SETTINGS)];
    let (sheet, slots) = (Sheet::read(client, slot, &groups.map(|group| group.1))?, client.status()?.slots);
    let status = slots.get(slot.index()).context("the daemon gave no such slot")?;
    let test = test_in_words(&sheet, slot, &slots);
    if json {
        return say_json(&json!({ "status": status, "soh_test": test, "registers": sheet.to_json() }));
    }
    let cells: Vec<String> =
        status.cell_v.iter().map(|cell| cell.map_or("?".into(), |volts| format!("{volts:.3}"))).collect();
    let faults = Value::Flags(status.faults.clone().unwrap_or_default());
    say(format!(
        "Slot {slot} at {:#04x}: {}\nCells: {} V\nFaults: {faults}\nSOH test: {test}",
        status.address,
        state_name(status.state),
        cells.join(" ")
    ))?;
    groups.into_iter().try_for_each(|(name, span)| say(format!("\n{name}\n{}", sheet.table(span))))
}

pub(super) fn soh(client: &Client, json: bool) -> Result<()> {
    let slots = client.status()?.slots;
    let (mut rows, mut objects) =
        (vec![["SLOT", "HEALTH", "TESTS", "LAST RESULT", "NOW"].map(String::from).to_vec()], Vec::new());
    for slot in super::chosen_slots(client, None)? {
        let sheet = Sheet::read(client, slot, &[LIVE, SETTINGS])?;
        let [health, tests] = [Register::Soh, Register::SohCount].map(|register| sheet.value(register));
        let last = sheet.time(Register::SohTimestamp);
        let now = test_in_words(&sheet, slot, &slots);
        objects.push(json!({
            "slot": slot.get(), "health_percent": health, "tests": tests, "last_result": last, "summary": now,
            "waiting_for": sheet.value(Register::SohBlockers), "last_abandoned_for": sheet.value(Register::SohFailure),
        }));
        let cell = |value: Option<Value>| value.map_or("?".into(), |value| value.to_string());
        rows.push(vec![slot.to_string(), cell(health), cell(tests), last.unwrap_or("-".into()), now]);
    }
    if json { say_json(&objects) } else { say(table("lrrll", &rows)) }
}

fn test_in_words(sheet: &Sheet, slot: Slot, slots: &[SlotStatus]) -> String {
    let mode = BbuMode::from_bits_retain(sheet.word(Register::BbuMode).unwrap_or_default());
    let abandoned =
        (sheet.word(Register::SohFailure).filter(|&word| word != 0).and(sheet.value(Register::SohFailure)))
            .map(|why| format!("; the last was abandoned for {why}"));
    let now = match sheet.word(Register::SohBlockers).map(SohBlockers::from_bits_retain) {
        _ if mode.contains(BbuMode::SOH_TEST) => "discharging for its test".into(),
        _ if mode.contains(BbuMode::SOH_TEST_OCV_RELAXATION_TIME) => {
            "resting after its test, before the result".into()
        }
        None => "the BBU does not say".into(),
        Some(blockers) if blockers.is_empty() && mode.contains(BbuMode::CHARGING) => {
            "charging; nothing holds a test up".into()
        }
        Some(blockers) if blockers.is_empty() => "nothing holds a test up".into(),
        Some(blockers) => format!(
            "waiting, because {}",
            blockers.iter().map(|it| blocker_in_words(it, sheet, slots)).collect::<Vec<_>>().join(", and ")
        ),
    };
    let pack = slots.get(slot.index()).and_then(|status| status.pack.as_ref());
    match pack.and_then(|pack| pack.not_measured_because.as_ref()) {
        Some(why) if sheet.word(Register::SohFailure) == Some(SohFailure::OTHERS.bits()) => {
            format!("{now}; the last gave no result, because {why}")
        }
        _ => now + &abandoned.unwrap_or_default(),
    }
}

/// The conditions hold for the whole chain, so the culprit may be in another shelf.
fn blocker_in_words(blocker: SohBlockers, sheet: &Sheet, slots: &[SlotStatus]) -> String {
    let who = |is_culprit: fn(&SlotStatus) -> bool| {
        slots
            .iter()
            .find(|slot| is_culprit(slot))
            .map_or("a BBU of the chain".into(), |slot| format!("slot {}", slot.slot))
    };
    let count = |register| sheet.value(register).map_or("?".into(), |value| value.to_string());
    match blocker {
        SohBlockers::BBU_NOT_INSTALLED => format!(
            "only {} of {} planned BBUs are installed",
            count(Register::InstalledUnits),
            count(Register::PlannedUnits)
        ),
        SohBlockers::BBU_FAILURE => {
            format!("{} has a fault", who(|slot| slot.faults.iter().flatten().any(|name| name != "EOL")))
        }
        SohBlockers::BBU_EOL => format!(
            "{} is at its end of life",
            who(|slot| slot.faults.iter().flatten().any(|name| name == "EOL"))
        ),
        SohBlockers::BBU_IN_BOOTLOADER_MODE => {
            format!("{} is being updated", who(|slot| slot.state == State::Updating))
        }
        SohBlockers::BBU_VOLTAGE_3900MV_PER_CELL => {
            format!("{} has yet to be charged", who(|slot| slot.state == State::Charging))
        }
        SohBlockers::CAN_FAILURE => "it hears nothing on CAN".into(),
        SohBlockers::DISCHARGE_POWER_LESS_THAN_500W => {
            "the load was under 500 W, so it tries again after 30 days".into()
        }
        SohBlockers::OTHER if sheet.word(Register::ControlMode).is_none() => {
            "the shelf has not given it its turn".into()
        }
        SohBlockers::OTHER => "another BBU goes first or is busy, or a shave or detach is in force".into(),
        other => format!("of the unnamed bits {:#06x}", other.bits()),
    }
}
