//! Splits a cycler's rows into runs, whatever its habits with signs, clocks and counters.

use anyhow::{Result, ensure};

use super::readings::{Reading, orient_by_voltage};

/// A cycler shows a small current at rest. One under this share of the file's largest may be that.
const OFFSET_SHARE: f64 = 0.015;
/// Such a current is taken for an offset if it averages no more than this.
const OFFSET_AMPS: f64 = 0.02;
/// A charge of this many ampere-hours ends a run. Shorter ones are pulses within it.
const RECHARGE_AMP_HOURS: f64 = 0.15;
/// A voltage that leaps up by this, and stays under load or restarts the clock, is another test's.
const LEAP_VOLTS: f64 = 0.5;

#[derive(Clone, Copy)]
pub(super) struct Row {
    pub(super) line: usize,
    pub(super) time: Option<f64>,
    pub(super) charge: Option<f64>,
    pub(super) amps: f64,
    pub(super) volts: f64,
    pub(super) celsius: f64,
}

/// Without a clock, the rows can only be whole discharges, one after another.
pub(super) fn untimed_runs(mut rows: Vec<Row>) -> Result<Vec<Vec<Reading>>> {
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

pub(super) fn timed_runs(mut rows: Vec<Row>) -> Result<Vec<Vec<Reading>>> {
    put_oldest_first(&mut rows);
    make_discharge_positive(&mut rows);
    remove_offsets(&mut rows);
    check_signs(&rows)?;

    let mut runs: Vec<Vec<Reading>> = Vec::new();
    for test in rows.chunk_by(|a, b| b.time >= a.time || b.volts - a.volts < LEAP_VOLTS) {
        runs.extend(split_at_recharges(&readings_of(test)));
    }
    runs.retain(|run| run.iter().filter(|reading| reading.amps > 0.0).count() > 1);
    Ok(runs)
}

/// A clock may restart now and then, so the direction of most steps decides.
fn put_oldest_first(rows: &mut [Row]) {
    let mut forward_steps = 0;
    let mut backward_steps = 0;
    for pair in rows.windows(2) {
        if pair[1].time > pair[0].time {
            forward_steps += 1;
        } else if pair[1].time < pair[0].time {
            backward_steps += 1;
        }
    }
    if backward_steps > forward_steps {
        rows.reverse();
    }
}

/// Cyclers differ in the sign of a discharge. It is the current under which the voltage falls.
fn make_discharge_positive(rows: &mut [Row]) {
    let mut rise_under_current = 0.0;
    for pair in rows.windows(2) {
        let rise = pair[1].volts - pair[0].volts;
        if pair[1].time >= pair[0].time && rise.abs() < LEAP_VOLTS {
            rise_under_current += pair[1].amps * rise;
        }
    }
    if rise_under_current > 0.0 {
        for row in rows {
            row.amps = -row.amps;
        }
    }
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

/// Sets the current to zero wherever it is only the offset that a cycler shows at rest.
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
    let is_one_discharge =
        |a: &Row, b: &Row| a.amps > 0.0 && b.amps > 0.0 && (b.volts - a.volts) < LEAP_VOLTS / 2.0;
    for stretch in rows.chunk_by(is_one_discharge) {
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
