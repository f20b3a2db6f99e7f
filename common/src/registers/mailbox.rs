//! Registers beyond the map, which rack monitors drive as a dialogue: the
//! failure log and the firmware update. No reply from them may be cached.

use crate::modbus::Span;

/// Selects a record of the failure log.
pub const LOG_SELECT: u16 = 0x200;
/// Tells whether the selected record can be read.
pub const LOG_STATUS: u16 = 0x201;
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
