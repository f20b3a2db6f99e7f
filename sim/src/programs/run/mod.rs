//! `shelf-sim run`: plays a scenario in simulated time, and prints its timeline.
//!
//! The `player` takes the rack through it, for the `printer` and the assertions, and has the `bus` watched. `trace`
//! samples the run for the CSV file, and `plot` draws those samples.

mod bus;
mod player;
mod plot;
mod printer;
mod trace;

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use player::Player;
use trace::Trace;

use super::assertions::Judge;
use super::scenario::Scenario;
use crate::observe::text::format_time;
use crate::rack::{AnyRack, Rack, V2Rack};
use crate::setup::{ShelfType, ShelfTypes};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The scenario file, or the name of an example
    scenario: PathBuf,
    /// Use this seed in place of the file's
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Use these shelves in place of the file's: v3, hpr, v2, or a list such as v3,hpr
    #[arg(long, value_name = "TYPES")]
    shelf_type: Option<ShelfTypes>,
    /// Run the first BBU as the image in this folder, such as target/firmware/stm32g474, in an emulator
    #[arg(long, value_name = "DIR")]
    emulate: Option<PathBuf>,
    /// Write samples of the run to this file
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Draw the run in this file
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Print the timeline as JSON, one object on each line
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let mut scenario = Scenario::load(&arguments.scenario, arguments.shelf_type.as_ref())?;
    if let Some(seed) = arguments.seed {
        scenario.setup.seed = seed;
    }
    check_outputs(arguments, &scenario)?;
    if let Some(path) = &arguments.plot {
        ensure!(
            path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("svg")),
            "a plot is SVG, so its name must end in .svg"
        );
    }
    // The files are opened first, so that a wrong path does not cost a long run.
    let create = |path: &Path| File::create(path).with_context(|| format!("cannot write {}", path.display()));
    let csv = arguments.csv.as_deref().map(create).transpose()?;
    let plot = arguments.plot.as_deref().map(create).transpose()?;

    let rack = build_rack(&scenario, arguments.emulate.as_deref())?;
    let trace =
        Trace::new(&*rack, scenario.duration, csv, plot.is_some()).context("cannot write the CSV file")?;
    let mut player = Player::new(&scenario, rack, trace, arguments.json);
    let played = player.play().and_then(|()| finish_files(&mut player, &scenario, plot));
    // These come first, since they may be the cause of any other failure.
    let violations = player.rack.violations();
    ensure!(
        violations.is_empty(),
        "the image did what the chip forbids, or what is not modelled: {}",
        violations.join("; ")
    );
    // An assertion that has failed came before whatever else ended the run.
    verdict(&player.judge, &scenario)?;
    played?;
    if let Some(time) = player.bus.first_down
        && scenario.assertions.is_empty()
    {
        let time = format_time(time);
        let advice = "the scenario asserts nothing, so that is no failure";
        writeln!(std::io::stderr(), "shelf-sim: warning: the bus went down at {time}; {advice}").ok();
    }
    player.printer.error.map_or(Ok(()), Err)
}

fn finish_files(player: &mut Player<'_>, scenario: &Scenario, plot: Option<File>) -> Result<()> {
    player.trace.finish(&*player.rack).context("cannot write the CSV file")?;
    if let Some(mut file) = plot {
        file.write_all(plot::draw(&scenario.title, &player.trace)?.as_bytes())
            .context("cannot write the plot")?;
    }
    Ok(())
}

fn verdict(judge: &Judge<'_>, scenario: &Scenario) -> Result<()> {
    let failures = judge.failures();
    let Some((first, others)) = failures.split_first() else { return Ok(()) };
    let mut message = first.message.clone();
    if !others.is_empty() {
        message += &format!(" (and {} more failed)", others.len());
    }
    Err(scenario.error_in_assertion(first.index, message).into())
}

fn build_rack(scenario: &Scenario, emulated_build: Option<&Path>) -> Result<Box<dyn AnyRack>> {
    match scenario.shelf_type {
        ShelfType::V2 => {
            let mut rack = V2Rack::new(&scenario.setup);
            if let Some(build) = emulated_build {
                rack.emulate(build)?;
            }
            Ok(Box::new(rack))
        }
        ShelfType::V3 => {
            let mut rack = Rack::new(&scenario.setup);
            if let Some(build) = emulated_build {
                rack.emulate(build)?;
            }
            Ok(Box::new(rack))
        }
    }
}

/// Refuses outputs that would overwrite an input, or each other.
fn check_outputs(arguments: &Arguments, scenario: &Scenario) -> Result<()> {
    let outputs: Vec<_> = arguments.csv.iter().chain(&arguments.plot).collect();
    pmc::host::files::outputs::check(&outputs, &[("the scenario", &arguments.scenario)])?;
    for file in &scenario.cell_files {
        pmc::host::files::outputs::check(&outputs, &[("the cell's file", file)])?;
    }
    if let Some(build) = &arguments.emulate {
        for (what, name) in [
            ("the emulated image", "application.img"),
            ("the emulated image", "first-slot.bin"),
            ("the emulated bootloader", "bootloader.elf"),
            ("the emulated bootloader", "bootloader.bin"),
        ] {
            pmc::host::files::outputs::check(&outputs, &[(what, &build.join(name))])?;
        }
    }
    Ok(())
}
