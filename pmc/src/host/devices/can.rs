//! A CAN device that never blocks.

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use pmc_core::bridge::{Incoming, Packet};
use socketcan::{CanFdSocket, CanInterface, Socket, SocketOptions};

pub use crate::host::config::devices::CanDevice;

/// Both kinds of device carry the kernel's `struct can_frame`.
const FRAME_LEN: usize = libc::CAN_MTU;

pub enum CanPort {
    Kernel(CanFdSocket),
    Simulated(UnixStream),
}

impl CanPort {
    pub fn open(device: &CanDevice) -> io::Result<Self> {
        match device {
            CanDevice::Interface(name) => {
                let socket = CanFdSocket::open(name)?;
                socket.set_nonblocking(true)?;
                // Error frames are off by default, and bus-off shows in no other way.
                socket.set_error_filter_accept_all()?;
                // Binding to an interface that is down succeeds, and leaves an error behind.
                if let Some(error) = socket.as_raw_socket().take_error()? {
                    return Err(error);
                }
                Ok(Self::Kernel(socket))
            }
            CanDevice::Socket(path) => Self::simulated(UnixStream::connect(path)?),
        }
    }

    pub fn simulated(stream: UnixStream) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        Ok(Self::Simulated(stream))
    }

    /// `None` when nothing more has come. An error means that the device is gone.
    pub fn receive(&mut self) -> io::Result<Option<Incoming>> {
        let mut bytes = [0; libc::CANFD_MTU];
        let read = match self {
            Self::Kernel(socket) => socket.as_raw_socket().read(&mut bytes),
            // A stream keeps no boundaries, so a longer read could take part of the next frame.
            Self::Simulated(stream) => stream.read(&mut bytes[..FRAME_LEN]),
        };
        match read {
            Ok(0) => Err(io::Error::other("the other end has closed")),
            Ok(length) => Ok(Some(decode(&bytes[..length]))),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Returns `false` if the device's queue is full.
    pub fn send(&mut self, packet: &Packet) -> io::Result<bool> {
        let mut bytes = [0; FRAME_LEN];
        bytes[..4].copy_from_slice(&packet.id.to_ne_bytes());
        bytes[4] = packet.length;
        bytes[8..].copy_from_slice(&packet.data);
        let written = match self {
            Self::Kernel(socket) => socket.write(&bytes),
            Self::Simulated(stream) => stream.write(&bytes),
        };
        match written {
            Ok(_) => Ok(true),
            Err(error) if is_queue_full(&error) => Ok(false),
            Err(error) => Err(error),
        }
    }
}

/// SocketCAN reports a full transmit queue as ENOBUFS, even on a socket that does not block.
fn is_queue_full(error: &io::Error) -> bool {
    error.kind() == ErrorKind::WouldBlock || error.raw_os_error() == Some(libc::ENOBUFS)
}

impl AsFd for CanPort {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Kernel(socket) => socket.as_fd(),
            Self::Simulated(stream) => stream.as_fd(),
        }
    }
}

/// Takes an interface down and up, which needs CAP_NET_ADMIN.
pub(crate) fn restart(device: &CanDevice) -> Result<(), String> {
    let CanDevice::Interface(name) = device else { return Ok(()) };
    let down_and_up = || {
        let interface = CanInterface::open(name)?;
        interface.bring_down()?;
        interface.bring_up()
    };
    down_and_up()
        .map_err(|error| format!("{error} (give the daemon CAP_NET_ADMIN, or the interface a restart-ms)"))
}

fn decode(bytes: &[u8]) -> Incoming {
    let Ok([a, b, c, d, length, _, _, _, data @ ..]) = <[u8; FRAME_LEN]>::try_from(bytes) else {
        return Incoming::Fd;
    };
    let id = u32::from_ne_bytes([a, b, c, d]);
    if id & libc::CAN_ERR_FLAG == 0 {
        Incoming::Data(Packet { id, length: length.min(8), data })
    } else if id & libc::CAN_ERR_BUSOFF != 0 {
        Incoming::BusOff
    } else if id & libc::CAN_ERR_RESTARTED != 0 {
        Incoming::Restarted
    } else {
        Incoming::OtherError
    }
}
