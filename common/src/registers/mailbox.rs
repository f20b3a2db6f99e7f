//! Registers beyond the map, which rack monitors drive as a dialogue: the
//! failure log and the firmware update. No reply from them may be cached.

use crate::modbus::Span;

/// Selects a record of the failure log.
pub const LOG_SELECT: u16 = 0x200;
/// Tells whether the selected record can be read.
pub const LOG_STATUS: u16 = 0x201;
/// The values of `LOG_STATUS`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogStatus {
    /// There is no such record.
    NoRecord = 0,
    /// It can be read.
    Ready = 1,
    /// It is being fetched. Rack monitors' scripts go on when they read anything else.
    Busy = 0x5555,
}
/// The selected record.
pub const LOG_RECORD: Span = Span::new(0x210, 53);

/// Starts an update.
pub const UNLOCK: u16 = 0x300;
/// Restarts the unit in its bootloader.
pub const ENTER_BOOT: u16 = 0x301;
/// The update's progress.
pub const UPDATE_STATUS: u16 = 0x302;
/// Checks the received image.
pub const VERIFY: u16 = 0x303;
/// Restarts the unit in its application.
pub const LEAVE_BOOT: u16 = 0x304;
/// Takes the image, one block per write.
pub const IMAGE_BLOCK: u16 = 0x310;
/// Every register of the update, up to the first of a block.
pub const UPDATE: Span = Span::new(UNLOCK, IMAGE_BLOCK - UNLOCK + 1);

/// What `UNLOCK`, `VERIFY` and `LEAVE_BOOT` take.
pub const KEY: u16 = 0x55AA;
/// What `ENTER_BOOT` takes.
pub const BOOT_KEY: u16 = 0xAA55;

/// The values of `UPDATE_STATUS`.
pub mod status {
    /// No update is under way.
    pub const NORMAL: u16 = 0x00;
    /// The unit awaits the first block.
    pub const IN_BOOT: u16 = 0x01;
    /// The last block is in flash.
    pub const ACCEPTED: u16 = 0x06;
    /// The unit is busy with a block, or with the check.
    pub const WAIT: u16 = 0x18;
    /// `UPDATE_FAILURE` says why.
    pub const FAILED: u16 = 0x55;
    /// The image is whole and trusted.
    pub const VERIFIED: u16 = 0xAA;
}

/// Ours: the [`standing`] of the firmware that runs.
pub const FIRMWARE_STANDING: u16 = 0x2F0;
/// Ours: the [`crate::image::Failure`] of the last update since a restart, or 0.
pub const UPDATE_FAILURE: u16 = 0x2F1;

/// The values of `FIRMWARE_STANDING`.
pub mod standing {
    /// It has proved itself.
    pub const CONFIRMED: u16 = 0;
    /// A restart would bring back the one before.
    pub const ON_TRIAL: u16 = 1;
    /// It runs because a later one failed.
    pub const ROLLED_BACK: u16 = 2;
    /// A new one is installed, and the unit is about to restart.
    pub const SUPERSEDED: u16 = 3;
}
