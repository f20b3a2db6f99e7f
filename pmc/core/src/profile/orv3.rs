//! The Open Rack V3 BBU: six of 3 kW in a shelf, on Modbus and CAN.

use orv3_common::address::Slot;
use orv3_common::modbus::Span;
use orv3_common::registers::{IDENTITY, LIVE, PACK, Register, SETTINGS};
use orv3_common::rtu::Baud;

use super::definition::{Addresses, Capabilities, Profile, Rating};
use super::link::{Link, ModbusLink, Tier};
use super::quantity::{Feed, Formula, Limits, Quantity};
use crate::model::readings::CELL_TEMPERATURES;

/// `01 R2 R1 R0 D2 D1 D0`: the rack address, then the slot.
pub(super) const ADDRESSES: Addresses = Addresses { first: 0x40, per_shelf: 8 };

pub static ORV3: Profile = Profile {
    title: "ORV3 shelf",
    slots: &Slot::ALL,
    addresses: ADDRESSES,
    local_addresses: ADDRESSES,
    link: Link::Modbus(&LINK),
    feeds: FEEDS,
    cell_limits: Limits { low: Some(2.5), high: Some(4.12) },
    fault_names: &[],
    rating: Rating {
        watts: 3000.0,
        most_watts: 3060,
        shelf_design_load_w: 15_000,
        groups: 11.0,
        parallel: 6.0,
        has_fan: true,
    },
    capabilities: Capabilities { takes_commands: true, has_clock: true, has_converter: true },
};

static LINK: ModbusLink = ModbusLink {
    baud: Baud::DEFAULT,
    probe: Register::ManufactureModel.span(),
    // Identity goes in two reads, so that no poll holds the line longer than a live one.
    poll_blocks: &[LIVE, Span::new(0, 48), Span::new(48, 33), SETTINGS, PACK],
    // The status and mode words, the siren, and the clock up to the control mode.
    status_blocks: &[
        Span::new(LIVE.first, 4),
        Register::ModuleSignals.span(),
        Span::new(Register::WallClock.address(), 5),
    ],
    tiers: &[(LIVE, Tier::Live), (SETTINGS, Tier::Slow), (PACK, Tier::Slow), (IDENTITY, Tier::Identity)],
    registers: Register::ALL,
};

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
