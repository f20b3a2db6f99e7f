//! One BBU: the real firmware on simulated hardware, which can be made to fail.

use bbu_fw::{BoardTemperatures, Converter, Inputs, Pins, Policy, PowerReadings, Pulls, State};
use orv3_common::address::{BbuAddress, Slot};
use orv3_common::can::Frame;
use orv3_common::modbus::Pdu;
use orv3_common::time::{Instant, Micros};
use orv3_common::units::{DeciCelsius, Milliamps, Millivolts, Rpm};

use crate::command::Defect;
use crate::defects::Defects;
use crate::firmware::{Firmware, Hosted, Label};
use crate::physics::board::{Board, FAN_RPM};
use crate::physics::busbar::{BROWN_OUT_VOLTS, Source};
use crate::physics::converter::{Flow, PowerStage};
use crate::physics::pack::Pack;
use crate::physics::sensors::{Sensor, Sensors};

const AUXILIARY_VOLTS: f64 = 12.0;
/// BBU_ISHARE: 7 V at 63.2 A.
const SHARE_VOLTS_PER_AMP: f64 = 7.0 / 63.2;
/// What flows through a FET that has failed short.
pub(crate) const CHARGE_FET_LEAK_AMPS: f64 = 1.0;
const DISCHARGE_FET_LEAK_AMPS: f64 = 3.0;
const BUTTON_PRESS: Micros = Micros::from_millis(200);

/// What reaches a module from the rest of the rack.
pub(crate) struct Backplane {
    pub(crate) bus_volts: f64,
    /// The mean output of the units that drive BBU_ISHARE.
    pub(crate) shared_amps: f64,
    pub(crate) wires: Pulls,
    pub(crate) reset: [bool; Slot::COUNT],
    pub(crate) vout_sel: bool,
    pub(crate) ambient: f64,
}

#[derive(Debug)]
pub(crate) struct Module {
    pub(crate) address: BbuAddress,
    pub(crate) inserted: bool,
    pub(crate) firmware: Firmware,
    pub(crate) pack: Pack,
    pub(crate) board: Board,
    pub(crate) flow: Flow,
    /// What it said last on CAN.
    pub(crate) last_frame: Option<Frame>,
    stage: PowerStage,
    sensors: Sensors,
    defects: Defects,
    button_released: Instant,
}

impl Module {
    pub(crate) fn new(address: BbuAddress, policy: Policy, ambient: f64, random: &mut fastrand::Rng) -> Self {
        let label = Label {
            model: "ORV3 BBU 3kW",
            part_number: "SIM-BBU-48",
            pack: "11S6P 18650 2.0Ah",
            address: address.modbus(),
        };
        let (mut options, eeprom) = label.provision(random);
        options.policy = policy;
        Self {
            address,
            inserted: true,
            firmware: Firmware::Hosted(Box::new(Hosted::new(options, eeprom))),
            pack: Pack::new(random, ambient),
            board: Board::new(ambient),
            flow: Flow::default(),
            last_frame: None,
            stage: PowerStage::new(random),
            sensors: Sensors::new(random),
            defects: Defects::default(),
            button_released: Instant::ZERO,
        }
    }

    /// Asks the firmware with no line in between. `None` if it would not answer on one.
    pub(crate) fn ask(&mut self, request: &Pdu) -> Option<Pdu> {
        (self.inserted && self.firmware.state() != State::Sleep).then(|| self.firmware.serve(request))?
    }

    pub(crate) fn press_button(&mut self, now: Instant) {
        self.button_released = now + BUTTON_PRESS;
    }

    /// Adds a defect, or with `None` removes them all.
    pub(crate) fn set_defect(&mut self, defect: Option<(Defect, f64)>) {
        if let (None, Firmware::Hosted(hosted)) = (defect, &mut self.firmware) {
            hosted.tear(None);
        }
        self.defects.set(defect);
        self.firmware.break_memory(self.defects.has(Defect::Memory));
        self.pack.extra_leak_amps = self.defects.value(Defect::CellLeak).unwrap_or(0.0);
    }

    pub(crate) fn is_on_can(&self) -> bool {
        self.inserted && !self.defects.has(Defect::Can)
    }

    /// The shared wires that it pulls low.
    pub(crate) fn pulls(&self) -> Pulls {
        if self.inserted { self.firmware.outputs().pulls } else { Pulls::default() }
    }

    /// Its output, if it drives the share bus.
    pub(crate) fn shared_amps(&self) -> Option<f64> {
        matches!(self.converter(), Converter::Discharge { share: true, .. }).then_some(self.flow.output_amps)
    }

    /// What the firmware asks of the converter, as far as the hardware can do it.
    fn converter(&self) -> Converter {
        let order = self.firmware.outputs().converter;
        let broken = match order {
            Converter::Off => false,
            Converter::Charge { .. } => {
                self.defects.has(Defect::Charger) || self.defects.has(Defect::ChargeFuse)
            }
            Converter::Discharge { .. } => {
                self.defects.has(Defect::Discharger) || self.defects.has(Defect::Fuse)
            }
        };
        if self.inserted && !broken { order } else { Converter::Off }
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

    /// What it takes from the bus.
    pub(crate) fn load_watts(&self, bus_volts: f64) -> f64 {
        self.stage.charge_watts(self.converter(), self.pack.source(), bus_volts) + self.own_watts()
    }

    /// Moves the hardware through a step that ended at `bus_volts`.
    pub(crate) fn step_hardware(&mut self, bus_volts: f64, ambient: f64, ageing: f64, seconds: f64) {
        let (outputs, pack) = (*self.firmware.outputs(), self.pack.source());
        self.flow = self.stage.step(self.converter(), pack, bus_volts, seconds);
        let mut amps = self.flow.pack_amps;
        if bus_volts < BROWN_OUT_VOLTS {
            amps -= self.own_watts() / pack.volts.max(1.0);
        }
        // Each stops once the firmware has opened the pack's own switches, on a permanent fault.
        if self.firmware.state() != State::Fault {
            amps += self.defects.value(Defect::ChargeFet).map_or(0.0, |_| CHARGE_FET_LEAK_AMPS);
            amps -= self.defects.value(Defect::DischargeFet).map_or(0.0, |_| DISCHARGE_FET_LEAK_AMPS);
        }
        self.pack.monitor_awake = self.firmware.state() != State::Sleep;
        self.pack.step(amps, seconds, outputs.bleed, self.board.air(ambient), ageing);
        let duty = if self.defects.has(Defect::Fan) { 0.0 } else { f64::from(outputs.fan.0) / 100.0 };
        self.board.step(duty, &self.flow, self.pack.exhaust_celsius, seconds);
    }

    pub(crate) fn step_firmware(&mut self, backplane: &Backplane, now: Instant) {
        let inputs = self.sense(backplane, now);
        self.firmware.step(&inputs, now);
    }

    fn pins(&self, backplane: &Backplane, now: Instant) -> Pins {
        let check_button = now < self.button_released;
        if !self.inserted {
            return Pins {
                rack_address: [true; 3],
                slot_address: [true; 3],
                pskill: true,
                check_button,
                ..Pins::default()
            };
        }
        let (rack_address, slot_address) = (self.address.rack.pins(), self.address.slot.pins());
        Pins {
            rack_address,
            slot_address,
            check_button,
            vout_sel: backplane.vout_sel,
            wires: backplane.wires,
            reset: backplane.reset[self.address.slot.index()],
            pskill: false,
        }
    }

    fn sense(&self, backplane: &Backplane, now: Instant) -> Inputs {
        let (sensors, noise) = (&self.sensors, &mut self.sensors.noise_at(now));
        let mut volts = |sensor: &Sensor, truth: f64| Millivolts(sensor.read(truth, 1e3, noise).max(0));
        let bus = if self.inserted { backplane.bus_volts } else { 0.0 };
        let bus = volts(&sensors.bus, self.defects.value(Defect::BusSense).unwrap_or(bus));
        let share_bus =
            if self.defects.has(Defect::Share) { 0.0 } else { backplane.shared_amps * SHARE_VOLTS_PER_AMP };
        let power = PowerReadings {
            output_voltage: volts(&sensors.output_volts, self.flow.output_volts),
            share_bus: volts(&sensors.share_bus, share_bus),
            auxiliary: volts(
                &sensors.auxiliary,
                self.defects.value(Defect::Auxiliary).unwrap_or(AUXILIARY_VOLTS),
            ),
            output_current: Milliamps(sensors.output_amps.read(self.flow.output_amps, 1e3, noise)),
        };
        let board = &self.board;
        let truth =
            [backplane.ambient, board.outlet_celsius, board.charger_celsius, board.discharger_celsius];
        let [inlet, outlet, charger, discharger] = std::array::from_fn(|at| {
            DeciCelsius(sensors.board_temperatures[at].read(truth[at], 10.0, noise))
        });
        Inputs {
            bus,
            pins: self.pins(backplane, now),
            power,
            pack: sensors.read_pack(&self.pack, &self.defects, noise),
            temperatures: (!self.defects.has(Defect::BoardSensors)).then_some(BoardTemperatures {
                inlet,
                outlet,
                charger,
                discharger,
            }),
            fan: Some(Rpm((board.fan * FAN_RPM) as i32)),
            took_over: None,
        }
    }
}
