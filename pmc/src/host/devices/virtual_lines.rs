//! The simulator's stand-in for a GPIO chip: each end tells the other which lines it holds high.

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use pmc_core::model::signals::{Levels, Signal};

/// One message is a byte for each signal: undriven, low or high. Here [`Levels`] are electrical.
pub struct VirtualLines {
    stream: UnixStream,
    sent: Option<Levels>,
    received: Levels,
}

impl VirtualLines {
    pub fn new(stream: UnixStream) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        Ok(Self { stream, sent: None, received: Levels::default() })
    }

    /// What the other end drives. An error means that it has gone.
    pub fn read(&mut self) -> io::Result<Levels> {
        let mut message = [0; Signal::COUNT];
        loop {
            match self.stream.read(&mut message) {
                Ok(Signal::COUNT) => {
                    Signal::all()
                        .zip(message)
                        .for_each(|(signal, byte)| self.received.set(signal, (byte > 0).then_some(byte > 1)));
                }
                Ok(_) => return Err(io::Error::other("the other end has closed")),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(self.received),
                Err(error) => return Err(error),
            }
        }
    }

    /// Sends only a change. One that finds no room goes with the next call.
    pub fn drive(&mut self, levels: Levels) {
        let message = || Signal::all().map(|signal| levels.get(signal).map_or(0, |high| 1 + u8::from(high)));
        if self.sent != Some(levels) && self.stream.write(&message().collect::<Vec<_>>()).is_ok() {
            self.sent = Some(levels);
        }
    }
}

impl AsFd for VirtualLines {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.stream.as_fd()
    }
}
