//! One V3 BBU: the real firmware on simulated hardware, which can be made to fail.

use bbu_fw::{BoardTemperatures, Converter, Inputs, Pins, PowerReadings, Pulls, State};
use orv3_common::address::{BbuAddress, Slot};
use orv3_common::can::Frame;
use orv3_common::modbus::Pdu;
use orv3_common::rtu::Baud;
use orv3_common::time::{Instant, Micros};
use orv3_common::units::{DeciCelsius, Milliamps, Millivolts, Rpm};

use super::firmware::{Firmware, Hosted};
use super::hpr::HprLayer;
use super::line::{Station, Transmission, Uart};
use super::production::Nameplate;
use super::quirks::QuirkLayer;
use crate::physics::board::{Board, FAN_RPM};
use crate::physics::busbar::{BROWN_OUT_VOLTS, Source};
use crate::physics::converter::{Flow, PowerStage, RATED_AMPS};
use crate::physics::defects::{Damage, Defect, Defects, SensorName};
use crate::physics::environment::{AMBIENT_CELSIUS, Environment};
use crate::physics::pack::Pack;
use crate::physics::sensors::{BoardSensors, PackSensors, counts};
use crate::physics::tolerance::{Tolerances, random_at};
use crate::setup::{Generation, Setup};

const AUXILIARY_VOLTS: f64 = 12.0;
/// BBU_ISHARE: 7 V at 63.2 A.
const SHARE_VOLTS_PER_AMP: f64 = 7.0 / RATED_AMPS;
const CRYSTAL_PPM: f64 = 20.0;
/// What flows through a FET that has failed short.
pub(crate) const CHARGE_FET_LEAK_AMPS: f64 = 1.0;
const DISCHARGE_FET_LEAK_AMPS: f64 = 3.0;
const BUTTON_PRESS: Micros = Micros::from_millis(200);

/// What reaches a module from the rest of the rack.
pub(crate) struct Backplane {
    pub(crate) bus_volts: f64,
    /// `None` if the trace is open.
    pub(crate) share_volts: Option<f64>,
    /// The shared wires that are low.
    pub(crate) wires: Pulls,
    /// The wires that are open, so that a unit sees only its own pull.
    pub(crate) open: Pulls,
    pub(crate) reset: [bool; Slot::COUNT],
    pub(crate) vout_sel: bool,
    pub(crate) ambient: f64,
}

#[derive(Debug)]
pub(crate) struct Module {
    /// What its pins say.
    pub(crate) address: BbuAddress,
    pub(crate) serial: String,
    pub(crate) inserted: bool,
    pub(crate) firmware: Firmware,
    pub(crate) quirks: QuirkLayer,
    hpr: Option<HprLayer>,
    pub(crate) pack: Pack,
    pub(crate) board: Board,
    pub(crate) flow: Flow,
    /// The last frame that it sent on CAN.
    pub(crate) last_frame: Option<Frame>,
    stage: PowerStage,
    pack_sensors: PackSensors,
    sensors: BoardSensors,
    pub(crate) defects: Defects,
    /// The shelf's RS-485 line has failed.
    pub(crate) line_is_down: bool,
    /// The latest reading of the output current.
    read_amps: f64,
    button_released: Instant,
}

impl Module {
    pub(crate) fn new(
        address: BbuAddress,
        generation: Generation,
        setup: &Setup,
        tolerances: &mut Tolerances,
        now: Instant,
    ) -> Self {
        let is_hpr = generation == Generation::Hpr;
        let modbus_address = generation.bbu_address(address.rack, address.slot);
        let nameplate = Nameplate {
            model: if is_hpr { "SIM HPR BBU 3kW" } else { "ORV3 BBU 3kW" },
            part_number: "SIM-BBU-48",
            pack: "11S6P",
            address: modbus_address,
        };
        let (mut memory, serial) = nameplate.provision(setup, tolerances);
        memory.options.policy = setup.policy;
        let crystal_ppm = tolerances.within(CRYSTAL_PPM) as i64;
        Self {
            address,
            serial,
            inserted: true,
            firmware: Firmware::Hosted(Box::new(Hosted::new(memory, crystal_ppm, now))),
            // Its chance is apart from the tolerances', so that a quirk changes no part of the rack.
            quirks: QuirkLayer::new(
                modbus_address,
                generation,
                random_at(setup.seed, address.modbus().into()),
            ),
            hpr: is_hpr.then(|| HprLayer::new(modbus_address, address.rack)),
            pack: Pack::new(&setup.cells.model, tolerances, AMBIENT_CELSIUS),
            board: Board::new(tolerances, AMBIENT_CELSIUS),
            flow: Flow::default(),
            last_frame: None,
            stage: PowerStage::new(tolerances),
            pack_sensors: PackSensors::new(tolerances),
            sensors: BoardSensors::new(tolerances),
            line_is_down: false,
            defects: Defects::default(),
            read_amps: 0.0,
            button_released: Instant::ZERO,
        }
    }

    pub(crate) const fn generation(&self) -> Generation {
        if self.hpr.is_some() { Generation::Hpr } else { Generation::Classic }
    }

    pub(crate) const fn modbus_address(&self) -> u8 {
        self.generation().bbu_address(self.address.rack, self.address.slot)
    }

    /// Asks the firmware with no line in between. `None` if it would not answer on one.
    pub(crate) fn ask(&mut self, request: &Pdu) -> Option<Pdu> {
        if !self.inserted || self.firmware.state() == State::Sleep {
            return None;
        }
        self.firmware.serve(request)
    }

    pub(crate) fn press_button(&mut self, now: Instant) {
        self.button_released = now + BUTTON_PRESS;
    }

    pub(crate) fn damage(&mut self, damage: Damage, now: Instant) {
        if matches!(damage, Damage::Repaired)
            && let Firmware::Hosted(hosted) = &mut self.firmware
        {
            // A repair also calls off a power cut that has not come yet.
            hosted.cut_power_after(None);
        }
        let was_stopped = self.is_stopped();
        self.defects.apply(damage, now);
        self.firmware.break_memory(self.defects.has(Defect::Memory));
        self.pack.apply_defects(&self.defects);
        self.stage.apply_defects(&self.defects);
        if was_stopped != self.is_stopped() {
            self.firmware.restart(now);
        }
    }

    /// Sets the pack's true charge, and restarts the firmware so that it notices.
    pub(crate) fn set_charge(&mut self, charge: f64, now: Instant) {
        self.pack.set_charge(charge);
        self.pack_sensors.reset_lag();
        self.firmware.restart(now);
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.defects.has(Defect::Microcontroller)
    }

    pub(crate) fn is_on_can(&self) -> bool {
        self.inserted && !self.defects.has(Defect::Can)
    }

    /// Whether the unit pulls BBU_ALERT_L low.
    pub(crate) fn alert(&self) -> bool {
        self.firmware.outputs().alert && !self.is_stopped()
    }

    /// The shared wires that the unit pulls low.
    pub(crate) fn pulls(&self) -> Pulls {
        let mut pulls = if self.inserted { self.firmware.outputs().pulls } else { Pulls::default() };
        if (pulls.sync_start || pulls.sync_stop) && self.defects.has(Defect::Sync) {
            pulls.sync_start = false;
            pulls.sync_stop = false;
        }
        pulls
    }

    /// What the unit puts on the share bus, if it drives that.
    pub(crate) fn share_volts(&self) -> Option<f64> {
        let Converter::Discharge { share: true, .. } = self.firmware.outputs().converter else { return None };
        if !self.inserted {
            return None;
        }
        // The share bus and the firmware's reading come from one amplifier, so its fault shows on both.
        let is_faulty = self.defects.of_sensor(SensorName::OutputAmps).is_some();
        let amps =
            if is_faulty { self.read_amps } else { self.sensors.output_amps.analogue(self.flow.output_amps) };
        Some(amps.max(0.0) * SHARE_VOLTS_PER_AMP)
    }

    /// What the firmware asks of the converter, as far as the hardware can do it.
    pub(crate) fn converter(&self) -> Converter {
        let setting = self.firmware.outputs().converter;
        let broken = match setting {
            Converter::Off => false,
            Converter::Charge { .. } => {
                self.defects.has(Defect::Charger) || self.defects.has(Defect::ChargeFuse)
            }
            Converter::Discharge { .. } => {
                self.defects.has(Defect::Discharger) || self.defects.has(Defect::Fuse)
            }
        };
        if self.inserted && !broken { setting } else { Converter::Off }
    }

    pub(crate) fn is_ramping(&self) -> bool {
        self.stage.is_ramping(self.converter())
    }

    pub(crate) fn source(&self) -> Option<Source> {
        self.stage.source(self.converter(), self.pack.source())
    }

    fn own_watts(&self) -> f64 {
        if self.firmware.state() == State::Sleep { 0.0 } else { self.board.own_watts() }
    }

    /// What the unit takes from the bus.
    pub(crate) fn load_watts(&self, bus_volts: f64) -> f64 {
        self.stage.charge_watts(self.converter(), self.pack.source(), bus_volts) + self.own_watts()
    }

    /// Moves the hardware through a step that ended at `bus_volts`.
    pub(crate) fn step_hardware(&mut self, bus_volts: f64, environment: &Environment, seconds: f64) {
        let outputs = *self.firmware.outputs();
        let pack = self.pack.source();
        self.flow = self.stage.step(self.converter(), pack, bus_volts, seconds);
        let mut amps = self.flow.pack_amps;
        if bus_volts < BROWN_OUT_VOLTS {
            // On a dead bus the unit lives off its own pack.
            amps -= self.own_watts() / pack.volts.max(1.0);
        }
        // A shorted FET stops leaking once the firmware has opened the pack's own switches, on a permanent fault.
        if self.firmware.state() != State::Fault {
            amps += if self.defects.has(Defect::ChargeFet) { CHARGE_FET_LEAK_AMPS } else { 0.0 };
            amps -= if self.defects.has(Defect::DischargeFet) { DISCHARGE_FET_LEAK_AMPS } else { 0.0 };
        }
        self.pack.monitor_awake = self.firmware.state() != State::Sleep;
        let air = self.board.air(environment.ambient_celsius);
        self.pack.step(amps, seconds, outputs.bleed, air, environment.ageing);

        let fan_percent = if self.defects.has(Defect::Fan) {
            0.0
        } else {
            self.defects.value(Defect::WeakFan).unwrap_or(100.0)
        };
        let duty = f64::from(outputs.fan.0) / 100.0 * fan_percent / 100.0;
        self.board.step(duty, &self.flow, self.pack.exhaust_celsius, seconds);
    }

    /// Keeps the readings that only an HPR unit has.
    pub(crate) fn step_hpr_records(&mut self, bus_volts: f64, has_ac: bool, seconds: f64) {
        let Some(HprLayer { records, .. }) = &mut self.hpr else { return };
        let is_awake = self.inserted && self.firmware.state() != State::Sleep;
        records.note_bus(is_awake.then_some(bus_volts), self.firmware.restarts());
        records.note_ac_loss(is_awake && !has_ac);
        records.note_pack(&self.pack, seconds);
        records.can_id = self.last_frame.map(|frame| frame.id);
    }

    pub(crate) fn step_firmware(&mut self, backplane: &Backplane, now: Instant) {
        let inputs = self.sense(backplane, now);
        self.firmware.step(&inputs, now);
    }

    fn pins(&self, backplane: &Backplane, now: Instant) -> Pins {
        let check_button = now < self.button_released;
        // A stopped microcontroller is shown the pins of an unseated unit, so that it releases every output.
        if !self.inserted || self.is_stopped() {
            return Pins {
                rack_address: [true; 3],
                slot_address: [true; 3],
                pskill: true,
                check_button,
                ..Pins::default()
            };
        }
        Pins {
            rack_address: self.address.rack.pins(),
            slot_address: self.address.slot.pins(),
            check_button,
            vout_sel: backplane.vout_sel,
            wires: self.wires(backplane),
            reset: backplane.reset[self.address.slot.index()],
            pskill: false,
        }
    }

    /// The shared wires as this unit reads them.
    fn wires(&self, backplane: &Backplane) -> Pulls {
        let Backplane { wires, open, .. } = backplane;
        let own = self.firmware.outputs().pulls;
        let cut_off = self.defects.has(Defect::Sync);
        Pulls {
            sync_start: if open.sync_start || cut_off { own.sync_start } else { wires.sync_start },
            sync_stop: if open.sync_stop || cut_off { own.sync_stop } else { wires.sync_stop },
            soh: if open.soh { own.soh } else { wires.soh },
            siren: if open.siren { own.siren } else { wires.siren },
            redundancy_lost: if open.redundancy_lost { own.redundancy_lost } else { wires.redundancy_lost },
        }
    }

    /// Takes one set of readings.
    fn sense(&mut self, backplane: &Backplane, now: Instant) -> Inputs {
        let pins = self.pins(backplane, now);
        let bus = if self.inserted { backplane.bus_volts } else { 0.0 };
        let bus = self.defects.value(Defect::BusSense).unwrap_or(bus);
        let auxiliary = self.defects.value(Defect::Auxiliary).unwrap_or(AUXILIARY_VOLTS);
        let mut share = backplane.share_volts.unwrap_or_else(|| self.share_volts().unwrap_or(0.0));
        if self.defects.has(Defect::Share) || !self.inserted {
            share = 0.0;
        }

        let Self { sensors, board, flow, .. } = self;
        let sample = &mut self.pack_sensors.sample(&self.defects, now);
        // Each reading draws its noise from `sample`, so a seed's run depends on their order.
        self.read_amps = sensors.output_amps.read(SensorName::OutputAmps, flow.output_amps, sample);
        let output_volts = sensors.output_volts.read(SensorName::OutputVolts, flow.output_volts, sample);
        let share = sensors.share_bus.read(SensorName::ShareBus, share, sample);
        let auxiliary = sensors.auxiliary.read(SensorName::Auxiliary, auxiliary, sample);
        let inlet = sensors.inlet.read(SensorName::Inlet, backplane.ambient, sample);
        let outlet = sensors.outlet.read(SensorName::Outlet, board.outlet_celsius, sample);
        let charger = sensors.charger.read(SensorName::ChargerTemperature, board.charger_celsius, sample);
        let discharger =
            sensors.discharger.read(SensorName::DischargerTemperature, board.discharger_celsius, sample);
        let bus = sensors.bus.read(SensorName::Bus, bus, sample);
        let pack = self.pack_sensors.read(&self.pack, sample);
        let fan = sensors.fan.read(SensorName::Fan, board.fan * FAN_RPM, sample);

        let millivolts = |reading: f64| Millivolts(counts(reading, 1e3).max(0));
        let tenths = |reading: f64| DeciCelsius(counts(reading, 10.0));
        let power = PowerReadings {
            output_voltage: millivolts(output_volts),
            output_current: Milliamps(counts(self.read_amps, 1e3)),
            share_bus: millivolts(share),
            auxiliary: millivolts(auxiliary),
        };
        let temperatures = BoardTemperatures {
            inlet: tenths(inlet),
            outlet: tenths(outlet),
            charger: tenths(charger),
            discharger: tenths(discharger),
        };
        Inputs {
            bus: millivolts(bus),
            pins,
            power,
            pack,
            temperatures: if self.defects.has(Defect::BoardSensors) { None } else { Some(temperatures) },
            fan: Some(Rpm(counts(fan, 1.0).max(0))),
            took_over: None,
        }
    }
}

impl Station for Module {
    fn hear_line(&mut self, byte: u8, baud: Baud, now: Instant) {
        if !self.is_on_rs485() {
            return;
        }
        match &mut self.hpr {
            Some(hpr) => self.quirks.receive(&mut hpr.uart(&mut self.firmware), byte, baud, now),
            None => self.quirks.receive(&mut self.firmware, byte, baud, now),
        }
    }

    fn note_neighbour(&mut self, end: Instant) {
        self.quirks.note_neighbour(end);
    }

    fn poll_line(&mut self, now: Instant) -> Option<Transmission> {
        let transmission = match &mut self.hpr {
            Some(hpr) => self.quirks.poll(&mut hpr.uart(&mut self.firmware), now),
            None => self.quirks.poll(&mut self.firmware, now),
        };
        if self.is_on_rs485() { transmission } else { None }
    }

    fn line_deadline(&self) -> Instant {
        let uart_due = match &self.hpr {
            Some(hpr) => hpr.server.deadline(),
            None => self.firmware.uart_deadline(),
        };
        self.quirks.deadline().min(uart_due)
    }

    fn line_baud(&self) -> Baud {
        match &self.hpr {
            Some(hpr) => hpr.server.baud,
            None => self.firmware.baud(),
        }
    }

    fn is_on_rs485(&self) -> bool {
        self.inserted && !self.line_is_down && !self.defects.has(Defect::Rs485)
    }
}
