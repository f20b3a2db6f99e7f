//! SCL and SDA, and the ways in which they fail.

/// A chip that is cut off while it sends needs the rest of its byte clocked out.
const BITS_OF_A_BYTE: u32 = 8;

#[derive(Debug, Default)]
pub struct I2cWires {
    pub clock_is_shorted: bool,
    pub data_is_shorted: bool,
    /// A chip holds SDA low for this many more clocks.
    held_clocks: u32,
    clock_is_high: bool,
    /// After this many more bytes the peripheral reports a bus error that never was, as the errata allow.
    pub bytes_until_false_error: Option<u32>,
}

impl I2cWires {
    /// A chip has lost step, and holds SDA low.
    pub const fn hold_data(&mut self) {
        self.held_clocks = BITS_OF_A_BYTE;
    }

    pub const fn data_is_low(&self) -> bool {
        self.data_is_shorted || self.held_clocks > 0
    }

    pub(super) const fn drive_clock(&mut self, is_high: bool) {
        if self.clock_is_high && !is_high && !self.clock_is_shorted {
            self.held_clocks = self.held_clocks.saturating_sub(1);
        }
        self.clock_is_high = is_high;
    }

    /// Counts a byte. Returns whether the false error comes with it.
    pub(super) fn count_byte(&mut self) -> bool {
        let strikes = self.bytes_until_false_error == Some(0);
        self.bytes_until_false_error = self.bytes_until_false_error.and_then(|left| left.checked_sub(1));
        strikes
    }
}
