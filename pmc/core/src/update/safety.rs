//! Whether the shelf can do without a unit while it is updated.

use anyhow::{Result, bail};
use orv3_common::address::Slot;
use orv3_common::time::Micros;

use super::host::Host;
use super::mailbox::{POLL_PERIOD, Patience};
use crate::gate::Refusal;
use crate::shelf::Reserve;

/// How long the shelf gets to show that it can spare a unit.
const SETTLING_TIME: Micros = Micros::from_secs(6);

pub(super) fn check_ac(host: &dyn Host) -> Result<()> {
    if host.shelf_view().is_some_and(|shelf| shelf.chain_has_outage()) {
        return Err(Refusal::InBackup.into());
    }
    Ok(())
}

pub(super) fn is_ready(host: &dyn Host, slot: Slot) -> Option<bool> {
    host.shelf_view()?.slot(slot).is_in_service()
}

pub(super) fn reserve(host: &dyn Host) -> Option<Reserve> {
    host.shelf_view()?.reserve
}

/// Returns whether the unit is ready to back up. The shelf can always spare one that is not.
pub(super) async fn check_shelf_can_spare(host: &dyn Host, slot: Slot, force: bool) -> Result<bool> {
    check_ac(host)?;
    // Only batteries have a reserve to keep.
    if host.shelf_view().is_some_and(|shelf| shelf.reserve.is_none()) {
        return Ok(is_ready(host, slot) == Some(true));
    }
    let patience = Patience::new(host, SETTLING_TIME, POLL_PERIOD);
    loop {
        let survives = reserve(host).and_then(|reserve| reserve.survives_one_more_failure);
        if let Some(is_ready) = is_ready(host, slot)
            && (force || !is_ready || survives == Some(true))
        {
            return Ok(is_ready);
        }
        if !patience.wait().await {
            break;
        }
    }
    match reserve(host) {
        // The unit has not told its status.
        _ if force => Ok(false),
        Some(Reserve { survives_one_more_failure: Some(false), load_w, .. }) => {
            bail!("while it restarts, the other BBUs could not carry {load_w} W; --force takes that risk")
        }
        _ => bail!("it is not known whether the other BBUs could carry the load; --force takes that risk"),
    }
}

/// Fails if the unit, which now runs `version`, is not back in service within `limit`.
pub(super) async fn await_ready(host: &dyn Host, slot: Slot, version: &str, limit: Micros) -> Result<()> {
    let patience = Patience::new(host, limit, POLL_PERIOD);
    while is_ready(host, slot) != Some(true) {
        if !patience.wait().await {
            bail!("it runs {version}, but is no longer ready to back up");
        }
    }
    Ok(())
}
