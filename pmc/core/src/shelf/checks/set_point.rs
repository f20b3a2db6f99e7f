//! Checks that every BBU would back up at the same voltage, and at the one that VOUT_SEL asks for.

use orv3_common::address::Slot;
use orv3_common::can::Status;
use orv3_common::time::{Micros, Tick};

use crate::model::alarm::{Alarm, AlarmKind};
use crate::model::text::name_slots;
use crate::shelf::inputs::ShelfInputs;
use crate::shelf::timers::Recurring;

const MISMATCH_TIME: Micros = Micros::from_secs(4);

#[derive(Default)]
pub(in crate::shelf) struct SetPointCheck {
    in_shelf: Recurring,
    /// The slots that differed last.
    odd_slots: [bool; Slot::COUNT],
    slots_should_be_raised: bool,
    in_chain: Recurring,
    /// The rack address of the shelf that differed last.
    odd_peer: u8,
    peer_was_raised: bool,
}

impl SetPointCheck {
    /// `driven` is the level of VOUT_SEL, if the controller has a working line for it.
    pub(in crate::shelf) fn step(
        &mut self,
        inputs: &ShelfInputs<'_>,
        driven: Option<bool>,
        tick: &mut Tick,
    ) -> Option<Alarm> {
        let own = most_are_raised(inputs.units.iter().filter_map(|unit| unit.can));
        // In a backup the units' statuses do not show their pins, so the last result stands.
        let is_hidden = own.is_none() && inputs.any_on_can(may_have_fallen_back) == Some(true);
        if !is_hidden {
            self.compare_slots(inputs, driven.or(own), tick);
            self.compare_shelves(inputs, own, tick);
        }
        let message = if self.in_shelf.is_raised() {
            let raised = self.slots_should_be_raised;
            let authority = if driven.is_some() { "shelf.raised_output asks for" } else { "the others have" };
            let slots = name_slots(|slot| self.odd_slots[slot.index()]);
            format!("VOUT_SEL selects {} in {slots}, but {authority} {}", volts(!raised), volts(raised))
        } else if self.in_chain.is_raised() {
            let address = self.odd_peer;
            let raised = self.peer_was_raised;
            format!(
                "shelf {address} would back up at {}, and this shelf at {}",
                volts(raised),
                volts(!raised)
            )
        } else {
            return None;
        };
        Some(Alarm::new(AlarmKind::VoutSel, message))
    }

    fn compare_slots(&mut self, inputs: &ShelfInputs<'_>, wanted: Option<bool>, tick: &mut Tick) {
        let mut differs = false;
        if let Some(wanted) = wanted {
            let slots = inputs.units.each_ref().map(|unit| unit.can.and_then(is_raised) == Some(!wanted));
            differs = slots.contains(&true);
            if differs {
                self.odd_slots = slots;
                self.slots_should_be_raised = wanted;
            }
        }
        self.in_shelf.after(MISMATCH_TIME, differs, tick);
    }

    fn compare_shelves(&mut self, inputs: &ShelfInputs<'_>, own: Option<bool>, tick: &mut Tick) {
        let mut differs = false;
        if let Some(own) = own
            && let Some(peer) = inputs.peers().find(|peer| most_are_raised(peer.units()) == Some(!own))
        {
            differs = true;
            self.odd_peer = peer.address;
            self.peer_was_raised = !own;
        }
        self.in_chain.after(MISMATCH_TIME, differs, tick);
    }
}

const fn may_have_fallen_back(status: Status) -> bool {
    status.backup || status.discharging
}

/// The unit's VOUT_SEL pin, if its status shows it. An older firmware's never does.
fn is_raised(status: Status) -> Option<bool> {
    status.measurements()?;
    (!may_have_fallen_back(status)).then_some(!status.normal_output)
}

fn most_are_raised(units: impl Iterator<Item = Status>) -> Option<bool> {
    let mut known = 0;
    let mut raised = 0;
    for level in units.filter_map(is_raised) {
        known += 1;
        raised += u8::from(level);
    }
    (known > 0).then_some(raised * 2 > known)
}

const fn volts(is_raised: bool) -> &'static str {
    if is_raised { "51 V" } else { "48 V" }
}
