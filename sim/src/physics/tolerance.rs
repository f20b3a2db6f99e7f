//! Where each part lies within its tolerance.

use fastrand::Rng;
use serde::Deserialize;

/// How a rack's parts are chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Parts {
    /// Each anywhere within its tolerance
    #[default]
    Drawn,
    /// Each at one limit or the other
    Corners,
    /// The first unit at every upper limit, and all the others at the lower
    Opposed,
}

impl Parts {
    pub(crate) const fn name(self) -> &'static str {
        match self {
            Self::Drawn => "drawn",
            Self::Corners => "corners",
            Self::Opposed => "opposed",
        }
    }

    /// The choice for a trial. Half of all trials have their parts at the corners.
    pub(crate) fn draw(random: &mut Rng) -> Self {
        [Self::Drawn, Self::Corners, Self::Corners, Self::Opposed][random.usize(..4)]
    }
}

/// Draws the errors of a rack's parts. A seed gives the same rack only while the draws keep their order.
#[derive(Debug)]
pub(crate) struct Tolerances {
    pub(crate) random: Rng,
    parts: Parts,
    pub(crate) is_first_unit: bool,
}

impl Tolerances {
    pub(crate) fn new(seed: u64, parts: Parts) -> Self {
        Self { random: Rng::with_seed(seed), parts, is_first_unit: true }
    }

    /// Builds a unit for each address. [`Parts::Opposed`] sets the first against the rest of the rack.
    pub(crate) fn build_units<Address, Unit>(
        &mut self,
        addresses: impl IntoIterator<Item = Address>,
        build: impl Fn(Address, &mut Self) -> Unit,
    ) -> Vec<Unit> {
        let mut units = Vec::new();
        for address in addresses {
            units.push(build(address, self));
            self.is_first_unit = false;
        }
        units
    }

    /// An error of at most `limit`, either way.
    pub(crate) fn within(&mut self, limit: f64) -> f64 {
        let drawn = spread(&mut self.random, limit);
        match self.parts {
            Parts::Drawn => drawn,
            Parts::Corners => limit.copysign(drawn),
            Parts::Opposed if self.is_first_unit => limit,
            Parts::Opposed => -limit,
        }
    }

    pub(crate) fn between(&mut self, (least, most): (f64, f64)) -> f64 {
        least.midpoint(most) + self.within((most - least) / 2.0)
    }

    /// A factor within `share` of one.
    pub(crate) fn factor(&mut self, share: f64) -> f64 {
        1.0 + self.within(share)
    }
}

/// Any value within `limit` of zero.
pub(crate) fn spread(random: &mut Rng, limit: f64) -> f64 {
    (random.f64() * 2.0 - 1.0) * limit
}

/// Random numbers that depend on the moment alone, so that the steps taken before do not change them.
pub(crate) const fn random_at(seed: u64, moment: u64) -> Rng {
    Rng::with_seed(seed ^ moment.wrapping_mul(0x9E37_79B9_7F4A_7C15))
}
