//! What a rack is built from: its kind of shelf, its cells, its PSUs and the seed of its tolerances.

mod cells;
mod generation;

use bbu_fw::Policy;
use orv3_common::time::Micros;

pub use cells::Cells;
pub use generation::Generation;
pub(crate) use generation::ShelfTypes;

use crate::physics::tolerance::Parts;

/// The step of a V3 rack in which nothing happens.
pub(crate) const LONGEST_STEP: Micros = Micros::from_secs(60);

/// What a rack is built from.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Setup {
    /// 1 to 8.
    pub shelves: usize,
    /// Decides every spread, offset and serial number, and all noise.
    pub seed: u64,
    /// The firmware's rules.
    pub policy: Policy,
    /// How long the PSUs carry their full load without AC.
    pub hold_up: Micros,
    /// Their output meanwhile.
    pub hold_up_volts: f64,
    /// A ceiling on the step, to check the long steps against.
    pub longest_step: Micros,
    /// Whether each shelf has a PMC in simulated time, in place of a passive PMI. It makes idle time slow to simulate.
    pub pmc: bool,
    /// Whether those PMCs drive VOUT_SEL high.
    pub raised_output: bool,
    /// Where the parts lie within their tolerances.
    pub parts: Parts,
    /// Hours until the first unit's first SOH test, in place of what production draws.
    pub first_test_hours: Option<u16>,
    /// What the packs are built of.
    pub cells: Cells,
    /// Cycled over the shelves of a V3 rack. If it is empty, all are classic.
    #[doc(hidden)]
    pub generations: Vec<Generation>,
    /// Whether each V3 battery shelf has a PSU shelf on Modbus beside it.
    pub psus: bool,
}

impl Setup {
    pub(crate) fn generation(&self, shelf: usize) -> Generation {
        self.generations.iter().copied().cycle().nth(shelf).unwrap_or_default()
    }
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            shelves: 2,
            seed: 1,
            policy: Policy::Orv3,
            hold_up: Micros::from_millis(20),
            hold_up_volts: 48.0,
            longest_step: LONGEST_STEP,
            pmc: false,
            raised_output: false,
            parts: Parts::Drawn,
            first_test_hours: None,
            cells: Cells::default(),
            generations: Vec::new(),
            psus: false,
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum ShelfType {
    /// Three power modules, each with a 3600 W battery.
    V2,
    /// Six ORV3 BBUs, of either [`Generation`].
    #[default]
    V3,
}

impl ShelfType {
    pub(crate) const fn usual_shelves(self) -> usize {
        match self {
            Self::V2 => 1,
            Self::V3 => 2,
        }
    }
}
