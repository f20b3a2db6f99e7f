//! The controller's digital lines: one table of them, and sets of their states.

use std::fmt;

use orv3_common::address::Slot;
use orv3_common::time::Micros;
use serde::Deserialize;
use serde::de::Error as _;

/// A line's key in `[gpio.lines]`, in the order of the constants below.
const NAMES: [&str; Signal::COUNT] = [
    "addr0",
    "addr1",
    "addr2",
    "alert0",
    "alert1",
    "alert2",
    "alert3",
    "alert4",
    "alert5",
    "pls_in",
    "bkp_in",
    "sync_start",
    "sync_stop",
    "reset0",
    "reset1",
    "reset2",
    "reset3",
    "reset4",
    "reset5",
    "pls_out",
    "bkp_out",
    "vout_sel",
    "led_blue",
    "led_amber",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Signal(u8);

impl Signal {
    pub const COUNT: usize = 24;
    /// R2, R1 and R0. Asserted is open.
    pub const ADDRESS: [Self; 3] = [Self(2), Self(1), Self(0)];
    const FIRST_ALERT: u8 = 3;
    const LAST_ALERT: u8 = 8;
    pub const PLS_IN: Self = Self(9);
    pub const BKP_IN: Self = Self(10);
    /// The SYNC lines are only ever read, so that no fault of the controller's can start or stop a backup.
    pub const SYNC_START: Self = Self(11);
    pub const SYNC_STOP: Self = Self(12);
    const FIRST_RESET: u8 = 13;
    pub const PLS_OUT: Self = Self(19);
    pub const BKP_OUT: Self = Self(20);
    pub const VOUT_SEL: Self = Self(21);
    pub const BLUE_LED: Self = Self(22);
    pub const AMBER_LED: Self = Self(23);

    pub const fn alert(slot: Slot) -> Self {
        Self(Self::FIRST_ALERT + slot.get())
    }

    pub const fn reset(slot: Slot) -> Self {
        Self(Self::FIRST_RESET + slot.get())
    }

    pub fn all() -> impl Iterator<Item = Self> {
        (0..Self::COUNT as u8).map(Self)
    }

    pub const fn index(self) -> usize {
        self.0 as usize
    }

    pub const fn is_output(self) -> bool {
        self.0 >= Self::FIRST_RESET
    }

    /// Its polarity on the shelf's connector.
    pub const fn is_active_low(self) -> bool {
        matches!(self, Self(Self::FIRST_ALERT..Self::FIRST_RESET) | Self::PLS_OUT | Self::BKP_OUT)
    }

    pub(crate) const fn debounce(self) -> Micros {
        match self.0 {
            ..Self::FIRST_ALERT => Micros::from_millis(200),
            Self::FIRST_ALERT..=Self::LAST_ALERT => Micros::from_millis(20),
            _ => Micros::from_millis(2),
        }
    }
}

impl fmt::Display for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(NAMES[self.index()])
    }
}

impl<'de> Deserialize<'de> for Signal {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        Self::all()
            .find(|signal| NAMES[signal.index()] == name)
            .ok_or_else(|| D::Error::unknown_field(&name, &NAMES))
    }
}

/// For each signal, whether it is asserted. `None` for a line that is absent or broken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Levels([Option<bool>; Signal::COUNT]);

impl Levels {
    pub const fn get(&self, signal: Signal) -> Option<bool> {
        self.0[signal.index()]
    }

    pub fn is_asserted(&self, signal: Signal) -> bool {
        self.get(signal) == Some(true)
    }

    pub const fn set(&mut self, signal: Signal, asserted: Option<bool>) {
        self.0[signal.index()] = asserted;
    }
}
