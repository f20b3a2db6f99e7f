//! The Open Rack V2 battery: three in a shelf, each on SMBus behind a power module that is not ours.

use orv3_common::address::Slot;
use orv3_common::registers::Register;
use orv3_common::sbs;
use orv3_common::time::Micros;

use super::definition::{Addresses, Capabilities, ModuleKind, PackLayout, Profile, Rating};
use super::link::{Link, SmbusLink};
use super::orv3;
use super::quantity::{Feed, Formula, Limits, Quantity};
use crate::model::readings::CELL_TEMPERATURES;

pub static V2: Profile = Profile {
    name: "v2",
    title: "V2 shelf",
    kind: ModuleKind::Battery,
    slots: &[Slot::ALL[0], Slot::ALL[1], Slot::ALL[2]],
    addresses: Addresses::in_a_row(160, 4),
    local_addresses: orv3::ADDRESSES,
    monitor_probes: orv3::MONITOR_PROBES,
    pmm: orv3::PMM,
    link: Link::Smbus(&LINK),
    feeds: FEEDS,
    // A battery that answers tells its thirteen over SMBus, and the ORV3 map has room for eleven.
    cells: orv3::CELLS,
    cell_limits: Limits::NONE,
    // The battery has one Fail signal for every permanent fault.
    fault_names: &[("Other_Permanent_Faults", "BBU_Fail")],
    // The power is that at the pack's terminals.
    rating: Rating {
        watts: 3600.0,

        shelf_design_load_w: 7200,
        pack: Some(PackLayout { groups: 13.0, parallel: 4.0 }),
        has_fan: false,
    },
    capabilities: Capabilities {
        takes_commands: false,
        has_clock: false,
        has_converter: false,
        has_mailbox: true,
    },
};

static LINK: SmbusLink = SmbusLink {
    poll_period: Micros::from_millis(250),
    lifetime: Micros::from_secs(1),
    words: WORDS,
    texts: TEXTS,
    backup_seconds: 90,
};

const WORDS: &[(u8, Register)] = &[
    (sbs::BATTERY_STATUS, Register::BatteryStatus),
    (sbs::RELATIVE_CHARGE, Register::RelativeCharge),
    (sbs::ABSOLUTE_CHARGE, Register::AbsoluteCharge),
    (sbs::RUN_TIME_TO_EMPTY, Register::RunTimeToEmpty),
    (sbs::AVERAGE_TIME_TO_EMPTY, Register::AverageTimeToEmpty),
    (sbs::CYCLE_COUNT, Register::CycleCount),
    (sbs::MAX_ERROR, Register::MaxError),
    (sbs::SPECIFICATION, Register::SpecificationInfo),
    (sbs::MANUFACTURE_DATE, Register::PackDate),
    (sbs::SERIAL_NUMBER, Register::PackSerial),
    (sbs::FIRST_TEST_DELAY, Register::FirstSohDelay),
    (sbs::TEST_COUNT, Register::SohCount),
    (sbs::TEMPERATURE, Register::CellTemperature1),
];

const TEXTS: &[(u8, Register)] = &[
    (sbs::MANUFACTURER, Register::ManufactureName),
    (sbs::DEVICE_NAME, Register::ManufactureModel),
    (sbs::CHEMISTRY, Register::PackChemistry),
    (sbs::UNIT_SERIAL, Register::Serial),
    (sbs::FIRMWARE_REVISION, Register::FirmwareRevision),
    (sbs::PART_NUMBER, Register::PartNumber),
    (sbs::BUILD_REVISION, Register::BuildRevision),
    (sbs::UNIT_DATE, Register::ManufactureDate),
];

const FEEDS: &[Feed] = &[
    Feed::register(Quantity::Charge, Register::RelativeCharge),
    Feed::register(Quantity::Health, Register::Soh),
    Feed::register(Quantity::PackVoltage, Register::PackVoltage),
    Feed::register(Quantity::PackCurrent, Register::PackCurrent),
    Feed::register(Quantity::ChargingCurrent, Register::ChargingCurrent),
    Feed::new(
        Quantity::OutputPower,
        Formula::DischargePower { amperes: Register::PackCurrent, volts: Register::PackVoltage },
    ),
    Feed::register(Quantity::StoredCharge, Register::RemainingCapacity),
    Feed::new(Quantity::StoredEnergy, Formula::Energy(Register::RemainingCapacity)),
    Feed::register(Quantity::FullCharge, Register::FullCapacity),
    Feed::new(Quantity::FullEnergy, Formula::Energy(Register::FullCapacity)),
    Feed::register(Quantity::DesignCharge, Register::DesignCapacity),
    Feed::new(Quantity::DesignEnergy, Formula::Energy(Register::DesignCapacity)),
    Feed::new(Quantity::CellTemperature, Formula::Highest(&CELL_TEMPERATURES)),
    Feed::register(Quantity::Cycles, Register::CycleCount),
];
