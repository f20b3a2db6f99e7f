//! Who the controller tells rack monitors that it and its shelf are.

use crate::model::fru::Fru;

/// rackmon takes only this and the next number for a module of the current generation. A PMM's own is not public.
const MODULE_ID: u16 = 0x1002;
/// No maker's number is public, so the controller claims none.
const NO_VENDOR: u16 = 0xFFFF;

#[derive(Clone, Debug)]
pub struct Identity {
    /// Each text that is given takes the place of the FRU EEPROM's.
    pub texts: Fru,
    pub module_id: u16,
    pub vendor_id: u16,
}

impl Default for Identity {
    fn default() -> Self {
        Self { texts: Fru::default(), module_id: MODULE_ID, vendor_id: NO_VENDOR }
    }
}
