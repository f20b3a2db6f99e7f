//! The matrix's outcomes, as a failure-mode table for people and as a file for programs.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use orv3_common::time::Micros;

use super::cell::{InitialState, Load, MatrixCell};
use super::play::{Detection, Outcome, Phase};
use crate::checks::Limit;
use crate::checks::catalogue::Due;
use crate::setup::ShelfType;

pub(super) struct Table<'a> {
    cells: &'a [MatrixCell],
    outcomes: Vec<Option<Outcome>>,
}

/// Sizes of one fault that end alike.
struct Row {
    kind: &'static str,
    sizes: Vec<&'static str>,
    effect: &'static str,
    how: String,
    /// The latest of their detections.
    when: Option<(Phase, Micros)>,
}

impl<'a> Table<'a> {
    pub(super) fn new(cells: &'a [MatrixCell]) -> Self {
        Self { cells, outcomes: cells.iter().map(|_| None).collect() }
    }

    pub(super) fn add(&mut self, index: usize, mut outcome: Outcome) {
        // The table has no use for the steps, and keeps every outcome.
        outcome.plan.steps = Vec::new();
        self.outcomes[index] = Some(outcome);
    }

    fn results(&self) -> impl Iterator<Item = (&MatrixCell, &Outcome)> {
        self.cells.iter().zip(&self.outcomes).filter_map(|(cell, outcome)| Some((cell, outcome.as_ref()?)))
    }

    pub(super) fn limited_cells(&self) -> usize {
        self.results().filter(|(_, outcome)| !outcome.findings.limits.is_empty()).count()
    }

    pub(super) fn csv(&self) -> String {
        let quoted = |text: &str| format!("\"{}\"", text.replace('"', "\"\""));
        let mut text = String::from("cell,failed_checks,limits,reported_by,reported_when\n");
        for (cell, outcome) in self.results() {
            let checks: Vec<&str> =
                outcome.findings.violations.iter().map(|violation| violation.check).collect();
            let limits: Vec<&str> = outcome.findings.limits.iter().map(|limit| limit.effect()).collect();
            let detection = outcome.detection.as_ref();
            let fields = [
                cell.to_string(),
                checks.join("; "),
                limits.join("; "),
                detection.map_or(String::new(), |detection| detection.how.clone()),
                detection.map_or(String::new(), |detection| when(detection.phase, detection.delay)),
            ];
            writeln!(text, "{}", fields.map(|field| quoted(&field)).join(",")).ok();
        }
        text
    }

    pub(super) fn markdown(&self) -> String {
        let failed = self.results().filter(|(_, outcome)| !outcome.findings.violations.is_empty()).count();
        let mut text = format!(
            "Of {} cells, {failed} failed a check, and {} meet a physical limit.\n\n### Cells that cannot be made safe\n\n",
            self.results().count(),
            self.limited_cells()
        );
        self.write_limits(&mut text);
        for (shelf_type, name) in [(ShelfType::V3, "V3"), (ShelfType::V2, "V2")] {
            writeln!(text, "\n### Failure modes of a {name} shelf\n\n| Fault | Effect | Detected by | Time to detect |\n|---|---|---|---|").ok();
            for row in self.rows(shelf_type) {
                let when = row.when.map_or(String::new(), |(phase, delay)| when(phase, delay));
                let sizes = row.sizes.join(", ");
                writeln!(text, "| {} | {} | {} | {when} |", name_of(row.kind, &sizes), row.effect, row.how)
                    .ok();
            }
        }
        text
    }

    fn write_limits(&self, text: &mut String) {
        let mut found: BTreeMap<Limit, (usize, BTreeSet<String>)> = BTreeMap::new();
        for (cell, outcome) in self.results() {
            for &limit in &outcome.findings.limits {
                let (count, faults) = found.entry(limit).or_default();
                *count += 1;
                let size = if cell.fault.kind == "fault UNIT" { cell.fault.size } else { "" };
                faults.insert(name_of(cell.fault.kind, size));
            }
        }
        text.push_str("| Effect | Cells | After | Why |\n|---|---|---|---|\n");
        for (limit, (count, faults)) in found {
            let faults: Vec<String> = faults.into_iter().collect();
            writeln!(text, "| {} | {count} | {} | {} |", limit.effect(), faults.join(", "), limit.reason())
                .ok();
        }
    }

    /// The rows of the table. Each comes from one shelf at full load, in standby for as long as the fault needs.
    fn rows(&self, shelf_type: ShelfType) -> Vec<Row> {
        let mut rows: Vec<Row> = Vec::new();
        for (cell, outcome) in self.results() {
            if cell.shelf_type != shelf_type || !stands_for_its_fault(cell) {
                continue;
            }
            let effect = effect(cell, outcome);
            let how = match (&outcome.detection, cell.fault.due) {
                (Some(Detection { how, .. }), _) => how.replace('|', "\\|"),
                (None, Due::Never(reason)) => format!("Nothing. {reason}"),
                (None, _) => "Nothing".into(),
            };
            let when = outcome.detection.as_ref().map(|detection| (detection.phase, detection.delay));
            let is_alike = |row: &&mut Row| {
                row.kind == cell.fault.kind
                    && row.effect == effect
                    && row.how == how
                    && row.when.map(|(phase, _)| phase) == when.map(|(phase, _)| phase)
            };
            if let Some(row) = rows.iter_mut().find(is_alike) {
                row.sizes.push(cell.fault.size);
                row.when = row.when.max(when);
            } else {
                rows.push(Row { kind: cell.fault.kind, sizes: vec![cell.fault.size], effect, how, when });
            }
        }
        rows
    }
}

/// Whether this is the one cell of its fault that the table shows.
fn stands_for_its_fault(cell: &MatrixCell) -> bool {
    let state = match cell.fault.due {
        Due::NoFault => return false,
        Due::Slowly(_) => InitialState::LongStandby,
        _ if cell.is_overload() => InitialState::Backup,
        _ => InitialState::Standby,
    };
    let shelves = if cell.fault.kind == "chain SHELF" { 2 } else { 1 };
    cell.state == state && cell.load == Load::Full && cell.shelves == shelves
}

fn effect(cell: &MatrixCell, outcome: &Outcome) -> &'static str {
    if !outcome.findings.violations.is_empty() {
        return "**A check fails**";
    }
    if let Some(limit) = outcome.findings.limits.first() {
        return limit.effect();
    }
    let strikes_a_unit = cell.fault.text.contains("UNIT");
    match outcome.share {
        Some(share) if share < 0.05 && strikes_a_unit => "The unit stops",
        Some(share) if share < 0.85 && strikes_a_unit => "The unit gives less",
        Some(share) if share > 1.15 && strikes_a_unit => "The unit gives more",
        Some(share) if !(0.95..1.05).contains(&share) => "Uneven sharing",
        _ => "None",
    }
}

fn name_of(kind: &str, sizes: &str) -> String {
    let text = format!("{kind} {sizes}");
    let words: Vec<&str> = text.split_whitespace().filter(|word| !["UNIT", "SHELF"].contains(word)).collect();
    format!("`{}`", words.join(" "))
}

fn when(phase: Phase, delay: Micros) -> String {
    let seconds = delay.as_secs_f64();
    let time = match delay.as_secs() {
        ..120 => format!("{:.1} s", seconds.max(0.1)),
        120..7200 => format!("{:.0} min", seconds / 60.0),
        7200..172_800 => format!("{:.0} h", seconds / 3600.0),
        _ => format!("{:.0} d", seconds / 86_400.0),
    };
    match phase {
        Phase::Before => time,
        Phase::During => format!("{time} into an outage"),
        Phase::After => format!("{time} after an outage"),
    }
}
