//! Tries the devices while no daemon has them.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Result, bail};
use orv3_common::address::{BbuAddress, RackAddress, Slot};
use orv3_common::modbus::{Pdu, Span};
use orv3_common::registers::Register;
use orv3_common::rtu::Frame;
use orv3_common::time::Micros;
use pmc_core::gate::Line;
use pmc_core::gate::smbus::SbsReadings;
use pmc_core::model::alarm::AlarmKind;
use pmc_core::model::signals::Signal;
use rustix::fs::{Access, access};

use super::Findings;
use super::running::remedy;
use crate::host::clock::{now, wait};
use crate::host::config::{Config, Serial};
use crate::host::devices::can::{CanDevice, CanPort};
use crate::host::devices::gpio::Lines;
use crate::host::devices::serial::SerialLine;
use crate::host::devices::{i2c, smbus};

const PROBE_WAIT: Micros = Micros::from_millis(70);

pub(super) fn examine(config: &Config, findings: &mut Findings) {
    if let Some(folder) = &config.state_dir {
        let existing = folder.ancestors().find(|it| it.exists()).unwrap_or(Path::new("."));
        match access(existing, Access::WRITE_OK) {
            Ok(()) if existing.is_dir() => {
                findings.ok("state_dir", format!("{} can be written", folder.display()))
            }
            _ => findings.problem(
                "state_dir",
                format!("{} is not a folder that can be written", existing.display()),
                "Make it one, owned by the daemon's user.",
            ),
        }
    }
    let address = gpio(config, findings).unwrap_or(config.rack_address());
    if let Some(serial) =
        config.rack_bus.as_ref().filter(|serial| is_usable("rack_bus", &serial.device, findings))
    {
        match open_line(Line::Rack, serial).map(drop) {
            Ok(()) => findings.ok("rack_bus", format!("{} opens", serial.device.display())),
            Err(error) => findings.problem("rack_bus", error, remedy(AlarmKind::RackLine)),
        }
    }
    for (slot, battery) in config.v2_battery.iter().enumerate() {
        let subject = &format!("v2_battery {slot}");
        match is_usable(subject, &battery.device, findings)
            .then(|| smbus::open(battery).map(|mut bus| SbsReadings::read(&mut *bus, now())))
        {
            Some(Ok(Some(_))) => findings.ok(subject, "it answers"),
            Some(Ok(None)) => findings.problem(
                subject,
                "nothing answers",
                "A battery sleeps without its module's 12 V. Check that, and `address` and `pec`.",
            ),
            Some(Err(error)) => findings.problem(
                subject,
                error,
                "It must be an I2C bus, with no kernel driver on that address.",
            ),
            None => {}
        }
    }
    if let Some(serial) =
        config.bbu_bus.as_ref().filter(|serial| is_usable("bbu_bus", &serial.device, findings))
    {
        match open_line(Line::Bbu, serial).map(|line| scan(&line)) {
            Ok(scan) => scan.judge(address, config, findings),
            Err(error) => findings.problem("bbu_bus", error, remedy(AlarmKind::BbuLine)),
        }
    }
    let ports = config
        .can
        .iter()
        .flat_map(|can| [("can.shelf", Some(&can.shelf)), ("can.chain", can.chain.as_ref())]);
    for (name, device) in ports.filter_map(|(name, device)| Some((name, device?))) {
        match (CanPort::open(device), device) {
            (Ok(_), _) => findings.ok(name, format!("{device} is up")),
            (Err(error), CanDevice::Socket(_)) => {
                findings.problem(name, format!("{device}: {error}"), "Start the simulator.")
            }
            (Err(error), _) => {
                findings.problem(name, format!("{device}: {error}"), remedy(AlarmKind::ShelfCan))
            }
        }
    }
    let fru = config
        .fru
        .as_ref()
        .map(|chip| i2c::read_fru(chip).map(|fru| format!("serial {}", fru.serial.unwrap_or("?".into()))));
    let sensor = config
        .temperature
        .as_ref()
        .map(|chip| i2c::read_celsius(chip).map(|celsius| format!("{celsius} °C")));
    for (name, kind, read) in
        [("fru", AlarmKind::Fru, fru), ("temperature", AlarmKind::TemperatureSensor, sensor)]
    {
        match read {
            Some(Ok(text)) => findings.ok(name, text),
            Some(Err(error)) => findings.problem(name, error, remedy(kind)),
            None => {}
        }
    }
}

fn is_usable(subject: &str, device: &Path, findings: &mut Findings) -> bool {
    let shown = device.display();
    match fs::metadata(device) {
        Err(error) => findings.problem(
            subject,
            format!("{shown}: {error}"),
            "Check the name, the device tree, or that the adapter is plugged in.",
        ),
        Ok(file) if access(device, Access::READ_OK | Access::WRITE_OK).is_err() => {
            let fix =
                format!("Add the daemon's user to group {}, or give the device a udev rule.", file.gid());
            findings.problem(subject, format!("this user may not read and write {shown}"), fix);
        }
        Ok(_) => return true,
    }
    false
}

/// Returns the address on the pins.
fn gpio(config: &Config, findings: &mut Findings) -> Option<RackAddress> {
    let mut lines = Lines::new(config.gpio.clone()?);
    let levels = lines.read(now());
    match lines.alarm() {
        Some(alarm) => findings.problem("gpio", alarm.message, remedy(AlarmKind::Gpio)),
        None => findings.ok("gpio", "every line is found"),
    }
    for line in [Signal::SYNC_START, Signal::SYNC_STOP, Signal::PLS_IN]
        .into_iter()
        .filter(|&line| levels.is_asserted(line))
    {
        findings.warning(
            "gpio",
            format!("{line} is asserted"),
            "With AC on it should not be: check its pull-up and `active`.",
        );
    }
    let address = Signal::ADDRESS
        .iter()
        .rev()
        .try_fold(0, |address, &pin| Some(address << 1 | u8::from(levels.get(pin)?)))?;
    findings.ok("address pins", format!("they read {address}"));
    RackAddress::new(address)
}

fn open_line(line: Line, serial: &Serial) -> Result<SerialLine> {
    let mut line = SerialLine::new(line, serial.clone());
    if !line.reopen(now()) {
        bail!("{}: {}", serial.device.display(), line.status().error.unwrap_or_default());
    }
    Ok(line)
}

#[derive(Default)]
struct Scan {
    found: Vec<BbuAddress>,
    echoes: bool,
    junk: bool,
}

/// Probes all 48 addresses that a BBU can have.
fn scan(line: &SerialLine) -> Scan {
    let mut scan = Scan::default();
    for bbu in (0..=u8::MAX).filter_map(BbuAddress::from_modbus) {
        let request = Frame {
            address: bbu.modbus(),
            pdu: Pdu::read(Span::new(Register::ManufactureModel.address(), 1)),
        }
        .encode();
        line.write(&request);
        let (mut heard, mut length, end) = ([0; Frame::MAX_LEN], 0, now() + PROBE_WAIT);
        while length < heard.len() && now() < end {
            wait(line.descriptor(), end);
            let Ok(count) = line.read(&mut heard[length..]) else { break };
            length += count;
        }
        let rest = heard[..length]
            .strip_prefix(&request[..])
            .inspect(|_| scan.echoes = true)
            .unwrap_or(&heard[..length]);
        match Frame::decode(rest).and_then(|reply| BbuAddress::from_modbus(reply.address)) {
            Some(answering) => scan.found.push(answering),
            None => scan.junk |= !rest.is_empty(),
        }
    }
    scan
}

impl Scan {
    fn judge(self, own: RackAddress, config: &Config, findings: &mut Findings) {
        if self.echoes && config.bbu_bus.as_ref().is_some_and(|serial| !serial.local_echo) {
            findings.warning("bbu_bus", "the adapter echoes what is sent", "Set bbu_bus.local_echo = true.");
        }
        let racks: BTreeSet<u8> = self.found.iter().map(|bbu| bbu.rack.get()).collect();
        match racks.first() {
            None if self.junk => findings.problem(
                "bbu_bus",
                "bytes come back, but no frames",
                "Check `baud` and `parity`, swap A and B, and see that the line has no other master.",
            ),
            None => findings.problem(
                "bbu_bus",
                "nothing answers at any address",
                "Check that the shelf has power, the A and B wires, and `baud`, `parity` and `rs485`.",
            ),
            Some(other) if !racks.contains(&own.get()) => {
                let message = format!(
                    "the BBUs answer at rack address {other}, and the controller is at {}",
                    own.get()
                );
                findings.problem(
                    "bbu_bus",
                    message,
                    format!("Set shelf.rack_address = {other}, or mend the address pins."),
                );
            }
            Some(_) if racks.len() > 1 => findings.problem(
                "bbu_bus",
                format!("BBUs answer at rack addresses {racks:?}"),
                "The line must reach this shelf alone. Reseat the BBUs if their pins have changed.",
            ),
            Some(_) => {
                findings
                    .ok("bbu_bus", format!("{} BBUs answer at rack address {}", self.found.len(), own.get()));
                for slot in Slot::ALL.into_iter().filter(|&slot| {
                    config.shelf().planned[slot.index()] && !self.found.contains(&own.bbu(slot))
                }) {
                    findings.problem(
                        "slots",
                        format!("slot {slot} does not answer"),
                        "Insert or reseat a BBU, or leave the slot out of shelf.slots.",
                    );
                }
            }
        }
    }
}
