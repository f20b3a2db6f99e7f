//! The memory protection unit, as far as one region that forbids all access to where no memory is modelled.

use std::ops::Range;

use super::{Access, UNMODELLED, field, only, require};

const CTRL: u32 = 0x4;
const RNR: u32 = 0x8;
const RBAR: u32 = 0xC;
const RASR: u32 = 0x10;

const ENABLE: u32 = 1;
const PRIVDEFENA: u32 = 1 << 2;
const RBAR_VALID: u32 = 1 << 4;
const RASR_SIZE: u32 = 0x1F << 1;
const RASR_XN: u32 = 1 << 28;

/// Between the factory's calibration values and the RAM.
const BELOW_RAM: Range<u64> = 0x1FFF_8000..0x2000_0000;

#[derive(Debug, Default)]
pub(crate) struct Mpu {
    control: u32,
    base: u32,
    attributes: u32,
}

impl Mpu {
    fn region(&self) -> Range<u64> {
        let start = u64::from(self.base);
        start..start + (2 << field(self.attributes, 1, 5))
    }

    pub(crate) fn forbids(&self, address: u32) -> bool {
        self.control & self.attributes & ENABLE != 0 && self.region().contains(&address.into())
    }

    pub(crate) fn write(&mut self, offset: u32, value: u32) -> Access {
        match offset {
            CTRL => {
                self.control = value;
                require(value == 0 || value == ENABLE | PRIVDEFENA, "only the default map is modelled")
            }
            RNR => only(value, 0),
            RBAR => {
                self.base = value & !0x1F;
                only(value & 0x1F, RBAR_VALID)
            }
            RASR => {
                self.attributes = value;
                only(value, ENABLE | RASR_SIZE | RASR_XN)?;
                let Range { start, end } = self.region();
                require(start.is_multiple_of(end - start), "the region is not aligned to its size")?;
                require(
                    BELOW_RAM.start <= start && end <= BELOW_RAM.end,
                    "only a region below the RAM is modelled",
                )
            }
            _ => Err(UNMODELLED),
        }
    }
}
