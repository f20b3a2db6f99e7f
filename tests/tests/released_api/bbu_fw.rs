//! `bbu-fw`.

use std::fmt::Debug;
use std::ops::RangeInclusive;

use bbu_fw::board::{Analog, Bus, Drive, FastPath, Hardware, Signals};
use bbu_fw::drivers::bms::{Control, Responder};
use bbu_fw::drivers::lt8228::{Lt8228, Setting};
use bbu_fw::drivers::ltc2971::Channel;
use bbu_fw::drivers::{Eeprom24aa512, Error, bms, lt8228, ltc2971, ltc2991, max31760};
use bbu_fw::v2::Battery;
use bbu_fw::v2::board::SmbusEvent;
use bbu_fw::{
    Bbu, BoardTemperatures, Converter, Fault, Identity, Inputs, Installed, Led, Leds, ModbusPort, Options,
    Outputs, PackIdentity, PackReadings, Pins, Platform, Policy, PowerReadings, Pulls, State, Takeover,
    board, drivers, v2,
};
use embedded_hal::delay::DelayNs;
use embedded_hal::digital::{InputPin, OutputPin};
use embedded_hal::i2c;
use embedded_hal::i2c::I2c;
use embedded_hal::pwm::SetDutyCycle;
use embedded_storage::nor_flash::NorFlash;
use embedded_storage::{ReadStorage, Storage};
use orv3_common::address::BbuAddress;
use orv3_common::image::Trust;
use orv3_common::modbus::Pdu;
use orv3_common::rtu::Baud;
use orv3_common::time::{Instant, Micros};
use orv3_common::units::{DeciCelsius, Microohms, Milliamps, Millivolts, Percent, Rpm, Watts};
use orv3_common::{can, rtu};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Data, Shared, Value, any};

// bbu_fw
released! {
    for[S: Storage] mod bbu_fw {
        const CELL_GROUPS, PACK_SENSORS, MEMORY_SIZE: usize;
        fn provision(&mut S, &Identity) -> Result<bool, S::Error>;
    }
    for[S: Storage, F: NorFlash] Bbu {
        impl Shared, Debug;
        fn boot(Options, &mut S, Instant) -> Self;
        fn step(&'a mut Self, &Inputs, Instant) -> &'a Outputs;
        const fn outputs(&Self) -> &Outputs;
        fn receive_can(&mut Self, &can::Frame, Instant);
        fn transmit_can(&mut Self, Instant) -> Option<can::Frame>;
        fn service_memory(&mut Self, &mut S) -> bool;
        fn service_flash(&mut Self, &mut F) -> bool;
        const fn address(&Self) -> Option<BbuAddress>;
        fn state(&Self) -> State;
        fn serve(&mut Self, &Pdu) -> Pdu;
    }
    State {
        enum {
            Sleep = 0, Standby = 1, Charge = 2, Backup = 3, Spent = 4, Shave = 5, Handover = 6,
            SohTest = 7, Assist = 8, Detached = 9, NotReady = 10, Fault = 11
        } ..
        impl Value, Serialize, DeserializeOwned;
    }
    Fault {
        enum {
            CellOverVoltage = 1, CellUnderVoltage = 2, CellOverTemperature = 3, ChargeFet = 4,
            DischargeFet = 5, ChargeFuse = 6, DischargeFuse = 7, ChargeTimeout = 8, Balancing = 9,
            Fan = 10, CellHigh = 11, PackHigh = 12, CellEmpty = 13, PackEmpty = 14, CellHot = 15,
            DischargerHot = 16, ChargerHot = 17, InletHot = 18, OutletHot = 19, BusHigh = 20,
            Overload = 21, HeavyOverload = 22, OverCurrent = 23, ShortCircuit = 24, PackOverCurrent = 25,
            ChargeOverCurrent = 26, OutputHigh = 27, OutputLow = 28, BusSense = 29, AuxiliaryHigh = 30,
            CellMonitor = 31, ThermalSensor = 32, Memory = 33, CanSilent = 34, CellWarm = 35,
            CellFailing = 36
        } ..
        impl Value;
        const fn about(Self) -> &'static str;
    }
    Identity {
        struct {
            manufacturer: [u8; 16], model: [u8; 16], date: [u8; 16], part_number: [u8; 16],
            build_revision: [u8; 4], hardware_revision: [u8; 8], work_order: [u8; 8], serial: [u8; 32],
            first_soh_delay: u16
        }
        impl Data, Eq, Default;
    }
    Options {
        struct { policy: Policy, pack: PackIdentity, installed: Option<Installed> } ..
        impl Data, Default;
    }
    PackIdentity {
        struct { firmware_revision: u16, date: u16, serial: u16, manufacturer: [u8; 32], name: [u8; 32] }
        impl Data, Default, Eq;
    }
    Policy { enum { Orv3, ReferenceDesign } impl Value, Default; }
    BoardTemperatures {
        struct { inlet: DeciCelsius, outlet: DeciCelsius, charger: DeciCelsius, discharger: DeciCelsius }
        impl Data, Copy, Default;
    }
    Converter {
        enum {
            Off, Charge { current: Milliamps, voltage: Millivolts },
            Discharge { voltage: Millivolts, droop: Microohms, power_limit: Option<Watts>, share: bool }
        }
        impl Value, Default;
        const fn is_charging(Self) -> bool;
        const fn is_discharging(Self) -> bool;
    }
    Inputs {
        struct {
            bus: Millivolts, pins: Pins, power: PowerReadings, pack: Option<PackReadings>,
            temperatures: Option<BoardTemperatures>, fan: Option<Rpm>, took_over: Option<Takeover>
        }
        impl Data, Copy, Default;
    }
    Outputs {
        struct {
            converter: Converter, on_outage: Option<Converter>, isolate_pack: bool, pulls: Pulls,
            alert: bool, bleed: u16, fan: Percent, leds: Leds, restart: bool, deadline: Instant
        } ..
        impl Value, Default;
    }
    PackReadings<5> {
        struct {
            cells: [Millivolts; 5], temperatures: [DeciCelsius; 4], voltage: Millivolts, current: Milliamps,
            charge_fuse_blown: bool, discharge_fuse_blown: bool
        }
        impl Data, Copy, Default;
    }
    Pins {
        struct {
            rack_address: [bool; 3], slot_address: [bool; 3], pskill: bool, reset: bool, vout_sel: bool,
            check_button: bool, wires: Pulls
        }
        impl Value, Default;
    }
    PowerReadings {
        struct {
            output_voltage: Millivolts, output_current: Milliamps, share_bus: Millivolts,
            auxiliary: Millivolts
        }
        impl Data, Copy, Default;
    }
    Pulls {
        struct { sync_start: bool, sync_stop: bool, soh: bool, siren: bool, redundancy_lost: bool }
        impl Value, Serialize, DeserializeOwned, Default;
    }
    Takeover { enum { BusLow, SyncStart } impl Value; }
    Led {
        enum { Off, On, Blink, SlowBlink }
        impl Value, Serialize, DeserializeOwned, Default;
        const fn is_lit(Self, Instant) -> bool;
    }
    Leds {
        struct { ok: Led, low_voltage: Led, end_of_life: Led, fault: Led }
        impl Value, Serialize, DeserializeOwned, Default;
    }
    ModbusPort {
        impl Shared, Debug, Default;
        const fn baud(&Self) -> Baud;
        fn receive(&mut Self, u8, Instant, &mut Bbu);
        fn poll(&mut Self, Instant, &mut Bbu) -> Option<rtu::Frame>;
        fn deadline(&Self) -> Instant;
    }
    for[F: NorFlash] Installed { impl Data, Copy; fn read(Platform, &mut F) -> Self; }
    Platform { struct { trust: Trust, run_area: u32, slots: [u32; 2] } impl Data, Copy; }
}

// bbu_fw::board
released! {
    mod board { const SAMPLE_PERIOD: Micros; }
    Drive { struct { converter: Setting, sync_start: bool } impl Value; }
    FastPath {
        impl Shared, Debug;
        const IDLE: Self;
        fn sample(&mut Self, u16, bool) -> Drive;
    }
    Analog {
        struct { output_voltage: u16, output_current: u16, share_bus: u16 }
        impl Value, Serialize, DeserializeOwned, Default;
    }
    Signals { struct { pulls: Pulls, alert: bool, leds: [bool; 4] } impl Value, Default; }
    for[B, I, F] Hardware<B, I, F> { struct { board: B, board_bus: I, pack_bus: I, flash: F } }
    for[B: Shared, I: Shared, F: Shared] Hardware<B, I, F> { impl Shared; }
    for[B, I, F] board::Firmware<B, I, F> { struct { hardware: Hardware<B, I, F>, bbu: Bbu } .. }
    for[B: board::Board, I: Bus, F: NorFlash] board::Firmware<B, I, F> {
        fn start(Hardware<B, I, F>, Platform) -> Self;
        fn pass(&mut Self) -> bool;
    }
    for[B: Shared, I: Shared, F: Shared] board::Firmware<B, I, F> { impl Shared; }
}

// bbu_fw::drivers
released! {
    for[P: InputPin + OutputPin, D: DelayNs] mod drivers { fn unstick(&mut P, &mut P, &mut D) -> bool; }
    for[I] Eeprom24aa512<'a, I> { struct(&'a mut I); }
    for[I: Shared] Eeprom24aa512<'a, I> { impl Shared; }
    Error { enum { Absent, Bus, Garbled, NotReady } impl Value; }
}

// bbu_fw::drivers::bms
released! {
    for[I: I2c] mod bms {
        const ADDRESS: u8;
        fn measurements(&mut I) -> Result<(u8, PackReadings<5>), Error>;
        fn identity(&mut I) -> Result<PackIdentity, Error>;
        fn control(&mut I, Control) -> Result<(), Error>;
    }
    Control { struct { bleed: u16, isolate: bool } impl Value, Default; }
    Responder<5> {
        struct { identity: PackIdentity } ..
        impl Data, Default;
        fn measure(&mut Self, PackReadings<5>);
        const fn interrupt(&Self) -> bool;
        fn control(&Self, Instant) -> Control;
        fn write(&mut Self, &[u8], Instant) -> bool;
        fn read(&mut Self, &mut [u8]);
    }
}

// bbu_fw::drivers::lt8228
released! {
    mod lt8228 { const BOOST_VOLTAGE, BUCK_VOLTAGE, BOOST_CURRENT, BUCK_CURRENT: RangeInclusive<i32>; }
    Setting {
        struct {
            enable: bool, buck: bool, share: bool, boost_voltage: u16, buck_voltage: u16, current_limit: u16
        }
        impl Value, Serialize, DeserializeOwned, Default;
        const OFF: Self;
        fn new(Converter, Millivolts) -> Self;
    }
    for[Pin, Dac] Lt8228<Pin, Dac> {
        struct {
            enable: Pin, buck: Pin, share: Pin, boost_voltage: Dac, buck_voltage: Dac, current_limit: Dac,
            applied: Setting
        }
    }
    for[Pin: OutputPin, Dac: SetDutyCycle] Lt8228<Pin, Dac> { fn apply(&mut Self, Setting); }
    for[Pin: Shared, Dac: Shared] Lt8228<Pin, Dac> { impl Shared; }
}

// bbu_fw::drivers::ltc2971
released! {
    for[I: I2c] mod ltc2971 {
        const ADDRESS: u8;
        fn set_up(&mut I) -> Result<(), Error>;
        fn voltage(&mut I, Channel) -> Result<Millivolts, Error>;
        fn current(&mut I, Channel) -> Result<Milliamps, Error>;
        fn temperature(&mut I, Channel) -> Result<DeciCelsius, Error>;
        fn status(&mut I, Channel) -> Result<u16, Error>;
    }
    Channel { enum { Output = 0, Auxiliary = 1 } impl Data, Copy; }
}

// bbu_fw::drivers::ltc2991
released! {
    for[I: I2c] mod ltc2991 {
        const ADDRESS: u8;
        fn set_up(&mut I) -> Result<(), Error>;
        fn temperatures(&mut I) -> Result<BoardTemperatures, Error>;
    }
}

// bbu_fw::drivers::max31760
released! {
    for[I: I2c] mod max31760 {
        const ADDRESS: u8;
        fn set_up(&mut I) -> Result<(), Error>;
        fn run(&mut I, Percent) -> Result<Rpm, Error>;
    }
}

// bbu_fw::v2
released! {
    v2::Inputs {
        struct { inserted: bool, has_12_volts: bool, pack: Option<PackReadings<13>> }
        impl Data, Copy, Default;
    }
    v2::Outputs {
        struct {
            sleep: bool, charge_enable: bool, stop_discharge: bool, end_of_life: bool, fail: bool,
            soh_check: bool, protection: bool, green: bool, red: bool, amber: bool, charge_switch: bool,
            bleed: u16, restart: bool, deadline: Instant
        } ..
        impl Value, Default;
    }
    for[S: Storage, F: NorFlash] Battery {
        impl Shared, Debug;
        fn smbus_read(&mut Self, u8) -> Option<heapless::Vec<u8, 34>>;
        fn smbus_write(&mut Self, &[u8]) -> bool;
        fn boot(Options, &mut S, Instant) -> Self;
        fn step(&'a mut Self, &v2::Inputs, Instant) -> &'a v2::Outputs;
        const fn outputs(&Self) -> &v2::Outputs;
        fn service_memory(&mut Self, &mut S) -> bool;
        fn service_flash(&mut Self, &mut F) -> bool;
        fn state(&Self) -> State;
    }
}

// bbu_fw::v2::board
released! {
    SmbusEvent { enum { Writing, Received(u8), Reading, Wanted, Stopped } impl Value; }
    for[B, I, F] v2::board::Firmware<B, I, F> { struct { board: B, bus: I } .. }
    for[B: v2::board::Board, I: Bus, F: NorFlash] v2::board::Firmware<B, I, F> {
        fn start(B, I, F, Platform) -> Self;
        fn pass(&mut Self) -> bool;
    }
    for[B: Shared, I: Shared, F: Shared] v2::board::Firmware<B, I, F> { impl Shared; }
}

// What depends on a type's parameters.
released! {
    for[I: I2c] Eeprom24aa512<'a, I> { impl Storage, ReadStorage<Error = Error>; }
    PackReadings { struct { cells: [Millivolts; 11] } .. }
}

const fn text<const N: usize>(text: &str) -> [u8; N] {
    Identity::text::<N>(text)
}

fn from_any_i2c_error(error: impl i2c::Error) -> Error {
    Error::from(error)
}

fn choose_firmware(platform: &Platform, flash: &mut impl NorFlash, feed: impl FnMut()) -> Option<u32> {
    bbu_fw::choose_firmware(platform, flash, feed)
}

// Neither iterator borrows its unit.
fn faults(bbu: &Bbu) -> impl Iterator<Item = Fault> + Shared + use<> {
    Bbu::faults(bbu)
}

fn v2_faults(battery: &Battery) -> impl Iterator<Item = Fault> + Shared + use<> {
    Battery::faults(battery)
}

/// A user's board, with no more than each trait asks for.
struct Own;

impl i2c::ErrorType for Own {
    type Error = i2c::ErrorKind;
}

#[rustfmt::skip]
impl I2c for Own {
    fn transaction(&mut self, _: u8, _: &mut [i2c::Operation]) -> Result<(), Self::Error> { any() }
}

impl Bus for Own {
    fn recover(&mut self) {}
}

#[rustfmt::skip]
impl board::Board for Own {
    fn now(&mut self) -> Instant { any() }
    fn pins(&mut self) -> Pins { any() }
    fn pack_interrupt(&mut self) -> bool { any() }
    fn analog(&mut self) -> Analog { any() }
    fn drive(&mut self, _: Signals) {}
    fn with_fast_path<R>(&mut self, _: impl FnOnce(&mut FastPath) -> R) -> R { any() }
    fn uart_receive(&mut self) -> Option<u8> { any() }
    fn uart_send(&mut self, _: &[u8]) {}
    fn uart_set_baud(&mut self, _: Baud) {}
    fn can_receive(&mut self) -> Option<can::Frame> { any() }
    fn can_send(&mut self, _: &can::Frame) {}
    fn feed_watchdog(&mut self) {}
}

#[rustfmt::skip]
impl v2::board::Board for Own {
    fn now(&mut self) -> Instant { any() }
    fn pins(&mut self) -> (bool, bool) { any() }
    fn drive(&mut self, _: &v2::Outputs) {}
    fn smbus_event(&mut self) -> Option<SmbusEvent> { any() }
    fn smbus_send(&mut self, _: u8) {}
    fn feed_watchdog(&mut self) {}
}

fn with_fast_path<R>(board: &mut impl board::Board, work: impl FnOnce(&mut FastPath) -> R) -> R {
    board.with_fast_path(work)
}

fn bus_is_i2c(bus: impl Bus) -> impl I2c {
    bus
}

fn as_objects(_: &dyn Bus<Error = i2c::ErrorKind>, _: &dyn v2::board::Board) {}
