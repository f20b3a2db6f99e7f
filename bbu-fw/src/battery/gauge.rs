//! State of charge of the weakest group, from sensors with noise and offset.
//!
//! While the converter runs, current is counted. While it is off no current to
//! speak of flows, so the sensor's reading is learnt as its offset; and once the
//! cells have rested, the estimate drifts to what their voltage says. It drifts
//! rather than jumps, so the reported charge is always continuous.

use orv3_common::time::Micros;
use orv3_common::units::{MilliampHours, Milliamps, Percent};

use crate::battery::cells::Cells;
use crate::battery::pack::Pack;
use crate::timer::lag;

/// A share of the full capacity, in hundredths of a percent.
type Level = i32;
/// The level at 4.0 V per cell, where charging ends (4.4.4).
const FULL: Level = 10_000;

/// How long cells take to settle to their open-circuit voltage.
pub(crate) const REST_TIME: Micros = Micros::from_mins(30);
/// Cells read low after a discharge, so until they have rested a first estimate may rise
/// with them, by 1 % a second.
const RECOVERY_PACE: i64 = 10;
const DISCHARGING: Milliamps = Milliamps(-2000);
const BRIEF_DISCHARGE: Micros = Micros::from_secs(30);
/// The estimate is corrected by at most the whole capacity in this time: 1 % in 10 s.
const CORRECTION_TIME: Micros = Micros::from_secs(1000);
/// The reported percent moves once it is this far off, so that noise cannot make it flicker.
const PERCENT_HYSTERESIS: Level = 75;
/// With the converter off, a larger reading is no offset but a real current, and a fault.
const LARGEST_OFFSET: Milliamps = Milliamps(200);
/// A reading or two may be lost without losing the estimate.
const LONGEST_UNREAD: Micros = Micros::from_millis(500);
const OFFSET_LAG: Micros = Micros::from_secs(10);
const AVERAGE_LAG: Micros = Micros::from_secs(60);

/// The Smart Battery's `Remaining_Capacity_Alarm` is raised below this.
const CAPACITY_ALARM: Percent = Percent(10);
/// How far its `At_Rate_OK` looks ahead.
const AT_RATE_SECONDS: u32 = 10;

/// Charge is counted in mA·µs, so that no step is too short to count.
const PER_MILLIAMP_HOUR: i64 = 3_600_000_000;
/// Filtered currents are held in nA, so that no step is too short to move them.
const NANO_PER_MILLI: i64 = 1_000_000;

#[derive(Debug, Default)]
pub(crate) struct Gauge {
    design_capacity: MilliampHours,
    capacity: MilliampHours,
    /// In mA·µs. `None` until the cells have been read, and while they cannot be.
    remaining: Option<i64>,
    relative: Percent,
    /// The current sensor's offset, in nA.
    offset: i64,
    /// The current averaged over a minute, in nA.
    average: i64,
    rested: Micros,
    /// For how long the cells have been unreadable.
    unread_for: Micros,
    /// For how much longer a first estimate may rise with the voltage. A discharge that
    /// is more than brief ends that.
    recovering: Micros,
    discharged_for: Micros,
    /// Charge that has passed either way since voltage last confirmed the estimate.
    unconfirmed: i64,
    /// All the charge that the pack has ever delivered.
    delivered: i64,
}

impl Gauge {
    /// Accounts for the time since the last step, and takes the offset out of `cells.current`.
    pub(crate) fn step<const N: usize>(
        &mut self,
        cells: Option<&mut Cells<N>>,
        converter_ran: bool,
        pack: &Pack,
        elapsed: Micros,
    ) {
        let Some(cells) = cells else {
            self.unread_for += elapsed;
            // What flows unseen cannot be counted, so the estimate starts again from the voltage.
            if self.unread_for >= LONGEST_UNREAD {
                self.remaining = None;
            }
            return;
        };
        self.unread_for = Micros::ZERO;
        cells.current = self.remove_offset(cells.current, converter_ran, elapsed);
        self.average = lag(self.average, i64::from(cells.current.0) * NANO_PER_MILLI, elapsed, AVERAGE_LAG);

        let voltage_share = pack.level_at(cells.weakest(), cells.current);
        let voltage_level = (voltage_share * FULL as f32 + 0.5) as Level;
        let by_voltage = self.charge_at(voltage_level.clamp(0, FULL));

        let counted = i64::from(cells.current.0).saturating_mul(elapsed.0 as i64);
        self.delivered = self.delivered.saturating_sub(counted.min(0));
        self.unconfirmed = self.unconfirmed.saturating_add(counted.saturating_abs());
        let mut remaining = match self.remaining {
            Some(remaining) => remaining.saturating_add(counted),
            None => by_voltage,
        };

        let is_discharging = cells.current < DISCHARGING;
        self.time_recovery(is_discharging, elapsed);
        let correction_per_micro = self.charge_at(FULL) / CORRECTION_TIME.0 as i64;
        let most_correction = correction_per_micro * elapsed.min(CORRECTION_TIME).0 as i64;
        if self.rested >= REST_TIME {
            remaining += (by_voltage - remaining).clamp(-most_correction, most_correction);
            self.unconfirmed = 0;
        } else if self.recovering > Micros::ZERO && !is_discharging {
            remaining += (by_voltage - remaining).clamp(0, RECOVERY_PACE * most_correction);
        }
        self.set_remaining(remaining.clamp(0, self.charge_at(FULL)));
    }

    /// Returns the true current. While the converter is off that is zero, and the reading
    /// is learnt as the offset.
    fn remove_offset(&mut self, reading: Milliamps, converter_ran: bool, elapsed: Micros) -> Milliamps {
        let is_idle = !converter_ran && (-LARGEST_OFFSET..=LARGEST_OFFSET).contains(&reading);
        if is_idle {
            self.offset = lag(self.offset, i64::from(reading.0) * NANO_PER_MILLI, elapsed, OFFSET_LAG);
            self.rested += elapsed;
            Milliamps(0)
        } else {
            self.rested = Micros::ZERO;
            reading - Milliamps((self.offset / NANO_PER_MILLI) as i32)
        }
    }

    fn time_recovery(&mut self, is_discharging: bool, elapsed: Micros) {
        self.discharged_for = if is_discharging { self.discharged_for + elapsed } else { Micros::ZERO };
        if self.remaining.is_none() {
            self.recovering = REST_TIME;
        } else if self.discharged_for > BRIEF_DISCHARGE {
            self.recovering = Micros::ZERO;
        } else {
            self.recovering = self.recovering - elapsed;
        }
    }

    fn set_remaining(&mut self, remaining: i64) {
        const PERCENT: Level = FULL / 100;
        self.remaining = Some(remaining);
        let level = (remaining / self.charge_at(1).max(1)) as Level;
        if (level - self.relative.0 * PERCENT).abs() > PERCENT_HYSTERESIS {
            self.relative = Percent((level + PERCENT / 2) / PERCENT);
        }
    }

    fn charge_at(&self, level: Level) -> i64 {
        i64::from(self.capacity.0) * (PER_MILLIAMP_HOUR / i64::from(FULL)) * i64::from(level)
    }

    /// The current at the end of a charge is so small that the cells are as good as rested.
    pub(crate) const fn charge_ended(&mut self) {
        self.rested = REST_TIME;
    }

    /// Adopts a measured capacity. The relative charge stays as it was.
    pub(crate) fn set_capacity(&mut self, capacity: MilliampHours) {
        let old = i64::from(self.capacity.0.max(1));
        self.remaining = self.remaining.map(|remaining| remaining / old * i64::from(capacity.0));
        self.capacity = capacity;
    }

    /// Takes on the capacities of a profile, and starts again from the voltage.
    pub(crate) const fn restart(&mut self, design_capacity: MilliampHours, capacity: MilliampHours) {
        self.design_capacity = design_capacity;
        self.capacity = capacity;
        self.remaining = None;
    }

    /// Adds the total from the memory. It is added, not set, since the memory may be read after a discharge.
    pub(crate) fn add_delivered(&mut self, delivered: MilliampHours) {
        self.delivered = self.delivered.saturating_add(i64::from(delivered.0) * PER_MILLIAMP_HOUR);
    }

    pub(crate) const fn design_capacity(&self) -> MilliampHours {
        self.design_capacity
    }

    pub(crate) const fn cycles(&self) -> i32 {
        self.delivered().0 / self.design_capacity.0
    }

    pub(crate) const fn capacity(&self) -> MilliampHours {
        self.capacity
    }

    pub(crate) const fn rested(&self) -> Micros {
        self.rested
    }

    pub(crate) const fn delivered(&self) -> MilliampHours {
        MilliampHours((self.delivered / PER_MILLIAMP_HOUR) as i32)
    }

    pub(crate) fn remaining(&self) -> Option<MilliampHours> {
        self.remaining.map(|remaining| MilliampHours((remaining / PER_MILLIAMP_HOUR) as i32))
    }

    pub(crate) fn relative(&self) -> Option<Percent> {
        self.remaining.map(|_| self.relative)
    }

    pub(crate) fn absolute(&self) -> Option<Percent> {
        Some(share(self.remaining()?, self.design_capacity))
    }

    pub(crate) fn health(&self) -> Percent {
        share(self.capacity, self.design_capacity)
    }

    pub(crate) fn average_current(&self) -> Option<Milliamps> {
        self.remaining.map(|_| Milliamps((self.average / NANO_PER_MILLI) as i32))
    }

    /// 2 % for the voltage curve, and 3 % of what has been counted since, for the capacity.
    pub(crate) fn max_error(&self) -> Percent {
        let counted = self.unconfirmed / self.charge_at(FULL / 3).max(1);
        Percent(self.remaining.map_or(100, |_| (2 + counted).min(100) as i32))
    }

    /// In seconds, until the count is at 0 % or the pack at its cut-off. `None` unless
    /// `current` is a discharge.
    pub(crate) fn time_to_empty(&self, current: Milliamps, pack: &Pack) -> Option<u32> {
        let to_cut_off = pack.time_to_cut_off(current)?;
        let remaining = self.remaining()?.0.unsigned_abs();
        let to_zero_percent = remaining * 3600 / current.0.unsigned_abs().max(1);
        Some(to_cut_off.min(to_zero_percent))
    }

    /// Whether the pack could give `current` for as long as `At_Rate_OK` asks.
    pub(crate) fn lasts_at_rate(&self, current: Milliamps, pack: &Pack) -> bool {
        self.time_to_empty(current, pack).is_none_or(|seconds| seconds >= AT_RATE_SECONDS)
    }

    pub(crate) fn has_capacity_alarm(&self) -> bool {
        self.relative().is_some_and(|charge| charge < CAPACITY_ALARM)
    }

    /// In seconds. `None` unless `current` is charging.
    pub(crate) fn time_to_full(&self, current: Milliamps) -> Option<u32> {
        if current.0 <= 0 {
            return None;
        }
        let missing = (self.capacity - self.remaining()?).0.unsigned_abs();
        Some(missing * 3600 / current.0.unsigned_abs())
    }
}

fn share(part: MilliampHours, whole: MilliampHours) -> Percent {
    Percent((part.0 * 100 + whole.0 / 2) / whole.0.max(1))
}
