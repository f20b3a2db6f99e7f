//! The pack's end of life (8.5), the day on which it is expected, and the report that tells of both.

use orv3_common::pack::report::{Flags, LOAD_PERCENTS, Report};
use orv3_common::pack::{Group, PackState, Wear};
use orv3_common::registers::UNKNOWN;
use orv3_common::units::Millivolts;

use super::record::OTHER_PROFILE;
use super::{MEAN, Pack, ProfileSource, WEAKEST, volts};

/// End of life is about wear, so it is judged at one temperature. Readiness allows for the real one.
const RATED_CELSIUS: f32 = 25.0;
const RATED_HORIZON: f32 = 3600.0;
/// Two results that are closer than this say little about the rate of wear.
const LEAST_TREND_DAYS: u16 = 60;
/// 22 years, and a power of two for the search.
const MOST_DAYS: u16 = 8192;

/// What a pack must still give, to be short of its end of life.
#[derive(Clone, Copy)]
pub(crate) struct BackupRequirement {
    /// The resting voltage that it may have fallen to.
    pub(crate) from: Millivolts,
    /// What each cell may have given since.
    pub(crate) spent_amp_hours: f32,
    /// For how long it must then give full power.
    pub(crate) seconds: f32,
    /// If set, this replaces the other three: the least share of the design capacity.
    pub(crate) least_health: Option<f32>,
}

impl Pack {
    /// The wear by the last test. A result from before resistance was measured has the
    /// usual resistance for its capacity.
    fn tested_wear(&self) -> Option<[Wear; 2]> {
        match self.record.tested.map(|stored| stored.wear(&self.profile)) {
            [Some(mean), Some(weakest)] => Some([mean, weakest]),
            _ if self.health.is_some() && !self.record.has(OTHER_PROFILE) => Some([self.presumed_wear(); 2]),
            _ => None,
        }
    }

    fn seconds_with(&self, wear: [Wear; 2], requirement: &BackupRequirement) -> f32 {
        let spent = self.profile.share_taken(requirement.spent_amp_hours, 3600.0) * wear[WEAKEST].drain;
        let level = self.profile.level(volts(requirement.from)) - spent;
        let margin = self.measurement_margin();
        let state = PackState {
            mean: Group::rested(level, wear[MEAN].times(margin)),
            weakest: Group::rested(level, wear[WEAKEST].times(margin)),
            celsius: RATED_CELSIUS,
            hottest_above: 0.0,
            air_celsius: RATED_CELSIUS,
            cooling: self.cooling(self.design.has_fan),
        };
        self.forecast(state, 1.0, RATED_HORIZON).seconds
    }

    /// Brings the rated time up to date. It changes only with a test, or with the threshold.
    pub(crate) fn rate(&mut self, requirement: &BackupRequirement) {
        let is_up_to_date = self.rated.is_some_and(|(threshold, _)| threshold == requirement.from);
        if is_up_to_date {
            return;
        }
        if let Some(wear) = self.tested_wear() {
            self.rated = Some((requirement.from, self.seconds_with(wear, requirement)));
        }
    }

    /// Whether a test has shown that the pack cannot give full power for this long from the threshold.
    pub(crate) fn is_rated_under(&self, seconds: f32) -> bool {
        self.rated.is_some_and(|(_, rated)| rated < seconds)
    }

    /// The days until the pack no longer meets the requirement, if it goes on wearing as it has between its
    /// first test and its last.
    fn days_left(&self, requirement: &BackupRequirement) -> Option<u16> {
        let tested = self.tested_wear()?;
        let first = self.record.first.wear(&self.profile).unwrap_or(tested[MEAN]);
        let span = self.record.result_day.saturating_sub(self.record.first_day);
        let per_day = |change: f32| change.max(0.0) / f32::from(span.max(1));
        let fade_per_day = per_day(1.0 / first.drain - 1.0 / tested[MEAN].drain);
        let series_per_day = per_day(tested[MEAN].series - first.series);
        let is_fit_after = |days: u16| {
            let days = f32::from(days);
            // Resistance rises slowly at first and faster later, so the usual rise is the
            // least that is assumed.
            let later = |wear: Wear| {
                let faded = wear.faded(fade_per_day * days);
                Wear { series: faded.series.max(wear.series + series_per_day * days), ..faded }
            };
            let wear = [later(tested[MEAN]), later(tested[WEAKEST])];
            match requirement.least_health {
                Some(health) => wear[WEAKEST].drain * health <= 1.0,
                None => self.seconds_with(wear, requirement) >= requirement.seconds,
            }
        };
        if !is_fit_after(0) {
            return Some(0);
        }
        if span < LEAST_TREND_DAYS || !self.has_fitted() {
            return None;
        }
        // A binary search for the last day on which the pack is fit.
        let mut days = 0;
        let mut stride = MOST_DAYS / 2;
        while stride > 0 {
            if is_fit_after(days + stride) {
                days += stride;
            }
            stride /= 2;
        }
        let days_since_test = self.day.saturating_sub(self.record.result_day);
        Some(days.saturating_sub(days_since_test))
    }

    pub(crate) fn report(&self, requirement: &BackupRequirement) -> Report {
        let word = |value: Option<f32>| value.map_or(UNKNOWN, |value| (value as u16).min(UNKNOWN - 1));
        let resistance = |wear: Wear| word(Some(1e5 * self.profile.pulse_ohms(wear) + 0.5));
        let mut flags = Flags::empty();
        flags.set(Flags::PROVISIONED, self.source == ProfileSource::Memory);
        flags.set(Flags::PROFILE_DAMAGED, self.source == ProfileSource::Damaged);
        flags.set(Flags::MISFIT, self.does_not_fit());
        let learnt = self.record.learnt[WEAKEST].wear(&self.profile);
        flags.set(Flags::RESISTANCE_MEASURED, learnt.is_some());
        let mut seconds = [0; LOAD_PERCENTS.len()];
        for (place, percent) in seconds.iter_mut().zip(LOAD_PERCENTS) {
            *place = word(self.promised_seconds(f32::from(percent) / 100.0));
        }
        Report {
            flags,
            outcome: self.record.outcome,
            health: word(self.health.map(|health| 1e4 * health + 0.5)),
            resistance: learnt.map_or(UNKNOWN, resistance),
            new_resistance: resistance(Wear::NEW),
            rated_seconds: word(self.rated.map(|(_, seconds)| seconds)),
            days_left: self.days_left(requirement).unwrap_or(UNKNOWN),
            seconds,
        }
    }
}
