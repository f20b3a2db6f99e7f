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
        if self.0[0] == 0 {
            return None;
        }
        let [capacity, series, polarisation] = new_cell(profile);
        Some(Wear {
            drain: capacity / f32::from(self.0[0]),
            series: f32::from(self.0[1]) / series,
            polarisation: f32::from(self.0[2]) / polarisation,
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

/// It is all zeros in a new unit, and in a memory from before there were profiles. Days are of service time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PackRecord {
    /// The mean group and the weakest, by the last discharge of any kind.
    pub(super) learnt: [StoredWear; 2],
    /// The same, by the last SOH test. End of life goes by these, so that one odd outage cannot condemn a pack.
    pub(super) tested: [StoredWear; 2],
    /// The mean group at the first SOH result, from which the rate of wear is taken.
    pub(super) first: StoredWear,
    pub(super) learnt_day: u16,
    /// That of the last result.
    pub(super) result_day: u16,
    pub(super) first_day: u16,
    /// The cells' temperature when that discharge began, or 0 if it was lower.
    pub(super) learnt_celsius: u16,
    pub(super) outcome: u16,
    pub(super) flags: u16,
}

impl PackRecord {
    pub(crate) const WORDS: usize = 21;

    pub(crate) fn encode(&self) -> [u16; Self::WORDS] {
        let [a, b] = self.learnt;
        let [c, d] = self.tested;
        let days = [self.learnt_day, self.result_day, self.first_day];
        let rows = [a.0, b.0, c.0, d.0, self.first.0, days, [self.learnt_celsius, self.outcome, self.flags]];
        let mut words = [0; Self::WORDS];
        words.copy_from_slice(rows.as_flattened());
        words
    }

    pub(crate) fn decode(words: &[u16]) -> Self {
        let &[a, b, c, d, first, days, [learnt_celsius, outcome, flags], ..] = words.as_chunks().0 else {
            return Self::default();
        };
        Self {
            learnt: [StoredWear(a), StoredWear(b)],
            tested: [StoredWear(c), StoredWear(d)],
            first: StoredWear(first),
            learnt_day: days[0],
            result_day: days[1],
            first_day: days[2],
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
