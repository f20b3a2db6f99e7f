//! A serial device that may come and go.

use std::io;

use anyhow::{Context, Result, bail};
use orv3_common::time::{Instant, Micros};
use rustix::fs::{FlockOperation, flock};
use rustix::termios::{QueueSelector, tcflush};
use tokio::io::AsyncReadExt;
use tokio_serial::{SerialPortBuilderExt, SerialStream, StopBits};

use super::ioctl;
use crate::alarm::{Alarm, AlarmKind};
use crate::config::{Parity, Serial};
use crate::control::status::LineStatus;
use crate::gate::Line;

const REOPEN_PERIOD: Micros = Micros::from_millis(500);

enum State {
    Open(SerialStream),
    Closed { reason: String, retry: Instant },
}

pub(crate) struct SerialLine {
    pub(super) line: Line,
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

    pub(super) fn alarm(&self) -> Option<Alarm> {
        let kind = if self.line == Line::Bbu { AlarmKind::BbuLine } else { AlarmKind::RackLine };
        let State::Closed { reason, .. } = &self.state else { return None };
        Some(Alarm::new(kind, format!("{} {} is down: {reason}", self.line, self.config.device.display())))
    }

    /// When the device should next be tried.
    pub(super) const fn retry_at(&self) -> Instant {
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

    pub(super) fn close(&mut self, reason: String, now: Instant) {
        self.state = State::Closed { reason, retry: now + REOPEN_PERIOD };
    }

    /// Waits for bytes, for ever while the device is closed.
    pub(crate) async fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let State::Open(port) = &mut self.state else { return std::future::pending().await };
        match port.read(buffer).await? {
            0 => Err(io::Error::other("the device hung up")),
            count => Ok(count),
        }
    }

    /// Never waits. A frame that cannot leave now is worth nothing later, and a lost device shows in `read`.
    pub(crate) fn write(&mut self, bytes: &[u8]) {
        if let State::Open(port) = &mut self.state
            && port.try_write(bytes).ok() != Some(bytes.len())
        {
            tcflush(ioctl::descriptor(port), QueueSelector::OFlush).ok();
        }
    }
}

fn open(config: &Serial) -> Result<SerialStream> {
    // Modbus keeps a character at 11 bits, so no parity means two stop bits.
    let (parity, stop_bits) = match config.parity {
        Parity::Even => (tokio_serial::Parity::Even, StopBits::One),
        Parity::Odd => (tokio_serial::Parity::Odd, StopBits::One),
        Parity::None => (tokio_serial::Parity::None, StopBits::Two),
    };
    // TIOCEXCL would outlive a killed daemon on a pty and lock its successor out. A file lock does not.
    let port = tokio_serial::new(config.device.to_string_lossy(), config.baud().get())
        .parity(parity)
        .stop_bits(stop_bits)
        .exclusive(false)
        .open_native_async()?;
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
