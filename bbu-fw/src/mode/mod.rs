//! When the discharger runs, and why (4.1, 4.3.3, 4.3.4, 4.5, 4.6, 4.13).
//!
//! ```text
//!                 ┌─► Shave ──► Handover ─┐
//! Sleep ─► Standby┼─► Test ───► Assist ───┼─ bus low ─► Backup ─ time up ─► Spent
//!             ▲   └───────────────────────┘               │                   │
//!             └─────────────── bus good for 200 ms ───────┴───────────────────┘
//! ```
//!
//! From anywhere, PSKILL leads to `Sleep` and a lasting fault to `Fault`.

mod ac_check;
mod stop_vote;

use orv3_common::registers::Register;
use orv3_common::time::{Held, Instant, Micros, Tick};
use orv3_common::units::Millivolts;

use ac_check::{AcCheck, Dip};
pub(crate) use stop_vote::StopReason;
use stop_vote::StopVote;

use crate::discharger::Output;
use crate::io::Takeover;
use crate::peers::Peers;
use crate::readings::Readings;
use crate::settings::{Control, Settings};
use crate::timer::{Edge, Pulse};

/// Waking needs more than this for between 100 and 200 ms (4.1).
const WAKE_VOLTAGE: Millivolts = Millivolts(46_000);
const WAKE_TIME: Micros = Micros::from_millis(150);
/// Below this the PSUs have failed, and above it they are back (4.5).
pub(crate) const TAKEOVER_VOLTAGE: Millivolts = Millivolts(48_500);
pub(crate) const TAKEOVER_TIME: Micros = Micros::from_millis(2);
const EXIT_TIME: Micros = Micros::from_millis(200);
/// How long SYNC_START_L is held (4.13.14).
const SYNC_START_TIME: Micros = Micros::from_millis(100);
/// After a forced discharge, the time that the PSUs get to raise their output (4.3.3).
const HANDOVER_TIME: Micros = Micros::from_secs(3);
/// The reference design's pause between two backups in one outage.
const REST_TIME: Micros = Micros::from_secs(60);
/// On a dead busbar the unit stays readable this long, and then spares its cells.
const SLEEP_DELAY: Micros = Micros::from_mins(10);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Mode {
    #[default]
    Sleep,
    /// Watching the bus. The charger may run.
    Standby,
    Backup,
    /// The backup time is used up, and AC is still away.
    Spent,
    /// A forced discharge at 51 V.
    Shave,
    /// At 48 V after a forced discharge.
    Handover,
    /// This unit's SOH discharge.
    Test,
    /// On at 48 V but carrying nothing, during and just after an SOH discharge.
    Assist,
    Fault,
}

/// What the rest of the firmware has concluded.
pub(crate) struct Situation<'a> {
    pub(crate) readings: &'a Readings,
    pub(crate) settings: &'a Settings,
    pub(crate) peers: &'a Peers,
    /// A fault that will not clear by itself forbids discharging.
    pub(crate) out_of_service: bool,
    /// No fault forbids discharging just now.
    pub(crate) may_discharge: bool,
    pub(crate) may_shave: bool,
    pub(crate) may_back_up_again: bool,
    pub(crate) wants_test: bool,
    /// The SOH discharge is carrying the whole rack, so the bus says nothing about AC.
    pub(crate) test_holds_bus: bool,
}

/// What the bus and the wires show in this step.
struct Signs {
    low_now: bool,
    low: bool,
    good: bool,
    sync_start: bool,
    dip_found_no_ac: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Modes {
    mode: Mode,
    entered: Instant,
    bus_alive: Held,
    bus_dead: Held,
    bus_low: Held,
    bus_good: Held,
    sync_start_edge: Edge,
    sync_start: Pulse,
    ac_check: AcCheck,
    vote: StopVote,
    /// The bus really fell during this backup. SYNC_START_L alone proves nothing.
    outage: bool,
    siren: bool,
}

/// What follows from the mode.
pub(crate) struct Decision {
    pub(crate) output: Option<Output>,
    pub(crate) sync_start: bool,
    pub(crate) sync_stop: bool,
    pub(crate) vote: Option<StopReason>,
    pub(crate) siren: bool,
    pub(crate) outage_began: bool,
}

impl Modes {
    pub(crate) const fn mode(&self) -> Mode {
        self.mode
    }

    pub(crate) fn step(&mut self, situation: &Situation<'_>, tick: &mut Tick) -> Decision {
        let signs = self.watch(situation, tick);
        let next = self.overrule(situation, tick).unwrap_or_else(|| self.follow(situation, &signs, tick));
        if next != self.mode {
            self.enter(next, situation, &signs, tick);
        }
        let output = self.output(situation).filter(|_| situation.may_discharge);
        let outage_began =
            self.mode == Mode::Backup && signs.low_now && !core::mem::replace(&mut self.outage, true);
        if self.outage && self.mode == Mode::Backup && output.is_some() {
            self.siren |= tick.reached(self.entered + situation.settings.seconds(Register::SirenDelay));
        }
        let (vote, sync_stop) = self.vote.outputs(tick);
        Decision {
            output,
            sync_start: self.sync_start.is_on(tick),
            sync_stop,
            vote,
            siren: self.siren,
            outage_began,
        }
    }

    fn watch(&mut self, situation: &Situation<'_>, tick: &mut Tick) -> Signs {
        let (bus, pins) = (situation.readings.bus, situation.readings.pins);
        // Outside standby the order to take over had been withdrawn, or is about to be.
        let took_over = situation.readings.took_over.filter(|_| self.mode == Mode::Standby);
        let sync_start =
            self.sync_start_edge.rose(pins.wires.sync_start) || took_over == Some(Takeover::SyncStart);
        let dip = match self.mode {
            Mode::Backup if pins.vout_sel => Some(Dip::BACKUP),
            Mode::Shave => Some(Dip::SHAVE),
            Mode::Test if situation.test_holds_bus => Some(Dip::TEST),
            _ => None,
        };
        let check = self.ac_check.step(dip, sync_start, bus, tick);
        if check.call_the_others {
            self.sync_start.start(SYNC_START_TIME, tick.now());
        }
        // Our own output must not be mistaken for the PSUs' presence, nor a dip of ours for their absence.
        let can_see_ac = match self.mode {
            Mode::Backup => dip.is_none() || self.ac_check.dip().is_some(),
            Mode::Handover => tick.reached(self.entered + HANDOVER_TIME),
            _ => true,
        };
        let can_see_outage =
            can_see_ac && !(self.mode == Mode::Shave && (check.ended || self.ac_check.dip().is_some()));
        let low_now = bus < TAKEOVER_VOLTAGE;
        Signs {
            low_now,
            low: self.bus_low.after(TAKEOVER_TIME, low_now && can_see_outage, tick)
                || took_over == Some(Takeover::BusLow),
            good: self.bus_good.after(EXIT_TIME, bus > TAKEOVER_VOLTAGE && can_see_ac, tick),
            sync_start,
            dip_found_no_ac: check.found_no_ac,
        }
    }

    /// The transitions that apply in every mode.
    fn overrule(&mut self, situation: &Situation<'_>, tick: &mut Tick) -> Option<Mode> {
        let (alive, seated) = (situation.readings.bus > WAKE_VOLTAGE, !situation.readings.pins.pskill);
        let woken = self.bus_alive.after(WAKE_TIME, alive && seated, tick);
        let abandoned = self.bus_dead.after(SLEEP_DELAY, !alive, tick);
        let detached = situation.settings.control() == Control::ForcedDetach;
        match self.mode {
            _ if !seated || abandoned => Some(Mode::Sleep),
            Mode::Sleep if !woken => Some(Mode::Sleep),
            _ if situation.out_of_service => Some(Mode::Fault),
            Mode::Spent => None,
            _ if detached => Some(Mode::Standby),
            // A backup waits out a passing fault, so that its clocks keep running.
            Mode::Backup => None,
            _ if !situation.may_discharge => Some(Mode::Standby),
            _ => None,
        }
    }

    fn follow(&mut self, situation: &Situation<'_>, signs: &Signs, tick: &mut Tick) -> Mode {
        let peers = situation.peers;
        let ordered = situation.settings.control() == Control::ForcedDischarge;
        let shave = situation.may_shave
            && (ordered || peers.any(|peer| peer.shave_order))
            && !peers.any(|peer| peer.handover);
        let peer_tests = peers.any(|peer| peer.soh_test);
        match self.mode {
            Mode::Sleep | Mode::Fault => Mode::Standby,
            // SYNC_START_L can arrive before the CAN frame that explains it.
            Mode::Backup if shave && !self.outage => Mode::Shave,
            Mode::Backup => self.continue_backup(situation, signs, tick),
            Mode::Spent if signs.good && !peers.any(|peer| peer.backup) => Mode::Standby,
            Mode::Spent => {
                let again =
                    situation.may_back_up_again && signs.low && tick.reached(self.entered + REST_TIME);
                if again && situation.settings.control() != Control::ForcedDetach {
                    Mode::Backup
                } else {
                    Mode::Spent
                }
            }
            _ if signs.low || signs.dip_found_no_ac => Mode::Backup,
            Mode::Standby | Mode::Assist | Mode::Test | Mode::Shave if shave => Mode::Shave,
            Mode::Shave => Mode::Handover,
            // A unit that cannot take part ends it for all: at 48 V it would hide an outage from their checks.
            Mode::Standby | Mode::Assist if !situation.may_shave && peers.any(|peer| peer.shave_order) => {
                Mode::Handover
            }
            Mode::Standby if signs.sync_start => Mode::Backup,
            Mode::Standby | Mode::Test if situation.wants_test => Mode::Test,
            Mode::Test => Mode::Assist,
            Mode::Standby | Mode::Assist if peer_tests => Mode::Assist,
            Mode::Assist | Mode::Handover if signs.good => Mode::Standby,
            Mode::Standby | Mode::Assist | Mode::Handover => self.mode,
        }
    }

    fn continue_backup(&mut self, situation: &Situation<'_>, signs: &Signs, tick: &mut Tick) -> Mode {
        let time_up = tick.reached(self.entered + situation.settings.seconds(Register::MaxDischargeTime));
        let wish = if signs.good { Some(StopReason::AcBack) } else { time_up.then_some(StopReason::TimeUp) };
        let wire_low = situation.readings.pins.wires.sync_stop;
        match self.vote.step(wish, situation.peers, wire_low, tick) {
            Some(StopReason::TimeUp) => Mode::Spent,
            // Whatever the others think, a unit that sees the bus low keeps it up.
            Some(StopReason::AcBack) if !signs.low_now => Mode::Standby,
            _ => Mode::Backup,
        }
    }

    fn enter(&mut self, mode: Mode, situation: &Situation<'_>, signs: &Signs, tick: &mut Tick) {
        // Only the first pulls. Followers would hold the wire for each other, and a latecomer would call a dip.
        let leads_shave = mode == Mode::Shave && !situation.peers.any(|peer| peer.shave_order);
        if (mode == Mode::Backup && signs.low) || leads_shave {
            self.sync_start.start(SYNC_START_TIME, tick.now());
        }
        if mode == Mode::Backup {
            self.vote = StopVote::default();
        }
        // The siren lasts as long as the outage does.
        if !matches!(mode, Mode::Backup | Mode::Spent) {
            (self.outage, self.siren) = (false, false);
        }
        (self.mode, self.entered) = (mode, tick.now());
        // A unit that joins during the others' dip must not raise the bus, so every raised backup begins with one.
        let raised = mode == Mode::Backup && situation.readings.pins.vout_sel;
        self.ac_check = if raised { AcCheck::dipping(Dip::BACKUP, tick.now()) } else { AcCheck::default() };
        self.bus_good.restart(tick);
    }

    fn output(&self, situation: &Situation<'_>) -> Option<Output> {
        match self.mode {
            Mode::Sleep | Mode::Standby | Mode::Spent | Mode::Fault => None,
            _ if self.ac_check.dip().is_some() => self.ac_check.dip().map(|dip| dip.output),
            Mode::Backup if situation.readings.pins.vout_sel => Some(Output::Raised),
            Mode::Backup | Mode::Handover => Some(Output::Normal),
            Mode::Assist => Some(Output::Idle),
            Mode::Shave => Some(Output::Raised),
            Mode::Test => Some(Output::Test),
        }
    }
}
