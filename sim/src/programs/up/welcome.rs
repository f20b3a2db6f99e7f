//! What `up` prints once the rack is ready: where things are, and what to try.

use std::path::Path;

use pmc::host::terminal::table;

use super::{ACCOUNT, Shelf};

pub(super) fn text(folder: &Path, folder_was_given: bool, shelves: &[Shelf], password: &str) -> String {
    let rows: Vec<Vec<String>> =
        shelves.iter().enumerate().map(|(index, shelf)| describe(index, shelf)).collect();
    let tries = match shelves.first() {
        Some(shelf) => commands_to_try(folder, folder_was_given, shelf),
        None => Vec::new(),
    };
    let sign_in = if shelves.iter().any(|shelf| shelf.controller.is_some()) {
        format!("\nSign in as {ACCOUNT} with the password {password}. The certificates are self-signed.")
    } else {
        String::new()
    };
    format!(
        "The rack is up, with its files in {}. The rack monitor's line is rack.tty, at 19200 8E1.\n{}{sign_in}\n\n\
         Try, in another terminal:\n  {}\n\nCtrl-C stops the rack.\n",
        folder.display(),
        table("lll", &rows),
        tries.join("\n  "),
    )
}

/// A shelf's row: its units' addresses, and how to reach them.
fn describe(index: usize, shelf: &Shelf) -> Vec<String> {
    let batteries = &shelf.wiring.batteries;
    let (first, last) = batteries.addresses;
    let reach = if let Some(controller) = &shelf.controller {
        format!("Modbus TCP {}  page and Redfish https://{}", controller.modbus_tcp, controller.http)
    } else if let Some(line) = &batteries.line {
        format!("BBU line {}", line.display())
    } else {
        String::new()
    };
    vec![format!("  shelf {index}"), format!("BBUs {first:#04x}-{last:#04x} ({first}-{last})"), reach]
}

fn commands_to_try(folder: &Path, folder_was_given: bool, shelf: &Shelf) -> Vec<String> {
    let pmc = program("pmc");
    let sim = program("shelf-sim");
    let ctl = if folder_was_given {
        format!("{sim} ctl --dir {}", shell_word(folder))
    } else {
        format!("{sim} ctl")
    };
    let config = shell_word(&shelf.config_file);
    let (first_address, _) = shelf.wiring.batteries.addresses;
    // With no PMC, nothing answers on the rack line.
    let line = match &shelf.wiring.batteries.line {
        Some(line) if shelf.controller.is_none() => line.clone(),
        _ => folder.join("rack.tty"),
    };

    let mut commands = Vec::new();
    if shelf.controller.is_none() {
        commands.push(format!("{pmc} run --config {config} &"));
    }
    commands.extend([
        format!("{pmc} status --config {config}"),
        format!("{ctl} ac off"),
        format!("{pmc} read Battery_Current Battery_Voltage --config {config}"),
        format!("{ctl} ac on"),
        format!("{pmc} events --config {config}"),
        format!("mbpoll -1 -0 -a {first_address} -r 126 -c 2 {}", shell_word(&line)),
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
