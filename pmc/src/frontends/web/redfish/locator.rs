//! The chassis's locator. A shelf has no LED for that, so it is the locators of all its modules at once.

use std::time::Duration;

use pmc_core::profile::ModuleKind;
use pmc_core::shelf::ShelfView;
use serde_json::Value;
use tokio::time::timeout;

use super::actions::send_to_all;
use super::patch::Patch;
use crate::frontends::web::controls::has_locator;
use crate::frontends::web::error::ApiError;
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;
use crate::service::commands::BbuCommand;

/// For the shelf's view to show a write. With the mirror off it never does.
const VIEW_WAIT: Duration = Duration::from_secs(3);

/// `None` while no module answers, or one has not told.
fn is_active(view: &ShelfView) -> Option<bool> {
    let mut are_all_lit = None;
    for slot in view.present_slots() {
        let is_lit = view.slot(slot).led_override()? & 1 != 0;
        are_all_lit = Some(is_lit && are_all_lit.unwrap_or(true));
    }
    are_all_lit
}

pub(super) fn add_to(chassis: &mut Value, view: &ShelfView) {
    if !has_locator(view.profile) {
        return;
    }
    let is_active = is_active(view);
    chassis["LocationIndicatorActive"] = is_active.into();
    let when_active = if view.profile.kind == ModuleKind::Supply { "Lit" } else { "Blinking" };
    chassis["IndicatorLED"] = is_active.map(|is_active| if is_active { when_active } else { "Off" }).into();
}

/// What a PATCH asks of the locator, by its present name or its older one.
pub(super) fn take(patch: &mut Patch) -> Result<Option<bool>, ApiError> {
    let by_older_name = match patch.take("/IndicatorLED") {
        None => None,
        Some(state) if state == "Lit" || state == "Blinking" => Some(true),
        Some(state) if state == "Off" => Some(false),
        Some(_) => return Err(ApiError::bad_value("IndicatorLED must be Lit, Blinking or Off")),
    };
    match patch.take("/LocationIndicatorActive") {
        None => Ok(by_older_name),
        Some(Value::Bool(is_active)) if by_older_name != Some(!is_active) => Ok(Some(is_active)),
        Some(_) => Err(ApiError::bad_value(
            "LocationIndicatorActive must be true or false, and agree with IndicatorLED",
        )),
    }
}

pub(super) async fn set(web: &Web, request: &Request, should_be_active: bool) -> Result<(), ApiError> {
    send_to_all(web, request, &BbuCommand::Locate(should_be_active)).await?;
    // The reply is the chassis, which should show the change.
    let mut steps = web.handles.state.shelf_stepped.subscribe();
    let is_shown = |(): &()| web.shelf_view().is_ok_and(|view| is_active(&view) == Some(should_be_active));
    timeout(VIEW_WAIT, steps.wait_for(is_shown)).await.ok();
    Ok(())
}
