//! What `help` and `ctl --help` print.

use pmc::host::terminal::table;

use super::CommandError;
use super::parse::{COMMANDS, unknown_command};
use super::quirk::QUIRKS;
use crate::physics::defects::{DEFECTS, SENSORS, WIRES};

pub(crate) fn of_all() -> String {
    format!(
        "Commands (SHELF and SLOT count from 0, or are `all`; SLOT can be a list such as 0,2-4):\n{}\n\n\
         A value can have its unit, as in 12kW, 100%, 30C or 2 minutes.\n\n{}\n\n{}\n\n{}\n\n{}",
        rows(&COMMANDS),
        faults(),
        quirks(),
        sensors(),
        wires(),
    )
}

pub(super) fn of_command(name: &str) -> Result<String, CommandError> {
    let mut forms = COMMANDS.to_vec();
    forms.retain(|(usage, _)| usage.split(' ').next() == Some(name));
    if forms.is_empty() {
        return Err(unknown_command(name));
    }
    let names = match name {
        "fault" => faults(),
        "quirk" => quirks(),
        "sensor" => sensors(),
        "wire" => wires(),
        _ => return Ok(rows(&forms)),
    };
    Ok(format!("{}\n\n{names}", rows(&forms)))
}

fn rows(entries: &[(impl AsRef<str>, &str)]) -> String {
    let row =
        |(usage, about): &(_, &str)| vec![format!("  {}", AsRef::<str>::as_ref(usage)), (*about).into()];
    table("ll", &entries.iter().map(row).collect::<Vec<_>>())
}

fn faults() -> String {
    let faults = DEFECTS.map(|kind| {
        let value = kind.value.map_or("", |(name, _)| name);
        (format!("{} {value}", kind.name), kind.about)
    });
    format!("Faults:\n{}", rows(&faults))
}

fn quirks() -> String {
    format!("Quirks (REFUSAL is `exception CODE`, `silence` or `filler WORD`):\n{}", rows(&QUIRKS))
}

fn sensors() -> String {
    format!("Sensors: {}", SENSORS.map(|(name, _, unit)| format!("{name} ({unit})")).join(", "))
}

fn wires() -> String {
    format!("Wires: {}", WIRES.map(|(name, _)| name).join(", "))
}
