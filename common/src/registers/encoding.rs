//! How a register's raw words become text, flags or a quantity.

/// How a register's words are read.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Encoding {
    /// ASCII, first character in the high byte. We pad with NUL, and others with spaces.
    Text,
    /// Named bits, as (bit, name).
    Flags(&'static [(u8, &'static str)]),
    /// A number. Two words hold the high one first.
    Number(Quantity),
    /// One of a few values, as (value, name).
    Choice(&'static [(u16, &'static str)]),
    /// 0 postpones charging, 1 to 5 are amperes, 100 to 5000 milliamperes, and 0xFFFF is off.
    ChargeOverride,
}

/// The step from a raw number to engineering units: `raw / 10^decimals + offset`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Quantity {
    /// The unit's symbol, or nothing for a count.
    pub unit: &'static str,
    /// Decimal places that the raw number holds.
    pub decimals: u8,
    /// Added after scaling.
    pub offset: f64,
    /// Whether the raw number is in two's complement.
    pub signed: bool,
    /// A raw value that is no quantity, and the word for it.
    pub special: Option<(u32, &'static str)>,
}

impl Quantity {
    pub(super) const fn new(unit: &'static str, decimals: u8) -> Self {
        Self { unit, decimals, offset: 0.0, signed: false, special: None }
    }

    pub(super) const fn signed(self) -> Self {
        Self { signed: true, ..self }
    }

    pub(super) const fn offset(self, offset: f64) -> Self {
        Self { offset, ..self }
    }

    pub(super) const fn measured(self) -> Self {
        self.or(if self.signed { super::UNKNOWN_SIGNED } else { super::UNKNOWN } as u32, "unknown")
    }

    pub(super) const fn or(self, raw: u32, word: &'static str) -> Self {
        Self { special: Some((raw, word)), ..self }
    }
}
