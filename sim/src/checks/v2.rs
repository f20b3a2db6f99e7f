//! Every check on a rack of V2 shelves. They have no siren, and each has a bus of its own.

use bbu_fw::Fault;
use orv3_common::registers::flags::BatteryStatus;
use orv3_common::sbs;
use orv3_common::time::Micros;

use super::cells::CellCheck;
use super::checker::Checker;
use super::damage::DamageHistory;
use super::energy::{EMPTY_SECONDS, REFILLED, amply_outlasts};
use super::findings::{Findings, Limit};
use super::timing::{is_recent, track_since};
use crate::bbu::v2::{Bay, MODULE_WATTS, SLOTS};
use crate::command::{Action, BbuAction};
use crate::physics::defects::Damage;
use crate::rack::AnyRack;
use crate::{Command, Setup, V2Rack};

const BACKUP_SECONDS: f64 = 90.0;
const BATTERY_WATTS: f64 = 3600.0;
/// Contacts and the 12 V must settle before a battery wakes.
const WAKE_TIME: Micros = Micros::from_millis(300);
const PACK_PERIOD: Micros = Micros::from_millis(500);
/// A battery that could not give a whole backup must say so within this.
const REPORTING_TIME: Micros = Micros::from_secs(4);
const MILD_CELSIUS: std::ops::Range<f64> = 3.0..50.0;
/// Three of the cells' time constants.
const RELAXING_TIME: Micros = Micros::from_secs(60);
const DISCHARGING_AMPS: f64 = -5.0;
const TIME_ALARM: &str = "SMBus: Remaining_Time_Alarm";

/// What is true of one battery, from the commands and the physics.
#[derive(Clone, Default)]
struct Battery {
    history: DamageHistory,
    cells: CellCheck,
    awake_at: Micros,
    restarts: u32,
    is_exhausted: bool,
    /// Since when its pack could not have given a whole backup.
    short_since: Option<Micros>,
    last_discharge: Option<Micros>,
    /// The end of the discharge before its last restart.
    forgotten_discharge: Option<Micros>,
}

pub(super) struct V2Checker {
    rack: V2Rack,
    batteries: Vec<Battery>,
    without_ac_since: Option<Micros>,
    /// For each shelf: its bus fell with good cause, and only AC can raise it.
    has_fallen: Vec<bool>,
    last_step: Micros,
    next_pack_check: Micros,
}

/// What the battery tells its shelf, or failing that its controller, of not being ready.
fn warning(bay: &mut Bay) -> Option<String> {
    let pins = *bay.firmware.outputs();
    let fault = || bay.firmware.faults().next().map_or("", Fault::about);
    if pins.fail {
        return Some(format!("Fail: {}", fault()));
    }
    if pins.stop_discharge {
        return Some(format!("Stop Discharge: {}", fault()));
    }
    if pins.sleep {
        return Some("Sleep, and no answer on SMBus".into());
    }
    if pins.end_of_life {
        return Some("EoL".into());
    }
    let reply = bay.smbus(&[sbs::BATTERY_STATUS], true)?;
    let status = BatteryStatus::from_bits_retain(u16::from_le_bytes(*reply.first_chunk()?));
    if status.contains(BatteryStatus::REMAINING_TIME_ALARM) { Some(TIME_ALARM.into()) } else { None }
}

fn has_ample_charge(bay: &Bay) -> bool {
    MILD_CELSIUS.contains(&bay.pack.hottest()) && amply_outlasts(&bay.pack, BATTERY_WATTS, BACKUP_SECONDS)
}

impl V2Checker {
    pub(super) fn new(setup: &Setup) -> Self {
        let rack = V2Rack::new(setup);
        Self {
            batteries: vec![Battery::default(); rack.bays.len()],
            without_ac_since: None,
            has_fallen: vec![false; rack.bays.len() / SLOTS],
            last_step: Micros::ZERO,
            next_pack_check: Micros::ZERO,
            rack,
        }
    }

    /// The bus of the step that has just ended was settled at its start, so this checks the rack as it was then.
    fn check_bus(&mut self, shelf: usize, findings: &mut Findings) {
        if self.rack.bus_is_up(shelf) {
            self.has_fallen[shelf] = false;
            return;
        }
        let began = self.last_step;
        let mut suppliers = 0.0;
        for index in shelf * SLOTS..(shelf + 1) * SLOTS {
            let battery = &self.batteries[index];
            let is_sound = began >= battery.awake_at && !battery.history.was_damaged && !battery.is_exhausted;
            if self.rack.bays[index].module_works && (self.without_ac_since.is_none() || is_sound) {
                suppliers += 1.0;
            }
        }
        let is_time_up =
            self.without_ac_since.is_some_and(|since| (began - since).as_secs_f64() >= BACKUP_SECONDS);
        let supply = &self.rack.environment.supply;
        let peak_watts = supply.peaks().map_or(0.0, |peaks| peaks.watts);
        let load = peak_watts.max(supply.load_watts) / self.has_fallen.len() as f64;
        let is_overloaded = suppliers == 0.0 || load > suppliers * MODULE_WATTS;
        let stays_down = self.has_fallen[shelf] && self.without_ac_since.is_some();
        self.has_fallen[shelf] = stays_down || is_time_up || is_overloaded;
        if !self.has_fallen[shelf] {
            let what =
                format!("the bus of shelf {shelf} is down, with {suppliers} sound supplies for {load} W");
            findings.add("bus", began, what);
        }
    }

    /// A battery that could not give a whole backup must say so.
    fn check_packs(&mut self, now: Micros, findings: &mut Findings) {
        let has_ac = self.rack.has_ac();
        for (battery, bay) in self.batteries.iter_mut().zip(&mut self.rack.bays) {
            let seconds = bay.pack.seconds_left(BATTERY_WATTS, BACKUP_SECONDS);
            let stays_exhausted = battery.is_exhausted && bay.pack.charge() < REFILLED;
            battery.is_exhausted = seconds < EMPTY_SECONDS || stays_exhausted;

            let is_short = has_ac && seconds < BACKUP_SECONDS && battery.history.can_know_its_energy();
            track_since(&mut battery.short_since, is_short, now);
            let is_due = battery.short_since.is_some_and(|since| now - since > REPORTING_TIME);
            if is_due && bay.inserted && warning(bay).is_none() {
                let what = format!("{:#04x} has {seconds:.0} s left, and does not say so", bay.address);
                findings.add("redundancy", now, what);
            }
        }
    }

    fn follow_mains(&mut self, now: Micros) {
        track_since(&mut self.without_ac_since, !self.rack.has_ac(), now);
    }
}

impl Battery {
    /// Catches up with a step.
    fn follow(&mut self, bay: &Bay, bus_is_up: bool, now: Micros) {
        let has_restarted = bay.memory.restarts != self.restarts;
        self.restarts = bay.memory.restarts;
        if has_restarted {
            self.forgotten_discharge = self.last_discharge;
        } else if bay.pack.amps < DISCHARGING_AMPS {
            self.last_discharge = Some(now);
        }
        let has_12_volts = bay.inserted && bay.module_works && bus_is_up;
        if has_restarted || !has_12_volts {
            self.awake_at = now + WAKE_TIME;
        }
    }
}

impl Checker for V2Checker {
    fn rack(&mut self) -> &mut dyn AnyRack {
        &mut self.rack
    }

    fn note(&mut self, command: &Command) {
        let now = self.rack.time();
        self.follow_mains(now);
        let Action::Bbus { units, ref action } = command.action else { return };
        for index in units.indices(self.batteries.len(), SLOTS) {
            let battery = &mut self.batteries[index];
            battery.awake_at = now + WAKE_TIME;
            match *action {
                BbuAction::Damage(damage) if damage.fits_v2() => {
                    battery.history.note(damage);
                    if matches!(damage, Damage::Repaired) && !battery.history.was_damaged {
                        battery.awake_at = now;
                    }
                }
                BbuAction::Reset => battery.history.clear_faults(),
                BbuAction::Health(_) => battery.history.has_hidden_wear = true,
                _ => {}
            }
        }
    }

    fn check(&mut self, findings: &mut Findings) {
        let now = self.rack.time();
        for shelf in 0..self.has_fallen.len() {
            self.check_bus(shelf, findings);
        }
        for (index, (battery, bay)) in self.batteries.iter_mut().zip(&self.rack.bays).enumerate() {
            battery.follow(bay, self.rack.bus_is_up(index / SLOTS), now);
            if let Some(abuse) = battery.cells.check(&bay.pack, battery.history, bay.address, now) {
                findings.add("cells", now, abuse);
            }
        }
        if now >= self.next_pack_check {
            self.next_pack_check = now + PACK_PERIOD;
            self.check_packs(now, findings);
        }
        self.follow_mains(now);
        self.last_step = now;
    }

    fn check_recovery(&mut self, findings: &mut Findings) {
        let now = self.rack.time();
        for (battery, bay) in self.batteries.iter().zip(&mut self.rack.bays) {
            if !battery.history.must_recover() || !has_ample_charge(bay) {
                continue;
            }
            let Some(what) = warning(bay) else { continue };
            if what == TIME_ALARM && is_recent(battery.forgotten_discharge, RELAXING_TIME, now) {
                findings.limits.insert(Limit::UnrelaxedCells);
            } else {
                findings.add("recovery", now, format!("{:#04x} is left with {what}", bay.address));
            }
        }
    }

    fn report(&mut self) -> Option<String> {
        let now = self.rack.time();
        for (index, battery) in self.batteries.iter().enumerate() {
            // Every battery sleeps when its bus falls, which reports no fault of its own.
            if !self.rack.bus_is_up(index / SLOTS) {
                continue;
            }
            let bay = &mut self.rack.bays[index];
            let is_waking = bay.inserted && bay.module_works && now < battery.awake_at;
            if is_waking {
                continue;
            }
            let Some(what) = warning(bay) else { continue };
            // A sound battery that an outage has drained raises its alarm, with no fault.
            let is_only_drained =
                what == TIME_ALARM && battery.history.can_know_its_energy() && !has_ample_charge(bay);
            if !is_only_drained {
                return Some(what);
            }
        }
        None
    }
}
