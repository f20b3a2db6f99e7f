//! Which slots a command acts on.

use anyhow::{Result, ensure};
use orv3_common::address::Slot;

use crate::frontends::control::Client;

pub(super) fn parse_slot(text: &str) -> Result<Slot, &'static str> {
    text.parse().ok().and_then(Slot::new).ok_or("slots are 0 to 5")
}

/// The slot that was given, or else every slot with a BBU present.
pub(super) fn chosen_slots(client: &Client, slot: Option<Slot>) -> Result<Vec<Slot>> {
    if let Some(slot) = slot {
        return Ok(vec![slot]);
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
