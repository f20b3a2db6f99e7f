//! What is true of one V3 unit, and so whether the rack may count on it.

use orv3_common::modbus::Pdu;
use orv3_common::registers::Register;
use orv3_common::time::Micros;

use crate::bbu::v3::Module;
use crate::checks::damage::DamageHistory;
use crate::checks::energy::{EMPTY_SECONDS, REFILLED, amply_outlasts};
use crate::checks::timing::track_since;
use crate::command::BbuAction;

pub(super) const LEAST_BUS_VOLTS: f64 = 46.0;
pub(super) const UNIT_WATTS: f64 = 3000.0;
/// The least that table 2 allows.
pub(super) const EFFICIENCY: f64 = 0.97;
/// What a unit at its rating takes from its pack.
pub(super) const PACK_WATTS: f64 = UNIT_WATTS / EFFICIENCY;
/// Values of System_Control_Mode.
pub(super) const FORCED_DISCHARGE: u16 = 1;
const FORCED_DETACH: u16 = 2;
/// A unit wakes within 200 ms (4.1), and needs a moment more to hear the others.
const WAKE_TIME: Micros = Micros::from_millis(500);
/// A unit cannot wake on a bus below this.
const WAKE_VOLTS: f64 = LEAST_BUS_VOLTS + 0.5;
const TOO_HOT_CELSIUS: f64 = 75.0;
const MILD_CELSIUS: std::ops::Range<f64> = 0.0..55.0;

#[derive(Clone, Debug)]
pub(super) struct Unit {
    pub(super) history: DamageHistory,
    /// Since when the unit has had no excuse not to carry its share. `None` while it has one.
    pub(super) sound_since: Option<Micros>,
    /// When it was last in its slot.
    pub(super) last_in: Micros,
    pub(super) last_restart: Micros,
    pub(super) siren_delay: Micros,
    pub(super) backup_limit: Micros,
    pub(super) is_detached: bool,
    /// Its pack is empty, or too hot.
    pub(super) is_exhausted: bool,
    awake_at: Micros,
    /// It was told to restart, or given an update, or had its power cut.
    pub(super) may_restart: bool,
    restarts: u32,
}

impl Unit {
    /// A sound unit with the default settings.
    pub(super) fn new() -> Self {
        Self {
            history: DamageHistory::default(),
            sound_since: Some(Micros::ZERO),
            last_in: Micros::ZERO,
            last_restart: Micros::ZERO,
            siren_delay: Micros::from_secs(45),
            backup_limit: Micros::from_secs(90),
            is_detached: false,
            is_exhausted: false,
            awake_at: Micros::ZERO,
            may_restart: false,
            restarts: 0,
        }
    }

    /// Whether its pack is so far above a whole backup that no estimate may call it short.
    pub(super) fn has_ample_charge(&self, module: &Module) -> bool {
        MILD_CELSIUS.contains(&module.pack.hottest())
            && amply_outlasts(&module.pack, PACK_WATTS, self.backup_limit.as_secs_f64())
    }

    /// Learns of what a command has just done to the unit.
    pub(super) fn note(&mut self, action: &BbuAction, module: &mut Module, now: Micros) {
        match *action {
            BbuAction::Damage(damage) => self.history.note(damage),
            BbuAction::Reset | BbuAction::Charge(_) => {
                self.may_restart = true;
                self.history.clear_faults();
            }
            BbuAction::CutPowerAfter(_) => {
                self.may_restart = true;
                self.history.memory_is_unreliable = true;
            }
            BbuAction::Health(_) => self.history.has_hidden_wear = true,
            BbuAction::Write(target, ref words) => {
                // Only a unit that answers has taken the write.
                let answers = module.ask(&Pdu::read(Register::ControlMode.span())).is_some();
                if answers {
                    self.note_write(target.role(), words[0], now);
                }
            }
            _ => {}
        }
    }

    fn note_write(&mut self, register: Option<Register>, value: u16, now: Micros) {
        match register {
            Some(Register::ControlMode) => self.is_detached = value == FORCED_DETACH,
            Some(Register::SirenDelay) => self.siren_delay = Micros::from_secs(value.into()),
            Some(Register::MaxDischargeTime) => self.backup_limit = Micros::from_secs(value.into()),
            Some(Register::ClearFault) => {
                self.history.clear_faults();
                if self.sound_since.is_none() {
                    self.awake_at = now + WAKE_TIME;
                }
            }
            _ => {}
        }
    }

    pub(super) fn update_exhaustion(&mut self, module: &Module) {
        let pack = &module.pack;
        let is_empty = if self.is_exhausted {
            pack.charge() < REFILLED
        } else {
            pack.amps < 0.0 && pack.seconds_left(PACK_WATTS, EMPTY_SECONDS) < EMPTY_SECONDS
        };
        self.is_exhausted = is_empty || pack.hottest() > TOO_HOT_CELSIUS;
    }

    /// Catches up with a step, or with a command. Returns whether the unit has just restarted, with cause.
    pub(super) fn follow(&mut self, module: &Module, bus_volts: f64, now: Micros) -> bool {
        let restarts = module.firmware.restarts();
        // A restart that nobody asked for is no excuse.
        let has_cause = self.may_restart || self.history.may_be_stopped;
        let has_restarted = restarts != self.restarts && has_cause;
        self.restarts = restarts;
        if has_restarted {
            self.is_detached = false;
            self.last_restart = now;
        }
        if module.inserted {
            self.last_in = now;
        }
        let waits_for_bus = now < self.awake_at && bus_volts < WAKE_VOLTS;
        if has_restarted || !module.inserted || waits_for_bus {
            self.awake_at = now + WAKE_TIME;
        }
        let is_excused = self.history.may_be_stopped || self.is_detached || self.is_exhausted;
        track_since(&mut self.sound_since, now >= self.awake_at && !is_excused, now);
        has_restarted
    }
}
