//! `shelf-sim torture`: random faults in simulated time, with checks after every step.
//!
//! `plan` draws what each seed does. A plan that fails is shortened, and written as a scenario.

mod plan;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use pmc::host::terminal::say;

use super::files::{make_folder, write_file};
use super::parallel;
use super::progress::Progress;
use super::scenario::Scenario;
use crate::checks::{Findings, Limit, Plan, Trial, Violation};
use crate::command::{Action, BbuAction};
use crate::setup::{Generation, Setup, ShelfType};

/// Shortening takes many runs, so only the first few failures get a file.
const MOST_FILES: usize = 5;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// How many seeds to run
    #[arg(long, value_name = "N", default_value_t = 100)]
    seeds: u32,
    /// The first of them
    #[arg(long, value_name = "N", default_value_t = 0)]
    first: u32,
    /// Where to write the scenarios of failures
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
    /// Run the checks on this scenario, in place of any seeds
    #[arg(long, value_name = "FILE", conflicts_with_all = ["seeds", "first"])]
    replay: Option<PathBuf>,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    if let Some(path) = &arguments.replay {
        return replay(path);
    }
    let folder = &arguments.out;
    make_folder(folder)?;
    let seed_of = |job: usize| job as u64 + u64::from(arguments.first);
    let mut progress = Progress::new();
    let mut done = 0;
    let mut failures = 0;
    let play = |job| Trial::run(&plan::draw(seed_of(job)));
    let mut limited: BTreeMap<Limit, u32> = BTreeMap::new();
    parallel::run(arguments.seeds as usize, play, |job, Findings { violations, limits }| {
        for limit in limits {
            *limited.entry(limit).or_default() += 1;
        }
        let seed = seed_of(job);
        done += 1;
        progress.show(|| format!("ran {done} of {} seeds", arguments.seeds));
        let Some(first) = violations.first() else { return Ok(()) };
        progress.clear();
        for violation in &violations {
            say(format!("seed {seed}: {violation}"))?;
        }
        failures += 1;
        if failures <= MOST_FILES {
            let path = folder.join(format!("torture-{seed}.toml"));
            let title = format!("The check `{}` fails", first.check);
            write_file(&path, &shorten(plan::draw(seed), first).to_scenario(&title))?;
            say(format!("  shelf-sim torture --replay {}", path.display()))?;
        }
        Ok(())
    })?;
    progress.clear();
    for (limit, seeds) in limited {
        writeln!(std::io::stderr(), "{seeds} met a physical limit: {}", limit.effect()).ok();
    }
    ensure!(failures == 0, "{failures} of {} seeds failed", arguments.seeds);
    say(format!("every check held for {} seeds", arguments.seeds))
}

impl From<Scenario> for Plan {
    fn from(scenario: Scenario) -> Self {
        // The time that an `advance` takes is in the steps after it.
        let steps = scenario
            .steps
            .into_iter()
            .filter(|(_, command)| !matches!(command.action, Action::Advance(_)))
            .collect();
        let setup = Setup { pmc: scenario.shelf_type == ShelfType::V3, ..scenario.setup };
        Self { shelf_type: scenario.shelf_type, setup, steps, duration: scenario.duration }
    }
}

fn replay(path: &Path) -> Result<()> {
    let plan = Plan::from(Scenario::load(path, None)?);
    ensure!(
        !plan.setup.psus && !plan.setup.generations.contains(&Generation::Hpr),
        "the checks know neither HPR shelves nor PSU shelves; `shelf-sim run` plays this scenario"
    );
    let replaces = |action: &Action| matches!(action, Action::Bbus { action: BbuAction::Replace, .. });
    ensure!(
        !plan.steps.iter().any(|(_, command)| replaces(&command.action)),
        "the checks follow the units that a rack starts with, so they cannot judge `replace`"
    );
    let violations = Trial::run(&plan).violations;
    for violation in &violations {
        say(violation)?;
    }
    ensure!(violations.is_empty(), "a check failed");
    say("every check held")
}

/// Removes every step that is not needed to make the same check fail.
fn shorten(mut plan: Plan, violation: &Violation) -> Plan {
    for index in (0..plan.steps.len()).rev() {
        let step = plan.steps.remove(index);
        let still_fails = Trial::run(&plan).violations.iter().any(|other| other.check == violation.check);
        if !still_fails {
            plan.steps.insert(index, step);
        }
    }
    plan
}
