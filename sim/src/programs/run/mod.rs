//! `shelf-sim run`: plays a scenario in simulated time, and prints its timeline.
//!
//! `trace` samples the run for the CSV file, and `plot` draws those samples.

mod plot;
mod trace;

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use orv3_common::time::Micros;
use pmc::host::terminal::say;
use pmc_core::model::alarm::AlarmKind;

use trace::Trace;

use super::progress::Progress;
use super::scenario::Scenario;
use crate::command::Action;
use crate::observe::text::{EventFormatter, format_line, format_time};
use crate::observe::timeline::Event;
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
    /// Run the first BBU as the image in this folder, such as target/firmware/mps2-an386, under QEMU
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

struct Player {
    rack: Box<dyn AnyRack>,
    trace: Trace,
    formatter: EventFormatter,
    progress: Progress,
    duration: Micros,
    json: bool,
    /// The alarms that stand, by kind of shelf, shelf, kind and slot.
    alarms: Vec<(&'static str, usize, AlarmKind, Option<u8>)>,
    /// The bus's lowest voltage, and when.
    lowest: (f64, Micros),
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
    let mut player = Player {
        trace: Trace::new(&*rack, scenario.duration, csv, plot.is_some())
            .context("cannot write the CSV file")?,
        formatter: EventFormatter::default(),
        progress: Progress::new(),
        duration: scenario.duration,
        json: arguments.json,
        alarms: Vec::new(),
        lowest: (rack.bus_volts(), Micros::ZERO),
        rack,
    };
    player.play(&scenario)?;
    player.trace.finish(&*player.rack).context("cannot write the CSV file")?;
    if let Some(mut file) = plot {
        file.write_all(plot::draw(&scenario.title, &player.trace)?.as_bytes())
            .context("cannot write the plot")?;
    }
    Ok(())
}

fn build_rack(scenario: &Scenario, emulated_build: Option<&Path>) -> Result<Box<dyn AnyRack>> {
    match scenario.shelf_type {
        ShelfType::V2 => {
            ensure!(emulated_build.is_none(), "only a V3 image runs in QEMU");
            Ok(Box::new(V2Rack::new(&scenario.setup)))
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
        let image = build.join("application.img");
        let bootloader = build.join("bootloader.elf");
        pmc::host::files::outputs::check(
            &outputs,
            &[("the emulated image", &image), ("the emulated bootloader", &bootloader)],
        )?;
    }
    Ok(())
}

impl Player {
    fn play(&mut self, scenario: &Scenario) -> Result<()> {
        if !self.json && !scenario.title.is_empty() {
            say(&scenario.title)?;
        }
        for (index, (at, command)) in scenario.steps.iter().enumerate() {
            self.run_until(*at)?;
            self.print("command", format!("> {command}"), command)?;
            // The time that `advance` takes is in the steps after it.
            if matches!(command.action, Action::Advance(_)) {
                continue;
            }
            let outputs = self.rack.apply(command).map_err(|error| scenario.error_in_step(index, error))?;
            for output in outputs {
                self.print("output", output.clone(), output)?;
            }
        }
        self.run_until(scenario.duration)?;
        let (volts, when) = self.lowest;
        let summary = format!("the bus was lowest at {}, with {volts:.2} V", format_time(when));
        self.print("end", format!("end: {summary}"), summary)
    }

    fn run_until(&mut self, time: Micros) -> Result<()> {
        while self.rack.step_towards(time) {
            let now = self.rack.time();
            let events = self.rack.take_events();
            if self.rack.bus_volts() < self.lowest.0 {
                self.lowest = (self.rack.bus_volts(), now);
            }
            self.trace.record(&*self.rack, &events).context("cannot write the CSV file")?;
            let lines = if self.json {
                events.iter().map(json_line).collect()
            } else {
                self.formatter.complete_lines(events, now)
            };
            self.say_all(lines)?;
            self.print_new_alarms()?;
            self.progress.show_time(now, self.duration);
        }
        let rest = self.formatter.finish(Vec::new());
        self.say_all(rest)
    }

    fn print_new_alarms(&mut self) -> Result<()> {
        let before = std::mem::take(&mut self.alarms);
        let mut news = Vec::new();
        for (place, alarms) in [("shelf", self.rack.alarms()), ("PSU shelf", self.rack.psu_alarms())] {
            for (shelf, alarm) in alarms {
                let name = (place, shelf, alarm.kind, alarm.slot);
                if !before.contains(&name) {
                    news.push(format!("{place} {shelf}: ALARM: {}", alarm.message));
                }
                self.alarms.push(name);
            }
        }
        for text in news {
            self.print("alarm", text.clone(), text)?;
        }
        Ok(())
    }

    fn print(&mut self, key: &str, for_people: String, for_json: impl std::fmt::Display) -> Result<()> {
        let time = self.rack.time();
        let line = if self.json {
            serde_json::json!({ "time_s": time.as_secs_f64(), key: for_json.to_string() }).to_string()
        } else {
            format_line(time, for_people)
        };
        self.say_all(vec![line])
    }

    fn say_all(&mut self, lines: Vec<String>) -> Result<()> {
        for line in lines {
            self.progress.clear();
            say(line)?;
        }
        Ok(())
    }
}

fn json_line(event: &Event) -> String {
    let Event { time, shelf, slot, change } = event;
    serde_json::json!({ "time_s": time.as_secs_f64(), "shelf": shelf, "slot": slot, "event": change.to_string() }).to_string()
}
