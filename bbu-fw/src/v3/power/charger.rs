//! When to charge, and at what current (4.4).

use orv3_common::registers::Register;
use orv3_common::time::{Held, Instant, Micros, Tick};
use orv3_common::units::{DeciCelsius, Joules, MilliampHours, Milliamps, Millivolts, Percent};

use crate::battery::cells::{Cells, NEARLY_FULL};
use crate::battery::gauge::Gauge;
use crate::options::Policy;
use crate::timer::Periodic;
use crate::v3::io::Converter;
use crate::v3::sensing::readings::Readings;
use crate::v3::settings::Settings;

const CHARGE_VOLTAGE: Millivolts = Millivolts(44_100);
const STANDARD_CURRENT: Milliamps = Milliamps(2000);
/// The current after a shallow outage, to spare a data centre whose every BBU charges at once (4.4.1).
const GENTLE_CURRENT: Milliamps = Milliamps(1000);
const DEEP_DISCHARGE: Joules = Joules(200_000);
const LOW_CHARGE: Percent = Percent(50);
/// A discharge that delivered less than this was a false start, and needs no recharge.
const NEGLIGIBLE_DISCHARGE: Joules = Joules(20);

/// The reference design's steps: (the lowest cell is below this, so charge at that).
const REFERENCE_STEPS: [(Millivolts, Milliamps); 2] =
    [(Millivolts(3600), Milliamps(5000)), (Millivolts(4000), Milliamps(2000))];
const REFERENCE_FINISH: Milliamps = Milliamps(500);

/// A charge is complete when a group is at [`NEARLY_FULL`] and takes no more than this.
const TAPER_CURRENT: Milliamps = Milliamps(200);
/// A charge also ends when one group of an unbalanced pack gets this far ahead.
const FULL_CELL: Millivolts = Millivolts(4080);
const FULL_TIME: Micros = Micros::from_secs(10);

/// The charger's input range begins here, and it rides through dips shorter than 2 ms (table 3).
const LOWEST_BUS: Millivolts = Millivolts(49_000);
const RIDE_THROUGH: Micros = Micros::from_millis(2);
/// The charger's own load can pull a weak bus down, so it does not restart at once.
const BUS_RECOVERY: Micros = Micros::from_secs(1);

/// The cell temperatures up to which a charge may start, and go on.
const WARMEST_START: DeciCelsius = DeciCelsius(450);
const WARMEST_RUN: DeciCelsius = DeciCelsius(500);
/// A charge that the cold has stopped waits for this much more warmth.
const COLD_HYSTERESIS: DeciCelsius = DeciCelsius(3);
/// The most current while a sensor reads under 0 °C: a twelfth of the capacity in an
/// hour, which plates no lithium.
const COLD_CURRENT: Milliamps = Milliamps(1000);

const CHECK_PERIOD: Micros = Micros::from_mins(10);
/// Periodic charges keep this far apart (4.4.4), unless the cells sag this much further.
const PERIODIC_SPACING: Micros = Micros::from_hours(10 * 24);
const URGENT_SAG: Millivolts = Millivolts(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ChargeCause {
    /// An outage or a forced discharge: the current follows from its depth.
    Discharge,
    /// Installation, leakage, or before or after an SOH test.
    Routine,
}

pub(crate) struct ChargerInputs<'a> {
    pub(crate) readings: &'a Readings,
    pub(crate) settings: &'a Settings,
    pub(crate) gauge: &'a Gauge,
    /// The mode, the faults and the other units all allow charging.
    pub(crate) allowed: bool,
    /// The charger falls short of its set current, so the measured current counts towards the timeout.
    pub(crate) is_weak: bool,
}

/// One charge, from its cause until the pack is full, however often it is interrupted.
#[derive(Debug)]
struct PendingCharge {
    cause: ChargeCause,
    /// The energy that was discharged, in W·µs.
    discharged: i64,
    /// The state of charge has been under `LOW_CHARGE`.
    fell_low: bool,
    /// What the set current would have delivered, in mA·µs.
    offered: i64,
    /// How many of the reference design's steps are behind.
    step: usize,
}

#[derive(Debug, Default)]
pub(crate) struct Charger {
    policy: Policy,
    pending: Option<PendingCharge>,
    /// The energy discharged since the last full charge, in W·µs. Enough of it calls for a charge.
    discharged: i64,
    last_discharge: Option<Instant>,
    last_periodic: Option<Instant>,
    below_threshold: bool,
    check: Periodic,
    /// The set current, while the charger runs.
    current: Option<Milliamps>,
    bus_usable: bool,
    bus_change: Held,
    temperature_forbids: bool,
    is_freezing: bool,
    full: Held,
}

impl Charger {
    pub(crate) fn new(policy: Policy) -> Self {
        Self { policy, bus_usable: true, ..Self::default() }
    }

    /// Asks for a full charge.
    pub(crate) fn request(&mut self, cause: ChargeCause) {
        let pending = self.pending.get_or_insert(PendingCharge {
            cause,
            discharged: 0,
            fell_low: false,
            offered: 0,
            step: 0,
        });
        pending.cause = cause;
    }

    /// Looks at the cells in the next step, as after installation.
    pub(crate) fn check_soon(&mut self) {
        self.check = Periodic::default();
        self.last_periodic = None;
    }

    /// Accounts for a step in which the discharger ran.
    pub(crate) fn discharged(
        &mut self,
        cause: ChargeCause,
        readings: &Readings,
        elapsed: Micros,
        now: Instant,
    ) {
        let energy = i64::from(readings.output_power().0).saturating_mul(elapsed.0 as i64);
        self.discharged = self.discharged.saturating_add(energy);
        if energy > 0 && joules(self.discharged) >= NEGLIGIBLE_DISCHARGE {
            self.request(cause);
        }
        if let Some(pending) = &mut self.pending {
            pending.discharged = self.discharged;
            pending.offered = 0;
            pending.step = 0;
            self.last_discharge = Some(now);
        }
    }

    pub(crate) const fn is_pending(&self) -> bool {
        self.pending.is_some()
    }

    pub(crate) const fn is_charged(&self) -> bool {
        self.pending.is_none() && !self.below_threshold
    }

    pub(crate) const fn temperature_forbids(&self) -> bool {
        self.temperature_forbids
    }

    pub(crate) const fn bus_is_too_low(&self) -> bool {
        !self.bus_usable
    }

    /// What the set current would have delivered in the present charge. Pauses do not count.
    pub(crate) fn offered(&self) -> MilliampHours {
        let Some(pending) = &self.pending else { return MilliampHours(0) };
        MilliampHours((pending.offered / 3_600_000_000) as i32)
    }

    /// The current without an override: register 160.
    pub(crate) fn calculated_current(&self) -> Milliamps {
        match (&self.pending, self.policy) {
            (Some(pending), Policy::ReferenceDesign) => {
                REFERENCE_STEPS.get(pending.step).map_or(REFERENCE_FINISH, |&(_, current)| current)
            }
            (Some(pending), Policy::Orv3) if pending.is_shallow() => GENTLE_CURRENT,
            _ => STANDARD_CURRENT,
        }
    }

    /// Returns the converter's setting, and whether a charge has just been completed.
    pub(crate) fn step(
        &mut self,
        inputs: &ChargerInputs<'_>,
        elapsed: Micros,
        tick: &mut Tick,
    ) -> (Converter, bool) {
        let ChargerInputs { readings, settings, gauge, allowed, is_weak } = *inputs;
        self.watch_limits(readings, tick);
        let previous_current = self.current.take();
        let Some(cells) = readings.cells else { return (Converter::Off, false) };
        if allowed && self.pending.is_none() && self.check.is_due(CHECK_PERIOD, tick) {
            self.check_leakage(&cells, settings, tick.now());
        }
        let Some(pending) = &mut self.pending else { return (Converter::Off, false) };
        pending.fell_low |= gauge.relative().is_some_and(|charge| charge < LOW_CHARGE);
        let offered =
            if is_weak { cells.current.max(Milliamps(0)) } else { previous_current.unwrap_or_default() };
        pending.offered =
            pending.offered.saturating_add(i64::from(offered.0).saturating_mul(elapsed.0 as i64));
        // The reference design's steps only go forward.
        let is_resting = allowed && gauge.rested() > Micros::ZERO;
        if is_resting || previous_current.is_some() {
            let steps_passed = REFERENCE_STEPS.partition_point(|&(limit, _)| cells.lowest >= limit);
            pending.step = pending.step.max(steps_passed);
        }

        let taper_current = TAPER_CURRENT.min(Milliamps(previous_current.unwrap_or_default().0 / 2));
        let tapered = cells.highest >= NEARLY_FULL && cells.current <= taper_current;
        let is_full = previous_current.is_some() && (tapered || cells.highest >= FULL_CELL);
        if self.full.after(FULL_TIME, is_full, tick) {
            self.pending = None;
            self.discharged = 0;
            self.below_threshold = false;
            return (Converter::Off, true);
        }

        let mut current = settings.charge_override().unwrap_or_else(|| self.calculated_current());
        if self.is_freezing {
            current = current.min(COLD_CURRENT);
        }
        let possible = allowed && self.bus_usable && !self.temperature_forbids && current > Milliamps(0);
        if !possible {
            return (Converter::Off, false);
        }
        if let Some(last_discharge) = self.last_discharge
            && !tick.reached(last_discharge + settings.seconds(Register::ChargeDelay))
        {
            return (Converter::Off, false);
        }
        self.current = Some(current);
        (Converter::Charge { current, voltage: CHARGE_VOLTAGE }, false)
    }

    fn watch_limits(&mut self, readings: &Readings, tick: &mut Tick) {
        let hold = if self.bus_usable { RIDE_THROUGH } else { BUS_RECOVERY };
        let is_in_range = readings.bus >= LOWEST_BUS;
        if self.bus_change.after(hold, is_in_range != self.bus_usable, tick) {
            self.bus_usable = !self.bus_usable;
            self.bus_change.restart(tick);
        }
        let is_running = self.current.is_some();
        let warmest = if is_running { WARMEST_RUN } else { WARMEST_START };
        let margin = if self.temperature_forbids { COLD_HYSTERESIS } else { DeciCelsius(0) };
        let sensors = &readings.cell_temperatures;
        self.temperature_forbids = readings.hottest_cell() > Some(warmest) || sensors.is_too_cold(margin);
        let thaws_at = if self.is_freezing { COLD_HYSTERESIS } else { DeciCelsius(0) };
        self.is_freezing = sensors.known().any(|sensor| sensor < thaws_at);
    }

    fn check_leakage(&mut self, cells: &Cells, settings: &Settings, now: Instant) {
        let threshold = settings.recharge_threshold();
        self.below_threshold = cells.mean < threshold;
        let too_soon = self.last_periodic.is_some_and(|at| now - at < PERIODIC_SPACING);
        let starts_below = if too_soon { threshold - URGENT_SAG } else { threshold };
        if cells.mean < starts_below {
            self.last_periodic = Some(now);
            self.request(ChargeCause::Routine);
        }
    }
}

impl PendingCharge {
    fn is_shallow(&self) -> bool {
        self.cause == ChargeCause::Discharge && joules(self.discharged) < DEEP_DISCHARGE && !self.fell_low
    }
}

fn joules(watt_micros: i64) -> Joules {
    Joules((watt_micros / 1_000_000).min(i32::MAX.into()) as i32)
}
