//! What the unit has learnt of its pack, as it is stored.

use orv3_common::pack::{PackProfile, Term, Wear};

/// One cell's capacity in mAh, and its series resistance and polarisation in 0.01 mΩ. They are stored as
/// such, and not as multiples of the profile's, so that they keep their meaning under another profile.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct StoredWear([u16; 3]);

fn new_cell(profile: &PackProfile) -> [f32; 3] {
    let polarisation =
        profile.get(Term::FastOhms) + profile.get(Term::MediumOhms) + profile.get(Term::SlowOhms);
    [1e3 * profile.get(Term::Capacity), 1e5 * profile.get(Term::SeriesOhms), 1e5 * polarisation]
}

impl StoredWear {
    pub(super) fn new(wear: Wear, profile: &PackProfile) -> Self {
        let [capacity, series, polarisation] = new_cell(profile);
        let word = |value: f32| (value + 0.5) as u16;
        Self([
            word(capacity / wear.drain),
            word(series * wear.series),
            word(polarisation * wear.polarisation),
        ])
    }

    /// `None` if it was never measured.
    pub(super) fn wear(self, profile: &PackProfile) -> Option<Wear> {
        let [stored_capacity, stored_series, stored_polarisation] = self.0;
        if stored_capacity == 0 {
            return None;
        }
        let [capacity, series, polarisation] = new_cell(profile);
        Some(Wear {
            drain: capacity / f32::from(stored_capacity),
            series: f32::from(stored_series) / series,
            polarisation: f32::from(stored_polarisation) / polarisation,
        })
    }
}

/// The cells do not fit the profile.
pub(super) const MISFIT: u16 = 1 << 0;
/// A discharge showed a large change, and ended before its share in the capacity was known.
pub(super) const UNSURE_DRAIN: u16 = 1 << 1;
/// The last SOH result was measured with another profile.
pub(super) const OTHER_PROFILE: u16 = 1 << 2;
/// The cells did not fit the profile before this one, and no test has yet found that they fit this.
pub(super) const WAS_MISFIT: u16 = 1 << 3;

/// The record is all zeros in a new unit, and in a memory from before there were
/// profiles. Days are of service time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PackRecord {
    /// The mean group and the weakest, by the last discharge of any kind.
    pub(super) learnt: [StoredWear; 2],
    /// The two groups by the last SOH test. End of life goes by these, so that one odd
    /// outage cannot condemn a pack.
    pub(super) tested: [StoredWear; 2],
    /// The mean group at the first SOH result, from which the rate of wear is taken.
    pub(super) first: StoredWear,
    pub(super) learnt_day: u16,
    /// The day of the last SOH result.
    pub(super) result_day: u16,
    pub(super) first_day: u16,
    /// The cells' temperature when the last discharge began, or 0 if it was lower.
    pub(super) learnt_celsius: u16,
    pub(super) outcome: u16,
    pub(super) flags: u16,
}

impl PackRecord {
    pub(crate) const WORDS: usize = 21;

    pub(crate) fn encode(&self) -> [u16; Self::WORDS] {
        let rows = [
            self.learnt[0].0,
            self.learnt[1].0,
            self.tested[0].0,
            self.tested[1].0,
            self.first.0,
            [self.learnt_day, self.result_day, self.first_day],
            [self.learnt_celsius, self.outcome, self.flags],
        ];
        let mut words = [0; Self::WORDS];
        words.copy_from_slice(rows.as_flattened());
        words
    }

    pub(crate) fn decode(words: &[u16]) -> Self {
        let &[learnt_mean, learnt_weakest, tested_mean, tested_weakest, first, days, rest, ..] =
            words.as_chunks().0
        else {
            return Self::default();
        };
        let [learnt_day, result_day, first_day] = days;
        let [learnt_celsius, outcome, flags] = rest;
        Self {
            learnt: [StoredWear(learnt_mean), StoredWear(learnt_weakest)],
            tested: [StoredWear(tested_mean), StoredWear(tested_weakest)],
            first: StoredWear(first),
            learnt_day,
            result_day,
            first_day,
            learnt_celsius,
            outcome,
            flags,
        }
    }

    pub(super) const fn has(&self, flag: u16) -> bool {
        self.flags & flag != 0
    }

    pub(super) const fn set(&mut self, flag: u16, is_set: bool) {
        self.flags = if is_set { self.flags | flag } else { self.flags & !flag };
    }
}
