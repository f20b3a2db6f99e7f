//! A DAC, with its channels buffered onto their pins and no trigger.

use super::{Access, UNMODELLED, field, only, require};

const CR: u32 = 0x00;
const DHR12R1: u32 = 0x08;
const DHR12R2: u32 = 0x14;
const SR: u32 = 0x34;
const MCR: u32 = 0x3C;

/// Each channel's bits are 16 above the last one's.
const EN: u32 = 1;
const DACRDY: u32 = 1 << 11;
const BOTH_ENABLED: u32 = EN | EN << 16;
const HFSEL: u32 = 3 << 14;

#[derive(Debug, Default)]
pub struct Dac {
    control: u32,
    mode: u32,
    codes: [u16; 2],
}

impl Dac {
    /// The 12-bit code on channel 0 or 1. `None` while it is off.
    pub const fn output(&self, channel: usize) -> Option<u16> {
        if self.control >> (16 * channel) & EN != 0 { Some(self.codes[channel]) } else { None }
    }

    pub(crate) const fn read(&self, offset: u32) -> Access<u32> {
        match offset {
            CR => Ok(self.control),
            SR => Ok(self.control * DACRDY),
            MCR => Ok(self.mode),
            _ => Err(UNMODELLED),
        }
    }

    pub(crate) fn write(&mut self, offset: u32, value: u32, bus_hz: f64) -> Access {
        match offset {
            CR => {
                self.control = value & BOTH_ENABLED;
                only(value, BOTH_ENABLED)
            }
            MCR => {
                self.mode = value;
                only(value, HFSEL)
            }
            DHR12R1 | DHR12R2 => {
                self.codes[usize::from(offset == DHR12R2)] = field(value, 0, 12) as u16;
                let fastest_hz = 80e6 * f64::from(field(self.mode, 14, 2) + 1);
                require(bus_hz <= fastest_hz, "HFSEL is too low for the bus's clock")
            }
            _ => Err(UNMODELLED),
        }
    }
}
