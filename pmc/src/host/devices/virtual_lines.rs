//! The simulator's stand-in for a GPIO chip: each end tells the other which lines it holds high.

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use pmc_core::model::signals::{Levels, Signal};

const UNDRIVEN: u8 = 0;
const LOW: u8 = 1;
const HIGH: u8 = 2;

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
                    for (signal, byte) in Signal::all().zip(message) {
                        let high = match byte {
                            UNDRIVEN => None,
                            LOW => Some(false),
                            _ => Some(true),
                        };
                        self.received.set(signal, high);
                    }
                }
                Ok(_) => return Err(io::Error::other("the other end has closed")),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(self.received),
                Err(error) => return Err(error),
            }
        }
    }

    /// Sends only a change. If the socket is full, the next call sends it.
    pub fn drive(&mut self, levels: Levels) {
        if self.sent == Some(levels) {
            return;
        }
        let mut message = [UNDRIVEN; Signal::COUNT];
        for (signal, byte) in Signal::all().zip(&mut message) {
            if let Some(high) = levels.get(signal) {
                *byte = if high { HIGH } else { LOW };
            }
        }
        if self.stream.write(&message).is_ok() {
            self.sent = Some(levels);
        }
    }
}

impl AsFd for VirtualLines {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.stream.as_fd()
    }
}
