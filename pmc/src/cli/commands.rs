//! The commands that tell BBUs to do something.

use anyhow::{Result, bail};
use clap::{Args, Subcommand};
use orv3_common::address::Slot;
use serde_json::json;

use super::slots::{Slots, chosen_slots, parse_slot, parse_slots};
use super::warning::Consent;
use crate::frontends::control::Client;
use crate::host::terminal::{say, say_json};
use crate::service::commands::BbuCommand;

#[derive(Args)]
#[group(required = true, multiple = false)]
pub(super) struct Which {
    /// The slots, 0 to 5, such as 2, 1,4 or 0-3
    #[arg(long, value_parser = parse_slots)]
    slot: Option<Slots>,
    /// Every BBU that is present
    #[arg(long)]
    all: bool,
}

#[derive(Subcommand)]
pub(super) enum BbuSubcommand {
    /// Have the BBUs carry the rack for a while, with AC on. Chained shelves follow
    Shave {
        /// Such as 90 or 2min, which also becomes the setting; by default as is set
        time: Vec<String>,
    },
    /// Forbid BBUs to discharge. They give NO BACKUP meanwhile
    Detach {
        /// Such as 30min or 2h, which also becomes the setting; by default as is set
        time: Vec<String>,
        #[command(flatten)]
        which: Which,
        #[command(flatten)]
        consent: Consent,
    },
    /// End a shave or a detach
    Resume {
        /// The slots, 0 to 5, such as 2, 1,4 or 0-3
        #[arg(long, value_parser = parse_slots)]
        slot: Option<Slots>,
        /// Every BBU that is present, which is the default
        #[arg(long, conflicts_with = "slot")]
        all: bool,
    },
    /// Override the charging current
    ChargeLimit {
        /// Such as 1.5A; 0 postpones charging, and off ends the override
        #[arg(required = true)]
        current: Vec<String>,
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
    /// Clear latched faults. It fails if any fault remains
    ClearFaults(Which),
    /// Queue an SOH test
    SelfTest(Which),
    /// Restart a BBU's microcontroller, by its RESET line
    Reset {
        /// The slot, 0 to 5
        #[arg(long, value_parser = parse_slot)]
        slot: Slot,
        #[command(flatten)]
        consent: Consent,
    },
}

/// A shell splits `2 minutes` in two.
fn joined(words: &[String]) -> Option<String> {
    if words.is_empty() { None } else { Some(words.join(" ")) }
}

impl BbuSubcommand {
    pub(super) fn run(self, client: &Client, json: bool) -> Result<()> {
        let mut consent = Consent::default();
        let (command, given) = match self {
            Self::Shave { time } => (BbuCommand::Shave(joined(&time)), None),
            Self::Detach { time, which, consent: given } => {
                consent = given;
                (BbuCommand::Detach(joined(&time)), which.slot)
            }
            Self::Resume { slot, .. } => (BbuCommand::Normal, slot),
            Self::ChargeLimit { current, which } => (BbuCommand::ChargeLimit(current.join(" ")), which.slot),
            Self::Locate { off, which } => (BbuCommand::Locate(!off), which.slot),
            Self::ClearFaults(which) => (BbuCommand::ClearFaults, which.slot),
            Self::SelfTest(which) => (BbuCommand::SohTest, which.slot),
            Self::Reset { slot, consent: given } => {
                consent = given;
                (BbuCommand::Reset, Some(Slots(vec![slot])))
            }
        };
        let slots = chosen_slots(client, given.as_ref())?;
        let warning = consent.obtain(client, command.hazard(), &slots, json)?;
        let report = client.tell(command, &slots)?;
        let failure = report.failure();
        if json {
            let done = report.outcomes.iter().filter(|outcome| outcome.done);
            let numbers: Vec<u8> = done.map(|outcome| outcome.slot).collect();
            say_json(&json!({ "slots": numbers, "outcomes": report.outcomes, "warning": warning }))?;
        } else {
            // The slots that made the command fail are in its error.
            for outcome in report.outcomes.iter().filter(|outcome| outcome.done || failure.is_none()) {
                say(format!("slot {}: {}", outcome.slot, outcome.message))?;
            }
        }
        match failure {
            Some(failure) => bail!(failure),
            None => Ok(()),
        }
    }
}
