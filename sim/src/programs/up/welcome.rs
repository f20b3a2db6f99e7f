//! What `up` prints once the rack is ready: where things are, and what to try.

use std::path::Path;

use pmc::host::terminal::table;
use pmc_core::model::text::printable;

use super::description::{Description, ShelfDescription};

pub(super) fn text(rack: &Description, folder_was_given: bool) -> String {
    let mut rows = Vec::new();
    for (index, shelf) in rack.shelves.iter().enumerate() {
        rows.push(row(rack, shelf, format!("shelf {index}"), "BBU"));
    }
    for (index, shelf) in rack.psu_shelves.iter().enumerate() {
        rows.push(row(rack, shelf, format!("PSU shelf {index}"), "PSU"));
    }
    let mut sign_in = String::new();
    if let (Some(user), Some(password)) = (&rack.user, &rack.password) {
        let password = printable(password);
        sign_in =
            format!("\nSign in as {user} with the password {password}. The certificates are self-signed.");
    }
    let dir_option =
        if folder_was_given { format!(" --dir {}", shell_word(&rack.dir)) } else { String::new() };
    let (invitation, ending) = match &rack.log {
        Some(log) => (
            "Try",
            format!("Its log is {}. To stop it: {} down{dir_option}", log.display(), program("shelf-sim")),
        ),
        None => ("Try, in another terminal", "Ctrl-C stops the rack.\n".into()),
    };
    format!(
        "The rack is up, with its files in {}. The rack monitor's line is rack.tty, at {} 8E1.\n{}{sign_in}\n\n\
         {invitation}:\n  {}\n\n{ending}",
        rack.dir.display(),
        rates(rack),
        table("lll", &rows),
        commands_to_try(rack, &dir_option).join("\n  "),
    )
}

/// The rates on the rack line.
fn rates(rack: &Description) -> String {
    let mut rates: Vec<u32> = rack.shelves.iter().map(|shelf| shelf.baud).collect();
    rates.sort_unstable();
    rates.dedup();
    rates.iter().map(u32::to_string).collect::<Vec<_>>().join(" and ")
}

/// A shelf's row: its units' addresses, and how to reach them.
fn row(rack: &Description, shelf: &ShelfDescription, place: String, unit: &str) -> Vec<String> {
    let first = shelf.addresses.first().unwrap_or(&0);
    let last = shelf.addresses.last().unwrap_or(&0);
    let mut addresses = format!("{unit}s {first:#04x}-{last:#04x} ({first}-{last})");
    if shelf.shelf_type == "hpr" {
        addresses = format!("HPR {addresses} at {}", shelf.baud);
    }
    let reach = match (&shelf.unit_tty, shelf.modbus_port, &shelf.url) {
        (Some(line), ..) => format!("{unit} line {}", line.display()),
        (None, Some(port), Some(url)) => format!("Modbus TCP {}:{port}  page and Redfish {url}", rack.host),
        _ => String::new(),
    };
    vec![format!("  {place}"), addresses, reach]
}

fn commands_to_try(rack: &Description, dir_option: &str) -> Vec<String> {
    let Some(shelf) = rack.shelves.first() else { return Vec::new() };
    let pmc = program("pmc");
    let sim = program("shelf-sim");
    let mut commands = Vec::new();
    for shelf in [shelf].into_iter().chain(rack.psu_shelves.first()) {
        let config = shell_word(&shelf.config);
        if !rack.has_pmcs() {
            commands.push(format!("{pmc} run --config {config} &"));
        }
        commands.push(format!("{pmc} status --config {config}"));
    }

    let config = shell_word(&shelf.config);
    let first_address = shelf.addresses.first().unwrap_or(&0);
    // With no PMC, nothing answers on the rack line.
    let line = shelf.unit_tty.as_ref().unwrap_or(&rack.rack_tty);
    // Either reads the charge.
    let mbpoll_options = if shelf.shelf_type == "hpr" { "-b 115200 -r 94 -c 2" } else { "-r 126 -c 2" };
    commands.extend([
        format!("{sim} ctl{dir_option} ac off"),
        format!("{pmc} read Battery_Current Battery_Voltage --config {config}"),
        format!("{sim} ctl{dir_option} ac on"),
        format!("{pmc} events --config {config}"),
        format!("mbpoll -1 -0 -a {first_address} {mbpoll_options} {}", shell_word(line)),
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
