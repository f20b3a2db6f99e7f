//! Says what a scan of the modules' line means, and writes the configuration for what it found.

use std::fmt::Write;
use std::path::{self, Path};

use anyhow::{Result, anyhow, ensure};
use orv3_common::address::{RackAddress, Slot};
use pmc_core::model::alarm::AlarmKind;
use pmc_core::profile::Parity;
use pmc_core::shelf::advice_on_alarm;

use super::findings::Findings;
use super::identify::Kind;
use super::scan::{Scan, Shelf};
use crate::host::config::{Config, Serial, ServerAddress};
use crate::host::profiles::built_in;

const SUBJECT: &str = "bbu_bus";

/// What a configuration says is on the line.
pub(super) struct Expected<'a> {
    pub(super) config: &'a Config,
    /// By the address pins, if there are any.
    pub(super) rack: RackAddress,
}

/// The configuration of a line that nothing more is known of.
pub(super) fn bare_config(device: &str, rs485: bool) -> Result<Config> {
    // The parser would name a line and a key of a file that nobody has written.
    ensure!(!device.is_empty(), "--device is empty");
    if device.starts_with("tcp://") {
        ServerAddress::parse(Path::new(device)).map_err(|problem| anyhow!("--device: {problem}"))?;
        ensure!(!rs485, "a device server drives its own transceiver; leave --rs485 out");
    }
    let text = format!("[bbu_bus]\ndevice = {}\nrs485 = {rs485}\n", quoted(device));
    Ok(Config::parse(&text, Path::new("--device"))?)
}

pub(super) fn examine(serial: &Serial, expected: Option<&Expected<'_>>, findings: &mut Findings) {
    let configured = expected.and_then(|expected| Kind::of(expected.config.profile()));
    let reply_time = expected.and_then(|expected| expected.config.gate().reply_timeout);
    let mut scan = match Scan::open(serial, reply_time) {
        Ok(scan) => scan,
        Err(error) => return findings.problem(SUBJECT, error, advice_on_alarm(AlarmKind::BbuLine)),
    };
    if let Err(error) = scan.run(configured) {
        let message = format!("the line went down during the scan: {error}");
        return findings.problem(SUBJECT, message, advice_on_alarm(AlarmKind::BbuLine));
    }
    if scan.echoes && !serial.local_echo && expected.is_some() {
        findings.warning(SUBJECT, "the adapter echoes what is sent", "Set bbu_bus.local_echo = true.");
    }
    for place in &scan.pmms {
        let profile = place.kind.profile;
        let message = format!(
            "a PMM answers at {:#04x}, as that of an {} shelf at rack address {} does",
            profile.controller_address(place.rack),
            profile.name,
            place.rack.get()
        );
        let fix =
            "The controller takes a PMM's place and address. Take the PMM out, or keep it off the rack line.";
        findings.warning("pmm", message, fix);
    }
    for shelf in &scan.shelves {
        let configuration = configuration(shelf, serial, scan.echoes);
        match expected {
            Some(expected) if scan.shelves.len() == 1 => {
                compare(shelf, serial, expected, configuration, findings)
            }
            _ => {
                findings.ok(SUBJECT, describe(shelf));
                findings.attach(configuration);
            }
        }
        if let Some(rival) = shelf.rival
            && configured != Some(shelf.place.kind)
        {
            let message =
                format!("the modules' registers fit the profile {} just as well", rival.profile.name);
            findings.warning(SUBJECT, message, "Choose by their label, or by the device server's rate.");
        }
    }
    match scan.shelves.len() {
        0 => report_no_module(&scan, findings),
        1 => {}
        count => findings.problem(
            SUBJECT,
            format!("modules of {count} shelves answer"),
            "The line must reach one shelf alone: this may be the rack's line. Reseat modules whose pins have changed.",
        ),
    }
}

fn report_no_module(scan: &Scan, findings: &mut Findings) {
    if !scan.pmms.is_empty() {
        findings.problem(
            SUBJECT,
            "no module answers",
            "Check that the shelf's modules are seated and awake.",
        );
    } else if scan.junk {
        findings.problem(
            SUBJECT,
            "bytes come back, but no frames",
            "Check `baud` and `parity`, swap A and B, and see that the line has no other master.",
        );
    } else {
        findings.problem(
            SUBJECT,
            "nothing answers at any address",
            "Check that the shelf has power, the A and B wires, and `baud`, `parity` and `rs485`.",
        );
    }
}

fn compare(
    shelf: &Shelf,
    serial: &Serial,
    expected: &Expected<'_>,
    configuration: Option<String>,
    findings: &mut Findings,
) {
    let profile = expected.config.profile();
    let noun = profile.kind.noun();
    let rack = shelf.place.rack.get();
    let has_settings = shelf.settings.is_none_or(|settings| settings == (serial.baud(), serial.parity()));
    if Kind::of(profile) != Some(shelf.place.kind) || !has_settings {
        let message = format!(
            "{}, but the configuration is for {} at {} baud",
            describe(shelf),
            profile.name,
            serial.baud().get()
        );
        findings.problem(SUBJECT, message, "Take [shelf] and [bbu_bus] from the configuration below.");
        return findings.attach(configuration);
    }
    if shelf.place.rack != expected.rack {
        let message = format!(
            "the {noun}s answer at rack address {rack}, and the controller is at {}",
            expected.rack.get()
        );
        findings.problem(
            SUBJECT,
            message,
            format!("Set shelf.rack_address = {rack}, or mend the address pins."),
        );
        return findings.attach(configuration);
    }
    findings.ok(SUBJECT, count_modules(shelf));
    let planned = expected.config.shelf().planned;
    for slot in profile.slots {
        if planned[slot.index()] && !shelf.slots.contains(slot) {
            let fix = format!("Insert or reseat a {noun}, or leave the slot out of shelf.slots.");
            findings.problem("slots", format!("slot {slot} does not answer"), fix);
        }
    }
}

fn count_modules(shelf: &Shelf) -> String {
    let noun = shelf.place.kind.profile.kind.noun();
    let rack = shelf.place.rack.get();
    match shelf.slots.len() {
        1 => format!("1 {noun} answers at rack address {rack}"),
        count => format!("{count} {noun}s answer at rack address {rack}"),
    }
}

fn describe(shelf: &Shelf) -> String {
    let rate = shelf.settings.map(|(baud, _)| format!(" at {} baud", baud.get())).unwrap_or_default();
    format!("{}, as {}{rate}", count_modules(shelf), shelf.place.kind.profile.name)
}

/// A whole configuration file for this shelf. Keys that would have their default are left out.
///
/// `None` for a user's own profile, which only their configuration can have named.
fn configuration(shelf: &Shelf, serial: &Serial, echoes: bool) -> Option<String> {
    let Kind { profile, link } = shelf.place.kind;
    if built_in(profile.name).and_then(Kind::of) != Some(shelf.place.kind) {
        return None;
    }
    let mut slots = Vec::new();
    for slot in Slot::ALL {
        if shelf.slots.contains(&slot) {
            slots.push(slot.get());
        }
    }
    // A relative path would start from the folder of the new file.
    let device = match path::absolute(&serial.device) {
        Ok(absolute) if !serial.is_stream() => absolute,
        _ => serial.device.clone(),
    };
    let mut text = format!(
        "[shelf]\nprofile = {}\nrack_address = {}\nslots = {slots:?}\n\n[bbu_bus]\ndevice = {}\n",
        quoted(profile.name),
        shelf.place.rack.get(),
        quoted(&device.to_string_lossy())
    );
    if let Some((baud, parity)) = shelf.settings {
        if baud != link.baud {
            writeln!(text, "baud = {}", baud.get()).ok();
        }
        if parity != link.parity {
            text += match parity {
                Parity::Even => "parity = \"even\"\n",
                Parity::Odd => "parity = \"odd\"\n",
                Parity::None => "parity = \"none\"\n",
            };
        }
    }
    if serial.rs485 {
        text += "rs485 = true\n";
    }
    if echoes {
        text += "local_echo = true\n";
    }
    Some(text)
}

/// A TOML string. Control characters are escaped, so it is also safe on a terminal.
fn quoted(text: &str) -> String {
    let mut quoted = String::from('"');
    for character in text.chars() {
        if character.is_control() || matches!(character, '"' | '\\') {
            write!(quoted, "\\u{:04X}", u32::from(character)).ok();
        } else {
            quoted.push(character);
        }
    }
    quoted + "\""
}
