//! The shelf's rack address.
//!
//! A BBU reads the pins only when it wakes. When they change, as they do when the
//! cable to the rack switch is pulled, the controller therefore stays with its BBUs.

use orv3_common::address::RackAddress;
use orv3_common::time::{Held, Micros, Tick};

use super::settings::Settings;
use crate::model::alarm::{Alarm, AlarmKind};
use crate::model::signals::{Levels, Signal};

/// The pins are followed once no BBU has answered for this long.
const FOLLOW_PINS_AFTER: Micros = Micros::from_secs(3);

pub(super) struct Addressing {
    pub(super) address: RackAddress,
    pub(super) is_known: bool,
    no_answers: Held,
}

impl Addressing {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            address: settings.rack_address,
            is_known: !settings.has_address_pins,
            no_answers: Held::default(),
        }
    }

    pub(super) fn step(&mut self, wires: &Levels, any_present: bool, tick: &mut Tick) -> Option<Alarm> {
        self.is_known |= any_present;
        let units_are_gone = self.no_answers.after(FOLLOW_PINS_AFTER, !any_present, tick);
        let [r2, r1, r0] = Signal::ADDRESS.map(|pin| wires.get(pin));
        let pins = RackAddress::from_pins([r2?, r1?, r0?]);
        if units_are_gone || !self.is_known {
            self.address = pins;
            self.is_known = true;
        }
        if pins == self.address {
            return None;
        }
        let message = format!(
            "the address pins read {}, but the BBUs answer at rack address {}",
            pins.get(),
            self.address.get()
        );
        Some(Alarm::new(AlarmKind::AddressPins, message))
    }
}
