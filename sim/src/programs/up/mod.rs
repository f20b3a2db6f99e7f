//! `shelf-sim up`: a rack that runs in real time, with serial lines on ptys.
//!
//! `v3` and `v2` make a rack and its devices in a `folder`, and `wiring` writes each PMC's configuration. The
//! `engine` then runs the physics, the RS-485 `line`s, the `harness` of CAN and GPIO, and the commands that come
//! through `control`. Each PMC is a `controller` on threads of its own. `psus` adds the PSU shelves.

mod arguments;
mod connection;
pub(crate) mod control;
mod controller;
mod engine;
pub(crate) mod folder;
mod fru;
mod gpio_sim;
mod harness;
mod line;
mod psus;
mod pty;
mod v2;
mod v3;
mod welcome;
mod wiring;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use pmc::config::Config;
use pmc::frontends::control::Client;
use pmc::host::files::image::{Image, hex};
use pmc::host::terminal::say;
use pmc::service::accounts::{Account, Change, Role, hash_password};
use pmc::service::status::{Overview, ShelfStatus};
use pmc_core::shelf::LoadSource;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

pub(crate) use arguments::Arguments;
use arguments::Clock;
use controller::Controller;
use engine::{Cabling, Engine};
use folder::Folder;
use line::Line;
use pty::Pty;
use wiring::{UnitKind, Units, Wiring};

use super::scenario::HOLD_UP_VOLTS;
use crate::rack::AnyRack;
use crate::setup::ShelfType;

/// Lines of output that may wait for a slow reader.
const PRINTER_BACKLOG: usize = 1024;
const ACCOUNT: &str = "admin";
const READY_POLL: Duration = Duration::from_millis(50);
/// Quirks can keep a PMC from ever settling, so a rack that starts with some waits no longer than this.
const PATIENCE_WITH_QUIRKS: Duration = Duration::from_secs(15);

/// One shelf's place in the folder.
struct Shelf {
    wiring: Wiring,
    config_file: PathBuf,
    controller: Option<Controller>,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    ensure!(
        arguments.no_pmc || arguments.clock == Clock::Real,
        "--clock manual needs --no-pmc: a PMC keeps real time"
    );
    ensure!(HOLD_UP_VOLTS.contains(&arguments.hold_up_v), "--hold-up-v must be from 40 to 51");
    let _log = pmc::host::log::start(arguments.log_level);
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGTERM, SIGINT, SIGHUP] {
        signal_hook::flag::register(signal, Arc::clone(&stop))?;
    }
    let mut folder = Folder::claim(folder::resolve(arguments.dir.as_deref())?)?;
    folder.reserve("ready")?;
    offer_update(&mut folder)?;
    let setup = arguments.setup();
    match arguments.shelf_type.shelf_type {
        ShelfType::V2 => serve(v2::build(arguments, &setup, &mut folder)?, arguments, folder, &stop),
        ShelfType::V3 => serve(v3::build(arguments, &setup, &mut folder)?, arguments, folder, &stop),
    }
}

/// Starts the PMCs, and runs the rack until it is stopped.
fn serve<C: Cabling>(
    (mut rack, cabling, shelves): (C::Rack, C, Vec<Units>),
    arguments: &Arguments,
    mut folder: Folder,
    stop: &AtomicBool,
) -> Result<()> {
    for command in arguments.quirk.iter().chain(&arguments.echo) {
        rack.apply(command)?;
    }
    let first_generation = shelves.first().map(|units| units.generation).unwrap_or_default();
    let monitor_pty = Pty::open(first_generation.baud()).context("cannot open a pty")?;
    folder.link("rack.tty", &monitor_pty.path)?;
    let mut rack_ptys = vec![monitor_pty];
    let mut wirings = Vec::new();
    for units in shelves {
        let file_stem = units.kind.file_stem(units.index);
        let pty = Pty::open(units.generation.baud())?;
        let rack_line = if arguments.no_pmc {
            folder.link(&format!("{file_stem}-rack.tty"), &pty.path)?
        } else {
            pty.path.clone()
        };
        let wiring =
            Wiring { units, rack_line, control_socket: folder.path.join(format!("{file_stem}.sock")) };
        // The PMC takes any free ports, and the file is written again once they are known.
        let http_port = if arguments.no_pmc { None } else { Some(0) };
        let config_file = folder.write(&config_name(&wiring.units), &wiring.configuration(0, http_port))?;
        wirings.push((wiring, Config::load(&config_file).context("try a shorter --dir")?));
        rack_ptys.push(pty);
    }

    let commands = control::listen(&folder.reserve(folder::CONTROL_SOCKET)?)?;
    let real_time = arguments.clock == Clock::Real;
    let mut engine =
        Engine::new(rack, Line::new(rack_ptys, 0), cabling, commands, start_printer()?, real_time);
    // Declared after the engine, so that the PMCs stop before their ptys close.
    let mut shelves = Vec::new();
    for (wiring, config) in wirings {
        let config = if arguments.no_pmc { None } else { Some(config) };
        shelves.push(Shelf::start(wiring, config, &mut folder)?);
    }
    let running = || !stop.load(Ordering::Relaxed);
    let password = hex(&pmc::host::random::random::<8>()?);
    if !arguments.no_pmc {
        folder.write_secret("sign-in.toml", &format!("user = \"{ACCOUNT}\"\npassword = \"{password}\"\n"))?;
    }
    let patience = if arguments.quirk.is_empty() { Duration::MAX } else { PATIENCE_WITH_QUIRKS };
    let discovery = await_discovery(&shelves, password.clone(), patience)?;
    engine.run(|| running() && !discovery.is_finished());
    if running() {
        // Printed before `ready` appears, so that a script that waits for it finds the ports.
        say(welcome::text(&folder.path, arguments.dir.is_some(), &shelves, &password))?;
        folder.write("ready", "")?;
        engine.run(running);
    }
    Ok(())
}

/// Writes the key that the simulated BBUs trust, and an image to try `pmc update` with.
fn offer_update(folder: &mut Folder) -> Result<()> {
    let key = crate::bbu::memory::signing_key().context("cannot make a key")?;
    folder.write("firmware.key", &key.secret_file())?;
    let image = key.sign(Image::pack("shelf-sim", folder::DEMO_VERSION, vec![0; 4096])?)?;
    folder.write_bytes("firmware.img", &image.to_file())?;
    Ok(())
}

fn config_name(units: &Units) -> String {
    format!("{}.toml", units.kind.file_stem(units.index))
}

impl Shelf {
    /// Starts a PMC if there is a configuration for one, and notes its port in the file.
    fn start(wiring: Wiring, config: Option<Config>, folder: &mut Folder) -> Result<Self> {
        let controller = config.map(|config| Controller::start(&wiring.units, config)).transpose()?;
        let port = controller.as_ref().map_or(0, |controller| controller.modbus_tcp.port());
        let http_port = controller.as_ref().map(|controller| controller.http.port());
        let config_file =
            folder.write(&config_name(&wiring.units), &wiring.configuration(port, http_port))?;
        Ok(Self { wiring, config_file, controller })
    }
}

/// Starts a thread that prints the lines that it is sent, so that a slow reader cannot stall the rack.
fn start_printer() -> Result<SyncSender<String>> {
    let (sender, lines) = sync_channel(PRINTER_BACKLOG);
    std::thread::Builder::new().name("printer".into()).spawn(move || lines.into_iter().try_for_each(say))?;
    Ok(sender)
}

/// Whether a PMC has read every unit, and it and they have found the whole chain.
fn has_settled(status: &ShelfStatus, shelves: usize, has_psus: bool) -> bool {
    // A PSU shelf has no reserve.
    let is_whole = |it: &Overview| {
        !it.redundancy_lost.asserted
            && it.reserve.is_none_or(|reserve| {
                usize::from(reserve.shelves) == shelves
                    && reserve.time_left_s.is_some()
                    && (!has_psus || reserve.load_source == LoadSource::Measured)
            })
    };
    status.slots.iter().all(|slot| slot.serial.is_some()) && status.overview.as_ref().is_some_and(is_whole)
}

/// A thread that gives every PMC its account, and ends once they have settled or `patience` has run out.
fn await_discovery(
    shelves: &[Shelf],
    password: String,
    patience: Duration,
) -> Result<std::thread::JoinHandle<()>> {
    let with_pmc = shelves.iter().filter(|shelf| shelf.controller.is_some());
    let clients: Vec<Client> = with_pmc.map(|shelf| Client::new(&shelf.wiring.control_socket)).collect();
    let psu_shelves = shelves.iter().filter(|shelf| shelf.wiring.units.kind == UnitKind::Psu).count();
    let battery_shelves = shelves.len() - psu_shelves;
    Ok(std::thread::Builder::new().name("discovery".into()).spawn(move || {
        let started = std::time::Instant::now();
        for client in &clients {
            let add = |password_hash| {
                Change::Add(Account {
                    name: ACCOUNT.into(),
                    role: Role::Administrator,
                    enabled: true,
                    password_hash,
                })
            };
            if let Err(error) = hash_password(&password).and_then(|hash| client.change_account(add(hash))) {
                tracing::error!("a PMC has no account: {error:#}");
            }
            while !client.status().is_ok_and(|status| {
                has_settled(
                    &status,
                    if status.bbu_bus.is_some() { battery_shelves } else { 1 },
                    psu_shelves > 0,
                )
            }) {
                if started.elapsed() > patience {
                    tracing::warn!(
                        "a PMC has not found all of its BBUs ready; the rack goes on without that"
                    );
                    break;
                }
                std::thread::sleep(READY_POLL);
            }
        }
    })?)
}
