//! `shelf-sim up`: a rack that runs in real time, with serial lines on ptys.
//!
//! `v3` and `v2` make a rack and its devices in a `folder`, and `wiring` writes each PMC's configuration, with its
//! `ports`. The `engine` then runs the physics, the RS-485 `line`s, the `harness` of CAN and GPIO, and the commands
//! that come through `control`. Each PMC is a `controller` on threads of its own, which the `supervisor` starts and
//! stops. `psus` adds the PSU shelves. Once `discovery` has ended, the rack's `description` is written, and printed
//! as JSON or as a `welcome`. `detach` runs all that in the background.

mod arguments;
mod connection;
pub(crate) mod control;
mod controller;
pub(crate) mod description;
mod detach;
mod discovery;
mod engine;
pub(crate) mod folder;
mod fru;
mod gpio_sim;
mod harness;
mod line;
mod ports;
mod psus;
mod pty;
mod supervisor;
mod v2;
mod v3;
mod welcome;
mod wiring;

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};

use anyhow::{Context, Result, anyhow, ensure};
use pmc::config::Config;
use pmc::host::files::image::{Image, hex};
use pmc::host::terminal::say;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

pub(crate) use arguments::Arguments;
use arguments::Clock;
use description::{Description, ShelfDescription};
use discovery::Discovery;
use engine::{Cabling, Engine};
use folder::{Folder, SIGNATURE};
use line::Line;
use pty::Pty;
use supervisor::Supervisor;
use wiring::{UnitKind, Units, Wiring};

use super::scenario::HOLD_UP_VOLTS;
use crate::rack::AnyRack;
use crate::setup::ShelfType;

/// Lines of output that may wait for a slow reader.
const PRINTER_BACKLOG: usize = 1024;
const ACCOUNT: &str = "admin";
const RACK_TTY: &str = "rack.tty";

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    ensure!(
        arguments.no_pmc || arguments.clock == Clock::Real,
        "--clock manual needs --no-pmc: a PMC keeps real time. With PMCs, `ctl advance` skips ahead on the real clock"
    );
    ensure!(HOLD_UP_VOLTS.contains(&arguments.hold_up_v), "--hold-up-v must be from 40 to 51");
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGTERM, SIGINT, SIGHUP] {
        signal_hook::flag::register(signal, Arc::clone(&stop))?;
    }
    let path = folder::resolve(arguments.dir.as_deref())?;
    let mut folder =
        if arguments.detached_child { detach::become_child(path)? } else { Folder::claim(path)? };
    if arguments.detach && !arguments.detached_child {
        let description = detach::start(folder, arguments.timeout().unwrap_or_default(), &stop)?;
        return announce(&description, arguments);
    }

    let _log = pmc::host::log::start(arguments.log_level);
    offer_update(&mut folder)?;
    let setup = arguments.setup();
    match arguments.shelf_type.shelf_type {
        ShelfType::V2 => serve(v2::build(arguments, &setup, &mut folder)?, arguments, folder, &stop),
        ShelfType::V3 => serve(v3::build(arguments, &setup, &mut folder)?, arguments, folder, &stop),
    }
}

/// Starts the PMCs, and runs the rack until it is stopped.
fn serve<C: Cabling>(
    (mut rack, cabling, units): (C::Rack, C, Vec<Units>),
    arguments: &Arguments,
    mut folder: Folder,
    stop: &Arc<AtomicBool>,
) -> Result<()> {
    for command in arguments.quirk.iter().chain(&arguments.echo) {
        rack.apply(command)?;
    }
    let password = match &arguments.password {
        Some(password) => password.clone(),
        None => hex(&pmc::host::random::random::<8>()?),
    };
    let (shelves, rack_line) = wire(units, arguments, &mut folder)?;
    let with_pmc = if arguments.no_pmc { &[] } else { &shelves[..] };

    let commands = control::listen(&folder.reserve(folder::CONTROL_SOCKET)?, Arc::clone(stop))?;
    let printer = start_printer(arguments.json)?;
    let real_time = arguments.clock == Clock::Real;
    let mut engine = Engine::new(rack, rack_line, cabling, commands, printer, real_time);
    // Declared after the engine, so that the PMCs stop before their ptys close.
    let supervisor = Supervisor::default();
    supervisor.start_pmcs(with_pmc)?;

    let running = || !stop.load(Ordering::Relaxed);
    let has_quirks = !arguments.quirk.is_empty();
    let discovery = Discovery::new(with_pmc, has_quirks, arguments.timeout()).start(password.clone())?;
    engine.run(|| running() && !discovery.is_finished());
    if !running() {
        return Ok(());
    }
    discovery.join().map_err(|_| anyhow!("the wait for the PMCs has failed"))??;
    engine.send_pmc_commands_to(supervisor.listen()?);

    let description = describe(&shelves, password, arguments, &mut folder)?;
    if !arguments.detached_child {
        // Printed before `ready` appears, so that a script that waits for it finds the ports.
        announce(&description, arguments)?;
    }
    folder.mark_ready()?;
    engine.run(running);
    folder.clear(folder::READY).ok();
    Ok(())
}

/// Makes the rack line, and writes each shelf's configuration.
fn wire(shelves: Vec<Units>, arguments: &Arguments, folder: &mut Folder) -> Result<(Vec<Wiring>, Line)> {
    let has_pmc = !arguments.no_pmc;
    let ports = ports::reserve(&arguments.modbus_port, &arguments.http_port, shelves.len(), has_pmc)?;
    let first_generation = shelves.first().map(|units| units.generation).unwrap_or_default();
    let monitor_pty = Pty::open(first_generation.baud()).context("cannot open a pty")?;
    folder.link(RACK_TTY, &monitor_pty.path)?;
    let mut rack_ptys = vec![monitor_pty];
    let mut wirings = Vec::new();
    for (units, ports) in shelves.into_iter().zip(ports) {
        let file_stem = units.kind.file_stem(units.index);
        let pty = Pty::open(units.generation.baud())?;
        let mut wiring = Wiring {
            units,
            ports,
            config_file: folder.path.join(format!("{file_stem}.toml")),
            control_socket: folder.path.join(format!("{file_stem}.sock")),
            rack_line: pty.path.clone(),
            state_dir: None,
        };
        if has_pmc {
            folder.reserve(&format!("{file_stem}.sock"))?;
            wiring.state_dir = Some(folder.make_folder(&format!("{file_stem}.state"))?);
        } else {
            wiring.rack_line = folder.link(&format!("{file_stem}-rack.tty"), &pty.path)?;
        }
        wirings.push(wiring);
        rack_ptys.push(pty);
    }
    for wiring in &wirings {
        let file_stem = wiring.units.kind.file_stem(wiring.units.index);
        folder.write(&format!("{file_stem}.toml"), &wiring.configuration(&wirings))?;
        Config::load(&wiring.config_file).context("try a shorter --dir")?;
    }
    Ok((wirings, Line::new(rack_ptys, 0)))
}

/// Writes the files that tell how to reach the rack.
fn describe(
    shelves: &[Wiring],
    password: String,
    arguments: &Arguments,
    folder: &mut Folder,
) -> Result<Description> {
    let has_pmc = !arguments.no_pmc;
    if has_pmc {
        let quoted = toml::Value::from(password.as_str());
        folder.write_secret(
            "sign-in.toml",
            &format!("{SIGNATURE}user = \"{ACCOUNT}\"\npassword = {quoted}\n"),
        )?;
    }
    folder.reserve(folder::READY)?;
    folder.reserve(description::FILE)?;
    let of_kind = |kind| {
        let chosen = shelves.iter().filter(|wiring| wiring.units.kind == kind);
        chosen.map(|wiring| ShelfDescription::of(wiring, has_pmc)).collect()
    };
    let description = Description {
        version: description::VERSION,
        written_by: description::WRITER.into(),
        pid: std::process::id(),
        dir: folder.path.clone(),
        log: arguments.detach.then(|| folder.path.join(detach::LOG)),
        host: description::HOST.into(),
        rack_tty: folder.path.join(RACK_TTY),
        user: has_pmc.then(|| ACCOUNT.into()),
        password: has_pmc.then_some(password),
        shelves: of_kind(UnitKind::Bbu),
        psu_shelves: of_kind(UnitKind::Psu),
        files: folder.made.clone(),
    };
    folder.write_secret(description::FILE, &(serde_json::to_string_pretty(&description)? + "\n"))?;
    Ok(description)
}

fn announce(description: &Description, arguments: &Arguments) -> Result<()> {
    if arguments.json {
        // On one line, since a reader of a rack in the foreground gets no end of file.
        return say(serde_json::to_string(description)?);
    }
    say(welcome::text(description, arguments.dir.is_some()))
}

/// Writes the key that the simulated BBUs trust, and an image to try `pmc update` with.
fn offer_update(folder: &mut Folder) -> Result<()> {
    let key = crate::bbu::memory::signing_key().context("cannot make a key")?;
    folder.write("firmware.key", &key.secret_file())?;
    let image = key.sign(Image::pack("shelf-sim", folder::DEMO_VERSION, vec![0; 4096])?)?;
    folder.write_bytes("firmware.img", &image.to_file())?;
    Ok(())
}

/// Starts a thread that prints the lines that it is sent, so that a slow reader cannot stall the rack.
fn start_printer(to_stderr: bool) -> Result<SyncSender<String>> {
    let (sender, lines) = sync_channel::<String>(PRINTER_BACKLOG);
    std::thread::Builder::new().name("printer".into()).spawn(move || -> Result<()> {
        for line in lines {
            if to_stderr {
                std::io::stderr().write_all((line + "\n").as_bytes())?;
            } else {
                say(line)?;
            }
        }
        Ok(())
    })?;
    Ok(sender)
}
