//! Modbus RTU: frames on a serial line that many devices share.

mod frame;
mod framer;
mod layout;

pub use frame::Frame;
pub use framer::{AddressSet, Framer, Role};

use crate::time::Micros;

/// The speed of a line, and the times that follow from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Baud(u32);

impl Baud {
    /// The rate at which every BBU starts.
    pub const DEFAULT: Self = Self(19_200);
    /// The rates that register 288 selects with 1, 2, 3 and 4.
    pub const SELECTABLE: [Self; 4] = [Self(19_200), Self(38_400), Self(57_600), Self(115_200)];

    /// Start, eight data bits, parity and stop.
    const BITS_PER_CHARACTER: u64 = 11;
    /// The protocol stops shortening the gap above 19200 baud.
    const SHORTEST_GAP: Micros = Micros(1750);

    /// `None` for 0.
    pub const fn new(bits_per_second: u32) -> Option<Self> {
        if bits_per_second == 0 { None } else { Some(Self(bits_per_second)) }
    }

    /// Bits per second.
    pub const fn get(self) -> u32 {
        self.0
    }

    /// The rate that a value of register 288 selects.
    pub fn from_code(code: u16) -> Option<Self> {
        Self::SELECTABLE.get(usize::from(code).checked_sub(1)?).copied()
    }

    /// The value of register 288 that selects this rate.
    #[doc(hidden)]
    pub fn code(self) -> Option<u16> {
        let index = Self::SELECTABLE.iter().position(|&baud| baud == self)?;
        Some(index as u16 + 1)
    }

    /// How long `characters` take on the wire, rounded up.
    pub const fn wire_time(self, characters: usize) -> Micros {
        Micros((characters as u64 * Self::BITS_PER_CHARACTER * 1_000_000).div_ceil(self.0 as u64))
    }

    /// The silence between frames: 3.5 characters.
    pub fn gap(self) -> Micros {
        Micros(self.wire_time(7).0.div_ceil(2)).max(Self::SHORTEST_GAP)
    }
}
