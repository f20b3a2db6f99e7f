//! A pseudo-terminal that behaves like a serial port.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::PathBuf;

use orv3_common::rtu::Baud;
use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{ControlModes, OptionalActions, tcgetattr, tcsetattr};

pub(super) struct Pty {
    master: OwnedFd,
    /// The device that a client opens.
    pub(super) path: PathBuf,
    /// Whether a client has it open.
    connected: bool,
}

impl Pty {
    /// Opens a pty that is raw, at this rate, until a client says otherwise.
    pub(super) fn open(baud: Baud) -> io::Result<Self> {
        let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
        grantpt(&master)?;
        unlockpt(&master)?;
        rustix::fs::fcntl_setfl(&master, OFlags::NONBLOCK)?;
        let path = PathBuf::from(ptsname(&master, Vec::new())?.to_string_lossy().as_ref());
        // The kernel reports a pty as closed only after it has been opened once.
        let client = rustix::fs::open(&path, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty())?;
        let mut settings = tcgetattr(&client)?;
        settings.make_raw();
        settings.set_speed(baud.get())?;
        tcsetattr(&client, OptionalActions::Now, &settings)?;
        Ok(Self { master, path, connected: false })
    }

    /// `None` while nobody has it open, when waiting on it would return at once.
    pub(super) fn to_wait_on(&self) -> Option<BorrowedFd<'_>> {
        self.connected.then(|| self.master.as_fd())
    }

    /// The rate that the client has set.
    pub(super) fn baud(&self) -> Baud {
        tcgetattr(&self.master)
            .ok()
            .and_then(|settings| Baud::new(settings.output_speed()))
            .unwrap_or(Baud::DEFAULT)
    }

    /// What the client has written. Never waits.
    pub(super) fn read<'a>(&mut self, buffer: &'a mut [u8]) -> &'a [u8] {
        let result = rustix::io::read(&self.master, &mut *buffer);
        let was_connected = self.connected;
        self.connected = result != Err(Errno::IO);
        if was_connected && !self.connected {
            // As on a real port, what the last client left unread is gone.
            self.clear_clocal(OptionalActions::Flush);
        } else if result.is_ok() {
            self.clear_clocal(OptionalActions::Now);
        }
        &buffer[..result.unwrap_or(0)]
    }

    /// Bytes that nobody is there for, or has room for, are lost.
    pub(super) fn write(&self, bytes: &[u8]) {
        if self.connected {
            rustix::io::write(&self.master, bytes).ok();
        }
    }

    /// A pty drops the parity flag, and Debian's `tcsetattr` fails if it then changed nothing at
    /// all. Clearing a flag that means nothing here gives a client's next call something to change.
    fn clear_clocal(&self, when: OptionalActions) {
        let Ok(mut settings) = tcgetattr(&self.master) else { return };
        if settings.control_modes.contains(ControlModes::CLOCAL) || when == OptionalActions::Flush {
            settings.control_modes.remove(ControlModes::CLOCAL);
            tcsetattr(&self.master, when, &settings).ok();
        }
    }
}
