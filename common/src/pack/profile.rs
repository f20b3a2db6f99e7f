//! The pack profile: one cell's curve, capacity and resistance, as words that a BBU stores.
//!
//! ```text
//! word   0   format version
//!        1   name: 16 bytes, padded with NUL
//!        9   one word for each `Term`
//!       35   how many points the curve has
//!       36   for each point, its level in 0.01 % (signed) and its resting voltage in 0.1 mV
//!      116   CRC-32 of all the above
//! ```

const NAME_AT: usize = 1;
const TERMS_AT: usize = 9;
const POINT_COUNT_AT: usize = 35;
const POINTS_AT: usize = 36;
const CHECKSUM_AT: usize = 116;
/// What one count of a point's word is worth, for both a level and a voltage.
const POINT_STEP: f32 = 1e-4;
const LEAST_POINTS: usize = 4;
/// How far the curve may be from level 0 at 3.2 V, and from level 1 at 4.0 V.
const ANCHOR_TOLERANCE: f32 = 0.01;
const CRC: crc::Crc<u32, crc::NoTable> = crc::Crc::<u32, crc::NoTable>::new(&crc::CRC_32_ISO_HDLC);

macro_rules! terms {
    ($($term:ident $name:literal, $step:literal, $least:literal ..= $most:literal, $about:literal;)*) => {
        /// A number of the profile. Their order is part of the stored format.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Term {
            $(#[doc = $about] $term,)*
        }

        impl Term {
            /// In the order of their words.
            pub const ALL: &[Self] = &[$(Self::$term,)*];
            const STEPS: &[f32] = &[$($step,)*];
            const LIMITS: &[(u16, u16)] = &[$((($least / $step + 0.5) as u16, ($most / $step + 0.5) as u16),)*];

            /// Its key in a profile's file.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$term => $name,)* }
            }

            /// What it is.
            pub const fn about(self) -> &'static str {
                match self { $(Self::$term => $about,)* }
            }

            /// The least and the most that a BBU takes.
            pub const fn range(self) -> (f32, f32) {
                match self { $(Self::$term => ($least, $most),)* }
            }
        }
    };
}

// Name, what one count of its word is worth, range, and meaning.
terms! {
    Capacity "capacity_ah", 0.001, 0.3..=8.0, "Between 3.2 V and 4.0 V at rest, when new";
    SeriesOhms "series_ohms", 0.00001, 0.001..=0.2, "The resistance that shows at once, at 25 °C";
    FastOhms "fast_ohms", 0.00001, 0.0001..=0.2, "The polarisation that builds up first, at 25 °C";
    MediumOhms "medium_ohms", 0.00001, 0.0001..=0.2, "The second";
    SlowOhms "slow_ohms", 0.00001, 0.0001..=0.2, "The third";
    FastSeconds "fast_seconds", 0.1, 1.0..=20.0, "The time constant of the first";
    MediumSeconds "medium_seconds", 0.1, 20.0..=200.0, "Of the second";
    SlowSeconds "slow_seconds", 0.1, 200.0..=3000.0, "Of the third";
    SeriesColdShare "series_cold_share", 0.001, 0.01..=0.9, "The share of the series resistance that follows temperature";
    SeriesColdKelvin "series_cold_kelvin", 0.01, 8.0..=100.0, "That share grows e-fold with this much cooling";
    SeriesEmptyRise "series_empty_rise", 0.001, 0.001..=10.0, "What the series resistance gains at the curve's low end, as a share";
    SeriesEmptyWidth "series_empty_width", 0.001, 0.02..=1.0, "That gain falls e-fold with this much level";
    SeriesEmptyKelvin "series_empty_kelvin", 0.01, 5.0..=200.0, "And grows e-fold with this much cooling, down to 0 °C";
    PolarisationColdShare "polarisation_cold_share", 0.001, 0.01..=0.9, "As for the series resistance";
    PolarisationColdKelvin "polarisation_cold_kelvin", 0.01, 8.0..=100.0, "Likewise";
    PolarisationEmptyRise "polarisation_empty_rise", 0.001, 0.001..=10.0, "Likewise";
    PolarisationEmptyWidth "polarisation_empty_width", 0.001, 0.02..=1.0, "Likewise";
    PolarisationEmptyKelvin "polarisation_empty_kelvin", 0.01, 5.0..=200.0, "Likewise";
    Coldest "coldest_celsius", 0.1, 0.0..=60.0, "The resistance was measured down to here. Below, a BBU keeps more in hand";
    Error "resistance_error", 0.001, 0.0..=0.5, "How far the fit is from the measured fall under load, as a share. A BBU keeps it in hand";
    HeatCapacity "heat_capacity_j_per_k", 0.1, 20.0..=200.0, "Of one cell";
    Cooling "cooling_w_per_k", 0.001, 0.0..=1.0, "From the hottest cell to the inlet air, with the fan running";
}

/// Why a BBU would not take a profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProfileError {
    /// It is damaged.
    #[error("its checksum is wrong")]
    Checksum,
    /// It is from a later release.
    #[error("it has a format that this release does not know")]
    Format,
    /// This term is out of its range.
    #[error("{} must be from {} to {}", .0.name(), .0.range().0, .0.range().1)]
    Term(Term),
    /// The curve is too short or too long.
    #[error("the curve must have from 4 to 40 points")]
    PointCount,
    /// The curve does not rise.
    #[error("each point of the curve must have a higher level and a higher voltage than the one before")]
    Order,
    /// The curve is not on the scale of a level.
    #[error("the curve must pass through level 0 at 3.2 V, and through level 1 at 4.0 V")]
    Anchors,
}

/// One kind of cell. Only one that passes [`PackProfile::check`] gives meaningful results.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PackProfile {
    /// As they are stored, and as they travel on Modbus.
    pub words: [u16; Self::WORDS],
}

impl PackProfile {
    /// Its length.
    pub const WORDS: usize = CHECKSUM_AT + 2;
    /// Its first word.
    pub const FORMAT: u16 = 1;
    /// The most points of a curve.
    pub const MOST_POINTS: usize = (CHECKSUM_AT - POINTS_AT) / 2;
    /// The most bytes of a name.
    pub const NAME_BYTES: usize = 2 * (TERMS_AT - NAME_AT);
    /// The resting voltages of levels 0 and 1.
    pub const EMPTY_AND_FULL_VOLTS: (f32, f32) = (3.2, 4.0);

    /// From a value for each of [`Term::ALL`], and the curve's levels and volts. What does not fit is cut.
    pub const fn new(name: &str, terms: &[f32], curve: &[(f32, f32)]) -> Self {
        let mut words = [0; Self::WORDS];
        words[0] = Self::FORMAT;
        let mut index = 0;
        while index < name.len() && index < Self::NAME_BYTES {
            words[NAME_AT + index / 2] |= (name.as_bytes()[index] as u16) << (8 - 8 * (index % 2));
            index += 1;
        }
        index = 0;
        while index < terms.len() && index < Term::ALL.len() {
            words[TERMS_AT + index] = (terms[index] / Term::STEPS[index] + 0.5) as u16;
            index += 1;
        }
        index = 0;
        while index < curve.len() && index < Self::MOST_POINTS {
            let (level, volts) = curve[index];
            words[POINTS_AT + 2 * index] = (level / POINT_STEP + 0.5f32.copysign(level)) as i16 as u16;
            words[POINTS_AT + 2 * index + 1] = (volts / POINT_STEP + 0.5) as u16;
            index += 1;
        }
        words[POINT_COUNT_AT] = index as u16;
        let mut profile = Self { words };
        let checksum = profile.computed_checksum();
        profile.words[CHECKSUM_AT] = (checksum >> 16) as u16;
        profile.words[CHECKSUM_AT + 1] = checksum as u16;
        profile
    }

    const fn computed_checksum(&self) -> u32 {
        let mut digest = CRC.digest();
        let mut index = 0;
        while index < CHECKSUM_AT {
            digest.update(&self.words[index].to_be_bytes());
            index += 1;
        }
        digest.finalize()
    }

    /// The stored checksum, which tells one profile from another.
    pub const fn checksum(&self) -> u32 {
        (self.words[CHECKSUM_AT] as u32) << 16 | self.words[CHECKSUM_AT + 1] as u32
    }

    /// Whether a BBU would take it.
    pub fn check(&self) -> Result<(), ProfileError> {
        if self.checksum() != self.computed_checksum() {
            return Err(ProfileError::Checksum);
        }
        if self.words[0] != Self::FORMAT {
            return Err(ProfileError::Format);
        }
        for (&term, &(least, most)) in Term::ALL.iter().zip(Term::LIMITS) {
            if !(least..=most).contains(&self.words[TERMS_AT + term as usize]) {
                return Err(ProfileError::Term(term));
            }
        }
        if !(LEAST_POINTS..=Self::MOST_POINTS).contains(&usize::from(self.words[POINT_COUNT_AT])) {
            return Err(ProfileError::PointCount);
        }
        for pair in self.points().windows(2) {
            let [low_level, low_volts] = pair[0];
            let [high_level, high_volts] = pair[1];
            if high_level as i16 <= low_level as i16 || high_volts <= low_volts {
                return Err(ProfileError::Order);
            }
        }
        let (empty, full) = Self::EMPTY_AND_FULL_VOLTS;
        if self.level(empty).abs() > ANCHOR_TOLERANCE || (self.level(full) - 1.0).abs() > ANCHOR_TOLERANCE {
            return Err(ProfileError::Anchors);
        }
        Ok(())
    }

    /// The bytes of its name.
    pub fn name(&self) -> impl Iterator<Item = u8> {
        self.words[NAME_AT..TERMS_AT].iter().flat_map(|word| word.to_be_bytes()).take_while(|&byte| byte != 0)
    }

    /// The value of a term.
    pub const fn get(&self, term: Term) -> f32 {
        self.term_at(term as usize)
    }

    pub(super) const fn term_at(&self, index: usize) -> f32 {
        self.words[TERMS_AT + index] as f32 * Term::STEPS[index]
    }

    fn points(&self) -> &[[u16; 2]] {
        let count = usize::from(self.words[POINT_COUNT_AT]).clamp(LEAST_POINTS, Self::MOST_POINTS);
        &self.words[POINTS_AT..].as_chunks().0[..count]
    }

    /// The curve's levels and volts.
    pub fn curve(&self) -> impl Iterator<Item = (f32, f32)> {
        self.points().iter().map(|point| (coordinate(point, Axis::Level), coordinate(point, Axis::Volts)))
    }

    /// Whether it has the same curve as `other`.
    pub fn has_curve_of(&self, other: &Self) -> bool {
        self.words[POINT_COUNT_AT..CHECKSUM_AT] == other.words[POINT_COUNT_AT..CHECKSUM_AT]
    }

    /// Where the curve ends. Nothing is promised from below it.
    pub const fn lowest_level(&self) -> f32 {
        self.words[POINTS_AT] as i16 as f32 * POINT_STEP
    }

    /// The resting voltage at a level.
    pub fn volts(&self, level: f32) -> f32 {
        self.look_up(level, Axis::Level, Axis::Volts)
    }

    /// The level of a cell that rests at this voltage.
    pub fn level(&self, volts: f32) -> f32 {
        self.look_up(volts, Axis::Volts, Axis::Level)
    }

    /// The first and the last piece of the curve go on beyond its ends.
    fn look_up(&self, value: f32, from: Axis, to: Axis) -> f32 {
        let points = self.points();
        let above = points.partition_point(|point| coordinate(point, from) <= value);
        let above = above.clamp(1, points.len() - 1);
        let low = &points[above - 1];
        let high = &points[above];
        let share = (value - coordinate(low, from)) / (coordinate(high, from) - coordinate(low, from));
        coordinate(low, to) + share * (coordinate(high, to) - coordinate(low, to))
    }
}

#[derive(Clone, Copy)]
enum Axis {
    Level,
    Volts,
}

const fn coordinate(point: &[u16; 2], axis: Axis) -> f32 {
    let counts = match axis {
        Axis::Level => point[0] as i16 as i32,
        Axis::Volts => point[1] as i32,
    };
    counts as f32 * POINT_STEP
}
