//! Plays one cell of the matrix: brings the rack into its state, injects the fault, and follows it with an outage.

use bbu_fw::State;
use orv3_common::time::Micros;

use super::cell::{InitialState, Load, MatrixCell};
use crate::checks::catalogue::Due;
use crate::checks::{Findings, Limit, Plan, Trial};
use crate::command::parse_time;
use crate::setup::ShelfType;
use crate::{Cells, Parts, Setup};

/// The shelf and slot of the unit that has the fault.
const UNIT: &str = "0 0";
/// From the fault to the outage, at least.
const FAULT_TIME: Micros = Micros::from_secs(8);
/// From the return of AC to the repairs: long enough for the recharge to show a fault that is still hidden.
const RECHARGE_TIME: Micros = Micros::from_secs(15);
/// A V2 battery has no second current sensor, and can tell only once its charge has ended.
const V2_RECHARGE_TIME: Micros = Micros::from_hours(1);
/// A controller misses nobody in its first 3 s.
const CONTROLLER_START: Micros = Micros::from_secs(4);
/// Standby at full load has the default siren and limit. The other cells have these, to save time. Like the
/// defaults, both outlast lowered PSUs.
const SHORT_SIREN_SECONDS: u64 = 12;
const SHORT_LIMIT_SECONDS: u64 = 20;
/// A forced discharge at a light load gets a siren delay that does not outlast lowered PSUs.
const SHORTEST_SIREN_SECONDS: u64 = 5;
const DEFAULT_LIMIT_SECONDS: u64 = 90;
/// A fault that is reported goes on for this long, so that what it does to the cells shows.
const SOAK_TIME: Micros = Micros::from_hours(48);

/// When something happened, relative to the cell's outage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    Before,
    During,
    After,
}

/// The first report that an operator got.
pub(super) struct Detection {
    pub(super) phase: Phase,
    /// From the fault, or from the start of a later phase.
    pub(super) delay: Micros,
    pub(super) how: String,
}

pub(super) struct Outcome {
    pub(super) findings: Findings,
    pub(super) detection: Option<Detection>,
    /// What the unit gave late in the outage, against the mean of the others. `None` if they gave nothing.
    pub(super) share: Option<f64>,
    pub(super) plan: Plan,
}

impl MatrixCell {
    fn full_watts(&self) -> usize {
        match self.shelf_type {
            ShelfType::V2 => 6600 * self.shelves,
            ShelfType::V3 => 3000 * (6 * self.shelves - 1),
        }
    }

    fn load_commands(&self) -> String {
        let full = self.full_watts();
        // A V2 module has no allowance for peaks.
        let peak = if self.shelf_type == ShelfType::V2 { full } else { full * 3 / 2 };
        match self.load {
            Load::Full => format!("load {full}"),
            // One SOH test can carry either, and the first only just.
            Load::Light => format!("load {}", if self.shelves == 1 { 1400 } else { 800 }),
            Load::Uneven => format!("load {}; peaks {peak} 50ms 1300ms", full / 5),
        }
    }

    /// How long the backup is set to last.
    fn backup_limit(&self) -> Micros {
        let is_standby = matches!(self.state, InitialState::Standby | InitialState::LongStandby);
        let has_defaults = self.shelf_type == ShelfType::V2 || (is_standby && self.load == Load::Full);
        Micros::from_secs(if has_defaults { DEFAULT_LIMIT_SECONDS } else { SHORT_LIMIT_SECONDS })
    }

    pub(super) fn run(&self, cells: &Cells) -> Outcome {
        let random = &mut fastrand::Rng::with_seed(self.seed());
        let setup = Setup {
            shelves: self.shelves,
            seed: self.seed(),
            pmc: self.shelf_type == ShelfType::V3,
            raised_output: self.state == InitialState::RaisedBackup,
            parts: Parts::draw(random),
            first_test_hours: (self.state == InitialState::OwnTest).then_some(0),
            cells: cells.clone(),
            ..Setup::default()
        };
        let mut trial = Trial::new(self.shelf_type, setup);
        let mut detection = None;
        let mut share = None;
        trial.guard(|trial| {
            self.enter_state(trial);
            trial.wait(Micros::from_millis(random.u64(..700)));
            (detection, share) = self.play_fault_and_outage(trial, random);
            self.check_report(detection.as_ref(), trial);
            trial.recover();
        });
        Outcome { findings: trial.findings, detection, share, plan: trial.plan }
    }

    fn enter_state(&self, trial: &mut Trial) {
        let is_v3 = self.shelf_type == ShelfType::V3;
        if is_v3 {
            trial.play("write all all Charge_Delay_Time 1");
        }
        if is_v3 && self.backup_limit().as_secs() == SHORT_LIMIT_SECONDS {
            let is_light_shave = self.state == InitialState::ForcedDischarge && self.load == Load::Light;
            let delay = if is_light_shave { SHORTEST_SIREN_SECONDS } else { SHORT_SIREN_SECONDS };
            trial.play(&format!("write all all 290 {delay}; write all all 289 {SHORT_LIMIT_SECONDS}"));
            // The writes have bypassed the controllers, whose mirrors would hold the old values for a while.
            trial.play("pmc all on");
            trial.wait(if self.state == InitialState::Standby {
                CONTROLLER_START
            } else {
                Micros::from_millis(100)
            });
        }
        match self.state {
            InitialState::Charging => {
                trial.play("charge all all 70");
                trial.wait(CONTROLLER_START);
            }
            InitialState::OwnTest => self.await_test(0, trial),
            InitialState::NeighboursTest => self.await_test(1, trial),
            InitialState::LongStandby if is_v3 => trial.play("pmc all remove"),
            _ => {}
        }
        trial.play(&self.load_commands());
        trial.wait(Micros::from_secs(1));
        match self.state {
            InitialState::ForcedDischarge => {
                trial.play("write all all Forced_Discharge_Time 600; write all all System_Control_Mode forced-discharge");
                trial.wait(Micros::from_millis(300));
                trial.play("psu low");
                trial.wait(Micros::from_secs(1));
            }
            InitialState::Backup | InitialState::RaisedBackup => {
                trial.play("ac off");
                trial.wait(Micros::from_secs(1));
            }
            InitialState::Update => {
                trial.play(&format!("update {UNIT} begin"));
                trial.wait(Micros::from_secs(1));
            }
            _ => {}
        }
        // What getting here has shown is not the fault's doing.
        trial.report = None;
    }

    fn await_test(&self, slot: usize, trial: &mut Trial) {
        let is_v3 = self.shelf_type == ShelfType::V3;
        if is_v3 {
            trial.play(&format!("pmc all remove; write 0 {slot} Override_Random_Number_Of_SOH_Test 0"));
        }
        while trial.state().shelves[0].bbus[slot].state != State::SohTest {
            if trial.time() > Micros::from_hours(2) {
                trial.fail("plan", "the SOH test did not begin".into());
                return;
            }
            trial.wait(Micros::from_secs(10));
        }
        if is_v3 {
            trial.play("pmc all on");
            trial.wait(CONTROLLER_START);
        }
    }

    fn inject_fault(&self, trial: &mut Trial) {
        if self.is_overload() {
            self.overload(trial);
        } else if !self.fault.text.is_empty() {
            trial.play(&self.command());
        }
    }

    /// Plays an overload whose size is written like `125% 11s`.
    fn overload(&self, trial: &mut Trial) {
        let (percent, length) = self.fault.size.split_once("% ").unwrap_or_default();
        // 180 W are 1 % of a shelf's rating.
        let watts = percent.parse::<usize>().unwrap_or_default() * 180 * self.shelves;
        trial.play(&format!("peaks off; load {watts}"));
        trial.wait(parse_time(length).unwrap_or_default());
        trial.play(&self.load_commands());
    }

    /// Plays the fault, the outage to its end, and the start of the recharge.
    ///
    /// Returns the first report, and the unit's share of the load late in the outage.
    fn play_fault_and_outage(
        &self,
        trial: &mut Trial,
        random: &mut fastrand::Rng,
    ) -> (Option<Detection>, Option<f64>) {
        let injected = trial.time();
        self.inject_fault(trial);
        let outage = if self.begins_in_outage() {
            // `enter_state` took AC away a second before the fault.
            injected - Micros::from_secs(1)
        } else {
            self.await_outage(trial, random);
            trial.play("ac off");
            trial.time()
        };
        trial.run_to(outage + self.backup_limit() - Micros::from_secs(4));
        if self.begins_in_outage() {
            self.check_undisturbed(trial);
        }
        let share = first_units_share(trial);
        trial.run_to(outage + self.backup_limit() + Micros::from_secs(2));
        let returned = trial.time();
        trial.play("ac on; psu normal");
        trial.wait(Micros::from_secs(3));
        let recharge_time = if self.shelf_type == ShelfType::V2 { V2_RECHARGE_TIME } else { RECHARGE_TIME };
        while trial.report.is_none() && trial.time() < returned + recharge_time {
            trial.wait(recharge_time / 15);
        }

        let detection = trial.report.clone().map(|(time, how)| {
            if time > returned {
                Detection { phase: Phase::After, delay: time - returned, how }
            } else if time > outage {
                Detection { phase: Phase::During, delay: time - outage.max(injected), how }
            } else {
                Detection { phase: Phase::Before, delay: time - injected, how }
            }
        });
        (detection, share)
    }

    fn await_outage(&self, trial: &mut Trial, random: &mut fastrand::Rng) {
        match (self.state, self.fault.due) {
            (InitialState::LongStandby, due) => {
                let hours = match due {
                    Due::Slowly(hours) => hours,
                    _ => 0,
                };
                let end = trial.time() + Micros::from_hours(hours);
                while trial.report.is_none() && trial.time() < end {
                    trial.wait(Micros::from_hours(1));
                }
                trial.wait(SOAK_TIME);
                if self.shelf_type == ShelfType::V3 {
                    trial.play("pmc all on");
                }
            }
            (InitialState::Standby, Due::Within(seconds)) => {
                trial.wait(Micros::from_secs(seconds) - FAULT_TIME)
            }
            (InitialState::Update, _) => trial.play(&format!("update {UNIT} whole")),
            _ => {}
        }
        trial.wait(FAULT_TIME);
        self.check_undisturbed(trial);
        // Half of the outages come in the handover, or in the dip just before it.
        if self.state == InitialState::ForcedDischarge && random.bool() {
            trial.play("write all all System_Control_Mode normal");
            if random.bool() {
                trial.play("psu normal");
            }
            trial.wait(Micros::from_millis(random.u64(..3000)));
        }
        trial.wait(Micros::from_millis(random.u64(..500)));
    }

    /// Checks that a rack with no fault is still in its state.
    ///
    /// A firmware that gave up every test and forced discharge at once would pass all the other checks.
    fn check_undisturbed(&self, trial: &mut Trial) {
        if !self.fault.text.is_empty() {
            return;
        }
        let mut highest: f64 = 0.0;
        for _ in 0..3 {
            trial.wait(Micros::from_millis(100));
            highest = highest.max(trial.state().bus_v);
        }
        let state = trial.state().shelves[0].bbus[0].state;
        let is_as_before = match self.state {
            InitialState::OwnTest => state == State::SohTest || self.shelf_type == ShelfType::V2,
            InitialState::NeighboursTest => state == State::Assist,
            InitialState::ForcedDischarge => state == State::Shave,
            InitialState::RaisedBackup => highest > 50.0,
            _ => true,
        };
        if !is_as_before {
            trial.fail("plan", format!("with no fault, the unit has gone to {state:?} at {highest:.1} V"));
        }
    }

    /// Checks that the fault was reported by the time that the catalogue gives.
    fn check_report(&self, detection: Option<&Detection>, trial: &mut Trial) {
        let is_within = |limit: Micros| {
            detection.is_some_and(|detection| detection.phase == Phase::Before && detection.delay <= limit)
        };
        let is_in_time = match (self.due(), self.state) {
            (Due::NoFault, _) => {
                self.check_no_fault_is_reported(detection, trial);
                true
            }
            (Due::Within(seconds), InitialState::Standby) => is_within(Micros::from_secs(seconds)),
            (Due::Slowly(hours), InitialState::LongStandby) => is_within(Micros::from_hours(hours)),
            (Due::Slowly(_) | Due::Never(_), _) => true,
            (Due::AtFullLoad, _) if self.load != Load::Full => true,
            (Due::Within(_) | Due::InUse | Due::AtFullLoad, _) => detection.is_some(),
        };
        if !is_in_time {
            let what = match detection {
                Some(late) => {
                    format!("it came too late, after {:.1} s: {}", late.delay.as_secs_f64(), late.how)
                }
                None => "the fault was not reported".into(),
            };
            trial.fail("report", what);
        }
    }

    fn check_no_fault_is_reported(&self, detection: Option<&Detection>, trial: &mut Trial) {
        if let Some(detection) = detection {
            trial.fail("report", format!("a false one: {}", detection.how));
        }
        // Mains that return while the PSUs are still lowered are listed with the other limits.
        let is_listed = self.fault.kind == "flap" && self.state == InitialState::ForcedDischarge;
        let mut limits = trial.findings.limits.iter();
        if let Some(limit) = limits.find(|&&limit| !(is_listed && limit == Limit::LoweredPsus)) {
            trial.fail("limit", format!("with no fault: {}", limit.effect()));
        }
    }

    /// VOUT_SEL that is held at the wrong level must be reported, and which that is depends on the state.
    fn due(&self) -> Due {
        let is_wrong_level = (self.fault.size == "high") != (self.state == InitialState::RaisedBackup);
        if self.fault.kind == "wire SHELF vout-sel" && is_wrong_level {
            Due::Within(8)
        } else {
            self.fault.due
        }
    }
}

fn first_units_share(trial: &mut Trial) -> Option<f64> {
    let state = trial.state();
    let (first, others) = state.shelves[0].bbus.split_first()?;
    let mean = others.iter().map(|bbu| bbu.output_a).sum::<f64>() / others.len() as f64;
    if mean > 0.0 { Some(first.output_a / mean) } else { None }
}
