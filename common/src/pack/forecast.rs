//! How long a pack can give a constant power: its discharge, simulated to the first cut-off.

use super::{Group, PackProfile, Term};

/// Steps double from this, so that the first dip of a cold pack is not stepped over.
const FIRST_STEP_SECONDS: f32 = 1.0;
/// No step takes more of the level than this.
const LONGEST_STEP_LEVEL: f32 = 0.03;
/// Enough for the whole curve, and a bound on the time that a forecast takes.
const MOST_STEPS: usize = 96;

/// Where a discharge is stopped.
#[derive(Clone, Copy, Debug)]
pub struct CutOff {
    /// The pack's voltage, for each group.
    pub mean_volts: f32,
    /// Any one group's.
    pub group_volts: f32,
    /// The hottest sensor.
    pub celsius: f32,
}

/// What ends a discharge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    /// The pack's voltage, or its weakest group's.
    Voltage,
    /// The cells' temperature.
    Heat,
}

/// The outcome of a forecast.
#[derive(Clone, Copy, Debug)]
pub struct Forecast {
    /// Until the cut-off, or the horizon if that comes first.
    pub seconds: f32,
    /// `None` at the horizon.
    pub limit: Option<Limit>,
}

/// A pack, as two groups that stand for all.
#[derive(Clone, Copy, Debug)]
pub struct PackState {
    /// The mean group, which sets the pack's voltage, and so the current.
    pub mean: Group,
    /// The weakest group, which may end the discharge sooner.
    pub weakest: Group,
    /// The temperature that sets the resistance.
    pub celsius: f32,
    /// How far the hottest sensor is above that.
    pub hottest_above: f32,
    /// The temperature that the cells cool towards.
    pub air_celsius: f32,
    /// The heat flow from each cell to that air, in W/K.
    pub cooling: f32,
}

impl PackState {
    /// Simulates a discharge of `watts` from each cell, for at most `horizon` seconds.
    pub fn forecast(mut self, profile: &PackProfile, cut_off: &CutOff, watts: f32, horizon: f32) -> Forecast {
        let mut seconds = 0.0;
        let mut step = 0.0;
        let mut last_amps = 0.0;
        let mut last_margin = 0.0;
        for _ in 0..MOST_STEPS {
            let ohms = self.mean.series_ohms(profile, self.celsius);
            let source = self.mean.volts(profile, 0.0, self.celsius);
            let amps = amps_for(watts, source, ohms, cut_off.mean_volts);

            // The pack is at its cut-off once it cannot give the power at that voltage.
            let pack_margin = source - ohms * watts / cut_off.mean_volts - cut_off.mean_volts;
            let group_margin = self.weakest.volts(profile, amps, self.celsius) - cut_off.group_volts;
            let curve_margin = self.weakest.level - profile.lowest_level();
            // A kelvin counts as 10 mV, which only matters where both limits fall in one step.
            let heat_margin = (cut_off.celsius - self.celsius - self.hottest_above) / 100.0;
            let margin = pack_margin.min(group_margin).min(curve_margin).min(heat_margin);
            if margin <= 0.0 {
                let overshoot = if step > 0.0 { step * margin / (margin - last_margin) } else { 0.0 };
                let limit = if margin == heat_margin { Limit::Heat } else { Limit::Voltage };
                return Forecast { seconds: seconds - overshoot, limit: Some(limit) };
            }
            if seconds >= horizon {
                return Forecast { seconds, limit: None };
            }

            // The current goes on rising during the step.
            let mean_amps = if step > 0.0 { amps + (amps - last_amps).max(0.0) / 2.0 } else { amps };
            let longest = LONGEST_STEP_LEVEL / (profile.share_taken(amps, 1.0) * self.weakest.wear.drain);
            step = (2.0 * step).max(FIRST_STEP_SECONDS).min(longest);
            // The hottest sensor may be on a group with more resistance than most.
            let fall = |group: &Group| {
                mean_amps * ohms * group.wear.series / self.mean.wear.series + group.polarisation()
            };
            let excess = (fall(&self.weakest) - fall(&self.mean)).max(0.0);
            self.warm(profile, mean_amps * (fall(&self.mean) + excess / 2.0), step);
            self.mean.carry(profile, mean_amps, step, self.celsius);
            self.weakest.carry(profile, mean_amps, step, self.celsius);
            seconds += step;
            last_amps = amps;
            last_margin = margin;
        }
        Forecast { seconds, limit: Some(Limit::Voltage) }
    }

    fn warm(&mut self, profile: &PackProfile, watts: f32, seconds: f32) {
        let net_watts = watts - self.cooling * (self.celsius - self.air_celsius);
        // The second term keeps a long step from overshooting.
        self.celsius += net_watts * seconds / (profile.get(Term::HeatCapacity) + self.cooling * seconds);
    }
}

/// The current that gives `watts` from a source. It is found from the high side, and
/// never exceeds that at `least_volts`.
fn amps_for(watts: f32, source_volts: f32, ohms: f32, least_volts: f32) -> f32 {
    let mut amps = watts / least_volts;
    for _ in 0..4 {
        amps = watts / (source_volts - amps * ohms).max(least_volts);
    }
    amps
}
