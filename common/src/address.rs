//! Where a BBU sits, and the Modbus address that follows from it (ORV3 4.13.2).
//!
//! ```text
//! bit   7 6   5  4  3   2  1  0
//!       0 1   R2 R1 R0  D2 D1 D0
//! ```
//!
//! R2 is the shelf's place in the chain, R1 and R0 come from the rack switch,
//! and D is wired into the slot. An open pin reads 1.

use core::fmt;

/// The Modbus address that every device obeys and none answers.
pub const BROADCAST: u8 = 0;

const BBU_BASE: u8 = 0x40;
const CONTROLLER_BASE: u8 = 0x10;

const fn from_pins([bit2, bit1, bit0]: [bool; 3]) -> u8 {
    (bit2 as u8) << 2 | (bit1 as u8) << 1 | bit0 as u8
}

const fn to_pins(value: u8) -> [bool; 3] {
    [value & 4 != 0, value & 2 != 0, value & 1 != 0]
}

/// A shelf's three address bits, R2 R1 R0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RackAddress(u8);

impl RackAddress {
    /// How many shelves one line can address.
    pub const COUNT: usize = 8;

    /// `None` above 7.
    pub const fn new(value: u8) -> Option<Self> {
        if (value as usize) < Self::COUNT { Some(Self(value)) } else { None }
    }

    /// From the levels of R2, R1 and R0, where `true` is open.
    pub const fn from_pins(levels: [bool; 3]) -> Self {
        Self(from_pins(levels))
    }

    /// The levels of R2, R1 and R0.
    pub const fn pins(self) -> [bool; 3] {
        to_pins(self.0)
    }

    /// The address as a number, 0 to 7.
    pub const fn get(self) -> u8 {
        self.0
    }

    /// The Modbus address of this shelf's controller.
    pub const fn controller(self) -> u8 {
        CONTROLLER_BASE + self.0
    }

    /// The BBU in one of this shelf's slots.
    pub const fn bbu(self, slot: Slot) -> BbuAddress {
        BbuAddress { rack: self, slot }
    }
}

/// One of a shelf's six bays, counted from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(u8);

impl Slot {
    /// Bays in a shelf.
    pub const COUNT: usize = 6;
    /// Every bay, in order.
    pub const ALL: [Self; Self::COUNT] = [Self(0), Self(1), Self(2), Self(3), Self(4), Self(5)];

    /// `None` above 5.
    pub const fn new(value: u8) -> Option<Self> {
        if (value as usize) < Self::COUNT { Some(Self(value)) } else { None }
    }

    /// From the levels of D2, D1 and D0. A BBU outside a shelf reads 7, which is no slot.
    pub const fn from_pins(levels: [bool; 3]) -> Option<Self> {
        Self::new(from_pins(levels))
    }

    /// The levels of D2, D1 and D0.
    pub const fn pins(self) -> [bool; 3] {
        to_pins(self.0)
    }

    /// The slot as a number, 0 to 5.
    pub const fn get(self) -> u8 {
        self.0
    }

    /// The slot as an index into a per-slot array.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

impl fmt::Display for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One BBU's place in the rack.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BbuAddress {
    /// Its shelf.
    pub rack: RackAddress,
    /// Its bay.
    pub slot: Slot,
}

impl BbuAddress {
    /// `None` for an address that no BBU can have.
    pub const fn from_modbus(address: u8) -> Option<Self> {
        match (address & 0xC0, Slot::new(address & 7)) {
            (BBU_BASE, Some(slot)) => Some(RackAddress(address >> 3 & 7).bbu(slot)),
            _ => None,
        }
    }

    /// The address on the Modbus line.
    pub const fn modbus(self) -> u8 {
        BBU_BASE | self.rack.0 << 3 | self.slot.0
    }
}

impl fmt::Display for BbuAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#04x}", self.modbus())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_chained_shelves_sit_at_0x40_and_0x60() {
        let first = RackAddress::from_pins([false, false, false]);
        let second = RackAddress::from_pins([true, false, false]);
        assert_eq!(Slot::ALL.map(|s| first.bbu(s).modbus()), [0x40, 0x41, 0x42, 0x43, 0x44, 0x45]);
        assert_eq!(Slot::ALL.map(|s| second.bbu(s).modbus()), [0x60, 0x61, 0x62, 0x63, 0x64, 0x65]);
        assert_eq!((first.controller(), second.controller()), (0x10, 0x14));
    }

    #[test]
    fn open_pins_read_as_ones() {
        assert_eq!(RackAddress::from_pins([true; 3]).get(), 7);
        assert_eq!(Slot::from_pins([true; 3]), None);
        assert_eq!(Slot::from_pins([true, false, true]), Slot::new(5));
    }

    #[test]
    fn exactly_48_modbus_addresses_are_bbus() {
        let bbus = (0..=255).filter_map(|a| Some((a, BbuAddress::from_modbus(a)?)));
        assert_eq!(bbus.inspect(|(a, bbu)| assert_eq!(bbu.modbus(), *a)).count(), 48);
        for psu_or_gap in [0x46, 0x47, 0xC8, 0x3F, 0x80] {
            assert_eq!(BbuAddress::from_modbus(psu_or_gap), None);
        }
    }
}
