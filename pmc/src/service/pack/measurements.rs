//! What a cycler measured of one kind of cell: discharges, and resting voltages.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use pmc_core::model::text::printable;

use super::columns::Role;
use super::points::make_rising;
use super::readings::{LEAST_REST_SECONDS, Reading, RestingPoints, Run, SLOW_SECONDS, orient_by_voltage};
use super::runs::{Row, timed_runs, untimed_runs};
use super::table::Table;

/// Assumed of a file that gives no temperature.
const ROOM_CELSIUS: f64 = 25.0;
/// Resting voltages of one file belong to one curve if their temperatures differ by less than this.
const SAME_TEMPERATURE_KELVIN: f64 = 4.0;
/// A measured curve may dip by this much.
const CURVE_NOISE_VOLTS: f64 = 0.01;

#[derive(Debug, Default)]
pub struct Measurements {
    pub runs: Vec<Run>,
    /// From files that hold nothing but a curve.
    pub(super) curves: Vec<RestingPoints>,
    /// From tables of pulses.
    pub(super) rests: Vec<RestingPoints>,
    pub(super) notes: Vec<String>,
}

impl Measurements {
    /// `amp_hours` is the capacity from 0 to 100 %, for a file that gives the charge as a share.
    pub fn add_file(&mut self, path: &Path, amp_hours: Option<f64>) -> Result<()> {
        let label = printable(&path.file_name().unwrap_or_default().to_string_lossy());
        self.add_table(path, amp_hours, &label).with_context(|| printable(&path.display().to_string()))
    }

    /// The columns tell which kind of file it is: pulses, runs or a resting curve.
    fn add_table(&mut self, path: &Path, amp_hours: Option<f64>, label: &str) -> Result<()> {
        let table = Table::read(path)?;
        if !table.candidates(Role::RestVoltage).is_empty() {
            return self.add_pulses(&table, label);
        }
        match table.column(Role::Current)? {
            Some(amps) if amps.iter().any(|&amps| amps != 0.0) => {
                self.add_runs(&table, amps, amp_hours, label)
            }
            _ => self.add_curve(&table, amp_hours, label),
        }
    }

    fn temperatures(&mut self, table: &Table, rows: usize, label: &str) -> Result<Vec<f64>> {
        if let Some(temperatures) = table.column(Role::Temperature)? {
            return Ok(temperatures);
        }
        self.notes.push(format!("{label} gives no temperature, so it is taken to be at 25 °C"));
        Ok(vec![ROOM_CELSIUS; rows])
    }

    fn add_curve(&mut self, table: &Table, amp_hours: Option<f64>, label: &str) -> Result<()> {
        if let Some(times) = table.column(Role::Time)? {
            let start = times.iter().copied().fold(f64::MAX, f64::min);
            let end = times.iter().copied().fold(f64::MIN, f64::max);
            let seconds = end - start;
            ensure!(
                seconds >= SLOW_SECONDS,
                "it has no column for the current, such as `current_a`, and at {:.1} hours it is too \
                 short to be a resting curve",
                seconds / 3600.0
            );
        }
        let volts = needed(table, Role::Voltage, "voltage")?;
        let charges = charge_column(table, amp_hours)?
            .context("it has a voltage, but neither a current nor a charge")?;
        let mut points: Vec<(f64, f64)> = charges.into_iter().zip(volts).collect();
        orient_by_voltage(&mut points);
        self.curves.push(RestingPoints { label: label.into(), points, celsius: ROOM_CELSIUS });
        Ok(())
    }

    /// Each row is a pulse from rest, and so a run of its own.
    fn add_pulses(&mut self, table: &Table, label: &str) -> Result<()> {
        let before = needed(table, Role::RestVoltage, "voltage before each pulse")?;
        let after = needed(table, Role::EndVoltage, "voltage at the end of each pulse")?;
        let amps = needed(table, Role::Current, "current")?;
        let lengths = needed(table, Role::PulseTime, "length of each pulse")?;
        let temperatures = self.temperatures(table, amps.len(), label)?;
        let charges = table.column(Role::Charge)?;
        let rests = table.column_with_gaps(Role::RestTime);
        let first_of_file = self.rests.len();
        for row in 0..amps.len() {
            let celsius = temperatures[row];
            let rest = Reading { seconds: 0.0, amps: 0.0, amp_hours_out: 0.0, volts: before[row], celsius };
            // A pulse under which the voltage falls is a discharge, whichever sign the file gives it.
            let amps = amps[row].abs().copysign(before[row] - after[row]);
            let seconds = lengths[row].max(0.0);
            let end =
                Reading { seconds, amps, amp_hours_out: amps * seconds / 3600.0, volts: after[row], celsius };
            self.runs.push(Run { label: format!("{label}, pulses"), readings: vec![rest, end] });

            let Some(charges) = &charges else { continue };
            if rests[row].is_some_and(|rest| rest >= LEAST_REST_SECONDS) {
                let point = (charges[row], before[row]);
                let sets = &mut self.rests[first_of_file..];
                match sets.iter_mut().find(|set| (set.celsius - celsius).abs() < SAME_TEMPERATURE_KELVIN) {
                    Some(set) => set.points.push(point),
                    None => {
                        self.rests.push(RestingPoints { label: label.into(), points: vec![point], celsius })
                    }
                }
            }
        }
        for set in &mut self.rests[first_of_file..] {
            orient_by_voltage(&mut set.points);
        }
        Ok(())
    }

    fn add_runs(&mut self, table: &Table, amps: Vec<f64>, amp_hours: Option<f64>, label: &str) -> Result<()> {
        let volts = needed(table, Role::Voltage, "voltage")?;
        let temperatures = self.temperatures(table, volts.len(), label)?;
        let times = table.column(Role::Time)?;
        // With a column for each direction, the current is the simpler source.
        let has_two_charges = times.is_some() && table.candidates(Role::Charge).len() > 1;
        let has_only_shares = times.is_some() && table.candidates(Role::Charge).is_empty();
        let charges =
            if has_two_charges || has_only_shares { None } else { charge_column(table, amp_hours)? };
        let mut rows = Vec::new();
        for index in 0..volts.len() {
            rows.push(Row {
                line: table.line(index),
                time: times.as_ref().map(|times| times[index]),
                charge: charges.as_ref().map(|charges| charges[index]),
                amps: amps[index],
                volts: volts[index],
                celsius: temperatures[index],
            });
        }
        let runs = match (&times, &charges) {
            (Some(_), _) => timed_runs(rows)?,
            (None, Some(_)) => untimed_runs(rows)?,
            (None, None) => bail!("it has a current, but neither a time nor a charge"),
        };
        ensure!(!runs.is_empty(), "it holds no discharge");
        for readings in runs {
            let amps = readings.iter().map(|reading| reading.amps).fold(0.0, f64::max);
            // Adding zero turns a negative zero, which would print as `-0`, into a positive one.
            let label = format!("{label}, {amps:.1} A from {:.0} °C", readings[0].celsius + 0.0);
            self.runs.push(Run { label, readings });
        }
        Ok(())
    }
}

/// A resting curve from a file: states of charge from 0 to 1, with voltages that rise.
pub fn read_curve(path: &Path) -> Result<Vec<(f64, f64)>> {
    curve_of(path).with_context(|| printable(&path.display().to_string()))
}

fn curve_of(path: &Path) -> Result<Vec<(f64, f64)>> {
    let table = Table::read(path)?;
    let volts = needed(&table, Role::Voltage, "voltage, such as `ocv_v`")?;
    let shares =
        share_column(&table)?.context("it has no column for the state of charge, such as `soc_percent`")?;
    let mut points: Vec<(f64, f64)> = shares.into_iter().zip(volts).collect();
    points.sort_by(|(a, _), (b, _)| a.total_cmp(b));
    let (first, _) = points[0];
    let (last, _) = points[points.len() - 1];
    ensure!(
        first.abs() <= 0.005 && (last - 1.0).abs() <= 0.005,
        "the state of charge must go from 0 to 100 %, but it goes from {:.1} to {:.1} %",
        100.0 * first,
        100.0 * last
    );
    for pair in points.windows(2) {
        let (share_before, volts_before) = pair[0];
        let (share, volts) = pair[1];
        let percent = 100.0 * share;
        let rise = volts - volts_before;
        ensure!(
            share > share_before || rise.abs() <= CURVE_NOISE_VOLTS,
            "it has two voltages for {percent:.1} %"
        );
        ensure!(
            rise >= -CURVE_NOISE_VOLTS,
            "the voltage must rise with the charge, but it falls at {percent:.1} %"
        );
    }
    let points = make_rising(&points);
    ensure!(points.len() >= 3, "a curve needs at least three points, with voltages that rise");
    Ok(points)
}

fn needed(table: &Table, role: Role, what: &str) -> Result<Vec<f64>> {
    table.column(role)?.with_context(|| format!("it has no column for the {what}"))
}

fn share_column(table: &Table) -> Result<Option<Vec<f64>>> {
    if let Some(shares) = table.column(Role::StateOfCharge)? {
        return Ok(Some(shares));
    }
    let Some(depths) = table.column(Role::DepthOfDischarge)? else { return Ok(None) };
    Ok(Some(depths.iter().map(|depth| 1.0 - depth).collect()))
}

/// In ampere-hours, from any origin and in either direction.
fn charge_column(table: &Table, amp_hours: Option<f64>) -> Result<Option<Vec<f64>>> {
    if let Some(charges) = table.column(Role::Charge)? {
        return Ok(Some(charges));
    }
    let Some(shares) = share_column(table)? else { return Ok(None) };
    let amp_hours =
        amp_hours.context("it gives the charge as a share, so --capacity must say what 100 % is")?;
    Ok(Some(shares.iter().map(|share| (1.0 - share) * amp_hours).collect()))
}
