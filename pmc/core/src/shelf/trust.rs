//! Whether to believe the PLS wire, as the controller's input or register 164 shows it.

use orv3_common::time::{Held, Instant, Micros, Tick};

use super::timers::Recurring;

/// A true siren can be ahead of the Modbus readings, which the shelf goes by for 2 s.
const LIE_TIME: Micros = Micros::from_millis(2500);
/// How long a wire that has lied must stay released.
const PROBATION: Micros = Micros::from_secs(30);
/// Bridges the gaps in a noisy wire, once the siren is due.
const GAP_TIME: Micros = Micros::from_secs(1);

/// What the other sources make of a siren on the wire.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Support {
    /// A unit signals it on CAN.
    Confirmed,
    /// CAN shows no siren, or Modbus shows mains.
    Contradicted,
    /// The outage has lasted for the siren's delay.
    Due,
    Unknown,
}

#[derive(Default)]
pub(super) struct Trust {
    is_lost: bool,
    /// While the wire is asserted, whether it has been contradicted from the start.
    always_contradicted: Option<bool>,
    last_asserted: Option<Instant>,
    contradicted: Held,
    released: Held,
    lying: Recurring,
}

impl Trust {
    /// Returns whether the siren is to sound on this wire's word.
    pub(super) fn step(&mut self, is_asserted: bool, support: Support, tick: &mut Tick) -> bool {
        let is_contradicted = is_asserted && support == Support::Contradicted;
        self.is_lost |= self.contradicted.after(LIE_TIME, is_contradicted, tick);
        if is_asserted {
            self.last_asserted = Some(tick.now());
            *self.always_contradicted.get_or_insert(true) &= is_contradicted;
        } else if self.always_contradicted.take() == Some(true) {
            self.is_lost = true;
        }
        if self.released.after(PROBATION, self.is_lost && !is_asserted, tick) {
            self.is_lost = false;
        }

        let is_believed = match support {
            Support::Confirmed => is_asserted,
            Support::Contradicted => false,
            // Without CAN there is no other way to warn the rack, and by now the warning is true.
            Support::Due if self.is_lost => self.last_asserted.is_some_and(|at| !tick.reached(at + GAP_TIME)),
            Support::Due | Support::Unknown => is_asserted && !self.is_lost,
        };
        self.lying.after(LIE_TIME, self.is_lost && is_asserted && !is_believed, tick);
        is_believed
    }

    pub(super) const fn withdraw(&mut self) {
        self.is_lost = true;
    }

    pub(super) const fn is_lost(&self) -> bool {
        self.is_lost
    }

    pub(super) const fn keeps_lying(&self) -> bool {
        self.lying.is_raised()
    }
}
