//! One V2 bay: a power module, and under it a battery with the real firmware and a 13S4P pack.

mod firmware;
mod stm32_board;
mod stm32_chips;

use std::path::Path;

use bbu_fw::v2::{Inputs, Outputs};
use orv3_common::registers::mailbox;
use orv3_common::sbs::{self, CELL_GROUPS};
use orv3_common::time::{Instant, Micros};

pub(crate) use firmware::Firmware;
pub use stm32_board::V2Stm32Board;

use super::memory::{Memory, small_image};
use super::production::Nameplate;
use super::v3::CHARGE_FET_LEAK_AMPS;
use crate::command::BbuAction;
use crate::physics::board::Air;
use crate::physics::defects::{Damage, Defect, Defects};
use crate::physics::environment::{AMBIENT_CELSIUS, Environment};
use crate::physics::pack::Pack;
use crate::physics::sensors::{INTERMITTENT_PERIOD, PackSensors};
use crate::physics::tolerance::Tolerances;
use crate::setup::Setup;

/// The bays in a shelf.
pub(crate) const SLOTS: usize = 3;
pub(crate) const BUS_VOLTS: f64 = 12.0;
pub(crate) const MODULE_WATTS: f64 = 3300.0;
/// From a battery to the bus.
pub(crate) const EFFICIENCY: f64 = 0.925;
/// The firmware's period on a board.
pub(crate) const FINE_STEP: Micros = Micros::from_millis(20);
const BACKUP_STEP: Micros = Micros::from_millis(100);
/// While a battery charges, or its test may begin.
const ACTIVE_STEP: Micros = Micros::from_secs(2);
const IDLE_STEP: Micros = Micros::from_secs(60);

const CHARGER_AMPS: f64 = 5.0;
const CHARGER_VOLTS: f64 = 52.5;
const CHARGER_AMPS_SPREAD: f64 = 0.05;
const CHARGER_VOLTS_SPREAD: f64 = 0.005;
/// A module ends a backup after this long.
const BACKUP_TIME: Micros = Micros::from_secs(90);
/// The case is closed, so every cell sees the same still air.
const STILL_AIR_WATTS_PER_KELVIN: f64 = 1e3;
/// Below this charge a module counts its battery as needing a recharge, even before the battery asks for one.
const CHARGED: f64 = 0.87;

#[derive(Debug)]
pub(crate) struct Bay {
    pub(crate) address: u8,
    pub(crate) serial: String,
    pub(crate) firmware: Firmware,
    pub(crate) module_works: bool,
    /// What the module gives the bus from its battery.
    pub(crate) backup_watts: f64,
    without_ac: Micros,
    pub(crate) inserted: bool,
    charger_amps: f64,
    charger_volts: f64,
    pub(crate) memory: Memory,
    pub(crate) pack: Pack<CELL_GROUPS, 4>,
    sensors: PackSensors<CELL_GROUPS>,
    pub(crate) defects: Defects,
}

impl Bay {
    pub(crate) fn new(address: u8, setup: &Setup, tolerances: &mut Tolerances, now: Instant) -> Self {
        let nameplate =
            Nameplate { model: "V2 BBU 3600W", part_number: "SIM-BBU-V2", pack: "13S4P", address };
        let (mut memory, serial) = nameplate.provision(setup, tolerances);
        Self {
            address,
            serial,
            firmware: Firmware::boot(&mut memory, now),
            module_works: true,
            backup_watts: 0.0,
            without_ac: Micros::ZERO,
            inserted: true,
            memory,
            pack: Pack::new(&setup.cells.model, tolerances, AMBIENT_CELSIUS),
            sensors: PackSensors::new(tolerances),
            defects: Defects::default(),
            charger_amps: CHARGER_AMPS * tolerances.factor(CHARGER_AMPS_SPREAD),
            charger_volts: CHARGER_VOLTS * tolerances.factor(CHARGER_VOLTS_SPREAD),
        }
    }

    /// Puts the images in the folder `build` in the place of its firmware.
    pub(crate) fn emulate(&mut self, build: &Path, now: Instant) -> anyhow::Result<()> {
        self.firmware = Firmware::emulate(build, &self.memory, now)?;
        Ok(())
    }

    /// Takes the battery of `spare`. The power module stays, with its charger and that charger's faults.
    pub(crate) fn replace_battery(&mut self, mut spare: Self, now: Instant) {
        for defect in [Defect::Charger, Defect::WeakCharger, Defect::ChargerOffset] {
            if let Some(value) = self.defects.value(defect) {
                spare.defects.apply(Damage::Part(defect, value), now);
            }
        }
        *self = Self {
            module_works: self.module_works,
            without_ac: self.without_ac,
            charger_amps: self.charger_amps,
            charger_volts: self.charger_volts,
            ..spare
        };
    }

    pub(crate) fn can_back_up(&self) -> bool {
        let pins = self.firmware.outputs();
        let is_connected = self.module_works && self.inserted && !self.defects.has(Defect::Fuse);
        is_connected && !pins.sleep && !pins.stop_discharge && self.without_ac < BACKUP_TIME
    }

    pub(crate) fn is_charged(&self) -> bool {
        !self.firmware.outputs().charge_enable && self.pack.charge() >= CHARGED
    }

    /// The longest step that the bay allows. A test that it has asked for can begin only if `test_is_possible`.
    pub(crate) fn longest_step(&self, test_is_possible: bool, now: Instant) -> Micros {
        let pins = self.firmware.outputs();
        let by_activity = if self.defects.are_intermittent() {
            INTERMITTENT_PERIOD / 2
        } else if self.backup_watts > 0.0 {
            BACKUP_STEP.min(BACKUP_TIME - self.without_ac)
        } else if pins.charge_switch || (pins.soh_check && test_is_possible) {
            ACTIVE_STEP
        } else {
            IDLE_STEP
        };
        let until_deadline = if pins.deadline > now { pins.deadline - now } else { FINE_STEP };
        by_activity.min(until_deadline)
    }

    pub(crate) fn step_hardware(&mut self, has_ac: bool, environment: &Environment, length: Micros) {
        let pins = *self.firmware.outputs();
        self.without_ac = if has_ac { Micros::ZERO } else { self.without_ac + length };
        let amps = self.pack_amps(has_ac);
        self.pack.monitor_awake = !pins.sleep;
        let air = Air {
            celsius: environment.ambient_celsius,
            fan: 0.0,
            watts_per_kelvin: STILL_AIR_WATTS_PER_KELVIN,
        };
        self.pack.step(amps, length.as_secs_f64(), pins.bleed, air, environment.ageing);
    }

    /// The current that the power module puts into the pack, which is negative in a backup.
    fn pack_amps(&self, has_ac: bool) -> f64 {
        let pack = self.pack.source();
        let drawn_watts = self.backup_watts / EFFICIENCY;
        if drawn_watts > 0.0 {
            return pack.amps_for(drawn_watts);
        }

        let is_powered = has_ac && self.module_works && self.inserted;
        if !is_powered || self.defects.has(Defect::Charger) || self.defects.has(Defect::ChargeFuse) {
            return 0.0;
        }
        let pins = self.firmware.outputs();
        if pins.charge_enable && pins.charge_switch {
            let volts = self.charger_volts + self.defects.value(Defect::ChargerOffset).unwrap_or(0.0);
            let percent = self.defects.value(Defect::WeakCharger).unwrap_or(100.0);
            let at_constant_voltage = (volts - pack.volts) / pack.ohms;
            let at_constant_current = self.charger_amps * percent / 100.0;
            at_constant_voltage.clamp(0.0, at_constant_current)
        } else if !pins.fail && self.defects.has(Defect::ChargeFet) {
            CHARGE_FET_LEAK_AMPS
        } else {
            0.0
        }
    }

    /// Returns whether a pin changed.
    pub(crate) fn step_firmware(&mut self, bus_is_up: bool, now: Instant) -> bool {
        let before = *self.firmware.outputs();
        let sample = &mut self.sensors.sample(&self.defects, now);
        let pack = self.sensors.read(&self.pack, sample);
        // A stopped microcontroller is shown no 12 V, so that it sleeps and releases every output.
        let runs = !self.defects.has(Defect::Microcontroller);
        let inputs = Inputs {
            inserted: self.inserted,
            has_12_volts: runs && self.inserted && self.module_works && bus_is_up,
            pack,
        };
        self.firmware.step(&inputs, &mut self.memory, now);
        power_pins(&before) != power_pins(self.firmware.outputs())
    }

    fn restart(&mut self, now: Instant) {
        self.firmware.restart(&mut self.memory, now);
    }

    /// Writes to the battery's SMBus, and if `reads`, gives its reply. `None` is no acknowledgement.
    pub(crate) fn smbus(&mut self, bytes: &[u8], reads: bool) -> Option<Vec<u8>> {
        let reply = self.transfer(bytes, reads);
        self.firmware.finish_flash_work(&mut self.memory);
        reply
    }

    fn transfer(&mut self, bytes: &[u8], reads: bool) -> Option<Vec<u8>> {
        if !self.inserted {
            return None;
        }
        if reads {
            let &[command] = bytes else { return None };
            return self.firmware.smbus_read(command);
        }
        let is_acknowledged = self.firmware.smbus_write(bytes);
        if is_acknowledged { Some(Vec::new()) } else { None }
    }

    /// Writes what an updater would, without waiting for the outcomes. Returns whether all was acknowledged.
    pub(crate) fn update(&mut self, whole: bool) -> bool {
        let command = |register: u16| {
            let offset = sbs::MAILBOX.iter().position(|&known| known == register).unwrap_or_default();
            sbs::FIRST_MAILBOX + offset as u8
        };
        let word = |register: u16, value: u16| [&[command(register)][..], &value.to_le_bytes()].concat();
        let mut writes =
            vec![word(mailbox::UNLOCK, mailbox::KEY), word(mailbox::ENTER_BOOT, mailbox::BOOT_KEY)];
        if whole {
            let file = small_image("updated").map(|image| image.to_file()).unwrap_or_default();
            for block in file.chunks(sbs::MAX_BLOCK) {
                writes.push([&[command(mailbox::IMAGE_BLOCK), block.len() as u8], block].concat());
            }
            writes.extend([word(mailbox::VERIFY, mailbox::KEY), word(mailbox::LEAVE_BOOT, mailbox::KEY)]);
        }
        let mut is_acknowledged = true;
        for mut write in writes {
            // A board can refuse a write only at its PEC.
            write.push(sbs::pec(&[&[sbs::ADDRESS << 1], &write]));
            is_acknowledged &= self.smbus(&write, false).is_some();
        }
        is_acknowledged
    }

    /// Returns `false`, and does nothing, if the action needs a V3 unit, or the rack's spares.
    pub(crate) fn apply(&mut self, action: &BbuAction, now: Instant) -> bool {
        match *action {
            BbuAction::Insert(inserted) => self.inserted = inserted,
            BbuAction::Module(works) => self.module_works = works,
            BbuAction::Reset => self.restart(now),
            BbuAction::Health(health) => self.pack.set_health(health),
            BbuAction::Charge(charge) => {
                self.pack.set_charge(charge);
                self.sensors.reset_lag();
                self.restart(now);
            }
            BbuAction::Damage(damage) if damage.fits_v2() => {
                self.defects.apply(damage, now);
                self.firmware.break_memory(&mut self.memory, self.defects.has(Defect::Memory));
                self.pack.apply_defects(&self.defects);
            }
            BbuAction::Damage(_)
            | BbuAction::Replace
            | BbuAction::Press
            | BbuAction::Quirk(_)
            | BbuAction::ClearQuirks(_)
            | BbuAction::CutPowerAfter(_)
            | BbuAction::Read(_)
            | BbuAction::Write(..) => return false,
        }
        true
    }
}

/// The outputs that decide what the power module and the shelf do next.
fn power_pins(pins: &Outputs) -> [bool; 5] {
    [pins.sleep, pins.charge_enable, pins.charge_switch, pins.stop_discharge, pins.soh_check]
}
