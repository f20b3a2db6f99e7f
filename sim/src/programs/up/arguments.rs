//! The options of `shelf-sim up`.

use std::path::PathBuf;
use std::time::Duration;

use orv3_common::time::Micros;

use super::wiring::KernelDevices;
use crate::command::{Command, CommandError, parse_time};
use crate::programs::scenario::PolicyName;
use crate::setup::{Setup, ShelfTypes};

const DETACHED_TIMEOUT: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Clock {
    /// Simulated time keeps pace with the wall clock
    Real,
    /// It moves only by `ctl advance`
    Manual,
}

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Where to put the rack's ptys, sockets and configuration files [default: shelf-sim-UID in the temporary folder]
    #[arg(long, value_name = "DIR")]
    pub(super) dir: Option<PathBuf>,
    /// Run in the background, and return once the rack is ready; `down` stops it
    #[arg(long)]
    pub(super) detach: bool,
    /// This is the process that `--detach` has started
    #[arg(long, hide = true, requires = "detach")]
    pub(super) detached_child: bool,
    /// Fail if the rack is not ready by then [default: 2m with --detach, and otherwise never]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    timeout: Option<Micros>,
    /// Print every path, port and credential as one line of JSON, and nothing else on standard output
    #[arg(long)]
    pub(super) json: bool,
    /// The first PMC's Modbus TCP port, from which the others count up, or one for each [default: free ones]
    #[arg(long, value_name = "PORTS", value_delimiter = ',', value_parser = clap::value_parser!(u16).range(1..))]
    pub(super) modbus_port: Vec<u16>,
    /// The same for Redfish, the metrics and the page
    #[arg(long, value_name = "PORTS", value_delimiter = ',', value_parser = clap::value_parser!(u16).range(1..))]
    pub(super) http_port: Vec<u16>,
    /// The password of the account admin, of 8 to 128 characters [default: a random one]
    #[arg(long, conflicts_with = "no_pmc")]
    pub(super) password: Option<String>,
    /// Which shelves: v3, hpr, v2, or a list such as v3,hpr that is cycled over them
    #[arg(long, value_name = "TYPES", default_value = "v3")]
    pub(super) shelf_type: ShelfTypes,
    /// Put a PSU shelf with its own PMC beside each battery shelf
    #[arg(long)]
    pub(super) psus: bool,
    /// How many [default: 2, or 1 of V2, or one for each entry of a longer list]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=8))]
    pub(super) shelves: Option<u8>,
    /// Start no PMC, and leave each shelf's BBU line free for a master of your own
    #[arg(long)]
    pub(super) no_pmc: bool,
    /// With --no-pmc: leave CAN and the lines to your own PMCs too, in place of passive PMIs
    #[arg(long)]
    pub(super) wired: bool,
    #[command(flatten)]
    pub(super) kernel: KernelDevices,
    /// Run the first BBU as the image in this folder, such as target/firmware/stm32g474, in an emulator
    #[arg(long, value_name = "DIR", conflicts_with = "clock")]
    pub(super) emulate: Option<PathBuf>,
    /// What moves simulated time
    #[arg(long, value_enum, default_value = "real")]
    pub(super) clock: Clock,
    /// Decides every spread, offset and serial number
    #[arg(long, value_name = "N", default_value_t = Setup::default().seed)]
    pub(super) seed: u64,
    /// The firmware's charging and backup rules
    #[arg(long, value_enum, default_value = "orv3")]
    pub(super) policy: PolicyName,
    /// How long the PSUs carry their full load without AC
    #[arg(long, value_name = "MS", default_value_t = Setup::default().hold_up.as_millis(), value_parser = clap::value_parser!(u64).range(..=1000))]
    pub(super) hold_up_ms: u64,
    /// Their output meanwhile
    #[arg(long, value_name = "VOLTS", default_value_t = Setup::default().hold_up_volts)]
    pub(super) hold_up_v: f64,
    /// Where the parts lie within their tolerances
    #[arg(long, value_enum, default_value = "drawn")]
    pub(super) parts: crate::Parts,
    /// The cell that the packs are built of: reference-30a, lg-hg2 or samsung-30q
    #[arg(long, value_name = "NAME", default_value = "reference-30a")]
    pub(super) cell: crate::Cells,
    /// Give the BBUs no pack profile, so that they keep the built-in one
    #[arg(long)]
    pub(super) unprovisioned: bool,
    /// Start with a unit that differs from ours on Modbus, such as 0:all:slow:50..200ms; `ctl --help` lists the kinds
    #[arg(long, value_name = "SHELF:SLOT:KIND[:VALUE...]", value_parser = quirk_command)]
    pub(super) quirk: Vec<Command>,
    /// Start with a line that echoes: rack-line, SHELF:bbu-line or SHELF:rack-tap
    #[arg(long, value_name = "WHERE", value_parser = echo_command)]
    pub(super) echo: Vec<Command>,
    /// The least important messages of the PMCs to log: error, warn, info or debug
    #[arg(long, value_name = "LEVEL", default_value = "warn")]
    pub(super) log_level: tracing::Level,
}

/// An option has the words of its command, with colons or spaces between them.
fn quirk_command(words: &str) -> Result<Command, CommandError> {
    format!("quirk {}", words.replace(':', " ")).parse()
}

fn echo_command(words: &str) -> Result<Command, CommandError> {
    format!("echo {} on", words.replace(':', " ")).parse()
}

impl Arguments {
    /// Whether the PMCs, ours or the user's, have CAN and their lines.
    pub(super) fn is_wired(&self) -> bool {
        !self.no_pmc || self.wired || self.kernel.are_given()
    }

    pub(super) fn timeout(&self) -> Option<Duration> {
        match self.timeout {
            Some(timeout) => Some(timeout.into()),
            None => self.detach.then_some(DETACHED_TIMEOUT),
        }
    }

    pub(super) fn setup(&self) -> Setup {
        Setup {
            shelves: self.shelves.map_or(self.shelf_type.usual_shelves(), usize::from),
            seed: self.seed,
            cells: if self.unprovisioned { self.cell.clone().unprovisioned() } else { self.cell.clone() },
            policy: self.policy.into(),
            hold_up: Micros::from_millis(self.hold_up_ms),
            hold_up_volts: self.hold_up_v,
            parts: self.parts,
            generations: self.shelf_type.generations.clone(),
            psus: self.psus,
            ..Setup::default()
        }
    }
}
