//! SOH error, and promised against delivered backup time, over cells, temperatures and ages.
//!
//! All of it is in simulated time, so it repeats exactly. `tests/bench packs [CELL...]` runs it.
#![allow(clippy::unwrap_used)]

mod plot;

use std::path::Path;
use std::process::ExitCode;

use orv3_common::pack::report::Outcome;
use rack_tests::pack_trial::PackTrial;
use shelf_sim::{Cells, Parts};

const CELLS: [&str; 3] = ["reference-30a", "lg-hg2", "samsung-30q"];
const HEALTHS: [u32; 5] = [100, 90, 80, 70, 60];
const TEMPERATURES: [u32; 4] = [0, 10, 25, 40];
/// A test's result is judged at this temperature and above. Below it, the unit is tested at `ROOM_CELSIUS` and then cooled.
const COLDEST_TEST: u32 = 10;
const ROOM_CELSIUS: u32 = 25;
const SOH_POINTS: f64 = 2.0;
const MOST_UNDER: f64 = 0.15;
const LEAST_JUDGED_SECONDS: f64 = 90.0;

/// One of the packs that each row is measured on.
#[derive(Clone, Copy)]
struct Variant {
    parts: Parts,
    slot: usize,
    /// The pack is tested at room temperature, and backs up at the case's temperature.
    is_tested_elsewhere: bool,
    /// The commands that run between the recharge and the outage.
    then: &'static str,
}

const VARIANTS: [Variant; 6] = [
    Variant { parts: Parts::Opposed, slot: 0, is_tested_elsewhere: false, then: "advance 1s" },
    Variant { parts: Parts::Opposed, slot: 1, is_tested_elsewhere: false, then: "advance 1s" },
    Variant { parts: Parts::Opposed, slot: 0, is_tested_elsewhere: true, then: "advance 1s" },
    Variant { parts: Parts::Corners, slot: 0, is_tested_elsewhere: true, then: "reset UNIT; advance 1m" },
    Variant {
        parts: Parts::Corners,
        slot: 1,
        is_tested_elsewhere: false,
        then: "charge UNIT 90; advance 1m",
    },
    Variant { parts: Parts::Drawn, slot: 0, is_tested_elsewhere: false, then: "advance 10d" },
];

struct Case {
    cell: usize,
    health: u32,
    celsius: u32,
    /// `None` if the pack was tested at another temperature.
    outcome: Option<Outcome>,
    health_error: f64,
    promised: f64,
    delivered: f64,
}

impl Case {
    /// How far the promise fell short of the delivered time, as a share. `None` if that is too short to judge.
    fn under(&self) -> Option<f64> {
        (self.delivered >= LEAST_JUDGED_SECONDS).then(|| 1.0 - self.promised / self.delivered)
    }

    /// A test may stay too shallow only where the 90 s that it must leave are half of the pack.
    fn is_excused_or_measured(&self) -> bool {
        match self.outcome {
            None | Some(Outcome::Measured) => true,
            Some(Outcome::TooShallow) => self.delivered < 2.0 * LEAST_JUDGED_SECONDS,
            Some(_) => false,
        }
    }

    fn measured_error(&self) -> Option<f64> {
        (self.outcome == Some(Outcome::Measured)).then_some(self.health_error)
    }
}

fn measure(cell: usize, cells: &Cells, health: u32, celsius: u32, number: usize) -> Case {
    let variant = VARIANTS[number];
    let seed = u64::from(health * 1000 + celsius * 10) + number as u64;
    let is_elsewhere = celsius < COLDEST_TEST || (variant.is_tested_elsewhere && celsius != ROOM_CELSIUS);
    let test_celsius = if is_elsewhere { ROOM_CELSIUS } else { celsius };
    let mut trial = PackTrial::new(cells, variant.parts, seed, variant.slot);
    let outcome = trial.play(&format!("ambient {test_celsius}; health UNIT {health}; advance 3h")).test();
    let health_error = trial.health_error();
    trial.recharge().play(&format!("ambient {celsius}; advance 3h; {}", variant.then));
    let promised = trial.promised_seconds(100);
    let delivered = trial.delivered_seconds(100);
    Case {
        cell,
        health,
        celsius,
        outcome: (!is_elsewhere).then_some(outcome),
        health_error,
        promised,
        delivered,
    }
}

fn range(values: impl Iterator<Item = f64> + Clone, show: fn(f64) -> String) -> String {
    match (values.clone().reduce(f64::min).map(show), values.reduce(f64::max).map(show)) {
        (Some(least), Some(most)) if least != most => format!("{least} to {most}"),
        (Some(only), _) => only,
        _ => "-".into(),
    }
}

fn print_row(name: &str, cases: &[Case]) {
    let tested = cases.iter().filter(|case| case.outcome.is_some()).count();
    let measured = cases.iter().filter_map(Case::measured_error);
    let mut row = format!("| {name} | {} | {} of {tested} ", cases[0].health, measured.clone().count());
    row += &format!("| {} ", range(measured, |error| format!("{error:+.1}")));
    // The first variant has the highest resistance.
    for at_one_temperature in cases.chunk_by(|a, b| a.celsius == b.celsius) {
        row += &format!("| {:.0} / {:.0} ", at_one_temperature[0].promised, at_one_temperature[0].delivered);
    }
    println!(
        "{row}| {} |",
        range(cases.iter().filter_map(Case::under), |under| format!("{:.0}", 100.0 * under))
    );
}

fn print_summary(names: &[String], cases: &[Case]) -> bool {
    let is_off = |case: &Case| case.measured_error().is_some_and(|error| error.abs() > SOH_POINTS);
    let is_over = |case: &Case| case.promised > case.delivered;
    let is_far_under = |case: &Case| case.under().is_some_and(|under| under > MOST_UNDER);
    let count = |test: &dyn Fn(&Case) -> bool| cases.iter().filter(|case| test(case)).count();
    println!(
        "\nSOH results over 2 points off: {} of {}",
        count(&is_off),
        count(&|case| case.measured_error().is_some())
    );
    for outcome in (2..).map_while(Outcome::from_code) {
        println!("No result, because {}: {}", outcome.about(), count(&|case| case.outcome == Some(outcome)));
    }
    println!("Promises over the truth: {} of {}", count(&is_over), cases.len());
    println!(
        "Promises over 15 % under it: {} of {}",
        count(&is_far_under),
        count(&|case| case.under().is_some())
    );
    let mut all_met = true;
    for (index, case) in cases.iter().enumerate() {
        if is_off(case) || is_over(case) || is_far_under(case) || !case.is_excused_or_measured() {
            all_met = false;
            println!(
                "MISSED: {} at {} % and {} °C, pack {}: {:?} {:+.1}; {:.0} s promised, {:.0} s delivered",
                names[case.cell],
                case.health,
                case.celsius,
                index % VARIANTS.len(),
                case.outcome,
                case.health_error,
                case.promised,
                case.delivered
            );
        }
    }
    all_met
}

/// Prints the results of the same cells in units that keep the built-in profile.
fn print_wrong_profiles(names: &[String], all_cells: &[Cells]) {
    println!(
        "\n| Cell, with the built-in profile | Tests | Noticed | No result | A result: its error |\n|---|---|---|---|---|"
    );
    for (name, cells) in names.iter().zip(all_cells) {
        let mut results = Vec::new();
        for health in HEALTHS {
            for celsius in TEMPERATURES.into_iter().filter(|&celsius| celsius >= COLDEST_TEST) {
                let mut trial = PackTrial::new(
                    &cells.clone().unprovisioned(),
                    Parts::Corners,
                    (health + celsius).into(),
                    0,
                );
                let outcome =
                    trial.play(&format!("ambient {celsius}; health UNIT {health}; advance 3h")).test();
                results.push((outcome, trial.health_error()));
            }
        }
        let errors = results.iter().filter(|result| result.0 == Outcome::Measured).map(|result| result.1);
        let noticed = results.iter().filter(|result| result.0 == Outcome::Misfit).count();
        let without = results.len() - noticed - errors.clone().count();
        println!(
            "| {name} | {} | {noticed} | {without} | {} |",
            results.len(),
            range(errors, |error| format!("{error:+.1}"))
        );
    }
}

/// Loads a built-in cell or a curve's file. A profile's file may follow a colon, and then replaces the
/// simulator's own fit.
fn load(root: &Path, name: &str) -> Cells {
    if let Some((cell, profile)) = name.split_once(':') {
        return load(root, cell).with_profile(&root.join(profile)).unwrap();
    }
    name.parse().unwrap_or_else(|_| Cells::default().with_curve(&root.join(name)).unwrap())
}

fn label(name: &str) -> String {
    let stems: Vec<_> =
        name.split(':').map(|part| Path::new(part).file_stem().unwrap().to_string_lossy()).collect();
    stems.join(" with ")
}

fn main() -> ExitCode {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut chosen: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with("--")).collect();
    if chosen.is_empty() {
        chosen = CELLS.map(String::from).into();
    }
    let all_cells: Vec<Cells> = chosen.iter().map(|name| load(&root, name)).collect();
    let names: Vec<String> = chosen.iter().map(|name| label(name)).collect();

    println!("| Cell | Health, % | Results | SOH error, points | 0 °C | 10 °C | 25 °C | 40 °C | Under, % |");
    println!("|---|---|---|---|---|---|---|---|---|");
    let mut cases = Vec::new();
    for (cell, cells) in all_cells.iter().enumerate() {
        for health in HEALTHS {
            let row = std::thread::scope(|scope| {
                let threads = TEMPERATURES.map(|celsius| {
                    scope.spawn(move || {
                        let mut cases = Vec::new();
                        for number in 0..VARIANTS.len() {
                            cases.push(measure(cell, cells, health, celsius, number));
                        }
                        cases
                    })
                });
                let mut row = Vec::new();
                for thread in threads {
                    row.extend(thread.join().unwrap());
                }
                row
            });
            print_row(&names[cell], &row);
            cases.extend(row);
        }
    }
    let all_met = print_summary(&names, &cases);
    print_wrong_profiles(&names, &all_cells);
    let picture = Path::new(env!("CARGO_TARGET_TMPDIR")).join("packs.svg");
    plot::draw(&picture, &names, &cases).unwrap();
    println!("\nThe plot is {}", picture.display());
    if all_met { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
