//! Plays commands against a rack under the checks, and records them, so that a failure can be played again.

use std::panic::{AssertUnwindSafe, catch_unwind};

use bbu_fw::State;
use orv3_common::time::Micros;

use super::checker::Checker;
use super::findings::Findings;
use super::plan::Plan;
use super::v2::V2Checker;
use super::v3::V3Checker;
use crate::setup::ShelfType;
use crate::{Command, RackState, Setup};

/// Commands that take every cause away. A V2 shelf has no use for some of them.
const REPAIRS: [&str; 11] = [
    "ac on",
    "peaks off",
    "psu normal",
    "insert all all",
    "fault all all clear",
    "wire all all sound",
    "chain all join",
    "noise all 0",
    "pmc all on",
    "module all all repair",
    "load 4000",
];
/// What an operator would do once every unit is awake and its causes have gone.
const OPERATOR_RESETS: [&str; 2] =
    ["write all all System_Control_Mode normal", "write all all BBU_Clear_Fault 1"];
const REPAIR_TIME: Micros = Micros::from_secs(6);
const RECOVERY_TIME: Micros = Micros::from_secs(5);
const REPORT_PERIOD: Micros = Micros::from_millis(50);

/// One rack under the checks.
pub(crate) struct Trial {
    checker: Box<dyn Checker>,
    /// What has been played, up to the recovery.
    pub(crate) plan: Plan,
    pub(crate) findings: Findings,
    /// The first thing that an operator was told, and when.
    pub(crate) report: Option<(Micros, String)>,
    next_report: Micros,
}

impl Trial {
    pub(crate) fn new(shelf_type: ShelfType, setup: Setup) -> Self {
        let checker: Box<dyn Checker> = match shelf_type {
            ShelfType::V2 => Box::new(V2Checker::new(&setup)),
            ShelfType::V3 => Box::new(V3Checker::new(&setup)),
        };
        Self {
            checker,
            plan: Plan { shelf_type, setup, steps: Vec::new(), duration: Micros::ZERO },
            findings: Findings::default(),
            report: None,
            next_report: Micros::ZERO,
        }
    }

    /// Plays a whole plan, and then the recovery.
    pub(crate) fn run(plan: &Plan) -> Findings {
        let mut trial = Self::new(plan.shelf_type, plan.setup.clone());
        trial.guard(|trial| {
            for (time, command) in &plan.steps {
                trial.run_to(*time);
                trial.apply(command.clone());
            }
            trial.run_to(plan.duration);
            trial.recover();
        });
        trial.findings
    }

    /// Runs `work`, and records a panic as a violation like any other.
    pub(crate) fn guard(&mut self, work: impl FnOnce(&mut Self)) {
        if catch_unwind(AssertUnwindSafe(|| work(self))).is_err() {
            self.fail("panic", "see standard error".into());
        }
    }

    pub(crate) fn fail(&mut self, check: &'static str, what: String) {
        let time = self.time();
        self.findings.add(check, time, what);
    }

    pub(crate) fn time(&mut self) -> Micros {
        self.checker.rack().time()
    }

    pub(crate) fn state(&mut self) -> RackState {
        self.checker.rack().state()
    }

    /// Applies commands that are separated by semicolons.
    pub(crate) fn play(&mut self, commands: &str) {
        for text in commands.split(';') {
            match text.parse() {
                Ok(command) => self.apply(command),
                Err(error) => self.fail("plan", format!("`{text}`: {error}")),
            }
        }
    }

    fn apply(&mut self, command: Command) {
        // A unit can fail while it is out. A write to one that has just been pulled fails, as it would.
        self.checker.rack().force(&command).ok();
        self.checker.note(&command);
        let time = self.time();
        self.plan.steps.push((time, command));
    }

    pub(crate) fn wait(&mut self, span: Micros) {
        let end = self.time() + span;
        self.run_to(end);
    }

    pub(crate) fn run_to(&mut self, time: Micros) {
        while self.checker.rack().step_towards(time) {
            self.checker.check(&mut self.findings);
            let now = self.time();
            if self.report.is_none() && now >= self.next_report {
                self.next_report = now + REPORT_PERIOD;
                self.report = self.checker.report().map(|what| (now, what));
            }
        }
        self.plan.duration = self.time();
    }

    /// Repairs everything, and checks that the rack comes back.
    pub(crate) fn recover(&mut self) {
        // The recovery is no part of the plan, and what it reports is no part of the outcome.
        let played = self.plan.clone();
        let report = self.report.take();
        self.play(&REPAIRS.join(";"));
        self.wait(REPAIR_TIME);
        match played.shelf_type {
            ShelfType::V2 => self.reset_stopped_batteries(),
            ShelfType::V3 => self.play(&OPERATOR_RESETS.join(";")),
        }
        self.wait(RECOVERY_TIME);
        self.checker.check_recovery(&mut self.findings);
        self.plan = played;
        self.report = report;
    }

    /// Only a reset or reinsertion clears a V2 battery's Fail, or wakes one that has given up on its charger.
    fn reset_stopped_batteries(&mut self) {
        for (shelf, batteries) in self.state().shelves.iter().enumerate() {
            for (slot, battery) in batteries.bbus.iter().enumerate() {
                if battery.alert || battery.state == State::Sleep {
                    self.play(&format!("reset {shelf} {slot}"));
                }
            }
        }
    }
}
