//! The commands and their arguments.

mod firmware;
mod history;
mod registers;
mod status;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Parser, Subcommand};
use orv3_common::address::Slot;
use orv3_common::rtu::Baud;
use pmc::config::Config;
use pmc::control::Client;
use pmc::daemon::Daemon;
use pmc::terminal::{say, say_json};
use tokio::signal::unix::{SignalKind, signal};

/// The controller of an Open Rack V3 battery shelf.
#[derive(Parser)]
#[command(name = "pmc", version)]
pub(crate) struct Arguments {
    /// The configuration file, which also names the daemon's control socket
    #[arg(long, global = true, value_name = "FILE", default_value = "/etc/pmc/pmc.toml")]
    config: PathBuf,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the daemon until SIGTERM or SIGINT
    Run {
        /// The least important messages to log: error, warn, info or debug
        #[arg(long, value_name = "LEVEL", default_value = "info")]
        log_level: tracing::Level,
    },
    /// Check a configuration file without touching any device
    CheckConfig {
        /// The file; by default that of --config
        file: Option<PathBuf>,
    },
    /// Show the shelf and its six slots
    Status,
    /// Read registers, in engineering units
    Read(registers::Read),
    /// Write a register, in engineering units
    Write(registers::Write),
    /// List the registers with their names, units and limits
    Registers,
    /// Restart a BBU's microcontroller, by its RESET line
    Reset {
        /// The slot, 0 to 5
        #[arg(long, value_parser = parse_slot)]
        slot: Slot,
    },
    /// Show, follow or export the history's events
    Events(history::Events),
    /// Show, follow or export the history's samples of voltage, power and charge
    Telemetry(history::Window),
    /// Update the BBUs' firmware, one at a time
    Update(firmware::Update),
    /// Make keys, and pack, sign and inspect firmware images
    #[command(subcommand)]
    Image(firmware::ImageCommand),
    /// Print a rackmon register map for the controller's own registers
    RackmonMap {
        /// The rack line's baud rate
        #[arg(long, default_value_t = Baud::DEFAULT.get())]
        baud: u32,
    },
}

fn parse_slot(text: &str) -> Result<Slot, &'static str> {
    text.parse().ok().and_then(Slot::new).ok_or("slots are 0 to 5")
}

fn chosen_slots(client: &Client, slot: Option<Slot>) -> Result<Vec<Slot>> {
    if let Some(slot) = slot {
        return Ok(vec![slot]);
    }
    let present: Vec<Slot> = client
        .status()?
        .slots
        .iter()
        .filter(|slot| slot.present)
        .filter_map(|slot| Slot::new(slot.slot))
        .collect();
    ensure!(!present.is_empty(), "no BBU is present; `pmc status` shows the state of the line");
    Ok(present)
}

pub(crate) fn run(arguments: Arguments) -> Result<()> {
    let Arguments { config, json, command } = arguments;
    let client = || Config::load(&config).map(|config| Client::new(config.control_socket()));
    match command {
        Command::Run { log_level } => run_daemon(Config::load(&config)?, log_level),
        Command::CheckConfig { file } => check_config(file.as_deref().unwrap_or(&config), json),
        Command::Status if json => say_json(&client()?.status()?),
        Command::Status => say(status::render(&client()?.status()?)),
        Command::Read(read) => read.run(&client()?, json),
        Command::Write(write) => write.run(&client()?, json),
        Command::Registers => registers::list(json),
        Command::Reset { slot } => {
            client()?.reset(slot)??;
            say(format!("slot {slot} restarts in 1.5 s"))
        }
        Command::Events(events) => events.run(&client()?, json),
        Command::Telemetry(window) => history::telemetry(&window, &client()?, json),
        Command::Update(update) => update.run(&client()?, json),
        Command::Image(command) => command.run(json),
        Command::RackmonMap { baud } => {
            say_json(&pmc::own_map::rackmon_map(Baud::new(baud).context("no line has that baud rate")?))
        }
    }
}

fn run_daemon(config: Config, log_level: tracing::Level) -> Result<()> {
    let _log = pmc::log::start(log_level);
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let told_to_stop = async {
            tokio::select! {
                _ = terminate.recv() => tracing::info!("stopping on SIGTERM"),
                _ = interrupt.recv() => tracing::info!("stopping on SIGINT"),
            }
        };
        Daemon::bind(config).await?.as_service().run(told_to_stop).await
    })
}

fn check_config(file: &Path, json: bool) -> Result<()> {
    let warnings = Config::load(file)?.warnings();
    if json {
        return say_json(&serde_json::json!({ "valid": true, "warnings": warnings }));
    }
    warnings.iter().try_for_each(|warning| say(format!("warning: {warning}")))?;
    say(format!("{} is valid", file.display()))
}
