//! What a board tells the firmware when it starts.

use embedded_storage::nor_flash::NorFlash;

use crate::identity::PackIdentity;
use crate::update::{Installed, Platform};

/// Whose rules apply where the specification and ADI's reference design differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Policy {
    /// Charge at 1 A or 2 A, and back up once in each outage.
    #[default]
    Orv3,
    /// Charge at 5 A, 2 A, then 0.5 A, and back up again after a minute's rest.
    ReferenceDesign,
}

/// What the board tells the firmware when it starts.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The charging and backup rules.
    pub policy: Policy,
    /// The pack that is fitted.
    pub pack: PackIdentity,
    /// What the flash holds. Without it the unit cannot be updated.
    pub installed: Option<Installed>,
}

impl Options {
    /// The defaults, with what a board's flash holds.
    pub(crate) fn for_board(platform: Platform, flash: &mut impl NorFlash) -> Self {
        Self { installed: Some(Installed::read(platform, flash)), ..Self::default() }
    }

    /// The version of the image that runs, or else of this crate.
    pub(crate) fn version(&self) -> &[u8] {
        match self.installed.as_ref().and_then(|installed| installed.version.as_ref()) {
            Some(version) => version,
            None => env!("CARGO_PKG_VERSION").as_bytes(),
        }
    }
}
