//! The new units that `replace` puts in.

use crate::physics::tolerance::Tolerances;
use crate::setup::Setup;

/// Spares draw from a stream of their own, so that a seed gives the same rack whether or not any is used.
const SPARE_STREAM: u64 = 0x5350_4152_4500_0000;

#[derive(Debug)]
pub(super) struct Spares {
    setup: Setup,
    tolerances: Tolerances,
}

impl Spares {
    pub(super) fn new(setup: &Setup) -> Self {
        let mut tolerances = Tolerances::new(setup.seed ^ SPARE_STREAM, setup.parts);
        tolerances.is_first_unit = false;
        Self { setup: setup.clone(), tolerances }
    }

    /// Builds a unit like the rack's own. Serial numbers are drawn, so it draws until the unit `is_another`.
    pub(super) fn take<Unit>(
        &mut self,
        build: impl Fn(&Setup, &mut Tolerances) -> Unit,
        is_another: impl Fn(&Unit) -> bool,
    ) -> Unit {
        loop {
            let unit = build(&self.setup, &mut self.tolerances);
            if is_another(&unit) {
                return unit;
            }
        }
    }
}
