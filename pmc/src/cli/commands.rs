//! The commands that tell BBUs to do something.

use anyhow::Result;
use clap::{Args, Subcommand};
use orv3_common::address::Slot;
use orv3_common::registers::same_name;

use super::slots::{chosen_slots, parse_slot};
use crate::frontends::control::Client;
use crate::host::terminal::{say, say_json};
use crate::service::commands::BbuCommand;

#[derive(Args)]
#[group(required = true, multiple = false)]
pub(super) struct Which {
    /// The slot, 0 to 5
    #[arg(long, value_parser = parse_slot)]
    slot: Option<Slot>,
    /// Every BBU that is present
    #[arg(long)]
    all: bool,
}

#[derive(Subcommand)]
pub(super) enum BbuSubcommand {
    /// Have the BBUs carry the rack for a while, with AC on. Chained shelves follow
    Shave {
        /// Such as 90 or 2min, which also becomes the setting; by default as is set
        time: Option<String>,
    },
    /// Forbid BBUs to discharge. They give NO BACKUP meanwhile
    Detach {
        /// Such as 30min or 2h, which also becomes the setting; by default as is set
        time: Option<String>,
        #[command(flatten)]
        which: Which,
    },
    /// End a shave or a detach
    Resume {
        /// The slot, 0 to 5; by default every BBU that is present
        #[arg(long, value_parser = parse_slot)]
        slot: Option<Slot>,
    },
    /// Override the charging current
    ChargeLimit {
        /// Such as 1.5A; 0 postpones charging, and off ends the override
        current: String,
        #[command(flatten)]
        which: Which,
    },
    /// Blink a BBU's FAULT LED, to find it
    Locate {
        /// Stop the blinking
        #[arg(long)]
        off: bool,
        #[command(flatten)]
        which: Which,
    },
    /// Clear latched faults. Permanent ones stay
    ClearFaults(Which),
    /// Queue an SOH test
    SelfTest(Which),
    /// Restart a BBU's microcontroller, by its RESET line
    Reset {
        /// The slot, 0 to 5
        #[arg(long, value_parser = parse_slot)]
        slot: Slot,
    },
}

impl BbuSubcommand {
    pub(super) fn run(self, client: &Client, json: bool) -> Result<()> {
        let (command, slot, done) = match self {
            Self::Shave { time } => {
                (BbuCommand::Shave(time), None, "told to carry the rack; `pmc resume` ends it")
            }
            Self::Detach { time, which } => {
                (BbuCommand::Detach(time), which.slot, "detached, with NO BACKUP; `pmc resume` ends it")
            }
            Self::Resume { slot } => (BbuCommand::Normal, slot, "back to normal"),
            Self::ChargeLimit { current, which } => {
                let is_off = same_name(&current, "off");
                let done = if is_off { "the charge limit is lifted" } else { "the charge limit is set" };
                (BbuCommand::ChargeLimit(current), which.slot, done)
            }
            Self::Locate { off: false, which } => {
                (BbuCommand::Locate(true), which.slot, "the FAULT LED blinks")
            }
            Self::Locate { off: true, which } => {
                (BbuCommand::Locate(false), which.slot, "the blinking has stopped")
            }
            Self::ClearFaults(which) => (BbuCommand::ClearFaults, which.slot, "latched faults are cleared"),
            Self::SelfTest(which) => {
                (BbuCommand::SohTest, which.slot, "an SOH test is due; `pmc soh` follows it")
            }
            Self::Reset { slot } => (BbuCommand::Reset, Some(slot), "restarts in 1.5 s"),
        };
        let slots = chosen_slots(client, slot)?;
        client.tell(command, &slots)?;
        if json {
            let numbers: Vec<u8> = slots.iter().map(|slot| slot.get()).collect();
            return say_json(&serde_json::json!({ "slots": numbers }));
        }
        for slot in slots {
            say(format!("slot {slot}: {done}"))?;
        }
        Ok(())
    }
}
