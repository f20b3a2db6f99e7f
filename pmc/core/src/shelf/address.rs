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
const DESERTED: Micros = Micros::from_secs(3);

pub(super) struct Addressing {
    pub(super) address: RackAddress,
    pub(super) is_known: bool,
    deserted: Held,
}

impl Addressing {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            address: settings.rack_address,
            is_known: !settings.has_address_pins,
            deserted: Held::default(),
        }
    }

    pub(super) fn step(&mut self, wires: &Levels, any_present: bool, tick: &mut Tick) -> Option<Alarm> {
        self.is_known |= any_present;
        let deserted = self.deserted.after(DESERTED, !any_present, tick);
        let [r2, r1, r0] = Signal::ADDRESS.map(|pin| wires.get(pin));
        let pins = RackAddress::from_pins([r2?, r1?, r0?]);
        if deserted || !self.is_known {
            (self.address, self.is_known) = (pins, true);
        }
        let (pins, address) = (pins.get(), self.address.get());
        (pins != address).then(|| {
            let message =
                format!("the address pins read {pins}, but the BBUs answer at rack address {address}");
            Alarm::new(AlarmKind::AddressPins, message)
        })
    }
}
