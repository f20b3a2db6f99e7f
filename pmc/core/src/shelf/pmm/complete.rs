//! The rest of a real PMM's map, for monitors that read the controller with it.
//!
//! The controller has none of what most of these describe, and what a PMM puts in the others is not public.
//! Such a number reads as unknown.

use orv3_common::modbus::Span;

use super::builder::{BOARD_CELSIUS, COUNT, SECONDS, Scale, Table};
use super::identity::Identity;
use crate::gate::pmm::IDS;

const UNKNOWN_NUMBERS: [(u16, u16, &str, Scale); 19] = [
    (76, 2, "Total_Up_Time", SECONDS),
    (82, 1, "Size_Module_Reg_Map", COUNT),
    (83, 1, "Shelf_Type_ID", COUNT),
    (84, 1, "TOR_Modbus_Port_Addr", COUNT),
    (86, 1, "ISHARE_Cable_Connected", COUNT),
    (110, 1, "BB_Temp_OTP_Set", BOARD_CELSIUS),
    (112, 1, "This_Shelf_Location", COUNT),
    (114, 1, "W400_Port_Number", COUNT),
    (115, 1, "Next_PSU_Shelf_Location_Received", COUNT),
    (116, 1, "Next_BBU_Shelf_Location_Received", COUNT),
    (117, 1, "Next_PSU_Shelf_Location_Sent", COUNT),
    (118, 1, "Next_BBU_Shelf_Location_Sent", COUNT),
    (119, 2, "Power_Off_System_Unix_Time", SECONDS),
    (121, 1, "Modbus_Baud_Rate", COUNT),
    (122, 1, "Operation_Mode", COUNT),
    (131, 1, "Next_DCPSU_Shelf_Location_Received", COUNT),
    (132, 1, "Next_CBU_Shelf_Location_Received", COUNT),
    (133, 1, "Next_DCPSU_Shelf_Location_Sent", COUNT),
    (134, 1, "Next_CBU_Shelf_Location_Sent", COUNT),
];
/// The first register of each set of busbar sensors: a positive and a negative one at each of three places.
const BUSBAR_SENSORS: [u16; 2] = [125, 147];
/// The map has room for these modules, which no shelf of ours has.
const FURTHER_MODULES: std::ops::RangeInclusive<u16> = 7..=11;
const FURTHER_CRC_ERRORS: u16 = 135;
const FURTHER_TIMEOUTS: u16 = 141;

impl Table {
    pub(super) fn rest_of_a_pmm(&mut self, identity: &Identity) {
        for (first, count, name, scale) in UNKNOWN_NUMBERS {
            self.number(Span::new(first, count), name, scale, "Always unknown.", |_| None);
        }
        for (set, first) in (1..).zip(BUSBAR_SENSORS) {
            for (address, sensor) in (first..).zip(["1_Pos", "1_Neg", "2_Pos", "2_Neg", "3_Pos", "3_Neg"]) {
                let name = format!("BB{sensor}_TEMP{set}");
                let about = "Always unknown: the controller has no sensor on the busbar.";
                self.number(Span::new(address, 1), &name, BOARD_CELSIUS, about, |_| None);
            }
        }
        for (first, kind) in [(FURTHER_CRC_ERRORS, "CRC"), (FURTHER_TIMEOUTS, "Timeout")] {
            for (address, module) in (first..).zip(FURTHER_MODULES) {
                let name = format!("Module_{kind}_Error_Counter_{module}");
                self.number(Span::new(address, 1), &name, COUNT, "Always 0: there is no such slot.", |_| {
                    Some(0.0)
                });
            }
        }
        let ids = [
            ("Module_ID", "`identity.module_id`.", identity.module_id),
            ("Vendor_ID", "`identity.vendor_id`.", identity.vendor_id),
        ];
        for (address, (name, about, id)) in IDS.addresses().zip(ids) {
            // All ones is how the table gives an unknown number.
            let value = (id != u16::MAX).then_some(f64::from(id));
            self.number(Span::new(address, 1), name, COUNT, about, move |_| value);
        }
    }
}
