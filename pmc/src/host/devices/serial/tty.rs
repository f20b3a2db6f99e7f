//! An open tty, which keeps its settings against other programs.
//!
//! A tty has one set of settings for all who open it, and our file lock holds off only those who ask for it.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use anyhow::{Context, Result, bail};
use orv3_common::rtu::Baud;
use pmc_core::profile::Parity;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{FlockOperation, flock};
use rustix::io::retry_on_intr;
use rustix::termios::{
    Action, ControlModes, OptionalActions, QueueSelector, Termios, tcflow, tcflush, tcgetattr, tcsetattr,
};
use serialport::{StopBits, TTYPort};

use super::tty_changes;
use crate::host::config::Serial;
use crate::host::devices::ioctl::{self, SerialRs485};

pub(super) struct Tty {
    port: TTYPort,
    /// As the driver reported them once we had set them. It may round the rate, and a pty drops the parity.
    settings: Termios,
    /// Likewise. `None` if the driver has no RS-485 mode.
    rs485: Option<SerialRs485>,
    /// Since the last [`Tty::restore`].
    write_has_failed: bool,
}

impl Tty {
    pub(super) fn open(config: &Serial, baud: Baud) -> Result<Self> {
        // Modbus keeps a character at 11 bits, so no parity means two stop bits.
        let (parity, stop_bits) = match config.parity() {
            Parity::Even => (serialport::Parity::Even, StopBits::One),
            Parity::Odd => (serialport::Parity::Odd, StopBits::One),
            Parity::None => (serialport::Parity::None, StopBits::Two),
        };
        // TIOCEXCL would outlive a killed daemon on a pty and lock its successor out. A file lock does not.
        let port = serialport::new(config.device.to_string_lossy(), baud.get())
            .parity(parity)
            .stop_bits(stop_bits)
            .exclusive(false)
            .open_native()?;
        let descriptor = ioctl::descriptor(&port);
        rustix::io::ioctl_fionbio(descriptor, true)?;
        if flock(descriptor, FlockOperation::NonBlockingLockExclusive).is_err() {
            bail!("another program is using it");
        }
        if config.rs485 {
            ioctl::enable_rs485(&port)
                .context("its driver has no RS-485 mode (USB adapters need none: remove `rs485`)")?;
        }
        // serialport leaves mark or space parity as an earlier program set it.
        let mut settings = tcgetattr(descriptor)?;
        settings.control_modes.remove(ControlModes::CMSPAR);
        tcsetattr(descriptor, OptionalActions::Now, &settings)?;
        // Whatever came while nobody listened is stale.
        tcflush(descriptor, QueueSelector::IOFlush)?;

        let settings = tcgetattr(descriptor)?;
        let rs485 = ioctl::rs485(&port).ok();
        Ok(Self { port, settings, rs485, write_has_failed: false })
    }

    /// Undoes what other programs have changed, and names each change.
    pub(super) fn restore(&mut self) -> io::Result<Vec<String>> {
        let mut changes = Vec::new();
        // This comes first, since another discipline may refuse the other requests.
        if self.has_another_discipline() {
            ioctl::set_line_discipline(&self.port, ioctl::N_TTY)?;
            changes.push("line discipline".into());
        }
        changes.extend(tty_changes::between(&self.settings, &tcgetattr(&*self)?));
        if !changes.is_empty() {
            tcsetattr(&*self, OptionalActions::Now, &self.settings)?;
        }
        if let Some(rs485) = self.rs485
            && ioctl::rs485(&self.port)? != rs485
        {
            ioctl::set_rs485(&self.port, rs485)?;
            changes.push("RS-485 mode".into());
        }
        if self.resume_output()? {
            changes.push("flow control, to stop all output".into());
        }
        if !changes.is_empty() {
            // What came meanwhile is garbled, or was held back and would pass for a later request's reply.
            tcflush(&*self, QueueSelector::IFlush)?;
        }
        Ok(changes)
    }

    /// Whether the tty's bytes go to a driver in the kernel, as after `ldattach` or `slcand`.
    pub(super) fn has_another_discipline(&self) -> bool {
        ioctl::line_discipline(&self.port).is_ok_and(|discipline| discipline != ioctl::N_TTY)
    }

    pub(super) fn set_baud(&mut self, baud: Baud) -> io::Result<()> {
        self.settings.set_speed(baud.get())?;
        retry_on_intr(|| tcsetattr(&*self, OptionalActions::Drain, &self.settings))?;
        self.settings = tcgetattr(&*self)?;
        Ok(())
    }

    /// A lost device shows in the next read.
    pub(super) fn write(&mut self, bytes: &[u8]) {
        if rustix::io::write(&*self, bytes) != Ok(bytes.len()) {
            self.write_has_failed = true;
            tcflush(&*self, QueueSelector::OFlush).ok();
        }
    }

    /// Undoes `tcflow(TCOOFF)`, which shows in no setting. Returns whether that is seen to have freed the output.
    fn resume_output(&mut self) -> io::Result<bool> {
        let was_stuck = std::mem::take(&mut self.write_has_failed) && !self.takes_output();
        tcflow(&*self, Action::OOn)?;
        Ok(was_stuck && self.takes_output())
    }

    fn takes_output(&self) -> bool {
        poll(&mut [PollFd::new(self, PollFlags::OUT)], Some(&Timespec::default())) == Ok(1)
    }
}

impl AsFd for Tty {
    fn as_fd(&self) -> BorrowedFd<'_> {
        ioctl::descriptor(&self.port)
    }
}
