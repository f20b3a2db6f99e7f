//! What `up` prints once the rack is ready: where things are, and what to try.

use std::path::Path;

use pmc::host::terminal::table;

use super::wiring::UnitKind;
use super::{ACCOUNT, Shelf};
use crate::setup::Generation;

pub(super) fn text(folder: &Path, folder_was_given: bool, shelves: &[Shelf], password: &str) -> String {
    let rows: Vec<Vec<String>> = shelves.iter().map(describe).collect();
    let psu_shelf = shelves.iter().find(|shelf| shelf.wiring.units.kind == UnitKind::Psu);
    let tries = match shelves.first() {
        Some(shelf) => commands_to_try(folder, folder_was_given, shelf, psu_shelf),
        None => Vec::new(),
    };
    let sign_in = if shelves.iter().any(|shelf| shelf.controller.is_some()) {
        format!("\nSign in as {ACCOUNT} with the password {password}. The certificates are self-signed.")
    } else {
        String::new()
    };
    format!(
        "The rack is up, with its files in {}. The rack monitor's line is rack.tty, at {} 8E1.\n{}{sign_in}\n\n\
         Try, in another terminal:\n  {}\n\nCtrl-C stops the rack.\n",
        folder.display(),
        rates(shelves),
        table("lll", &rows),
        tries.join("\n  "),
    )
}

/// The rates on the rack line.
fn rates(shelves: &[Shelf]) -> String {
    let mut rates: Vec<u32> =
        shelves.iter().map(|shelf| shelf.wiring.units.generation.baud().get()).collect();
    rates.sort_unstable();
    rates.dedup();
    rates.iter().map(u32::to_string).collect::<Vec<_>>().join(" and ")
}

/// A shelf's row: its units' addresses, and how to reach them.
fn describe(shelf: &Shelf) -> Vec<String> {
    let units = &shelf.wiring.units;
    let (first, last) = units.addresses;
    let (place, unit) = match units.kind {
        UnitKind::Bbu => ("shelf", "BBU"),
        UnitKind::Psu => ("PSU shelf", "PSU"),
    };
    let mut addresses = format!("{unit}s {first:#04x}-{last:#04x} ({first}-{last})");
    if units.generation == Generation::Hpr {
        addresses = format!("HPR {addresses} at {}", units.generation.baud().get());
    }
    let reach = if let Some(controller) = &shelf.controller {
        format!("Modbus TCP {}  page and Redfish https://{}", controller.modbus_tcp, controller.http)
    } else if let Some(line) = &units.line {
        format!("{unit} line {}", line.display())
    } else {
        String::new()
    };
    vec![format!("  {place} {}", units.index), addresses, reach]
}

fn commands_to_try(
    folder: &Path,
    folder_was_given: bool,
    shelf: &Shelf,
    psu_shelf: Option<&Shelf>,
) -> Vec<String> {
    let pmc = program("pmc");
    let sim = program("shelf-sim");
    let ctl = if folder_was_given {
        format!("{sim} ctl --dir {}", shell_word(folder))
    } else {
        format!("{sim} ctl")
    };
    let config = shell_word(&shelf.config_file);
    let (first_address, _) = shelf.wiring.units.addresses;
    // With no PMC, nothing answers on the rack line.
    let line = match &shelf.wiring.units.line {
        Some(line) if shelf.controller.is_none() => line.clone(),
        _ => folder.join("rack.tty"),
    };

    let mut commands = Vec::new();
    if shelf.controller.is_none() {
        commands.push(format!("{pmc} run --config {config} &"));
    }
    commands.push(format!("{pmc} status --config {config}"));
    if let Some(psu_shelf) = psu_shelf {
        let config = shell_word(&psu_shelf.config_file);
        if psu_shelf.controller.is_none() {
            commands.push(format!("{pmc} run --config {config} &"));
        }
        commands.push(format!("{pmc} status --config {config}"));
    }
    // Either reads the charge.
    let mbpoll_options = match shelf.wiring.units.generation {
        Generation::Classic => "-r 126 -c 2",
        Generation::Hpr => "-b 115200 -r 94 -c 2",
    };
    commands.extend([
        format!("{ctl} ac off"),
        format!("{pmc} read Battery_Current Battery_Voltage --config {config}"),
        format!("{ctl} ac on"),
        format!("{pmc} events --config {config}"),
        format!("mbpoll -1 -0 -a {first_address} {mbpoll_options} {}", shell_word(&line)),
        format!("{sim} ctl --help"),
    ]);
    commands
}

/// How to run one of our programs: by its name if that finds it, or else from beside this one.
fn program(name: &str) -> String {
    let Ok(own) = std::env::current_exe() else { return name.into() };
    let beside = own.with_file_name(name);
    let search_path = std::env::var_os("PATH").unwrap_or_default();
    let is_on_path = std::env::split_paths(&search_path).any(|dir| dir.join(name) == beside);
    if beside.exists() && !is_on_path { shell_word(&beside) } else { name.into() }
}

/// A path as one word for the shell.
fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    let plain = text.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if plain { text.into() } else { format!("'{}'", text.replace('\'', "'\\''")) }
}
