//! Where each register's value comes from.

use orv3_common::registers::Register;
use orv3_common::registers::flags::{
    BatteryStatus, BbuMode, BbuStatus, ChargerStatus, ModuleSignals, PackSignals, PermanentFailures,
    StatusWord,
};
use orv3_common::units::{DeciCelsius, Milliamps, Percent};

use crate::battery::words::{centiamps, flags, from_centiamps, minutes, signed, unsigned};
use crate::protection::Fault;
use crate::state::State;
use crate::v3::io::BoardTemperatures;
use crate::v3::mode::Mode;
use crate::v3::settings::Control;
use crate::v3::unit::Bbu;

/// Smart Battery 1.1 with PEC, and no scaling.
const SPECIFICATION_INFO: u32 = 0x0031;
const FULLY_CHARGED: Percent = Percent(95);
/// The discharger's input limit (table 2).
const LARGEST_CURRENT: Milliamps = Milliamps(110_000);

enum Content<'a> {
    Text(&'a [u8]),
    Number(u32),
}

impl Bbu {
    /// The word at an address of the map. An address with no entry reads 0.
    pub(crate) fn word(&self, address: u16) -> u16 {
        let Some(register) = Register::at(address) else { return 0 };
        let index = usize::from(address - register.address());
        let count = usize::from(register.span().count);
        match self.content(register) {
            Content::Text(text) => {
                let byte = |at: usize| text.get(at).copied().unwrap_or(0);
                u16::from_be_bytes([byte(2 * index), byte(2 * index + 1)])
            }
            Content::Number(value) => (value >> (16 * (count - 1 - index))) as u16,
        }
    }

    fn content(&self, register: Register) -> Content<'_> {
        let unit = &self.identity;
        let pack = &self.options.pack;
        Content::Text(match register {
            Register::ManufactureName => &unit.manufacturer,
            Register::ManufactureModel => &unit.model,
            Register::ManufactureDate => &unit.date,
            Register::PartNumber => &unit.part_number,
            Register::BuildRevision => &unit.build_revision,
            Register::HardwareRevision => &unit.hardware_revision,
            Register::FirmwareRevision => self.options.version(),
            Register::WorkOrder => &unit.work_order,
            Register::Serial => &unit.serial,
            Register::PackChemistry => b"LION",
            Register::PackData => b"11S6P",
            Register::PackManufacturer => &pack.manufacturer,
            Register::PackName => &pack.name,
            _ => return Content::Number(self.number(register)),
        })
    }

    fn number(&self, register: Register) -> u32 {
        use Register as R;
        let readings = &self.readings;
        let gauge = &self.gauge;
        let soh = &self.soh.record;
        let cells = readings.cells.as_ref();
        let current = cells.map(|cells| cells.current);
        let while_charging =
            |value: Option<i32>| unsigned(if self.outputs.converter.is_charging() { value } else { Some(0) });
        let board = |sensor: fn(BoardTemperatures) -> DeciCelsius| {
            signed(readings.board.map(|all| sensor(all).degrees()))
        };
        let at_rate = from_centiamps(self.settings.get(R::AtRate) as i16);
        let nth_after = |first: Register| usize::from(register.address() - first.address());
        match register {
            _ if (R::CellVoltage1..=R::CellVoltage11).contains(&register) => {
                unsigned(cells.map(|cells| cells.each[nth_after(R::CellVoltage1)].0))
            }
            _ if (R::CellTemperature1..=R::CellTemperature4).contains(&register) => unsigned(
                readings.cell_temperatures.0[nth_after(R::CellTemperature1)].map(DeciCelsius::decikelvin),
            ),
            R::FirstSohDelay => self.identity.first_soh_delay.into(),
            R::ManufacturerAccess => self.state() as u32,
            R::SohCount => soh.count.into(),
            R::RelativeCharge => unsigned(gauge.relative().map(|charge| charge.0)),
            R::AbsoluteCharge => unsigned(gauge.absolute().map(|charge| charge.0)),
            R::PackVoltage => unsigned(cells.map(|cells| cells.pack.0)),
            R::PackCurrent => signed(current.map(centiamps)),
            R::AverageCurrent => signed(gauge.average_current().map(centiamps)),
            R::RemainingCapacity => unsigned(gauge.remaining().map(|charge| charge.0)),
            R::FullCapacity => gauge.capacity().0 as u32,
            R::RunTimeToEmpty => {
                minutes(current.and_then(|current| gauge.time_to_empty(current, &self.pack)))
            }
            R::AverageTimeToEmpty => {
                minutes(gauge.average_current().and_then(|current| gauge.time_to_empty(current, &self.pack)))
            }
            R::CycleCount => unsigned(Some(gauge.cycles())),
            R::DesignCapacity => gauge.design_capacity().0 as u32,
            R::DesignVoltage => self.pack.design.voltage.0 as u32,
            R::AtRateTimeToFull => minutes(gauge.time_to_full(at_rate)),
            R::AtRateTimeToEmpty => minutes(gauge.time_to_empty(at_rate, &self.pack)),
            R::AtRateOk => {
                (at_rate.0 >= 0 || current.is_some_and(|current| self.can_supply(current + at_rate))).into()
            }
            R::Soh => gauge.health().0 as u32,
            R::MaxError => gauge.max_error().0 as u32,
            R::ChargingCurrent => while_charging(current.map(|current| current.0)),
            R::ChargingVoltage => while_charging(cells.map(|cells| cells.pack.0)),
            R::DischargeCurrent => unsigned(Some(centiamps(readings.power.output_current))),
            R::BusVoltage if self.faults.active().contains(Fault::BusSense) => unsigned(None),
            R::BusVoltage => unsigned(Some(readings.bus.0)),
            R::InletTemperature => board(|all| all.inlet),
            R::OutletTemperature => board(|all| all.outlet),
            R::ChargerTemperature => board(|all| all.charger),
            R::DischargerTemperature => board(|all| all.discharger),
            R::FanSpeed => unsigned(readings.fan.map(|speed| speed.0)),
            R::EndOfLife => self.is_end_of_life().into(),
            R::OutputVoltage => unsigned(Some(readings.power.output_voltage.0)),
            R::CalculatedChargeCurrent => self.charger.calculated_current().0 as u32,
            R::ServiceTime => (self.logbook.service_time.as_secs() / 86_400) as u32,
            R::InstalledUnits => self.peers.len() as u32 + 1,
            R::DischargeCount => self.logbook.outages.into(),
            R::PackFirmwareRevision => self.options.pack.firmware_revision.into(),
            R::SpecificationInfo => SPECIFICATION_INFO,
            R::PackDate => self.options.pack.date.into(),
            R::PackSerial => self.options.pack.serial.into(),
            R::SohTimestamp => soh.timestamp,
            R::WallClock => self.settings.wall_clock(self.now),
            _ if register.setting().is_some() => self.settings.get(register),
            _ => (self.faults.active().flags(register) | self.flags(register)).into(),
        }
    }

    fn can_supply(&self, current: Milliamps) -> bool {
        self.may_discharge() && current >= -LARGEST_CURRENT && self.gauge.lasts_at_rate(current, &self.pack)
    }

    /// The flags that the fault table does not set itself.
    fn flags(&self, register: Register) -> u16 {
        match register {
            Register::BbuStatus => flags([
                (BbuStatus::EOL, self.is_end_of_life()),
                (BbuStatus::CHARGE_NOT_ALLOWED, self.may_not_charge()),
                (BbuStatus::DISCHARGE_NOT_ALLOWED, !self.can_discharge()),
            ])
            .bits(),
            Register::PermanentFailures | Register::PackPermanentFailure => self.permanent_failures().bits(),
            Register::BbuMode => self.mode_flags().bits(),
            Register::BatteryStatus => self.battery_status().bits(),
            Register::StatusWord => self.status_word().bits(),
            Register::ChargerStatus => {
                let waits_for_bus = self.modes.mode() == Mode::Standby
                    && self.charger.is_pending()
                    && self.charger.bus_is_too_low();
                flags([(ChargerStatus::CHARGER_INPUT_UVP, waits_for_bus)]).bits()
            }
            Register::SohFailure => self.soh.record.failure.bits(),
            Register::ModuleSignals => self.module_signals().bits(),
            Register::PackSignals => self.pack_signals().bits(),
            Register::LedStatus => self.outputs.leds.status().bits(),
            Register::SohBlockers => self.soh.blockers().bits(),
            Register::PackChargeFailure => self.faults.stopping_charge().flags(Register::BbuStatus),
            Register::PackDischargeFailure => self.faults.stopping_discharge().flags(Register::BbuStatus),
            _ => 0,
        }
    }

    fn may_not_charge(&self) -> bool {
        !self.faults.stopping_charge().is_empty() || self.charger.temperature_forbids()
    }

    fn permanent_failures(&self) -> PermanentFailures {
        let permanent = self.faults.permanent();
        let named = PermanentFailures::from_bits_retain(permanent.flags(Register::PermanentFailures));
        // A fault with no flag here was stored by a newer firmware.
        if named.is_empty() && !permanent.is_empty() {
            return PermanentFailures::OTHER_PERMANENT_FAULTS;
        }
        named
    }

    fn mode_flags(&self) -> BbuMode {
        let overridden = |register| self.settings.overridden(register).is_some();
        flags([
            (BbuMode::CHARGING, self.outputs.converter.is_charging()),
            (BbuMode::DISCHARGE, self.is_discharging()),
            (BbuMode::CELL_BALANCING, self.outputs.bleed != 0),
            (BbuMode::SOH_TEST, self.state() == State::SohTest),
            (BbuMode::SOH_TEST_OCV_RELAXATION_TIME, self.soh.is_relaxing()),
            (BbuMode::SMBUS_COMMUNICATION_FAILURE, !self.readings.pack_answers),
            (BbuMode::SOH_TEST_INTERVAL_OVERRIDE, overridden(Register::SohIntervalOverride)),
            (BbuMode::SOH_OVERRIDE, self.soh.record.moved),
            (BbuMode::VARIABLE_CHARGER_MANUAL_OVERRIDE, overridden(Register::ChargeOverride)),
            (BbuMode::PCM_THRESHOLD_OVERRIDE_ENABLE, overridden(Register::RechargeThreshold)),
            (BbuMode::SYSTEM_CONTROL_ENABLE, self.settings.control() != Control::Normal),
            (BbuMode::EOL_THRESHOLD_OVERRIDE, overridden(Register::EolThreshold)),
        ])
    }

    fn battery_status(&self) -> BatteryStatus {
        let any = |faults: &[Fault]| faults.iter().any(|&fault| self.faults.active().contains(fault));
        let charge = self.gauge.relative();
        flags([
            (BatteryStatus::FULLY_DISCHARGED, any(&[Fault::CellEmpty, Fault::PackEmpty])),
            (BatteryStatus::FULLY_CHARGED, self.charger.is_charged() && charge >= Some(FULLY_CHARGED)),
            (BatteryStatus::DISCHARGING, self.is_discharging()),
            (BatteryStatus::INITIALIZED, charge.is_some()),
            (BatteryStatus::REMAINING_TIME_ALARM, self.readiness.pack_falls_short()),
            (BatteryStatus::REMAINING_CAPACITY_ALARM, self.gauge.has_capacity_alarm()),
            (BatteryStatus::TERMINATE_DISCHARGE_ALARM, !self.may_discharge()),
            (BatteryStatus::OVER_TEMPERATURE_ALARM, any(&[Fault::CellHot, Fault::CellOverTemperature])),
            (BatteryStatus::TERMINATE_CHARGE_ALARM, self.may_not_charge()),
            (
                BatteryStatus::OVER_CHARGE_ALARM,
                any(&[Fault::CellHigh, Fault::PackHigh, Fault::CellOverVoltage]),
            ),
        ])
    }

    fn status_word(&self) -> StatusWord {
        let shows = |register| self.faults.active().flags(register) != 0;
        let rack = self.address().map(|address| address.rack);
        flags([
            (StatusWord::TEMPERATURE_FAULT, shows(Register::TemperatureStatus)),
            (StatusWord::POWER_BOOST_CONVERTER_FAULT, shows(Register::BoostStatus)),
            (StatusWord::BUCK_CONVERTER_FAULT, shows(Register::BuckStatus)),
            (StatusWord::CHARGER_CONVERTER_FAULT, shows(Register::ChargerStatus)),
            (StatusWord::FAN_FAULT, self.faults.active().contains(Fault::Fan)),
            (StatusWord::SECOND_SHELF_DETECTION, self.peers.iter().any(|(peer, _)| Some(peer.rack) != rack)),
        ])
    }

    fn module_signals(&self) -> ModuleSignals {
        let pins = self.readings.pins;
        let own = self.outputs.pulls;
        let [r2, r1, r0] = pins.rack_address;
        let [a2, a1, a0] = pins.slot_address;
        flags([
            (ModuleSignals::RS485_ADDR0, r0),
            (ModuleSignals::RS485_ADDR1, r1),
            (ModuleSignals::RS485_ADDR2, r2),
            (ModuleSignals::A0, a0),
            (ModuleSignals::A1, a1),
            (ModuleSignals::A2, a2),
            (ModuleSignals::SYNC_START_L, !(pins.wires.sync_start || own.sync_start)),
            (ModuleSignals::PLS_L, !(pins.wires.siren || own.siren)),
            (ModuleSignals::VOUT_SEL, pins.vout_sel),
            (ModuleSignals::BKP_RED_L, !(pins.wires.redundancy_lost || own.redundancy_lost)),
            (ModuleSignals::SOH_L, !(pins.wires.soh || own.soh)),
            (ModuleSignals::BBU_RESET, pins.reset),
            (ModuleSignals::BBU_ALERT_L, !self.outputs.alert),
            (ModuleSignals::PSKILL, pins.pskill),
            (ModuleSignals::SYNC_STOP_L, !(pins.wires.sync_stop || own.sync_stop)),
        ])
    }

    fn pack_signals(&self) -> PackSignals {
        flags([
            (PackSignals::BMS_STOP_DISCHARGE, !self.may_discharge()),
            (PackSignals::BMS_CHARGE_ENABLE, self.outputs.converter.is_charging()),
            (PackSignals::BMS_SOH, self.state() == State::SohTest),
            (PackSignals::BMS_FAIL, self.faults.active().contains(Fault::CellMonitor)),
            (PackSignals::PSU_FAULT_L, self.faults.active().flags(Register::BoostStatus) == 0),
            (PackSignals::BMS_NOT_INSERT, !self.readings.pack_answers),
            (PackSignals::PF_FLAG, !self.faults.permanent().is_empty()),
            (PackSignals::SYS_PRES, !self.readings.pins.pskill),
        ])
    }
}
