//! `shelf-sim torture`: random faults in simulated time, with checks after every step.

mod checks;
mod plan;
mod reader;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc;
use std::thread;

use anyhow::{Context, Result, ensure};
use orv3_common::time::Micros;
use pmc::terminal::say;

use checks::{Breach, Watch};
use plan::Plan;

use crate::play::scenario::Scenario;
use crate::progress::Progress;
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
    let (next, (sender, outcomes)) = (AtomicU64::new(0), mpsc::sync_channel(0));
    let next_seed = || {
        let turn = next.fetch_add(1, Ordering::Relaxed);
        (turn < arguments.seeds.into()).then_some(turn + u64::from(arguments.first))
    };
    thread::scope(|scope| {
        for sender in vec![sender; thread::available_parallelism().map_or(1, usize::from)] {
            scope.spawn(move || {
                std::iter::from_fn(next_seed).all(|seed| sender.send((seed, play(&Plan::draw(seed)))).is_ok())
            });
        }
        report(outcomes, arguments)
    })
}

fn report(outcomes: mpsc::Receiver<(u64, Vec<Breach>)>, arguments: &Arguments) -> Result<()> {
    let (mut progress, mut failures) = (Progress::new(), 0);
    for (done, (seed, breaches)) in (1..).zip(outcomes) {
        progress.show(|| format!("ran {done} of {} seeds", arguments.seeds));
        let Some(breach) = breaches.first() else { continue };
        progress.clear();
        breaches.iter().try_for_each(|breach| say(format!("seed {seed}: {}", describe(breach))))?;
        failures += 1;
        if failures <= MOST_FILES {
            let path = arguments.out.join(format!("torture-{seed}.toml"));
            std::fs::write(&path, shorten(Plan::draw(seed), breach).to_scenario(breach.check))
                .with_context(|| format!("cannot write {}", path.display()))?;
            say(format!("  shelf-sim torture --replay {}", path.display()))?;
        }
    }
    progress.clear();
    ensure!(failures == 0, "{failures} of {} seeds failed", arguments.seeds);
    say(format!("every check held for {} seeds", arguments.seeds))
}

fn describe(breach: &Breach) -> String {
    format!("{}, at {}: {}", breach.check, clock(breach.time), breach.what)
}

/// Returns the first breach of each check. A panic is a finding like any other.
fn play(plan: &Plan) -> Vec<Breach> {
    let mut rack = Rack::new(&plan.setup);
    catch_unwind(AssertUnwindSafe(|| watch_over(&mut rack, plan))).unwrap_or_else(|_| {
        vec![Breach { check: "panic", time: rack.time(), what: "see standard error".into() }]
    })
}

fn watch_over(rack: &mut Rack, plan: &Plan) -> Vec<Breach> {
    let mut watch = Watch::new(rack, plan.setup.seed);
    let run_until = |rack: &mut Rack, watch: &mut Watch, time: Micros| {
        while rack.step_towards(time) {
            watch.check(rack);
        }
    };
    let (healing, end) = plan.healing();
    for (time, command) in plan.steps.iter().chain(&healing) {
        run_until(rack, &mut watch, *time);
        // A write to a unit that has just been pulled fails, as it would.
        rack.apply(command).ok();
        watch.note(command, rack);
    }
    run_until(rack, &mut watch, end);
    watch.finish(rack)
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
