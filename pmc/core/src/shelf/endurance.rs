//! For how long one BBU could give a load: by its own prediction, or else by a cautious estimate.

use orv3_common::pack::report::{Flags, LOAD_PERCENTS, Outcome};
use orv3_common::pack::{CutOff, Group, PackProfile, PackState, Term, Wear};
use orv3_common::registers::{Register, UNKNOWN};

use super::settings::Settings;
use crate::model::readings::{PackReading, Readings};
use crate::profile::PackLayout;

/// The converter's lowest efficiency.
const EFFICIENCY: f64 = 0.97;
/// A unit may carry this much more than the mean.
const UNEVEN_SHARING: f64 = 1.02;
/// Another vendor's cells are taken for the built-in profile's, but this much worse.
const UNKNOWN_CELLS: Wear = Wear { drain: 1.1, series: 1.25, polarisation: 1.25 };
/// A cell that holds more has more resistance. A cell of this many ampere-hours is taken to be like the worst that
/// was measured, the Samsung 30Q, which is worse again by [`ENERGY_CELL`].
const ENERGY_CELL_AMP_HOURS: f32 = 1.95;
const ENERGY_CELL: Wear = Wear { drain: 1.0, series: 1.35, polarisation: 2.2 };
/// Assumed of a unit that does not say.
const UNKNOWN_HEALTH: f64 = 0.8;
const UNKNOWN_CELSIUS: f64 = 10.0;
/// A pack whose layout is not public is taken to work its cells as hard as ours: 3 kW from 66.
const RATED_WATTS_PER_CELL: f64 = 3000.0 / 66.0;
/// A map has room for more groups than some packs have. Those read as less than this.
const FITTED_GROUP_VOLTS: f64 = 1.0;
const CUT_OFF: CutOff = CutOff { mean_volts: 2.7, group_volts: 2.6, celsius: 75.0 };

pub(super) struct Endurance {
    pub(super) seconds: f64,
    /// Whether the unit itself predicted it, with a profile that its cells fit.
    pub(super) is_predicted: bool,
}

/// `None` if the unit's charge is not known.
pub(super) fn at_load(readings: &Readings, settings: &Settings, watts: f64) -> Option<Endurance> {
    let watts = watts * UNEVEN_SHARING;
    let Some(pack) = &readings.pack else {
        return Some(Endurance { seconds: estimate(readings, settings, watts)?, is_predicted: false });
    };
    let load_percent = 100.0 * watts / settings.rating.watts;
    let seconds = predicted_seconds(pack, load_percent)? - joules_since_report(pack, readings) / watts;
    // The built-in profile is a guess until a test has found that the cells fit it.
    let is_vouched_for =
        pack.report.flags.contains(Flags::PROVISIONED) || pack.report.outcome == Outcome::Measured as u16;
    let is_predicted =
        is_vouched_for && !pack.report.flags.intersects(Flags::MISFIT | Flags::PROFILE_DAMAGED);
    Some(Endurance { seconds: seconds.max(0.0), is_predicted })
}

/// Between two loads of the report, it is the inverse of the time that is interpolated. That errs on the short
/// side, whether charge, voltage or heat ends the backup.
fn predicted_seconds(pack: &PackReading, percent: f64) -> Option<f64> {
    if pack.report.seconds.contains(&UNKNOWN) {
        return None;
    }
    let point = |index: usize| (f64::from(LOAD_PERCENTS[index]), f64::from(pack.report.seconds[index]));
    let Some(above) = LOAD_PERCENTS.iter().position(|&load| f64::from(load) >= percent) else {
        return Some(0.0);
    };
    let (high, high_seconds) = point(above);
    if above == 0 || high_seconds == 0.0 {
        return Some(high_seconds * high / percent);
    }
    let (low, low_seconds) = point(above - 1);
    let share = (percent - low) / (high - low);
    Some(1.0 / ((1.0 - share) / low_seconds.max(high_seconds) + share / high_seconds))
}

fn joules_since_report(pack: &PackReading, readings: &Readings) -> f64 {
    let Some(milliamp_hours_then) = pack.remaining_capacity.filter(|&word| word != UNKNOWN) else {
        return 0.0;
    };
    let Some(amp_hours_now) = readings.number(Register::RemainingCapacity) else { return 0.0 };
    let amp_hours_spent = (f64::from(milliamp_hours_then) / 1000.0 - amp_hours_now).max(0.0);
    let volts = readings.number(Register::PackVoltage).unwrap_or_default();
    amp_hours_spent * 3600.0 * volts
}

/// The firmware's forecast, on what any unit's registers give: charge, capacity, health and temperature.
fn estimate(readings: &Readings, settings: &Settings, watts: f64) -> Option<f64> {
    let remaining = readings.number(Register::RemainingCapacity)?;
    if remaining == 0.0 {
        return Some(0.0);
    }
    let positive = |register| readings.number(register).filter(|&value| value > 0.0);
    let full = match positive(Register::FullCapacity) {
        Some(full) => full,
        None => 100.0 * remaining / positive(Register::RelativeCharge)?,
    };
    let health = positive(Register::Soh).map_or(UNKNOWN_HEALTH, |percent| (percent / 100.0).min(1.0));
    let coldest = readings.cell_temperatures().reduce(f64::min).unwrap_or(UNKNOWN_CELSIUS);
    let hottest = readings.cell_temperatures().reduce(f64::max).unwrap_or(coldest);

    let layout = pack_layout(readings, settings)?;
    let profile = &PackProfile::BUILT_IN;
    let drain = profile.get(Term::Capacity) * (layout.parallel / full) as f32;
    let new_cell_amp_hours = (full / health / layout.parallel) as f32;
    let ageing = Wear { drain, ..Wear::NEW.faded(1.0 - health as f32) };
    let wear = ageing.times(unknown_cells(new_cell_amp_hours));
    let state_of_charge = (remaining / full).min(1.0) as f32;
    let group = Group::rested(state_of_charge, wear);
    let state = PackState {
        mean: group,
        weakest: group,
        celsius: coldest as f32,
        hottest_above: (hottest - coldest) as f32,
        air_celsius: coldest as f32,
        cooling: if settings.rating.has_fan { profile.get(Term::Cooling) } else { 0.0 },
    };
    let cell_watts = watts / EFFICIENCY / (layout.groups * layout.parallel);
    Some(state.forecast(profile, &CUT_OFF, cell_watts as f32, f32::MAX).seconds.into())
}

/// `None` if neither the profile nor the unit tells how many groups it has.
fn pack_layout(readings: &Readings, settings: &Settings) -> Option<PackLayout> {
    if let Some(layout) = settings.rating.pack {
        return Some(layout);
    }
    let volts = readings.cell_volts(settings.profile.cells);
    let groups = volts.into_iter().flatten().filter(|&volts| volts >= FITTED_GROUP_VOLTS).count() as f64;
    if groups == 0.0 {
        return None;
    }
    Some(PackLayout { groups, parallel: settings.rating.watts / RATED_WATTS_PER_CELL / groups })
}

/// How much worse than the built-in profile's a cell is taken to be, by its capacity when new.
fn unknown_cells(amp_hours: f32) -> Wear {
    let built_in = PackProfile::BUILT_IN.get(Term::Capacity);
    let share = ((amp_hours - built_in) / (ENERGY_CELL_AMP_HOURS - built_in)).clamp(0.0, 1.0);
    let partly = |multiple: f32| 1.0 + share * (multiple - 1.0);
    UNKNOWN_CELLS.times(Wear {
        series: partly(ENERGY_CELL.series),
        polarisation: partly(ENERGY_CELL.polarisation),
        ..ENERGY_CELL
    })
}
