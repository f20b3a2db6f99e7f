//! One power module, and the battery under it: the real firmware on a 13S4P pack.

use bbu_fw::v2::{Battery, Inputs, Outputs};
use bbu_fw::{Installed, Options, choose_firmware};
use orv3_common::registers::mailbox;
use orv3_common::sbs::{self, CELL_GROUPS};
use orv3_common::time::{Instant, Micros};

use super::production::Nameplate;
use crate::bbu::eeprom::Eeprom;
use crate::bbu::firmware::{factory_flash, platform, small_image};
use crate::bbu::flash::Flash;
use crate::bbu::v3::CHARGE_FET_LEAK_AMPS;
use crate::command::BbuAction;
use crate::physics::board::Air;
use crate::physics::defects::{Defect, Defects};
use crate::physics::pack::Pack;
use crate::physics::sensors::{INTERMITTENT_PERIOD, PackSensors};
use crate::physics::tolerance::Tolerances;
use crate::setup::{AMBIENT_CELSIUS, Setup};

pub(crate) const BUS_VOLTS: f64 = 12.0;
pub(crate) const MODULE_WATTS: f64 = 3300.0;
/// From a battery to the bus.
pub(crate) const EFFICIENCY: f64 = 0.925;
/// The firmware's period on a board.
pub(crate) const FINE_STEP: Micros = Micros::from_millis(20);
const CHARGER_AMPS: f64 = 5.0;
const CHARGER_VOLTS: f64 = 52.5;
const CHARGER_AMPS_SPREAD: f64 = 0.05;
const CHARGER_VOLTS_SPREAD: f64 = 0.005;
const BACKUP_TIME: Micros = Micros::from_secs(90);
/// The case is closed, so every cell sees the same still air.
const STILL_AIR_WATTS_PER_KELVIN: f64 = 1e3;
/// The charge below which a module counts its battery as owed one, even before it asks.
const CHARGED: f64 = 0.87;

#[derive(Debug)]
pub(crate) struct Bay {
    pub(crate) address: u8,
    pub(crate) firmware: Battery,
    pub(crate) module_works: bool,
    /// What the module gives the bus from its battery.
    pub(crate) backup_watts: f64,
    without_ac: Micros,
    pub(crate) inserted: bool,
    charger_amps: f64,
    charger_volts: f64,
    options: Options,
    eeprom: Eeprom,
    flash: Flash,
    pub(crate) pack: Pack<CELL_GROUPS, 4>,
    sensors: PackSensors<CELL_GROUPS>,
    defects: Defects,
    pub(crate) restarts: u32,
}

impl Bay {
    pub(crate) fn new(address: u8, setup: &Setup, tolerances: &mut Tolerances<'_>) -> Self {
        let nameplate =
            Nameplate { model: "V2 BBU 3600W", part_number: "SIM-BBU-V2", pack: "13S4P", address };
        let ((mut options, mut eeprom), mut flash) =
            (nameplate.provision(setup, tolerances), factory_flash());
        options.installed = Some(Installed::read(platform(), &mut flash));
        Self {
            address,
            firmware: Battery::boot(options.clone(), &mut eeprom, Instant::ZERO),
            module_works: true,
            backup_watts: 0.0,
            without_ac: Micros::ZERO,
            inserted: true,
            options,
            eeprom,
            flash,
            pack: Pack::new(&setup.cells.model, tolerances, AMBIENT_CELSIUS),
            sensors: PackSensors::new(tolerances),
            defects: Defects::default(),
            restarts: 0,
            charger_amps: CHARGER_AMPS * tolerances.factor(CHARGER_AMPS_SPREAD),
            charger_volts: CHARGER_VOLTS * tolerances.factor(CHARGER_VOLTS_SPREAD),
        }
    }

    pub(crate) fn can_back_up(&self) -> bool {
        let pins = self.firmware.outputs();
        let is_connected = self.module_works && self.inserted && !self.defects.has(Defect::Fuse);
        is_connected && !pins.sleep && !pins.stop_discharge && self.without_ac < BACKUP_TIME
    }

    pub(crate) fn is_charged(&self) -> bool {
        !self.firmware.outputs().charge_enable && self.pack.charge() >= CHARGED
    }

    /// A test that it has asked for can begin only while its shelf is clear.
    pub(crate) fn longest_step(&self, shelf_is_clear: bool, now: Instant) -> Micros {
        let pins = self.firmware.outputs();
        let by_activity = match () {
            () if self.defects.are_intermittent() => INTERMITTENT_PERIOD / 2,
            () if self.backup_watts > 0.0 => Micros::from_millis(100).min(BACKUP_TIME - self.without_ac),
            () if pins.charge_switch || (pins.soh_check && shelf_is_clear) => Micros::from_secs(2),
            () => Micros::from_secs(60),
        };
        by_activity.min(if pins.deadline > now { pins.deadline - now } else { FINE_STEP })
    }

    pub(crate) fn step_hardware(&mut self, has_ac: bool, ambient: f64, ageing: f64, length: Micros) {
        let (pins, pack) = (*self.firmware.outputs(), self.pack.source());
        self.without_ac = if has_ac { Micros::ZERO } else { self.without_ac + length };
        let has_charger = has_ac
            && self.module_works
            && self.inserted
            && ![Defect::Charger, Defect::ChargeFuse].into_iter().any(|it| self.defects.has(it));
        let amps = match self.backup_watts / EFFICIENCY {
            watts if watts > 0.0 => pack.amps_for(watts),
            _ if has_charger && pins.charge_enable && pins.charge_switch => {
                let volts = self.charger_volts + self.defects.value(Defect::ChargerOffset).unwrap_or(0.0);
                let percent = self.defects.value(Defect::WeakCharger).unwrap_or(100.0);
                ((volts - pack.volts) / pack.ohms).clamp(0.0, self.charger_amps * percent / 100.0)
            }
            _ if has_charger && !pins.fail && self.defects.has(Defect::ChargeFet) => CHARGE_FET_LEAK_AMPS,
            _ => 0.0,
        };
        self.pack.monitor_awake = !pins.sleep;
        let air = Air { celsius: ambient, fan: 0.0, watts_per_kelvin: STILL_AIR_WATTS_PER_KELVIN };
        self.pack.step(amps, length.as_secs_f64(), pins.bleed, air, ageing);
    }

    /// Returns whether a pin changed.
    pub(crate) fn step_firmware(&mut self, bus_is_up: bool, now: Instant) -> bool {
        let before = *self.firmware.outputs();
        let sample = &mut self.sensors.sample(&self.defects, now);
        let pack = self.sensors.read(&self.pack, sample);
        // A stopped microcontroller drives what a sleeping one does: nothing.
        let runs = !self.defects.has(Defect::Microcontroller);
        let inputs = Inputs {
            inserted: self.inserted,
            has_12_volts: runs && self.inserted && self.module_works && bus_is_up,
            pack,
        };
        if self.firmware.step(&inputs, now).restart {
            self.restart(now);
        }
        while self.firmware.service_memory(&mut self.eeprom) || self.firmware.service_flash(&mut self.flash) {
        }
        let pins =
            |it: &Outputs| [it.sleep, it.charge_enable, it.charge_switch, it.stop_discharge, it.soh_check];
        pins(&before) != pins(self.firmware.outputs())
    }

    fn restart(&mut self, now: Instant) {
        choose_firmware(&platform(), &mut self.flash, || {});
        self.options.installed = Some(Installed::read(platform(), &mut self.flash));
        self.firmware = Battery::boot(self.options.clone(), &mut self.eeprom, now);
        self.restarts += 1;
    }

    pub(crate) fn smbus(&mut self, bytes: &[u8], reads: bool) -> Option<Vec<u8>> {
        let reply = match bytes {
            _ if !self.inserted => None,
            &[command] if reads => self.firmware.smbus_read(command).map(|reply| reply.to_vec()),
            _ => (!reads && self.firmware.smbus_write(bytes)).then(Vec::new),
        };
        while self.firmware.service_flash(&mut self.flash) {}
        reply
    }

    /// Writes what an updater would, without waiting for the outcomes.
    pub(crate) fn update(&mut self, whole: bool) {
        let command = |register: u16| {
            sbs::FIRST_MAILBOX + sbs::MAILBOX.iter().position(|&it| it == register).unwrap_or_default() as u8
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
        for write in writes {
            self.smbus(&write, false);
        }
    }

    /// `None` for what only a V3 unit has.
    pub(crate) fn apply(&mut self, action: &BbuAction, now: Instant) -> Option<()> {
        match *action {
            BbuAction::Insert(inserted) => self.inserted = inserted,
            BbuAction::Module(works) => self.module_works = works,
            BbuAction::Reset => self.restart(now),
            BbuAction::Health(health) => self.pack.set_health(health),
            BbuAction::Charge(charge) => {
                self.pack.shift_charge(CELL_GROUPS, charge - self.pack.charge());
                self.sensors.reset_lag();
                self.restart(now);
            }
            BbuAction::Damage(damage) if damage.fits_v2() => {
                self.defects.apply(damage, now);
                self.eeprom.broken = self.defects.has(Defect::Memory);
                self.pack.apply_defects(&self.defects);
            }
            BbuAction::Damage(_)
            | BbuAction::Press
            | BbuAction::CutPowerAfter(_)
            | BbuAction::Read(_)
            | BbuAction::Write(..) => {
                return None;
            }
        }
        Some(())
    }
}
