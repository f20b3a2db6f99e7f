//! A serial device that may come and go.

use std::io;
use std::os::fd::BorrowedFd;

use anyhow::{Context, Result, bail};
use orv3_common::time::{Instant, Micros};
use pmc_core::gate::Line;
use pmc_core::model::alarm::{Alarm, AlarmKind};
use rustix::fs::{FlockOperation, flock};
use rustix::io::Errno;
use rustix::termios::{QueueSelector, tcflush};
use serde::{Deserialize, Serialize};
use serialport::{StopBits, TTYPort};

use super::ioctl;
use crate::host::config::{Parity, Serial};

const REOPEN_PERIOD: Micros = Micros::from_millis(500);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LineStatus {
    pub device: String,
    pub connected: bool,
    pub error: Option<String>,
}

enum State {
    Open(TTYPort),
    Closed { reason: String, retry: Instant },
}

pub(crate) struct SerialLine {
    pub(crate) line: Line,
    config: Serial,
    state: State,
}

impl SerialLine {
    pub(crate) const fn new(line: Line, config: Serial) -> Self {
        Self { line, config, state: State::Closed { reason: String::new(), retry: Instant::ZERO } }
    }

    pub(crate) fn status(&self) -> LineStatus {
        let error = match &self.state {
            State::Open(_) => None,
            State::Closed { reason, .. } => Some(reason.clone()),
        };
        LineStatus { device: self.config.device.display().to_string(), connected: error.is_none(), error }
    }

    pub(crate) fn alarm(&self) -> Option<Alarm> {
        let kind = if self.line == Line::Bbu { AlarmKind::BbuLine } else { AlarmKind::RackLine };
        let State::Closed { reason, .. } = &self.state else { return None };
        Some(Alarm::new(kind, format!("{} {} is down: {reason}", self.line, self.config.device.display())))
    }

    /// When the device should next be tried.
    pub(crate) const fn retry_at(&self) -> Instant {
        match self.state {
            State::Open(_) => Instant::NEVER,
            State::Closed { retry, .. } => retry,
        }
    }

    /// Tries the device. Returns whether it is open.
    pub(crate) fn reopen(&mut self, now: Instant) -> bool {
        match open(&self.config) {
            Ok(port) => {
                tracing::info!("{} {} is open", self.line, self.config.device.display());
                self.state = State::Open(port);
            }
            Err(error) => self.close(format!("{error:#}"), now),
        }
        matches!(self.state, State::Open(_))
    }

    pub(crate) fn close(&mut self, reason: String, now: Instant) {
        self.state = State::Closed { reason, retry: now + REOPEN_PERIOD };
    }

    /// `None` while the device is closed.
    pub(crate) fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        match &self.state {
            State::Open(port) => Some(ioctl::descriptor(port)),
            State::Closed { .. } => None,
        }
    }

    /// Takes what has arrived, which may be nothing.
    pub(crate) fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(port) = self.descriptor() else { return Ok(0) };
        match rustix::io::read(port, buffer) {
            Ok(0) => Err(io::Error::other("the device hung up")),
            Ok(length) => Ok(length),
            Err(Errno::AGAIN | Errno::INTR) => Ok(0),
            Err(error) => Err(error.into()),
        }
    }

    /// Never waits. A frame that cannot leave now is worth nothing later, and a lost device shows in `read`.
    pub(crate) fn write(&self, bytes: &[u8]) {
        if let Some(port) = self.descriptor()
            && rustix::io::write(port, bytes) != Ok(bytes.len())
        {
            tcflush(port, QueueSelector::OFlush).ok();
        }
    }
}

fn open(config: &Serial) -> Result<TTYPort> {
    // Modbus keeps a character at 11 bits, so no parity means two stop bits.
    let (parity, stop_bits) = match config.parity {
        Parity::Even => (serialport::Parity::Even, StopBits::One),
        Parity::Odd => (serialport::Parity::Odd, StopBits::One),
        Parity::None => (serialport::Parity::None, StopBits::Two),
    };
    // TIOCEXCL would outlive a killed daemon on a pty and lock its successor out. A file lock does not.
    let port = serialport::new(config.device.to_string_lossy(), config.baud().get())
        .parity(parity)
        .stop_bits(stop_bits)
        .exclusive(false)
        .open_native()?;
    rustix::io::ioctl_fionbio(ioctl::descriptor(&port), true)?;
    if flock(ioctl::descriptor(&port), FlockOperation::NonBlockingLockExclusive).is_err() {
        bail!("another program is using it");
    }
    if config.rs485 {
        ioctl::enable_rs485(&port)
            .context("its driver has no RS-485 mode (USB adapters need none: remove `rs485`)")?;
    }
    // Whatever came while nobody listened is stale.
    tcflush(ioctl::descriptor(&port), QueueSelector::IOFlush)?;
    Ok(port)
}
