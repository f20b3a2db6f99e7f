//! Whether to believe the PLS wire, as the controller's input or register 164 shows it.

use orv3_common::time::{Held, Instant, Micros, Tick};

use super::timers::Recurring;

/// A true siren can be ahead of the Modbus readings, which the shelf goes by for 2 s.
const CONTRADICTION_TIME: Micros = Micros::from_millis(2500);
/// How long a distrusted wire must stay released to be trusted again.
const RECOVERY_TIME: Micros = Micros::from_secs(30);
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
    is_distrusted: bool,
    /// While the wire is asserted, whether it has been contradicted from the start.
    always_contradicted: Option<bool>,
    last_asserted: Option<Instant>,
    contradicted: Held,
    released: Held,
    falsely_asserted: Recurring,
}

impl Trust {
    /// Returns whether the siren is to sound because of this wire.
    pub(super) fn step(&mut self, is_asserted: bool, support: Support, tick: &mut Tick) -> bool {
        let is_contradicted = is_asserted && support == Support::Contradicted;
        self.is_distrusted |= self.contradicted.after(CONTRADICTION_TIME, is_contradicted, tick);
        if is_asserted {
            self.last_asserted = Some(tick.now());
            let so_far = self.always_contradicted.unwrap_or(true);
            self.always_contradicted = Some(so_far && is_contradicted);
        } else {
            // A whole pulse was contradicted, however short it was.
            if self.always_contradicted == Some(true) {
                self.is_distrusted = true;
            }
            self.always_contradicted = None;
        }
        if self.released.after(RECOVERY_TIME, self.is_distrusted && !is_asserted, tick) {
            self.is_distrusted = false;
        }

        let is_believed = match support {
            Support::Confirmed => is_asserted,
            Support::Contradicted => false,
            // Without CAN there is no other way to warn the rack, and by now the warning is true.
            Support::Due if self.is_distrusted => {
                self.last_asserted.is_some_and(|at| !tick.reached(at + GAP_TIME))
            }
            Support::Due | Support::Unknown => is_asserted && !self.is_distrusted,
        };
        let is_false = self.is_distrusted && is_asserted && !is_believed;
        self.falsely_asserted.after(CONTRADICTION_TIME, is_false, tick);
        is_believed
    }

    pub(super) const fn distrust(&mut self) {
        self.is_distrusted = true;
    }

    pub(super) const fn is_distrusted(&self) -> bool {
        self.is_distrusted
    }

    pub(super) const fn keeps_asserting_falsely(&self) -> bool {
        self.falsely_asserted.is_raised()
    }
}
