//! Which slots a command acts on.

use anyhow::{Result, ensure};
use orv3_common::address::Slot;
use pmc_core::model::typed;

use crate::frontends::control::Client;

/// One slot or several, in order.
#[derive(Clone)]
pub(super) struct Slots(pub(super) Vec<Slot>);

pub(super) fn parse_slots(text: &str) -> Result<Slots, &'static str> {
    let numbers = typed::list(text, Slot::COUNT as u8 - 1)
        .ok_or("slots are 0 to 5, such as 2, 1,4 or 0-3; --all is every unit that is present")?;
    Ok(Slots(numbers.into_iter().filter_map(Slot::new).collect()))
}

pub(super) fn parse_slot(text: &str) -> Result<Slot, &'static str> {
    match parse_slots(text).map_err(|_| "slots are 0 to 5")?.0[..] {
        [slot] => Ok(slot),
        _ => Err("this command takes one slot"),
    }
}

/// The slots that were given, or else every slot with a BBU present.
pub(super) fn chosen_slots(client: &Client, given: Option<&Slots>) -> Result<Vec<Slot>> {
    if let Some(Slots(slots)) = given {
        return Ok(slots.clone());
    }
    let mut present = Vec::new();
    let shelf = client.status()?;
    for status in &shelf.slots {
        if status.present
            && let Some(slot) = Slot::new(status.slot)
        {
            present.push(slot);
        }
    }
    ensure!(
        !present.is_empty(),
        "no {} is present; `pmc status` shows the state of the line",
        shelf.kind.noun()
    );
    Ok(present)
}
