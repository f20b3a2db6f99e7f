//! The two generations of ORV3 shelves, as Modbus tells them apart, and the list that `--shelf-type` takes.

use std::str::FromStr;

use orv3_common::address::{RackAddress, Slot};
use orv3_common::rtu::Baud;
use serde::Deserialize;

use super::ShelfType;

/// HPR addresses follow no formula. These are each shelf's first unit, by the shelf's number.
const FIRST_HPR_BBU: [u8; RackAddress::COUNT] = [0x30, 0x3A, 0x5A, 0x6A, 0x70, 0x7A, 0x80, 0x40];
const FIRST_HPR_PSU: [u8; RackAddress::COUNT] = [0x90, 0x9A, 0xAA, 0xBA, 0xD0, 0xDA, 0xA0, 0xB0];
const FIRST_CLASSIC_PSU: u8 = 0xC0;

/// Which register maps, addresses and baud rate a V3 battery shelf and the PSU shelf beside it have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Generation {
    /// The first ORV3 shelves.
    #[default]
    Classic,
    /// The high-power rack's.
    Hpr,
}

impl Generation {
    /// As `--shelf-type` spells it.
    pub(crate) const fn name(self) -> &'static str {
        match self {
            Self::Classic => "v3",
            Self::Hpr => "hpr",
        }
    }

    pub(crate) const fn baud(self) -> Baud {
        let [slowest, .., fastest] = Baud::SELECTABLE;
        match self {
            Self::Classic => slowest,
            Self::Hpr => fastest,
        }
    }

    pub(crate) const fn bbu_address(self, rack: RackAddress, slot: Slot) -> u8 {
        match self {
            Self::Classic => rack.bbu(slot).modbus(),
            Self::Hpr => FIRST_HPR_BBU[rack.get() as usize] + slot.get(),
        }
    }

    pub(crate) const fn psu_address(self, rack: RackAddress, slot: Slot) -> u8 {
        match self {
            Self::Classic => FIRST_CLASSIC_PSU + 8 * rack.get() + slot.get(),
            Self::Hpr => FIRST_HPR_PSU[rack.get() as usize] + slot.get(),
        }
    }
}

/// `v2`, or a list of `v3` and `hpr` that is cycled over the shelves.
#[derive(Clone, Default, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct ShelfTypes {
    pub(crate) shelf_type: ShelfType,
    pub(crate) generations: Vec<Generation>,
}

impl FromStr for ShelfTypes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text == "v2" {
            return Ok(Self { shelf_type: ShelfType::V2, generations: Vec::new() });
        }
        let mut generations = Vec::new();
        for name in text.split(',') {
            generations.push(match name.trim() {
                "v3" => Generation::Classic,
                "hpr" => Generation::Hpr,
                "v2" => return Err("v2 cannot be in a list: a V2 shelf has no 48 V busbar to share".into()),
                _ => return Err("expected v2, v3, hpr, or a list such as v3,hpr".into()),
            });
            if generations.len() > RackAddress::COUNT {
                return Err(format!("a rack has at most {} shelves", RackAddress::COUNT));
            }
        }
        Ok(Self { shelf_type: ShelfType::V3, generations })
    }
}

impl TryFrom<String> for ShelfTypes {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl ShelfTypes {
    /// How many shelves a rack has unless it is told: enough for the whole list.
    pub(crate) fn usual_shelves(&self) -> usize {
        self.shelf_type.usual_shelves().max(self.generations.len())
    }
}
