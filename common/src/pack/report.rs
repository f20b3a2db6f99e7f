//! Our own registers about the pack, beyond the map. `docs/packs.md` lists them.

use super::PackProfile;
use crate::modbus::Span;

/// A [`Report`]. It is read-only.
pub const REPORT: Span = Span::new(0x2C0, Report::WORDS as u16);
/// The profile in use. One write of all its words replaces it.
pub const PROFILE: Span = Span::new(0x400, PackProfile::WORDS as u16);
/// In the black box's register 512: the newest SOH test is this plus 1.
pub const TEST_LOG_BASE: u16 = 0x200;
/// The first word of a report: "P", and its version.
pub const SIGNATURE: u16 = 0x5001;
/// The loads that a report gives the backup time at, as percent of full power.
pub const LOAD_PERCENTS: [u8; 8] = [20, 35, 50, 65, 80, 90, 100, 115];

bitflags::bitflags! {
    /// What a report's figures rest on.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u16 {
        /// The profile is from the memory, and not the built-in one.
        const PROVISIONED = 1 << 0;
        /// The last SOH test that could tell found that the cells do not fit the profile.
        const MISFIT = 1 << 1;
        /// A discharge has shown the resistance.
        const RESISTANCE_MEASURED = 1 << 2;
        /// The memory holds a profile that cannot be used.
        const PROFILE_DAMAGED = 1 << 3;
        /// A new profile is in use, but not yet in the memory.
        const SAVING = 1 << 4;
    }
}

/// How the last SOH test that was not interrupted ended. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// With a result.
    Measured = 1,
    /// It was not begun.
    TooCold = 2,
    /// It had to stop early, to keep the backup.
    TooShallow = 3,
    /// The voltage had not settled.
    NotRelaxed = 4,
    /// The voltage says too little about the charge.
    FlatCurve = 5,
    /// The voltage did not follow the profile.
    Misfit = 6,
}

impl Outcome {
    /// `None` before the first test, and for a later release's code.
    pub const fn from_code(code: u16) -> Option<Self> {
        Some(match code {
            1 => Self::Measured,
            2 => Self::TooCold,
            3 => Self::TooShallow,
            4 => Self::NotRelaxed,
            5 => Self::FlatCurve,
            6 => Self::Misfit,
            _ => return None,
        })
    }

    /// In words.
    pub const fn about(self) -> &'static str {
        match self {
            Self::Measured => "it measured the capacity",
            Self::TooCold => "the cells were too cold",
            Self::TooShallow => "the discharge had to stay too shallow",
            Self::NotRelaxed => "the cells' voltage had not settled",
            Self::FlatCurve => "the cells' curve is too flat",
            Self::Misfit => "the cells do not fit the pack profile",
        }
    }
}

/// What a BBU says of its pack. A figure that is not known is [`crate::registers::UNKNOWN`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Report {
    /// What the figures rest on.
    pub flags: Flags,
    /// An [`Outcome`], or 0.
    pub outcome: u16,
    /// The full capacity, in 0.01 % of the design capacity.
    pub health: u16,
    /// [`PackProfile::pulse_ohms`] of a cell of the weakest group, in 0.01 mΩ.
    pub resistance: u16,
    /// The same of a new cell.
    pub new_resistance: u16,
    /// The backup at full power from the recharge threshold at 25 °C, by the last test.
    /// End of life goes by it.
    pub rated_seconds: u16,
    /// Until that is expected to fall under the backup time.
    pub days_left: u16,
    /// The backup that is promised now, at each of [`LOAD_PERCENTS`].
    pub seconds: [u16; LOAD_PERCENTS.len()],
}

impl Report {
    /// Its length.
    pub const WORDS: usize = Self::FIGURES + LOAD_PERCENTS.len();
    const FIGURES: usize = 8;

    /// As registers.
    pub fn encode(&self) -> [u16; Self::WORDS] {
        let mut words = [0; Self::WORDS];
        words[..Self::FIGURES].copy_from_slice(&[
            SIGNATURE,
            self.flags.bits(),
            self.outcome,
            self.health,
            self.resistance,
            self.new_resistance,
            self.rated_seconds,
            self.days_left,
        ]);
        words[Self::FIGURES..].copy_from_slice(&self.seconds);
        words
    }

    /// `None` for whatever another vendor has at these addresses.
    pub fn decode(words: &[u16]) -> Option<Self> {
        let (
            &[SIGNATURE, flags, outcome, health, resistance, new_resistance, rated_seconds, days_left],
            rest,
        ) = words.split_first_chunk()?
        else {
            return None;
        };
        Some(Self {
            flags: Flags::from_bits_retain(flags),
            outcome,
            health,
            resistance,
            new_resistance,
            rated_seconds,
            days_left,
            seconds: *rest.first_chunk()?,
        })
    }
}
