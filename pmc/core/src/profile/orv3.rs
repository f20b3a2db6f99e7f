//! The Open Rack V3 BBU: six of 3 kW in a shelf, on Modbus and CAN.

use std::ops::RangeInclusive;

use orv3_common::address::Slot;
use orv3_common::modbus::Span;
use orv3_common::registers::flags::{
    BatteryStatus, BbuMode, BbuStatus, BoostStatus, ChargerStatus, ModuleSignals, PermanentFailures,
    TemperatureStatus,
};
use orv3_common::registers::{IDENTITY, LIVE, MAP_END, PACK, Register, SETTINGS, UNKNOWN};
use orv3_common::rtu::Baud;

use super::definition::{Addresses, Capabilities, ModuleKind, PackLayout, Pmm, Profile, Rating};
use super::link::{Change, Check, Link, ModbusLink, Parity, Tier};
use super::quantity::{Feed, Formula, Limits, Quantity};
use crate::model::map::ORV3_MAP;
use crate::model::readings::CELL_TEMPERATURES;

/// `01 R2 R1 R0 D2 D1 D0`: the rack address, then the slot.
pub(super) const ADDRESSES: Addresses = Addresses::in_a_row(0x40, 8);
pub(super) const MONITOR_PROBES: &[u16] = &[Register::ManufactureModel.address()];
pub(super) const CELLS: &[u16] = &eleven_from(Register::CellVoltage1);
pub(super) const PMM: Pmm = Pmm {
    first_address: 0x10,
    shelf_type: "ORV3 BBU shelf",
    is_complete: false,
    summary: &eleven_from(Register::CellTemperature1),
};

pub static ORV3: Profile = Profile {
    name: "orv3-bbu",
    title: "ORV3 shelf",
    kind: ModuleKind::Battery,
    slots: &Slot::ALL,
    addresses: ADDRESSES,
    local_addresses: ADDRESSES,
    monitor_probes: MONITOR_PROBES,
    pmm: PMM,
    link: Link::Modbus(&LINK),
    feeds: FEEDS,
    cells: CELLS,
    cell_limits: Limits { low: Some(2.5), high: Some(4.12) },
    fault_names: &[],
    rating: Rating {
        watts: 3000.0,

        shelf_design_load_w: 15_000,
        pack: Some(PackLayout { groups: 11.0, parallel: 6.0 }),
        has_fan: true,
    },
    capabilities: Capabilities {
        takes_commands: true,
        has_clock: true,
        has_converter: true,
        has_mailbox: true,
    },
};

static LINK: ModbusLink = ModbusLink {
    baud: Baud::DEFAULT,
    parity: Parity::Even,
    probe: Register::ManufactureModel.span(),
    // Identity goes in two reads, so that no poll holds the line longer than a live one.
    // The gap before the pack data goes with it, so that a long read from the live registers on is mirrored.
    poll_blocks: &[LIVE, Span::new(48, 33), Span::new(0, 48), SETTINGS, between(LIVE, AFTER_PACK)],
    gap_blocks: &[AFTER_IDENTITY, AFTER_PACK, AFTER_SETTINGS],
    // The status and mode words, the bus, the siren, and the clock up to the control mode.
    status_blocks: &[
        Span::new(LIVE.first, 4),
        Register::BusVoltage.span(),
        Register::ModuleSignals.span(),
        Span::new(Register::WallClock.address(), 5),
    ],
    tiers: &[
        (LIVE, Tier::Live),
        (SETTINGS, Tier::Slow),
        (PACK, Tier::Slow),
        (IDENTITY, Tier::Identity),
        (AFTER_IDENTITY, Tier::Gap),
        (between(LIVE, PACK), Tier::Gap),
        (AFTER_PACK, Tier::Gap),
        (AFTER_SETTINGS, Tier::Gap),
    ],
    map: &ORV3_MAP,
    map_end: MAP_END,
    private_functions: &[],
    checks: CHECKS,
    never_blank: &[Register::ManufactureModel, Register::Serial, Register::PackVoltage, Register::BaudRate],
};

const AFTER_IDENTITY: Span = between(IDENTITY, LIVE);
const AFTER_PACK: Span = between(PACK, SETTINGS);
const AFTER_SETTINGS: Span = between(SETTINGS, Span::new(MAP_END, 0));

const fn eleven_from(first: Register) -> [u16; 11] {
    let mut addresses = [first.address(); 11];
    let mut index = 0;
    while index < addresses.len() {
        addresses[index] += index as u16;
        index += 1;
    }
    addresses
}

const fn between(before: Span, after: Span) -> Span {
    let first = before.first + before.count;
    Span::new(first, after.first - first)
}

/// All ones is a filler. No unit has every fault at once, or charges while it discharges.
const NO_FILLER: RangeInclusive<u16> = 0..=UNKNOWN - 1;
const NOT_ZERO: RangeInclusive<u16> = 1..=UNKNOWN - 1;

const CHECKS: &[Check] = &[
    check(Register::BbuStatus, NO_FILLER, Change::Faults(BbuStatus::all().bits())),
    check(Register::PermanentFailures, NO_FILLER, Change::Faults(PermanentFailures::all().bits())),
    check(Register::BbuMode, NO_FILLER, Change::Flags(BbuMode::all().bits())),
    check(Register::BatteryStatus, NO_FILLER, Change::Flags(BatteryStatus::all().bits())),
    // A shorted group truly has 0 V.
    Check {
        span: Span::new(Register::CellVoltage1.address(), 11),
        plausible: 0..=6000,
        change: Change::Step(500),
    },
    check(Register::SohCount, NO_FILLER, Change::Step(0)),
    // `Readings` has the limits of a temperature, since they hold for every kind of unit.
    Check {
        span: Span::new(Register::CellTemperature1.address(), 4),
        plausible: NOT_ZERO,
        change: Change::Step(50),
    },
    check(Register::RelativeCharge, 0..=100, Change::Step(3)),
    check(Register::PackVoltage, 1..=60_000, Change::Step(3000)),
    check(Register::RemainingCapacity, NO_FILLER, Change::Step(500)),
    check(Register::FullCapacity, NOT_ZERO, Change::Step(100)),
    check(Register::DesignCapacity, NOT_ZERO, Change::Step(0)),
    check(Register::Soh, 1..=150, Change::Step(0)),
    check(Register::DischargeCurrent, 0..=30_000, Change::Step(2000)),
    check(Register::BusVoltage, 0..=62_000, Change::Step(1500)),
    check(Register::BoostStatus, NO_FILLER, Change::Faults(BoostStatus::all().bits())),
    check(Register::ChargerStatus, NO_FILLER, Change::Faults(ChargerStatus::all().bits())),
    check(Register::TemperatureStatus, NO_FILLER, Change::Faults(TemperatureStatus::all().bits())),
    check(Register::SohFailure, NO_FILLER, Change::Step(0)),
    check(Register::ModuleSignals, NO_FILLER, Change::Flags(ModuleSignals::all().bits())),
    check(Register::MaxDischargeTime, NO_FILLER, Change::Step(0)),
    check(Register::SirenDelay, NO_FILLER, Change::Step(0)),
    check(Register::ControlMode, NO_FILLER, Change::Step(0)),
];

const fn check(register: Register, plausible: RangeInclusive<u16>, change: Change) -> Check {
    Check { span: register.span(), plausible, change }
}

const FEEDS: &[Feed] = &[
    Feed::register(Quantity::Charge, Register::RelativeCharge),
    Feed::register(Quantity::Health, Register::Soh),
    Feed::register(Quantity::PackVoltage, Register::PackVoltage).at_least(28.6).at_most(44.8),
    Feed::register(Quantity::PackCurrent, Register::PackCurrent).at_least(-180.0).at_most(6.0),
    Feed::register(Quantity::BusVoltage, Register::BusVoltage).at_most(53.5),
    Feed::register(Quantity::ChargingCurrent, Register::ChargingCurrent),
    Feed::register(Quantity::OutputVoltage, Register::OutputVoltage).at_most(52.5),
    Feed::register(Quantity::OutputCurrent, Register::DischargeCurrent).at_most(75.8),
    Feed::new(
        Quantity::OutputPower,
        Formula::Power { amperes: Register::DischargeCurrent, volts: Register::BusVoltage },
    ),
    Feed::register(Quantity::StoredCharge, Register::RemainingCapacity),
    Feed::new(Quantity::StoredEnergy, Formula::Energy(Register::RemainingCapacity)),
    Feed::register(Quantity::FullCharge, Register::FullCapacity),
    Feed::new(Quantity::FullEnergy, Formula::Energy(Register::FullCapacity)),
    Feed::register(Quantity::DesignCharge, Register::DesignCapacity),
    Feed::new(Quantity::DesignEnergy, Formula::Energy(Register::DesignCapacity)),
    Feed::new(Quantity::CellTemperature, Formula::Highest(&CELL_TEMPERATURES)).at_most(78.0),
    Feed::register(Quantity::InletTemperature, Register::InletTemperature).at_most(55.0),
    Feed::register(Quantity::FanSpeed, Register::FanSpeed),
    Feed::register(Quantity::Cycles, Register::CycleCount),
    Feed::register(Quantity::Discharges, Register::DischargeCount),
];
