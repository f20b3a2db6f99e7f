//! `shelf-sim torture`: random faults in simulated time, with checks after every step.

mod checks;
mod plan;
mod reader;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use orv3_common::time::Micros;
use pmc::terminal::say;

use checks::{Breach, Watch};
use plan::Plan;

use crate::play::scenario::Scenario;
use crate::rack::Rack;
use crate::timeline::clock;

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
        let breaches = play(&Plan::from(Scenario::load(path, None)?));
        breaches.iter().try_for_each(|breach| say(describe(breach)))?;
        ensure!(breaches.is_empty(), "a check failed");
        return say("every check held");
    }
    let mut failures = 0;
    for seed in (u64::from(arguments.first)..).take(arguments.seeds as usize) {
        let plan = Plan::draw(seed);
        let breaches = play(&plan);
        breaches.iter().try_for_each(|breach| say(format!("seed {seed}: {}", describe(breach))))?;
        let Some(breach) = breaches.first() else { continue };
        failures += 1;
        if failures <= MOST_FILES {
            let path = arguments.out.join(format!("torture-{seed}.toml"));
            std::fs::write(&path, shorten(plan, breach).to_scenario(breach.check))
                .with_context(|| format!("cannot write {}", path.display()))?;
            say(format!("  shelf-sim torture --replay {}", path.display()))?;
        }
    }
    ensure!(failures == 0, "{failures} of {} seeds failed", arguments.seeds);
    say(format!("every check held for {} seeds", arguments.seeds))
}

fn describe(breach: &Breach) -> String {
    format!("{}, at {}: {}", breach.check, clock(breach.time), breach.what)
}

/// Returns the first breach of each check.
fn play(plan: &Plan) -> Vec<Breach> {
    let mut rack = Rack::new(&plan.setup);
    let mut watch = Watch::new(&rack, plan.setup.seed);
    let run_until = |rack: &mut Rack, watch: &mut Watch, time: Micros| {
        while rack.step_towards(time) {
            watch.check(rack);
        }
    };
    let (healing, end) = plan.healing();
    for (time, command) in plan.steps.iter().chain(&healing) {
        run_until(&mut rack, &mut watch, *time);
        // A write to a unit that has just been pulled fails, as it would.
        rack.apply(command).ok();
        watch.note(command, &rack);
    }
    run_until(&mut rack, &mut watch, end);
    watch.finish(&rack)
}

/// Leaves out every step that the same check fails without.
fn shorten(mut plan: Plan, breach: &Breach) -> Plan {
    for index in (0..plan.steps.len()).rev() {
        let step = plan.steps.remove(index);
        if !play(&plan).iter().any(|other| other.check == breach.check) {
            plan.steps.insert(index, step);
        }
    }
    plan
}
