//! What a cycler measured of one kind of cell: discharges, and resting voltages.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use pmc_core::model::text::printable;

use super::columns::Role;
use super::curve::make_rising;
use super::table::Table;

/// Assumed of a file that gives no temperature.
const ROOM_CELSIUS: f64 = 25.0;
/// A cycler shows a small current at rest. One under this share of the file's largest may be that.
const OFFSET_SHARE: f64 = 0.015;
/// It is, if it moves less than this.
const OFFSET_AMPS: f64 = 0.02;
/// A charge of this many ampere-hours ends a run. Shorter ones are pulses within it.
const RECHARGE_AMP_HOURS: f64 = 0.15;
/// A voltage that leaps up by this, and stays under load or restarts the clock, is another test's.
const LEAP_VOLTS: f64 = 0.5;
/// A discharge that takes this long shows the resting curve.
pub(super) const SLOW_SECONDS: f64 = 7.5 * 3600.0;
/// A resting voltage counts after this long.
pub(super) const LEAST_REST_SECONDS: f64 = 1200.0;
/// A measured curve may dip by this much.
const CURVE_NOISE_VOLTS: f64 = 0.01;

/// One row of a test.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    /// Since the reading before. The current flowed for that long.
    pub seconds: f64,
    /// Positive when discharging, and 0 at rest.
    pub amps: f64,
    /// Since the start of the run.
    pub amp_hours_out: f64,
    pub volts: f64,
    pub celsius: f64,
}

/// A discharge, with any pulses and rests, that began on a rested cell.
#[derive(Clone, Debug)]
pub struct Run {
    pub label: String,
    pub readings: Vec<Reading>,
}

/// Resting voltages against the charge taken out, in any order.
#[derive(Clone, Debug)]
pub(super) struct RestingPoints {
    pub(super) label: String,
    pub(super) points: Vec<(f64, f64)>,
    pub(super) celsius: f64,
}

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
        let mut add = || {
            let table = Table::read(path)?;
            if !table.candidates(Role::RestVoltage).is_empty() {
                return self.add_pulses(&table, &label);
            }
            match table.column(Role::Current)? {
                Some(amps) if amps.iter().any(|&amps| amps != 0.0) => {
                    self.add_runs(&table, amps, amp_hours, &label)
                }
                _ => self.add_curve(&table, amp_hours, &label),
            }
        };
        add().with_context(|| printable(&path.display().to_string()))
    }

    fn temperatures(&mut self, table: &Table, rows: usize, label: &str) -> Result<Vec<f64>> {
        Ok(table.column(Role::Temperature)?.unwrap_or_else(|| {
            self.notes.push(format!("{label} gives no temperature, so it is taken to be at 25 °C"));
            vec![ROOM_CELSIUS; rows]
        }))
    }

    fn add_curve(&mut self, table: &Table, amp_hours: Option<f64>, label: &str) -> Result<()> {
        if let Some(times) = table.column(Role::Time)? {
            let seconds =
                times.iter().fold(f64::MIN, |a, &b| a.max(b)) - times.iter().fold(f64::MAX, |a, &b| a.min(b));
            ensure!(
                seconds >= SLOW_SECONDS,
                "it has no column for the current, such as `current_a`, and at {:.1} hours it is too short to be a resting curve",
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
            let amps = amps[row].abs().copysign(before[row] - after[row]);
            let seconds = lengths[row].max(0.0);
            let end =
                Reading { seconds, amps, amp_hours_out: amps * seconds / 3600.0, volts: after[row], celsius };
            self.runs.push(Run { label: format!("{label}, pulses"), readings: vec![rest, end] });

            let Some(charges) = &charges else { continue };
            if rests[row].is_some_and(|rest| rest >= LEAST_REST_SECONDS) {
                let point = (charges[row], before[row]);
                match self.rests[first_of_file..].iter_mut().find(|set| (set.celsius - celsius).abs() < 4.0) {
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
            let label = format!("{label}, {amps:.1} A from {:.0} °C", readings[0].celsius + 0.0);
            self.runs.push(Run { label, readings });
        }
        Ok(())
    }
}

/// A resting curve from a file: states of charge from 0 to 1, with voltages that rise.
pub fn read_curve(path: &Path) -> Result<Vec<(f64, f64)>> {
    let read = || {
        let table = Table::read(path)?;
        let volts = needed(&table, Role::Voltage, "voltage, such as `ocv_v`")?;
        let shares = share_column(&table)?
            .context("it has no column for the state of charge, such as `soc_percent`")?;
        let mut points: Vec<(f64, f64)> = shares.into_iter().zip(volts).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let first = points[0].0;
        let last = points[points.len() - 1].0;
        ensure!(
            first.abs() <= 0.005 && (last - 1.0).abs() <= 0.005,
            "the state of charge must go from 0 to 100 %, but it goes from {:.1} to {:.1} %",
            100.0 * first,
            100.0 * last
        );
        for pair in points.windows(2) {
            let percent = 100.0 * pair[1].0;
            let rise = pair[1].1 - pair[0].1;
            ensure!(
                pair[1].0 > pair[0].0 || rise.abs() <= CURVE_NOISE_VOLTS,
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
    };
    read().with_context(|| printable(&path.display().to_string()))
}

fn needed(table: &Table, role: Role, what: &str) -> Result<Vec<f64>> {
    table.column(role)?.with_context(|| format!("it has no column for the {what}"))
}

fn share_column(table: &Table) -> Result<Option<Vec<f64>>> {
    if let Some(shares) = table.column(Role::StateOfCharge)? {
        return Ok(Some(shares));
    }
    Ok(table.column(Role::DepthOfDischarge)?.map(|depths| depths.iter().map(|depth| 1.0 - depth).collect()))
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

/// Turns charges that count what is left, or count down from zero, into what has been taken out.
fn orient_by_voltage(points: &mut [(f64, f64)]) {
    let by_voltage = |a: &&(f64, f64), b: &&(f64, f64)| a.1.total_cmp(&b.1);
    let (Some(&emptiest), Some(&fullest)) =
        (points.iter().min_by(by_voltage), points.iter().max_by(by_voltage))
    else {
        return;
    };
    if fullest.0 > emptiest.0 {
        for point in points {
            point.0 = fullest.0.max(0.0) - point.0;
        }
    }
}

#[derive(Clone, Copy)]
struct Row {
    line: usize,
    time: Option<f64>,
    charge: Option<f64>,
    amps: f64,
    volts: f64,
    celsius: f64,
}

/// Without a clock, the rows can only be whole discharges, one after another.
fn untimed_runs(mut rows: Vec<Row>) -> Result<Vec<Vec<Reading>>> {
    rows.retain(|row| row.amps != 0.0);
    ensure!(
        rows.iter().all(|row| row.amps > 0.0) || rows.iter().all(|row| row.amps < 0.0),
        "its current has both signs, so it needs a column for the time"
    );
    let mut runs = Vec::new();
    for part in rows.chunk_by(|a, b| (a.volts - b.volts).abs() < LEAP_VOLTS) {
        let mut points: Vec<(f64, f64)> =
            part.iter().map(|row| (row.charge.unwrap_or_default(), row.volts)).collect();
        orient_by_voltage(&mut points);
        let mut readings = Vec::new();
        for (row, (amp_hours_out, volts)) in part.iter().zip(points) {
            readings.push(Reading {
                seconds: 0.0,
                amps: row.amps.abs(),
                amp_hours_out,
                volts,
                celsius: row.celsius,
            });
        }
        readings.sort_by(|a, b| a.amp_hours_out.total_cmp(&b.amp_hours_out));
        let mut before = 0.0;
        for reading in &mut readings {
            reading.seconds = (reading.amp_hours_out - before).max(0.0) * 3600.0 / reading.amps;
            before = reading.amp_hours_out;
        }
        if readings.len() > 1 {
            runs.push(readings);
        }
    }
    Ok(runs)
}

fn timed_runs(mut rows: Vec<Row>) -> Result<Vec<Vec<Reading>>> {
    let count_steps = |rows: &[Row], test: fn(&Row, &Row) -> bool| {
        rows.windows(2).filter(|it| test(&it[0], &it[1])).count()
    };
    if count_steps(&rows, |a, b| b.time < a.time) > count_steps(&rows, |a, b| b.time > a.time) {
        rows.reverse();
    }
    // Cyclers differ in the sign of a discharge. It is the current under which the voltage falls.
    let mut rise_under_current = 0.0;
    for pair in rows.windows(2) {
        let rise = pair[1].volts - pair[0].volts;
        if pair[1].time >= pair[0].time && rise.abs() < LEAP_VOLTS {
            rise_under_current += pair[1].amps * rise;
        }
    }
    if rise_under_current > 0.0 {
        for row in &mut rows {
            row.amps = -row.amps;
        }
    }
    remove_offsets(&mut rows);
    check_signs(&rows)?;

    let mut runs: Vec<Vec<Reading>> = Vec::new();
    for test in rows.chunk_by(|a, b| b.time >= a.time || b.volts - a.volts < LEAP_VOLTS) {
        runs.extend(split_at_recharges(&readings_of(test)));
    }
    runs.retain(|run| run.iter().filter(|reading| reading.amps > 0.0).count() > 1);
    Ok(runs)
}

/// A clock that restarts with each step shows the time since then.
fn seconds_between(before: &Row, row: &Row) -> f64 {
    let time = row.time.unwrap_or_default();
    let seconds = time - before.time.unwrap_or_default();
    if seconds >= 0.0 { seconds } else { time.clamp(0.0, 60.0) }
}

/// The charge that a row has moved, by the cycler's own count if it has one and did not restart it.
fn amp_hours_between(before: &Row, row: &Row) -> f64 {
    let seconds = seconds_between(before, row);
    let by_current = row.amps * seconds / 3600.0;
    let (Some(from), Some(to)) = (before.charge, row.charge) else { return by_current };
    let counted = (to - from).abs();
    let most = 2.0 * row.amps.abs().max(before.amps.abs()) * seconds / 3600.0 + 0.002;
    let direction = if row.amps != 0.0 { row.amps } else { before.amps };
    if counted <= most { counted.copysign(direction) } else { by_current }
}

fn remove_offsets(rows: &mut [Row]) {
    let small = OFFSET_SHARE * rows.iter().map(|row| row.amps.abs()).fold(0.0, f64::max);
    let is_small = |row: &Row| row.amps.abs() <= small;
    for stretch in rows.chunk_by_mut(|a, b| is_small(a) == is_small(b)) {
        let mut seconds = 0.0;
        let mut amp_hours = 0.0;
        for pair in stretch.windows(2) {
            seconds += seconds_between(&pair[0], &pair[1]);
            amp_hours += amp_hours_between(&pair[0], &pair[1]).abs();
        }
        if is_small(&stretch[0]) && amp_hours * 3600.0 <= OFFSET_AMPS * seconds {
            for row in stretch {
                row.amps = 0.0;
            }
        }
    }
}

/// Some cyclers give the current without its sign, and the direction in a column of words.
fn check_signs(rows: &[Row]) -> Result<()> {
    for stretch in
        rows.chunk_by(|a, b| a.amps > 0.0 && b.amps > 0.0 && (b.volts - a.volts) < LEAP_VOLTS / 2.0)
    {
        let mut lowest = &stretch[0];
        for row in stretch {
            if row.volts < lowest.volts {
                lowest = row;
            }
            ensure!(
                row.volts - lowest.volts < LEAP_VOLTS || row.amps < lowest.amps / 2.0,
                "the voltage rises from line {} to line {} under what is elsewhere a discharge; charge and \
                 discharge need currents of opposite signs",
                lowest.line,
                row.line
            );
        }
    }
    Ok(())
}

fn readings_of(rows: &[Row]) -> Vec<Reading> {
    let mut readings = Vec::new();
    let mut amp_hours_out = 0.0;
    let mut before = &rows[0];
    for row in rows {
        amp_hours_out += amp_hours_between(before, row);
        let seconds = seconds_between(before, row);
        readings.push(Reading {
            seconds,
            amps: row.amps,
            amp_hours_out,
            volts: row.volts,
            celsius: row.celsius,
        });
        before = row;
    }
    readings
}

/// Leaves out each recharge, and starts a run after it. Of a rest at the start, only the end is kept.
fn split_at_recharges(readings: &[Reading]) -> Vec<Vec<Reading>> {
    let mut runs = vec![Vec::new()];
    for stretch in readings.chunk_by(|a, b| (a.amps < 0.0) == (b.amps < 0.0)) {
        let charged = stretch[0].amp_hours_out - stretch[stretch.len() - 1].amp_hours_out;
        if charged >= RECHARGE_AMP_HOURS {
            runs.push(Vec::new());
        } else if let Some(run) = runs.last_mut() {
            run.extend(stretch);
        }
    }
    for run in &mut runs {
        let rest = run.iter().take_while(|reading: &&Reading| reading.amps == 0.0).count();
        run.drain(..rest.saturating_sub(1));
        let Some(first) = run.first_mut() else { continue };
        first.seconds = 0.0;
        let origin = first.amp_hours_out;
        for reading in run {
            reading.amp_hours_out -= origin;
        }
    }
    runs
}
