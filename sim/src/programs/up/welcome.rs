//! What `up` prints once the rack is ready: where things are, and what to try.

use std::path::{Path, PathBuf};

use pmc::terminal::table;

use super::Shelf;

pub(super) fn text(folder: &Path, folder_was_given: bool, shelves: &[Shelf], password: &str) -> String {
    let describe = |(index, shelf): (usize, &Shelf)| {
        let (first, last) = shelf.wiring.batteries.addresses;
        let reach = match &shelf.controller {
            Some(controller) => {
                format!("Modbus TCP {}  page and Redfish https://{}", controller.modbus_tcp, controller.http)
            }
            None => shelf
                .wiring
                .batteries
                .line
                .as_ref()
                .map(|line| format!("BBU line {}", line.display()))
                .unwrap_or_default(),
        };
        vec![format!("  shelf {index}"), format!("BBUs {first:#04x}-{last:#04x} ({first}-{last})"), reach]
    };
    let (pmc, sim) = (program("pmc"), program("shelf-sim"));
    let ctl =
        if folder_was_given { format!("{sim} ctl --dir {}", word(folder)) } else { format!("{sim} ctl") };
    let mut tries = Vec::new();
    if let Some(shelf) = shelves.first() {
        let config = word(&shelf.config_file);
        let line = shelf
            .wiring
            .batteries
            .line
            .clone()
            .filter(|_| shelf.controller.is_none())
            .unwrap_or(folder.join("rack.tty"));
        tries.extend(shelf.controller.is_none().then(|| format!("{pmc} run --config {config} &")));
        tries.extend([
            format!("{pmc} status --config {config}"),
            format!("{ctl} ac off"),
            format!("{pmc} read Battery_Current Battery_Voltage --config {config}"),
            format!("{ctl} ac on"),
            format!("{pmc} events --config {config}"),
            format!("mbpoll -1 -0 -a {} -r 126 -c 2 {}", shelf.wiring.batteries.addresses.0, word(&line)),
            format!("{sim} ctl --help"),
        ]);
    }
    let sign_in = match shelves.iter().any(|shelf| shelf.controller.is_some()) {
        true => format!(
            "\nSign in as {} with the password {password}. The certificates are self-signed.",
            super::ACCOUNT
        ),
        false => String::new(),
    };
    format!(
        "The rack is up, with its files in {}. The rack monitor's line is rack.tty, at 19200 8E1.\n{}{sign_in}\n\n\
         Try, in another terminal:\n  {}\n\nCtrl-C stops the rack.\n",
        folder.display(),
        table("lll", &shelves.iter().enumerate().map(describe).collect::<Vec<_>>()),
        tries.join("\n  "),
    )
}

/// How to run one of our programs: by its name if that finds it, or else from beside this one.
fn program(name: &str) -> String {
    let beside: Option<PathBuf> =
        std::env::current_exe().ok().map(|own| own.with_file_name(name)).filter(|path| path.exists());
    let on_path = |path: &PathBuf| {
        std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
            .any(|dir| dir.join(name) == *path)
    };
    beside.filter(|path| !on_path(path)).map_or(name.into(), |path| word(&path))
}

/// A path as one word for the shell.
fn word(path: &Path) -> String {
    let text = path.to_string_lossy();
    let plain = text.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if plain { text.into() } else { format!("'{}'", text.replace('\'', "'\\''")) }
}
