//! What is true of a V3 rack, from its commands and its physics alone.

use bbu_fw::Converter;
use orv3_common::address::Slot;
use orv3_common::modbus::Pdu;
use orv3_common::registers::Register;
use orv3_common::time::Micros;

use crate::Command;
use crate::bbu::firmware::Firmware;
use crate::bbu::v3::Module;
use crate::checks::damage::DamageHistory;
use crate::checks::timing::is_recent;
use crate::command::{Action, BbuAction, Selection};
use crate::physics::supply::Mains;
use crate::rack::Rack;

pub(super) const LEAST_BUS_VOLTS: f64 = 46.0;
pub(super) const UNIT_WATTS: f64 = 3000.0;
/// The least that table 2 allows.
pub(super) const EFFICIENCY: f64 = 0.97;
/// Peaks of this height and length are legal (4.3.1).
const LEGAL_PEAK: (f64, Micros) = (1.5, Micros::from_millis(100));
/// A unit wakes within 200 ms (4.1), and needs a moment more to hear the others.
const WAKE_TIME: Micros = Micros::from_millis(500);
/// Units leave a backup 200 ms after AC returns, and vote first. Outages with less AC between them are one.
const SAME_OUTAGE: Micros = Micros::from_millis(700);
/// The same where the BBUs hold the bus high, and look for AC twice a second.
const SAME_RAISED_OUTAGE: Micros = Micros::from_millis(1000);
/// Above any output that 48 V and its tolerance give.
const HIGH_BUS_VOLTS: f64 = 49.0;
/// Under what lowered PSUs give. The BBUs go there only in a forced discharge and its handover.
const DIP_MILLIVOLTS: i32 = 47_500;
const PACK_PERIOD: Micros = Micros::from_millis(250);
/// A pack with less left than this at full power is as good as empty, until it has been charged this far.
const EMPTY_SECONDS: f64 = 3.0;
const REFILLED: f64 = 0.15;
const TOO_HOT_CELSIUS: f64 = 75.0;

#[derive(Clone, Debug)]
pub(super) struct Unit {
    pub(super) history: DamageHistory,
    /// `None` while nothing can be asked of it.
    pub(super) sound_since: Option<Micros>,
    pub(super) last_in: Micros,
    pub(super) last_restart: Micros,
    pub(super) siren_delay: Micros,
    pub(super) backup_limit: Micros,
    pub(super) is_detached: bool,
    pub(super) is_exhausted: bool,
    /// Its capacity was changed behind its back. Only a discharge can show that.
    pub(super) has_hidden_wear: bool,
    awake_at: Micros,
    /// It was told to, or given an update, or had its power cut.
    may_restart: bool,
    restarts: u32,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Outage {
    pub(super) began: Micros,
    /// When AC was last away.
    pub(super) last: Micros,
}

pub(super) struct GroundTruth {
    pub(super) now: Micros,
    pub(super) units: Vec<Unit>,
    pub(super) has_ac: bool,
    /// The latest, with any short returns of AC left out.
    pub(super) outage: Option<Outage>,
    /// The same, counting from when lowered PSUs began to look like one.
    pub(super) apparent_outage: Option<Outage>,
    pub(super) without_ac_since: Option<Micros>,
    pub(super) with_ac_since: Option<Micros>,
    /// The BBUs were feeding the bus when AC went, so it did not fall by itself.
    pub(super) outage_was_hidden: bool,
    pub(super) is_overloaded: bool,
    pub(super) last_overload: Option<Micros>,
    /// When the load, or the units that can carry it, were last changed by a command.
    pub(super) last_change: Micros,
    /// When the mean load last changed, and what it was until then.
    pub(super) former_load: Option<(Micros, f64)>,
    load: f64,
    /// When a forced discharge was last ordered, or seen on the bus after that.
    pub(super) last_shave: Option<Micros>,
    pub(super) last_update: Option<Micros>,
    /// When a wire, a controller or the chain was last at fault.
    pub(super) last_wiring_fault: Option<Micros>,
    mains_have_flapped: bool,
    /// For each shelf: since when its controller has run.
    pub(super) controller_since: Vec<Micros>,
    last_held_high: Micros,
    last_dip: Option<Micros>,
    next_pack_check: Micros,
}

impl GroundTruth {
    pub(super) fn new(rack: &Rack) -> Self {
        let unit = Unit {
            history: DamageHistory::default(),
            sound_since: Some(Micros::ZERO),
            last_in: Micros::ZERO,
            last_restart: Micros::ZERO,
            siren_delay: Micros::from_secs(45),
            backup_limit: Micros::from_secs(90),
            is_detached: false,
            is_exhausted: false,
            has_hidden_wear: false,
            awake_at: Micros::ZERO,
            may_restart: false,
            restarts: 0,
        };
        Self {
            now: Micros::ZERO,
            units: vec![unit; rack.modules.len()],
            has_ac: true,
            outage: None,
            apparent_outage: None,
            without_ac_since: None,
            with_ac_since: Some(Micros::ZERO),
            outage_was_hidden: false,
            is_overloaded: false,
            last_overload: None,
            last_change: Micros::ZERO,
            former_load: None,
            load: rack.supply.mean_watts(),
            last_shave: None,
            last_update: None,
            last_wiring_fault: None,
            mains_have_flapped: false,
            controller_since: vec![Micros::ZERO; rack.connectors.len()],
            last_held_high: Micros::ZERO,
            last_dip: None,
            next_pack_check: Micros::ZERO,
        }
    }

    pub(super) fn sound_units(&self) -> usize {
        self.units.iter().filter(|unit| unit.sound_since.is_some()).count()
    }

    pub(super) fn shortest_delay(&self) -> Micros {
        self.units.iter().map(|unit| unit.siren_delay).min().unwrap_or_default()
    }

    /// One unit's short limit must not end the backup, so this is the second shortest.
    pub(super) fn backup_limit(&self) -> Micros {
        let mut limits: Vec<Micros> = self.units.iter().map(|unit| unit.backup_limit).collect();
        limits.sort_unstable();
        limits[1]
    }

    /// What the settings promise between the siren and the end of the backup.
    pub(super) fn warning(&self) -> Micros {
        self.backup_limit() - self.shortest_delay()
    }

    pub(super) fn has_had_a_fault(&self) -> bool {
        self.mains_have_flapped
            || self.last_wiring_fault.is_some()
            || self.units.iter().any(|unit| unit.history.was_damaged)
    }

    pub(super) fn note(&mut self, command: &Command, rack: &mut Rack) {
        let now = rack.time();
        match command.action {
            Action::Ac(Mains::Flap(_)) => self.mains_have_flapped = true,
            Action::Load(_) | Action::Peaks(_) => {
                self.last_change = now;
                self.former_load = Some((now, self.load));
                self.load = rack.supply.mean_watts();
            }
            Action::Pmc(chosen, _) => {
                for (shelf, since) in self.controller_since.iter_mut().enumerate() {
                    if chosen.is_none_or(|chosen| chosen == shelf) {
                        *since = now;
                    }
                }
            }
            Action::Update(selection, _) => {
                self.last_update = Some(now);
                for index in chosen_units(selection, rack) {
                    self.units[index].may_restart = true;
                }
            }
            Action::Bbus(_, BbuAction::Read(_) | BbuAction::Press) => {}
            Action::Bbus(selection, ref action) => {
                self.last_change = now;
                if matches!(action, BbuAction::Write(target, words) if target.register == Some(Register::ControlMode) && words[0] == 1)
                {
                    self.last_shave = Some(now);
                }
                for index in chosen_units(selection, rack) {
                    self.units[index].note(action, &mut rack.modules[index], now);
                }
            }
            _ => {}
        }
        self.follow(rack);
    }

    /// After every step.
    pub(super) fn follow(&mut self, rack: &Rack) {
        let now = rack.time();
        self.now = now;
        let checks_packs = now >= self.next_pack_check;
        if checks_packs {
            self.next_pack_check = now + PACK_PERIOD;
        }
        for (unit, module) in self.units.iter_mut().zip(&rack.modules) {
            if checks_packs {
                unit.update_exhaustion(module);
            }
            if unit.follow(module, rack.bus.volts, now) {
                self.last_change = now;
            }
        }

        let is_at_fault = |shelf: usize| {
            let connector = &rack.connectors[shelf];
            connector.is_cut
                || connector.noise > 0.0
                || !connector.wires.are_sound()
                || rack.controller_is_dead(shelf)
        };
        if (0..rack.connectors.len()).any(is_at_fault) {
            self.last_wiring_fault = Some(now);
        }
        self.follow_mains(rack);

        let capacity = self.sound_units() as f64 * UNIT_WATTS;
        let has_illegal_peak = rack.supply.peak().is_some_and(|(watts, length)| {
            watts > capacity * if length <= LEGAL_PEAK.1 { LEGAL_PEAK.0 } else { 1.0 }
        });
        self.is_overloaded = rack.supply.mean_watts() > capacity || has_illegal_peak;
        let psus_are_overloaded = rack.supply.mean_watts() > rack.psus.rated_watts();
        if self.is_overloaded && (!self.has_ac || psus_are_overloaded) {
            self.last_overload = Some(now);
        }
    }

    fn follow_mains(&mut self, rack: &Rack) {
        let now = self.now;
        let had_ac = std::mem::replace(&mut self.has_ac, rack.has_ac());
        let bbus_feed_the_bus = rack.modules.iter().any(|module| module.flow.output_amps > 0.0);
        if bbus_feed_the_bus && rack.bus.volts > HIGH_BUS_VOLTS {
            self.last_held_high = now;
            if is_recent(self.last_shave, SAME_RAISED_OUTAGE, now) {
                self.last_shave = Some(now);
            }
        }
        let was_held_high =
            now - self.last_held_high < SAME_RAISED_OUTAGE && self.last_held_high > Micros::ZERO;
        let is_dipping = |module: &Module| matches!(module.converter(), Converter::Discharge { voltage, .. } if voltage.0 < DIP_MILLIVOLTS);
        if rack.modules.iter().any(is_dipping) {
            self.last_dip = Some(now);
        }
        if had_ac && !self.has_ac {
            self.outage_was_hidden = was_held_high || is_recent(self.last_dip, SAME_RAISED_OUTAGE, now);
        }
        self.without_ac_since = (!self.has_ac).then(|| self.without_ac_since.unwrap_or(now));
        self.with_ac_since = self.has_ac.then(|| self.with_ac_since.unwrap_or(now));

        let gap = if was_held_high { SAME_RAISED_OUTAGE } else { SAME_OUTAGE };
        let extend = |outage: Option<Outage>| {
            let began =
                outage.filter(|outage| !had_ac || now - outage.last < gap).map_or(now, |outage| outage.began);
            Some(Outage { began, last: now })
        };
        if !self.has_ac || !had_ac {
            self.outage = extend(self.outage);
        }
        // Not the dips of a forced discharge, between which the BBUs hold the bus high.
        let psus_look_dead = rack.psus.are_lowered() && now - self.last_held_high > Micros::from_millis(400);
        if psus_look_dead && had_ac && self.apparent_outage.is_none_or(|outage| now - outage.last >= gap) {
            let began = if self.last_held_high > Micros::ZERO {
                self.last_held_high.max(now - SAME_RAISED_OUTAGE)
            } else {
                now
            };
            self.apparent_outage = Some(Outage { began: began - SAME_RAISED_OUTAGE, last: now });
        } else if psus_look_dead || !self.has_ac || !had_ac {
            self.apparent_outage = extend(self.apparent_outage);
        }
    }
}

fn chosen_units(selection: Selection, rack: &Rack) -> impl Iterator<Item = usize> + use<> {
    (0..rack.modules.len()).filter(move |index| selection.holds(index / Slot::COUNT, index % Slot::COUNT))
}

impl Unit {
    fn note(&mut self, action: &BbuAction, module: &mut Module, now: Micros) {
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
            BbuAction::Health(_) => self.has_hidden_wear = true,
            // Only a unit that answers has taken the write.
            BbuAction::Write(target, ref words)
                if module.ask(&Pdu::read(Register::ControlMode.span())).is_some() =>
            {
                let seconds = Micros::from_secs(words[0].into());
                match target.register {
                    Some(Register::ControlMode) => self.is_detached = words[0] == 2,
                    Some(Register::SirenDelay) => self.siren_delay = seconds,
                    Some(Register::MaxDischargeTime) => self.backup_limit = seconds,
                    Some(Register::ClearFault) => {
                        self.history.clear_faults();
                        if self.sound_since.is_none() {
                            self.awake_at = now + WAKE_TIME;
                        }
                    }
                    _ => {}
                }
            }
            _ => {}
        }
    }

    fn update_exhaustion(&mut self, module: &Module) {
        let pack = &module.pack;
        let is_empty = if self.is_exhausted {
            pack.charge() < REFILLED
        } else {
            pack.amps < 0.0 && pack.seconds_left(UNIT_WATTS / EFFICIENCY, EMPTY_SECONDS) < EMPTY_SECONDS
        };
        self.is_exhausted = is_empty || pack.hottest() > TOO_HOT_CELSIUS;
    }

    /// Returns whether it has just restarted.
    fn follow(&mut self, module: &Module, bus_volts: f64, now: Micros) -> bool {
        let restarts = if let Firmware::Hosted(hosted) = &module.firmware { hosted.restarts } else { 0 };
        // A restart that nobody asked for is no excuse.
        let has_restarted = std::mem::replace(&mut self.restarts, restarts) != restarts
            && (self.may_restart || self.history.may_be_stopped);
        if has_restarted {
            self.is_detached = false;
            self.last_restart = now;
        }
        if module.inserted {
            self.last_in = now;
        }
        // A unit cannot wake on a dead bus.
        if has_restarted || !module.inserted || (now < self.awake_at && bus_volts < LEAST_BUS_VOLTS + 0.5) {
            self.awake_at = now + WAKE_TIME;
        }
        let is_sound =
            now >= self.awake_at && !(self.history.may_be_stopped || self.is_detached || self.is_exhausted);
        self.sound_since = is_sound.then(|| self.sound_since.unwrap_or(now));
        has_restarted
    }
}
