//! The Smart Battery commands of a V2 BBU, and where the ORV2 Modbus map shows them.

use crc::{CRC_8_SMBUS, Crc, NoTable};

use crate::registers::mailbox;

/// The Smart Battery's usual address. That of real V2 units is not public.
pub const ADDRESS: u8 = 0x0B;
/// The most data in a block.
pub const MAX_BLOCK: usize = 32;
/// Groups of four cells in series.
pub const CELL_GROUPS: usize = 13;
/// Temperature sensors.
pub const SENSORS: usize = 4;

/// SMBus's packet error code, over every byte of a transaction.
pub fn pec(parts: &[&[u8]]) -> u8 {
    const SMBUS: Crc<u8, NoTable> = Crc::<u8, NoTable>::new(&CRC_8_SMBUS);
    let mut digest = SMBUS.digest();
    for part in parts {
        digest.update(part);
    }
    digest.finalize()
}

/// What a command carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// A word, which Modbus shows with its bytes swapped.
    Number,
    /// A word, which Modbus shows as it is.
    Flags,
    /// A block, of which Modbus shows this many registers.
    Block(u16),
}

/// One row of the table.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Command {
    /// Its code.
    pub code: u8,
    /// How many codes from that one on are alike.
    pub count: u8,
    /// What it carries.
    pub form: Form,
    /// Its first register in the ORV2 map. Our own commands have none.
    pub register: Option<u16>,
}

macro_rules! commands {
    ($($name:ident = $code:literal $(+ $count:expr)?, $form:expr, $register:expr, $about:literal;)*) => {
        $(#[doc = $about] pub const $name: u8 = $code;)*
        /// Every command that tells of the battery.
        pub const COMMANDS: &[Command] = {
            use Form::{Block, Flags, Number};
            &[$(Command { code: $code, count: [$($count as u8,)? 1][0], form: $form, register: $register },)*]
        };
    };
}

commands! {
    SUMMARY = 0x00, Flags, Some(105), "A [`Summary`], and in the high byte how the last command ended.";
    BATTERY_MODE = 0x03, Flags, Some(107), "Capacities are in mAh unless bit 15 is set.";
    AT_RATE = 0x04, Number, Some(153), "A current for the next three to assume. It can be written.";
    AT_RATE_TIME_TO_FULL = 0x05, Number, Some(155), "Minutes.";
    AT_RATE_TIME_TO_EMPTY = 0x06, Number, Some(156), "Minutes.";
    AT_RATE_OK = 0x07, Number, Some(157), "Whether the pack can add that current for 10 s.";
    TEMPERATURE = 0x08, Number, Some(159), "The hottest sensor, in tenths of a kelvin.";
    VOLTAGE = 0x09, Number, Some(129), "Millivolts.";
    CURRENT = 0x0A, Number, Some(131), "Scaled, and negative when discharging.";
    AVERAGE_CURRENT = 0x0B, Number, Some(133), "The same, over a minute.";
    MAX_ERROR = 0x0C, Number, Some(161), "Percent.";
    RELATIVE_CHARGE = 0x0D, Number, Some(126), "Percent of the full capacity.";
    ABSOLUTE_CHARGE = 0x0E, Number, Some(127), "Percent of the design capacity.";
    REMAINING_CAPACITY = 0x0F, Number, Some(135), "Scaled.";
    FULL_CAPACITY = 0x10, Number, Some(137), "Scaled.";
    RUN_TIME_TO_EMPTY = 0x11, Number, Some(139), "Minutes.";
    AVERAGE_TIME_TO_EMPTY = 0x12, Number, Some(141), "Minutes.";
    CHARGING_CURRENT = 0x14, Number, Some(143), "The milliamperes that it asks for.";
    CHARGING_VOLTAGE = 0x15, Number, Some(145), "The millivolts that it asks for.";
    BATTERY_STATUS = 0x16, Flags, Some(108), "The Smart Battery status word.";
    CYCLE_COUNT = 0x17, Number, Some(147), "Charge delivered, in design capacities.";
    DESIGN_CAPACITY = 0x18, Number, Some(149), "Scaled.";
    DESIGN_VOLTAGE = 0x19, Number, Some(151), "Millivolts.";
    SPECIFICATION = 0x1A, Number, Some(262), "The top four bits scale currents and capacities: mA × 10ⁿ.";
    MANUFACTURE_DATE = 0x1B, Number, Some(263), "(Year − 1980) × 512 + month × 32 + day.";
    SERIAL_NUMBER = 0x1C, Number, Some(264), "The pack's.";
    MANUFACTURER = 0x20, Block(8), Some(269), "Text.";
    DEVICE_NAME = 0x21, Block(8), Some(277), "Text.";
    CHEMISTRY = 0x22, Block(2), Some(265), "Text.";
    MANUFACTURER_DATA = 0x23, Block(2), Some(267), "The cells in series, and in parallel.";
    CONDITION = 0x31, Block(5), Some(285), "A [`Condition`], high byte first, and a word: the last test's result in percent, or 0.";
    CELL_VOLTAGE = 0x80 + CELL_GROUPS, Number, Some(109), "Each group, in millivolts.";
    CELL_TEMPERATURE = 0x90 + SENSORS, Number, Some(122), "Each sensor, in tenths of a kelvin.";
    UNIT_SERIAL = 0xA0, Block(16), None, "Ours: text.";
    FIRMWARE_REVISION = 0xA1, Block(4), None, "Ours: text.";
    PART_NUMBER = 0xA2, Block(8), None, "Ours: text.";
    BUILD_REVISION = 0xA3, Block(2), None, "Ours: EVT, DVT or PVT.";
    UNIT_DATE = 0xA4, Block(8), None, "Ours: text.";
    FIRST_TEST_DELAY = 0xA5, Number, None, "Ours: the random hours before the first test.";
    TEST_COUNT = 0xA6, Number, None, "Ours: tests with a result.";
    PACK_REPORT = 0xA7, Block(16), None, "Ours: the pack report, each word with its high byte first.";
    UPDATE_STATUS = 0xB4, Number, None, "Ours: see [`MAILBOX`].";
}

/// Ours: the registers of the update's mailbox, as the commands from [`FIRST_MAILBOX`]
/// on. The last is a block.
pub const MAILBOX: [u16; 8] = [
    mailbox::FIRMWARE_STANDING,
    mailbox::UPDATE_FAILURE,
    mailbox::UNLOCK,
    mailbox::ENTER_BOOT,
    mailbox::UPDATE_STATUS,
    mailbox::VERIFY,
    mailbox::LEAVE_BOOT,
    mailbox::IMAGE_BLOCK,
];
/// The first command of the mailbox.
pub const FIRST_MAILBOX: u8 = 0xB0;

bitflags::bitflags! {
    /// The low byte of [`SUMMARY`].
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Summary: u16 {
        /// Fail is asserted.
        const FAIL = 1 << 0;
        /// The cells are empty.
        const LOW_VOLTAGE = 1 << 1;
        /// EoL is asserted.
        const END_OF_LIFE = 1 << 2;
    }
}

macro_rules! conditions {
    (faults { $($fault_bit:literal $fault:ident $label:literal,)* } others { $($bit:literal $name:ident $about:literal,)* }) => {
        bitflags::bitflags! {
            /// Faults, pins, LEDs and the phase of a test. A pin's bit is set while it is asserted.
            #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
            pub struct Condition: u64 {
                $(#[doc = $label] const $fault = 1 << $fault_bit;)*
                $(#[doc = $about] const $name = 1 << $bit;)*
            }
        }

        impl Condition {
            /// The bits that tell of something wrong, and their names.
            pub const FAULTS: &'static [(Self, &'static str)] = &[$((Self::$fault, $label),)*];
        }
    };
}

conditions! {
    faults {
        63 CHARGE_TIMEOUT "Charge_Timeout",
        61 BMS_FAILURE "BMS_Failure",
        60 CELL_UNDER_VOLTAGE "Cell_Under_Voltage",
        59 FET_FAILURE "FET_Failure",
        58 CELL_OVER_TEMPERATURE "Cell_Over_Temperature",
        57 CELL_OVER_VOLTAGE_ANALOG "Cell_Over_Voltage_Analog",
        56 CELL_OVER_VOLTAGE "Cell_Over_Voltage",
        55 TOO_HOT_TO_CHARGE "Too_Hot_To_Charge",
        54 CHARGE_OVER_CURRENT "Charge_Over_Current",
        53 CELL_HIGH "Cell_Too_High_To_Charge",
        50 BALANCING_FAILURE "Cell_Balancing_Failure",
        49 FUSE_BLOWN "Fuse_Failure",
        48 CHARGE_FUSE_BLOWN "Charge_Fuse_Failure",
        46 PSU_FAILURE "PSU_Failure",
        44 END_OF_LIFE "EOL",
        42 TOO_HOT_TO_DISCHARGE "Too_Hot_To_Discharge",
        41 DISCHARGE_OVER_CURRENT "Discharge_Over_Current",
        40 CELL_EMPTY "Cell_Empty",
    }
    others {
        51 FULL "The last charge ended with the cells full.",
        47 TEST_ENABLED "Tests are scheduled.",
        45 SLEEP_MODE "It is asleep.",
        31 STOP_DISCHARGE_PIN "Stop Discharge.",
        30 END_OF_LIFE_PIN "EoL.",
        29 SOH_PIN "SoH Check.",
        28 CHARGE_ENABLE_PIN "Charge Enable.",
        27 FAIL_PIN "Fail.",
        26 END_OF_LIFE_LED "The amber LED.",
        25 FAIL_LED "The red LED.",
        24 ONLINE_LED "The green LED.",
        16 SLEEP_PIN "Sleep.",
        15 TEST_SUCCEEDED "The last test gave a result.",
        13 TEST_RESTING "It is in its estimation time.",
        12 TEST_DISCHARGING "It is discharging for a test.",
        11 TEST_PERMITTED "It is ready for its test.",
        10 TEST_TIMER_RUNNING "It is counting down to a test.",
        9 TEST_SUSPENDED "The last test was inconclusive.",
        8 TEST_DUE "The time for a test has come.",
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_packet_error_code_is_that_of_smbus() {
        assert_eq!(super::pec(&[b"1234", b"56789"]), 0xF4);
    }
}
