//! What goes into the bridge and what comes out.

use std::fmt;

use orv3_common::can::Frame;
use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Port {
    /// To this shelf's BBUs.
    Shelf,
    /// To the other shelves' controllers.
    Chain,
}

impl Port {
    pub const BOTH: [Self; 2] = [Self::Shelf, Self::Chain];

    pub(super) const fn other(self) -> Self {
        match self {
            Self::Shelf => Self::Chain,
            Self::Chain => Self::Shelf,
        }
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Shelf => "can.shelf",
            Self::Chain => "can.chain",
        })
    }
}

/// Whose BBUs the shelf holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Layout {
    /// Frames are understood, and forwarded by origin.
    #[default]
    Ours,
    /// Frames mean nothing to us, and all are forwarded.
    Foreign,
}

/// Any classic CAN frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet {
    /// With SocketCAN's flags for extended and remote frames.
    pub id: u32,
    pub length: u8,
    pub data: [u8; 8],
}

impl Packet {
    pub fn frame(&self) -> Option<Frame> {
        (self.id <= 0x7FF && self.length == 8).then_some(Frame { id: self.id as u16, data: self.data })
    }
}

impl From<Frame> for Packet {
    fn from(frame: Frame) -> Self {
        Self { id: frame.id.into(), length: 8, data: frame.data }
    }
}

/// What a CAN device can deliver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Incoming {
    Data(Packet),
    Fd,
    BusOff,
    /// The controller has left bus-off by itself.
    Restarted,
    OtherError,
}

/// The bridge's two devices.
pub trait Devices {
    /// Returns `false` if there is no room for it just now.
    fn send(&mut self, port: Port, packet: &Packet) -> bool;
    /// Takes the device down and up, which empties its queue and ends bus-off.
    fn restart(&mut self, port: Port) -> Result<(), String>;
}

/// Devices that always have room, and keep what was sent.
impl Devices for Vec<(Port, Packet)> {
    fn send(&mut self, port: Port, packet: &Packet) -> bool {
        self.push((port, *packet));
        true
    }

    fn restart(&mut self, _: Port) -> Result<(), String> {
        Ok(())
    }
}
