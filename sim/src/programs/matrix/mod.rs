//! `shelf-sim matrix`: every single fault, in every state, each followed by an outage.
//!
//! `cell` lists the combinations, `play` runs one of them, and `table` writes the outcomes.

mod cell;
mod play;
mod table;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use pmc::host::terminal::say;

use cell::MatrixCell;
use table::Table;

use super::files::{make_folder, write_file};
use super::parallel;
use super::progress::Progress;
use crate::Cells;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Run only the cells whose names contain this text. Given twice, they must contain both
    #[arg(long, value_name = "TEXT")]
    only: Vec<String>,
    /// Run a fixed part: about one cell in N
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    one_in: u64,
    /// The battery cell that the packs are built of: reference-30a, lg-hg2 or samsung-30q
    #[arg(long = "cell", value_name = "NAME", default_value = "reference-30a")]
    battery_cells: Cells,
    /// Print the cells' names, and run nothing
    #[arg(long)]
    list: bool,
    /// Where to write the failure-mode table, every cell's outcome, and a scenario for each failure
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let mut cells = cell::all();
    cells.retain(|cell| {
        let name = cell.to_string();
        // The low bits of the seed follow the name's last letters too closely.
        (cell.seed() >> 8).is_multiple_of(arguments.one_in)
            && arguments.only.iter().all(|text| name.contains(text))
    });
    ensure!(!cells.is_empty(), "no cell is chosen; `shelf-sim matrix --list` names them all");
    if arguments.list {
        for cell in &cells {
            say(cell)?;
        }
        return Ok(());
    }
    let folder = &arguments.out;
    make_folder(folder)?;

    let mut progress = Progress::new();
    let mut table = Table::new(&cells);
    let mut done = 0;
    let mut failures = 0;
    parallel::run(
        cells.len(),
        |job| cells[job].run(&arguments.battery_cells),
        |job, outcome| {
            let cell: &MatrixCell = &cells[job];
            done += 1;
            progress.show(|| format!("ran {done} of {} cells", cells.len()));
            if !outcome.findings.violations.is_empty() {
                failures += 1;
                progress.clear();
                let path = folder.join(format!("matrix-{}.toml", cell.seed()));
                write_file(&path, &outcome.plan.to_scenario(&cell.to_string()))?;
                for violation in &outcome.findings.violations {
                    say(format!("{cell}: {violation}"))?;
                }
                say(format!("  shelf-sim torture --replay {}", path.display()))?;
            }
            table.add(job, outcome);
            Ok(())
        },
    )?;
    progress.clear();
    write_file(&folder.join("failure-modes.md"), &table.markdown())?;
    write_file(&folder.join("cells.csv"), &table.csv())?;
    ensure!(failures == 0, "{failures} of {} cells failed", cells.len());
    say(format!(
        "every check held for {} cells; {} of them meet a physical limit",
        cells.len(),
        table.limited_cells()
    ))
}
