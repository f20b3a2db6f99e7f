//! What production writes into a simulated unit.

use bbu_fw::{Identity, Options, PackIdentity};

use super::eeprom::Eeprom;
use super::memory::Memory;
use crate::Setup;
use crate::physics::tolerance::Tolerances;

pub(crate) struct Nameplate {
    pub(crate) model: &'static str,
    pub(crate) part_number: &'static str,
    pub(crate) pack: &'static str,
    /// Its Modbus address, which goes into its serial number.
    pub(crate) address: u8,
}

impl Nameplate {
    /// Draws the unit's serial number and its first SOH test, and writes them with its pack profile.
    ///
    /// Also returns the serial number.
    pub(crate) fn provision(&self, setup: &Setup, tolerances: &mut Tolerances) -> (Memory, String) {
        let serial = tolerances.random.u16(..);
        let serial_text = format!("SIM{:02X}-{serial:05}", self.address);
        // The first test is never in the first day, so that a rack that has just come up stays in standby.
        let drawn_delay = tolerances.random.u16(24..=2159);
        let identity = Identity {
            manufacturer: Identity::text("shelf-sim"),
            model: Identity::text(self.model),
            date: Identity::text("01/2026"),
            part_number: Identity::text(self.part_number),
            build_revision: Identity::text("EVT"),
            hardware_revision: Identity::text("A"),
            work_order: Identity::text("SIM"),
            serial: Identity::text(&serial_text),
            first_soh_delay: match setup.first_test_hours {
                Some(hours) if tolerances.is_first_unit => hours,
                _ => drawn_delay,
            },
        };
        let mut options = Options::default();
        options.pack = PackIdentity {
            firmware_revision: 0x0100,
            // 1 January 2026, packed as years since 1980, month and day.
            date: (2026 - 1980) * 512 + 32 + 1,
            serial,
            manufacturer: Identity::text("shelf-sim"),
            name: Identity::text(&format!("{} 18650 {:.1}Ah", self.pack, setup.cells.model.amp_hours)),
        };
        let mut eeprom = Eeprom::default();
        bbu_fw::provision(&mut eeprom, &identity).ok();
        if let Some(profile) = setup.cells.profile() {
            bbu_fw::provision_pack(&mut eeprom, &profile.words).ok();
        }
        (Memory::new(options, eeprom), serial_text)
    }
}
