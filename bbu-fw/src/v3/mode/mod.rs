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
//!
//! This file has the transitions. `bus_watch` tells them what the bus shows, with the help of `ac_check`
//! and `sync_lines`. In a backup, `outage` and `lowered_psus` time the siren, `output_level` chooses 48 V or
//! 51 V, and `stop_vote` ends it for all units together.

mod ac_check;
mod bus_watch;
mod lowered_psus;
mod outage;
mod output_level;
mod stop_vote;
mod sync_lines;

use orv3_common::registers::Register;
use orv3_common::time::{Held, Instant, Micros, Tick};
use orv3_common::units::Millivolts;

use ac_check::{AcCheck, AcResult, Dip};
use bus_watch::{BusStatus, BusWatch};
pub(crate) use bus_watch::{TAKEOVER_TIME, TAKEOVER_VOLTAGE};
use lowered_psus::LoweredPsus;
use outage::Outage;
use output_level::OutputLevel;
pub(crate) use stop_vote::StopReason;
use stop_vote::StopVote;
use sync_lines::SyncLines;

use crate::timer::{Edge, Pulse, RepeatCounter};
use crate::v3::io::Pulls;
use crate::v3::peers::Peers;
use crate::v3::power::discharger::Output;
use crate::v3::sensing::readings::Readings;
use crate::v3::settings::{Control, Settings};

/// Waking needs more than this for between 100 and 200 ms (4.1).
const WAKE_VOLTAGE: Millivolts = Millivolts(46_000);
const WAKE_TIME: Micros = Micros::from_millis(150);
/// How long a SYNC line is held (4.13.14).
const SYNC_TIME: Micros = Micros::from_millis(100);
/// After a forced discharge, the time that the PSUs get to raise their output (4.3.3).
const HANDOVER_TIME: Micros = Micros::from_secs(3);
/// PSUs that get no command raise their output by themselves after 10 s.
const LONGEST_HANDOVER: Micros = Micros::from_secs(15);
/// The reference design's pause between two backups in one outage.
const REST_TIME: Micros = Micros::from_secs(60);
/// On a dead busbar the unit stays readable this long, and then spares its cells.
const SLEEP_DELAY: Micros = Micros::from_mins(10);
/// Takeovers that no other unit saw the need for, each within this time of the last, show a bad bus reading.
const FALSE_START_GAP: Micros = Micros::from_hours(1);
const FALSE_STARTS: u8 = 3;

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

/// What the modes need to know of the rest of the unit.
pub(crate) struct ModeInputs<'a> {
    pub(crate) readings: &'a Readings,
    pub(crate) settings: &'a Settings,
    pub(crate) peers: &'a Peers,
    /// The wires that this unit pulled while the readings were taken.
    pub(crate) pulled: Pulls,
    /// A fault that will not clear by itself forbids discharging.
    pub(crate) out_of_service: bool,
    /// That fault is an over-current, which the other units' retry can still release.
    pub(crate) only_overloaded: bool,
    /// No fault forbids discharging just now.
    pub(crate) may_discharge: bool,
    /// An over-current is halfway to its trip.
    pub(crate) overload_is_near: bool,
    /// A whole shelf of the planned units is not heard, and may be doing anything.
    pub(crate) misses_a_shelf: bool,
    pub(crate) may_shave: bool,
    pub(crate) may_back_up_again: bool,
    pub(crate) wants_test: bool,
    /// The units together would not last for the warning that the settings promise.
    pub(crate) rack_runs_out: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Modes {
    mode: Mode,
    entered: Instant,
    /// What the last step asked of the discharger.
    output: Option<Output>,
    bus_alive: Held,
    bus_dead: Held,
    bus: BusWatch,
    lines: SyncLines,
    sync_start: Pulse,
    line_test: Pulse,
    ac_check: AcCheck,
    /// In a forced discharge and its handover: the best guess of when AC went, should the
    /// next check find it gone.
    outage_date: Instant,
    lowered_psus: LoweredPsus,
    vote: StopVote,
    outage: Outage,
    level: OutputLevel,
    may_discharge: Edge,
    peer_discharges: Edge,
    false_starts: RepeatCounter,
    has_false_starts: bool,
}

/// What follows from the mode.
pub(crate) struct ModeOutputs {
    pub(crate) output: Option<Output>,
    pub(crate) sync_start: bool,
    pub(crate) sync_stop: bool,
    pub(crate) vote: Option<StopReason>,
    pub(crate) siren: bool,
    pub(crate) outage_began: bool,
    /// Another unit is trying to raise a dead bus, which none can do alone.
    pub(crate) join_retry: bool,
}

/// Lengthens `time` by what a fast crystal gains in it: 20 ppm.
fn at_least(time: Micros) -> Micros {
    time + time / 50_000
}

impl Modes {
    pub(crate) const fn mode(&self) -> Mode {
        self.mode
    }

    /// Whether the unit is in a backup in which it has seen the bus fall.
    pub(crate) fn is_in_outage(&self) -> bool {
        self.mode == Mode::Backup && self.outage.bus_fell
    }

    /// How long the present backup has lasted.
    pub(crate) fn backed_up_for(&self, now: Instant) -> Micros {
        if self.mode == Mode::Backup { now - self.backup_began() } else { Micros::ZERO }
    }

    fn backup_began(&self) -> Instant {
        self.entered.max(self.outage.start())
    }

    pub(crate) fn has_fallen_back_to_48_volts(&self) -> bool {
        self.mode == Mode::Backup && self.level.has_fallen_back()
    }

    /// Whether a check for AC may have taken the load away for a moment.
    pub(crate) fn is_checking_ac(&self, tick: &mut Tick) -> bool {
        self.output.is_some() && !self.ac_check.is_over(tick)
    }

    pub(crate) fn sync_lines_misbehave(&self, tick: &mut Tick) -> bool {
        self.lines.misbehave(tick)
    }

    /// Whether the last step ended one false start too many.
    pub(crate) const fn has_false_starts(&self) -> bool {
        self.has_false_starts
    }

    pub(crate) fn step(&mut self, inputs: &ModeInputs<'_>, tick: &mut Tick) -> ModeOutputs {
        self.has_false_starts = false;
        let bus_status = self.watch(inputs, tick);
        let bus_is_high = self.bus.psus_are_up() || (self.mode == Mode::Standby && bus_status.good);
        self.lowered_psus.step(self.mode, inputs, bus_status.ac_result, bus_is_high, tick.now());
        let next = match self.forced_mode(inputs, tick) {
            Some(forced) => forced,
            None => self.next_mode(inputs, &bus_status, tick),
        };
        if next != self.mode {
            self.enter(next, inputs, &bus_status, tick);
        }
        let resumed = self.may_discharge.rose(inputs.may_discharge);
        let peer_resumed = self.peer_discharges.rose(inputs.peers.any(|peer| peer.discharging));
        let mut outage_began = false;
        let mut join_retry = false;
        if self.mode == Mode::Backup {
            let ac_check_is_unreliable =
                bus_status.ac_result == Some(AcResult::Unclear) || !self.lines.start_works(tick);
            self.level.step(inputs, self.output == Some(Output::Raised), ac_check_is_unreliable, tick);
            outage_began = self.outage.step(inputs, &bus_status, tick);

            // 4.3.2: one unit alone would only trip again on the whole rack's load.
            let bus_is_dead = inputs.readings.bus < WAKE_VOLTAGE;
            join_retry = bus_is_dead && (bus_status.sync_start || peer_resumed);
            if bus_is_dead && resumed {
                self.sync_start.start(SYNC_TIME, tick.now());
            }
        }
        self.outage.cancel_if_others_see_ac(inputs, tick.now());
        self.output = if inputs.may_discharge { self.output_of_mode() } else { None };
        let (vote, sync_stop) = self.vote.outputs(tick);
        let tests_lines = self.line_test.is_on(tick);
        ModeOutputs {
            output: self.output,
            sync_start: self.sync_start.is_on(tick) || tests_lines,
            sync_stop: sync_stop || tests_lines,
            vote,
            siren: self.outage.siren,
            outage_began,
            join_retry,
        }
    }

    /// The transitions that apply in every mode.
    fn forced_mode(&mut self, inputs: &ModeInputs<'_>, tick: &mut Tick) -> Option<Mode> {
        let alive = inputs.readings.bus > WAKE_VOLTAGE;
        let seated = !inputs.readings.pins.pskill;
        let woken = self.bus_alive.after(WAKE_TIME, alive && seated, tick);
        let bus_stays_dead = self.bus_dead.after(SLEEP_DELAY, !alive, tick);
        let detached = inputs.settings.control() == Control::ForcedDetach;
        let may_yet_retry = inputs.only_overloaded && matches!(self.mode, Mode::Backup | Mode::Spent);
        match self.mode {
            _ if !seated || bus_stays_dead => Some(Mode::Sleep),
            Mode::Sleep if !woken => Some(Mode::Sleep),
            _ if inputs.out_of_service && !may_yet_retry => Some(Mode::Fault),
            Mode::Spent => None,
            _ if detached => Some(Mode::Standby),
            // A backup waits out a passing fault, so that its clocks keep running.
            Mode::Backup => None,
            _ if !inputs.may_discharge => Some(Mode::Standby),
            _ => None,
        }
    }

    /// The transitions of each mode. The first arm that fits wins.
    fn next_mode(&mut self, inputs: &ModeInputs<'_>, bus_status: &BusStatus, tick: &mut Tick) -> Mode {
        let peers = inputs.peers;
        let peer_orders_shave = peers.any(|peer| peer.shave_order);
        let ordered = inputs.settings.control() == Control::ForcedDischarge || peer_orders_shave;
        let may_shave = inputs.may_shave && self.lines.start_works(tick);
        let shave = may_shave && ordered && !peers.any(|peer| peer.handover);
        let is_unclear = bus_status.ac_result == Some(AcResult::Unclear);
        match self.mode {
            Mode::Sleep | Mode::Fault => Mode::Standby,
            // SYNC_START_L can arrive before the CAN frame that explains it.
            Mode::Backup if shave && !self.outage.bus_fell => Mode::Shave,
            Mode::Backup => self.continue_backup(inputs, bus_status, tick),
            Mode::Spent => self.continue_spent(inputs, bus_status, tick),
            _ if bus_status.low || bus_status.ac_result == Some(AcResult::NoAc) => Mode::Backup,
            // A dip would leave the whole load to the unit that is at 48 V.
            Mode::Shave | Mode::Handover if peers.any(|peer| peer.backup) => Mode::Backup,
            // A bus that rose past the takeover level was not raised by units at 48 V.
            Mode::Handover if is_unclear && bus_status.low_now => Mode::Backup,
            Mode::Shave if is_unclear || !shave => Mode::Handover,
            Mode::Standby | Mode::Assist | Mode::Test | Mode::Shave if shave => Mode::Shave,
            // A unit that cannot take part ends the forced discharge for all: at 48 V it
            // would hide an outage from their checks.
            Mode::Standby | Mode::Assist if !may_shave && peer_orders_shave => Mode::Handover,
            Mode::Standby if bus_status.sync_start => Mode::Backup,
            Mode::Standby | Mode::Test if inputs.wants_test => Mode::Test,
            Mode::Test => Mode::Assist,
            Mode::Standby | Mode::Assist if peers.any(|peer| peer.soh_test) => Mode::Assist,
            Mode::Assist | Mode::Handover if bus_status.good => Mode::Standby,
            Mode::Handover if tick.reached(self.entered + LONGEST_HANDOVER) => Mode::Backup,
            Mode::Standby | Mode::Assist | Mode::Shave | Mode::Handover => self.mode,
        }
    }

    fn continue_backup(&mut self, inputs: &ModeInputs<'_>, bus_status: &BusStatus, tick: &mut Tick) -> Mode {
        let limit = inputs.settings.seconds(Register::MaxDischargeTime);
        let time_up = tick.reached(self.backup_began() + at_least(limit));
        let own_vote = if bus_status.good {
            Some(StopReason::AcBack)
        } else if time_up {
            Some(StopReason::TimeUp)
        } else {
            None
        };
        let wire_low = inputs.readings.pins.wires.sync_stop;
        match self.vote.step(own_vote, inputs.peers, wire_low, tick) {
            Some(StopReason::TimeUp) => Mode::Spent,
            // However the others vote, a unit that sees the bus low keeps it up.
            Some(StopReason::AcBack) if !bus_status.low_now => Mode::Standby,
            _ => Mode::Backup,
        }
    }

    fn continue_spent(&self, inputs: &ModeInputs<'_>, bus_status: &BusStatus, tick: &mut Tick) -> Mode {
        if bus_status.good && !inputs.peers.any(|peer| peer.backup) {
            return Mode::Standby;
        }
        let again = inputs.may_back_up_again
            && bus_status.low
            && tick.reached(self.entered + REST_TIME)
            && inputs.settings.control() != Control::ForcedDetach;
        if again { Mode::Backup } else { Mode::Spent }
    }

    fn enter(&mut self, mode: Mode, inputs: &ModeInputs<'_>, bus_status: &BusStatus, tick: &mut Tick) {
        let now = tick.now();
        let old = core::mem::replace(&mut self.mode, mode);
        self.entered = now;
        // Only the first unit of a forced discharge pulls SYNC_START_L. Followers would keep the wire low for
        // each other, and a latecomer's pull would start a dip.
        let leads_shave = mode == Mode::Shave && !inputs.peers.any(|peer| peer.shave_order);
        if (mode == Mode::Backup && bus_status.low) || leads_shave {
            self.sync_start.start(SYNC_TIME, now);
        }
        if old == Mode::Backup && mode == Mode::Standby && inputs.may_discharge {
            self.count_false_start(inputs, tick);
        }
        match (old, mode) {
            // The siren lasts as long as the outage does.
            (Mode::Backup, Mode::Spent) | (Mode::Spent, Mode::Backup) => {}
            // AC went some time between two checks.
            (Mode::Shave | Mode::Handover, Mode::Backup) if !self.bus.psus_are_up() => {
                self.outage = Outage::found_by_check(now.min(self.outage_date));
            }
            _ => self.outage = Outage::since(now),
        }
        if mode == Mode::Backup
            && let Some(time) = self.lowered_psus.raised_by(now)
        {
            self.outage.hold_siren_until(time, inputs);
        }
        // The AC checks of a forced discharge go on through its handover.
        if (old, mode) != (Mode::Shave, Mode::Handover) {
            self.ac_check = AcCheck::waiting(now);
            self.outage_date = now + ac_check::PERIOD / 2;
        }
        if mode == Mode::Backup {
            self.vote = StopVote::default();
            self.level = OutputLevel::default();
            // A unit that joins during the others' dip must not raise the bus, so every
            // raised backup begins with one.
            if inputs.readings.pins.vout_sel {
                self.ac_check.begin(Dip::Backup, tick);
            }
        }
        if mode == Mode::Test {
            self.line_test.start(SYNC_TIME, now);
        }
        self.bus.restart(tick);
    }

    /// Counts a backup that was never needed: a bad wire began it, or a bad reading.
    fn count_false_start(&mut self, inputs: &ModeInputs<'_>, tick: &mut Tick) {
        if self.outage.is_seen_by_peer {
            return;
        }
        if !self.outage.bus_fell {
            self.lines.note_needless_start(tick);
            return;
        }
        // It takes two other units to outvote this one's reading.
        if !self.outage.has_seen_load && inputs.peers.len() >= 2 {
            self.has_false_starts = self.false_starts.note(FALSE_START_GAP, tick.now()) >= FALSE_STARTS;
            tick.wake_at(tick.now());
        }
    }

    fn output_of_mode(&self) -> Option<Output> {
        let usual = match self.mode {
            Mode::Sleep | Mode::Standby | Mode::Spent | Mode::Fault => return None,
            Mode::Backup if self.level.has_fallen_back() => return Some(Output::Normal),
            Mode::Backup | Mode::Shave => Output::Raised,
            Mode::Handover => Output::Normal,
            Mode::Assist => Output::Idle,
            Mode::Test => Output::Test,
        };
        Some(self.ac_check.dip().map_or(usual, Dip::output))
    }
}
