//! A group of cells in parallel: a resting voltage behind a resistance and three lags of polarisation.

use super::{PackProfile, Term};

const REFERENCE_CELSIUS: f32 = 25.0;
/// What the series resistance and the polarisation gain for each share of capacity lost, as measured
/// on the Samsung 30Q down to 80 %.
const SERIES_PER_FADE: f32 = 3.9;
const POLARISATION_PER_FADE: f32 = 1.6;

/// How a group differs from its profile. Each is 1 when new, and grows with wear.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wear {
    /// How fast its level falls: the profile's capacity over its own.
    pub drain: f32,
    /// Its series resistance, as a multiple of the profile's.
    pub series: f32,
    /// Likewise its polarisation.
    pub polarisation: f32,
}

impl Wear {
    /// As the profile has it.
    pub const NEW: Self = Self { drain: 1.0, series: 1.0, polarisation: 1.0 };

    /// What is to be expected once a further share `fade` of the new capacity is lost.
    pub fn faded(self, fade: f32) -> Self {
        Self {
            drain: 1.0 / (1.0 / self.drain - fade).max(0.01),
            series: self.series + SERIES_PER_FADE * fade,
            polarisation: self.polarisation + POLARISATION_PER_FADE * fade,
        }
    }

    /// Each part times that of `other`.
    pub const fn times(self, other: Self) -> Self {
        Self {
            drain: self.drain * other.drain,
            series: self.series * other.series,
            polarisation: self.polarisation * other.polarisation,
        }
    }
}

/// The state of one group.
#[derive(Clone, Copy, Debug)]
pub struct Group {
    /// Its charge.
    pub level: f32,
    /// How it differs from the profile.
    pub wear: Wear,
    /// The volts across each lag, as they would be with no wear.
    pub lags: [f32; 3],
}

impl Group {
    /// With no polarisation left.
    pub const fn rested(level: f32, wear: Wear) -> Self {
        Self { level, wear, lags: [0.0; 3] }
    }

    /// Takes a steady current out of it.
    pub fn carry(&mut self, profile: &PackProfile, amps: f32, seconds: f32, celsius: f32) {
        let fall = profile.share_taken(amps, seconds) * self.wear.drain;
        let factor = profile.factor(Term::PolarisationColdShare, self.level - fall / 2.0, celsius);
        self.level -= fall;
        for (index, volts) in self.lags.iter_mut().enumerate() {
            let target = amps * factor * profile.term_at(Term::FastOhms as usize + index);
            let spans = seconds / profile.term_at(Term::FastSeconds as usize + index);
            // e^spans - 1 as a series, which keeps its precision in the shortest step.
            let growth = spans * (1.0 + spans * (0.5 + spans / 6.0));
            *volts += (target - *volts) * growth / (1.0 + growth);
        }
    }

    /// The volts of polarisation, as they would be with no wear.
    pub const fn new_polarisation(&self) -> f32 {
        self.lags[0] + self.lags[1] + self.lags[2]
    }

    /// The volts of polarisation.
    pub const fn polarisation(&self) -> f32 {
        self.new_polarisation() * self.wear.polarisation
    }

    /// The resistance that shows at once.
    pub fn series_ohms(&self, profile: &PackProfile, celsius: f32) -> f32 {
        profile.series_ohms(self.level, celsius) * self.wear.series
    }

    /// The voltage at its terminals.
    pub fn volts(&self, profile: &PackProfile, amps: f32, celsius: f32) -> f32 {
        profile.volts(self.level) - self.polarisation() - amps * self.series_ohms(profile, celsius)
    }
}

impl PackProfile {
    /// The series resistance of a new cell.
    pub fn series_ohms(&self, level: f32, celsius: f32) -> f32 {
        self.get(Term::SeriesOhms) * self.factor(Term::SeriesColdShare, level, celsius)
    }

    /// The fall in level that a current causes in a new cell.
    pub const fn share_taken(&self, amps: f32, seconds: f32) -> f32 {
        amps * seconds / (3600.0 * self.get(Term::Capacity))
    }

    /// The resistance as cell makers give it: at the end of a pulse of 10 s, half full and at 25 °C.
    pub fn pulse_ohms(&self, wear: Wear) -> f32 {
        let mut group = Group::rested(0.5, wear);
        group.carry(self, 1.0, 10.0, REFERENCE_CELSIUS);
        group.polarisation() + group.series_ohms(self, REFERENCE_CELSIUS)
    }

    /// What the cold and a low charge make of a resistance, by the five terms from `first` on.
    fn factor(&self, first: Term, level: f32, celsius: f32) -> f32 {
        let term = |offset: usize| self.term_at(first as usize + offset);
        let cold_share = term(0);
        let cold_kelvin = term(1);
        let empty_rise = term(2);
        let empty_width = term(3);
        let empty_kelvin = term(4);

        let cooling = REFERENCE_CELSIUS - celsius;
        let cold = cold_share * (exp(cooling / cold_kelvin) - 1.0);
        let above_empty = (level - self.lowest_level()).max(0.0);
        let empty =
            empty_rise * exp(cooling.min(REFERENCE_CELSIUS) / empty_kelvin - above_empty / empty_width);
        1.0 + cold + empty
    }
}

/// `core` has no exponential. This one is within 0.1 % from -5 to 5, and small beyond -5.
fn exp(x: f32) -> f32 {
    let part = x.max(-20.0) / 32.0;
    let mut power = 1.0 + part * (1.0 + part * (0.5 + part / 6.0));
    for _ in 0..5 {
        power *= power;
    }
    power
}
