//! The controller's lines. Each fails alone, and is tried again until it works.
//!
//! Handles are held for life, since the kernel lets go of an output when its handle closes.

use std::collections::BTreeMap;
use std::error::Error as _;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use gpio_cdev::{Chip, EventRequestFlags, Line, LineEventHandle, LineHandle, LineRequestFlags};
use orv3_common::time::{Instant, Micros};
use pmc_core::model::alarm::{Alarm, AlarmKind};
use pmc_core::model::signals::{Levels, Signal};
use rustix::fs::OFlags;

use super::virtual_lines::VirtualLines;
use crate::host::clock;
use crate::host::config::devices::{Gpio, LineId, ShortOrFull};

const CONSUMER: &str = "pmc";
const REOPEN_PERIOD: Micros = Micros::from_secs(1);

enum Handle {
    Edges(LineEventHandle),
    /// An input without an interrupt, which is read at every step.
    Polled(LineHandle),
    /// An output that is requested once its level is known, so that it never shows another.
    Found(Line),
    /// An output, and whether it was last set high.
    Driven(LineHandle, bool),
}

pub(crate) struct Lines {
    config: Gpio,
    simulator: Option<VirtualLines>,
    handles: BTreeMap<Signal, Handle>,
    failures: BTreeMap<Signal, String>,
    reopen_at: Instant,
}

impl Lines {
    pub(crate) fn new(config: Gpio) -> Self {
        Self {
            config,
            simulator: None,
            handles: BTreeMap::new(),
            failures: BTreeMap::new(),
            reopen_at: Instant::ZERO,
        }
    }

    /// What becomes readable when an input may have changed.
    pub(crate) fn to_wait_on(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let edges = self.handles.values().filter_map(|handle| match handle {
            Handle::Edges(handle) => Some(handle.as_fd()),
            _ => None,
        });
        edges.chain(self.simulator.iter().map(AsFd::as_fd))
    }

    pub(crate) fn alarm(&self) -> Option<Alarm> {
        let (first, cause) = self.failures.first_key_value()?;
        let others = match self.failures.len() - 1 {
            0 => String::new(),
            count => format!(" and {count} more"),
        };
        Some(Alarm::new(AlarmKind::Gpio, format!("gpio.lines.{first}{others}: {cause}")))
    }

    /// Whether each input is asserted. An output that works reads as released.
    pub(crate) fn read(&mut self, now: Instant) -> Levels {
        if now >= self.reopen_at {
            self.reopen_at = now + REOPEN_PERIOD;
            self.reopen();
        }
        let simulated = self.simulator.as_mut().and_then(|simulator| simulator.read().ok());
        if simulated.is_none() {
            self.simulator = None;
        }
        let mut levels = Levels::default();
        for (&signal, ShortOrFull(line)) in &self.config.lines {
            let is_active_low = line.is_active_low(signal);
            let high = match (simulated, self.handles.get(&signal)) {
                (None, None) => continue,
                (None, Some(Handle::Found(_))) if self.failures.contains_key(&signal) => continue,
                // Reading is the only way to notice that an output's chip has gone. The value is not used.
                (_, Some(handle)) if signal.is_output() => handle.is_high().map(|_| Some(is_active_low)),
                (Some(_), None) if signal.is_output() => Ok(Some(is_active_low)),
                (Some(simulated), _) => Ok(simulated.get(signal)),
                (None, Some(handle)) => handle.is_high().map(Some),
            };
            match high {
                Ok(high) => levels.set(signal, high.map(|high| high != is_active_low)),
                Err(error) => {
                    self.handles.remove(&signal);
                    self.failures.insert(signal, error.to_string());
                }
            }
        }
        levels
    }

    pub(crate) fn drive(&mut self, levels: &Levels) {
        let mut electrical = Levels::default();
        for (&signal, ShortOrFull(line)) in &self.config.lines {
            if !signal.is_output() {
                continue;
            }
            let is_active_low = line.is_active_low(signal);
            let high = levels.is_asserted(signal) != is_active_low;
            let open_drain = is_active_low && !self.config.push_pull;
            electrical.set(signal, Some(high));
            let Some(handle) = self.handles.get_mut(&signal) else { continue };
            if let Err(error) = handle.drive(high, open_drain) {
                self.handles.remove(&signal);
                self.failures.insert(signal, error.to_string());
            } else {
                self.failures.remove(&signal);
            }
        }
        if let Some(simulator) = &mut self.simulator {
            simulator.drive(electrical);
        }
    }

    fn reopen(&mut self) {
        if self.config.socket.is_some() {
            self.reconnect_simulator();
        } else {
            self.reopen_lines();
        }
    }

    /// One socket carries every line, so they all fail or work together.
    fn reconnect_simulator(&mut self) {
        self.failures.clear();
        if self.simulator.is_none()
            && let Some(socket) = &self.config.socket
        {
            match connect(socket) {
                Ok(simulator) => self.simulator = Some(simulator),
                Err(error) => {
                    for &signal in self.config.lines.keys() {
                        self.failures.insert(signal, format!("{}: {error}", socket.display()));
                    }
                }
            }
        }
    }

    fn reopen_lines(&mut self) {
        for (&signal, ShortOrFull(line)) in &self.config.lines {
            if self.handles.contains_key(&signal) {
                continue;
            }
            match find(&line.line, self.config.chip_of(line)).and_then(|found| Handle::open(found, signal)) {
                Ok(handle) => {
                    // An output has not been requested yet, and that may be what failed.
                    if !matches!(handle, Handle::Found(_)) {
                        self.failures.remove(&signal);
                    }
                    self.handles.insert(signal, handle);
                }
                Err(error) => {
                    self.failures.insert(signal, format!("{error:#}"));
                }
            }
        }
    }
}

/// Waits a moment for the first levels, as a chip would have them at once.
fn connect(socket: &Path) -> std::io::Result<VirtualLines> {
    let lines = VirtualLines::new(UnixStream::connect(socket)?)?;
    clock::wait([lines.as_fd()], clock::now() + Micros::from_millis(100));
    Ok(lines)
}

/// Without a `chip`, a name is looked for on every chip.
fn find(wanted: &LineId, chip: Option<&Path>) -> Result<Line> {
    let mut chips = match chip {
        Some(path) => vec![Chip::new(path).map_err(|error| anyhow!("{}: {error}", path.display()))?],
        None => gpio_cdev::chips()?
            .collect::<Result<_, _>>()
            .map_err(|error| anyhow!("/dev/gpiochip*: {error}"))?,
    };
    let name = match wanted {
        LineId::Name(name) => name,
        LineId::Offset(offset) => {
            let chip = chips.first_mut().context("there is no chip")?;
            let line = chip.get_line(*offset).map_err(|error| anyhow!("{error}"))?;
            line.info().map_err(|error| explain(&error))?;
            return Ok(line);
        }
    };
    let mut found = Vec::new();
    for line in chips.iter().flat_map(Chip::lines) {
        if line.info().map_err(|error| explain(&error))?.name() == Some(name) {
            found.push(line);
        }
    }
    match found.len() {
        0 => bail!("no line is named {name}"),
        1 => Ok(found.remove(0)),
        count => bail!("{count} lines are named {name}; say which `chip`"),
    }
}

fn explain(error: &gpio_cdev::Error) -> anyhow::Error {
    let cause = error.source().map(ToString::to_string).unwrap_or_default();
    anyhow!("{error}{}", hint(&cause))
}

/// A chip that opens, but does not know the call for a line's information, has only the newer interface.
fn hint(cause: &str) -> &'static str {
    let unknown_call = ["EINVAL", "ENOTTY"].iter().any(|name| cause.starts_with(name));
    if unknown_call { "; the kernel needs CONFIG_GPIO_CDEV_V1" } else { "" }
}

impl Handle {
    fn open(line: Line, signal: Signal) -> Result<Self> {
        if signal.is_output() {
            return Ok(Self::Found(line));
        }
        if let Ok(handle) = line.events(LineRequestFlags::INPUT, EventRequestFlags::BOTH_EDGES, CONSUMER) {
            rustix::fs::fcntl_setfl(&handle, OFlags::NONBLOCK)?;
            return Ok(Self::Edges(handle));
        }
        let handle =
            line.request(LineRequestFlags::INPUT, 0, CONSUMER).map_err(|error| anyhow!("{error}"))?;
        Ok(Self::Polled(handle))
    }

    fn is_high(&self) -> Result<bool, gpio_cdev::Error> {
        let value = match self {
            Self::Edges(handle) => {
                // An edge only prompts this read. The kernel keeps at most 16, of 16 bytes each.
                rustix::io::read(handle, &mut [0u8; 256]).ok();
                handle.get_value()
            }
            Self::Polled(handle) | Self::Driven(handle, _) => handle.get_value(),
            Self::Found(_) => Ok(0),
        };
        value.map(|value| value != 0)
    }

    fn drive(&mut self, high: bool, open_drain: bool) -> Result<(), gpio_cdev::Error> {
        match self {
            Self::Found(line) => {
                let mut flags = LineRequestFlags::OUTPUT;
                flags.set(LineRequestFlags::OPEN_DRAIN, open_drain);
                *self = Self::Driven(line.request(flags, high.into(), CONSUMER)?, high);
            }
            Self::Driven(handle, level) if *level != high => {
                handle.set_value(high.into())?;
                *level = high;
            }
            _ => {}
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_kernel_without_the_first_interface_is_named() {
        assert_eq!(super::hint("EINVAL: Invalid argument"), "; the kernel needs CONFIG_GPIO_CDEV_V1");
        assert_eq!(super::hint("ENODEV: No such device"), "");
    }
}
