//! A PATCH of the shelf or the controller: labels, the controller's name, and the shelf's locator.

use pmc_core::model::records::Kind;
use serde_json::Value;

use super::labels::ResourceLabels;
use super::patch::Patch;
use super::{locator, network};
use crate::frontends::web::controls::has_locator;
use crate::frontends::web::error::ApiError;
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;
use crate::service::accounts::Role;

/// Who may change the resource. `None` if nobody may.
pub(super) fn role_to_change(path: &[&str]) -> Option<Role> {
    match path {
        ["Managers", "PMC"] | ["Managers", "PMC", "EthernetInterfaces", _] => Some(Role::Administrator),
        ["Chassis", "Shelf"]
        | ["PowerEquipment", "PowerShelves", "Shelf"]
        | ["PowerEquipment", "PowerShelves", "Shelf", "Mains" | "Branches", _] => Some(Role::Operator),
        _ => None,
    }
}

/// `resource` is as it stands. A request with any bad property changes nothing.
pub(super) async fn change(
    web: &Web,
    request: &Request,
    path: &[&str],
    resource: &Value,
) -> Result<(), ApiError> {
    request.require_role(role_to_change(path).ok_or_else(ApiError::not_found)?)?;
    let mut patch = Patch::of(request)?;
    let labels = ResourceLabels::at(path).take_from(&mut patch)?;
    let mut name = None;
    let mut should_blink = None;
    match path {
        ["Managers", "PMC", "EthernetInterfaces", _] => name = network::take_name(web, &mut patch)?,
        ["Chassis", "Shelf"] if has_locator(web.profile) => should_blink = locator::take(&mut patch)?,
        _ => {}
    }
    patch.refuse_the_rest(resource)?;

    // The modules come first, since they are the likeliest to fail.
    if let Some(should_blink) = should_blink {
        locator::set(web, request, should_blink).await?;
    }
    let record = |what: String| {
        web.handles.history.record_now(Kind::Access, &format!("{what}, from {}", request.source()));
    };
    if let Some(name) = name {
        let what = format!("the controller's name was set to {name}");
        network::rename(web, name)?;
        record(what);
    }
    if !labels.is_empty() {
        let changes: Vec<_> =
            labels.iter().map(|label| format!("{} was set to {}", label.key, label.value)).collect();
        web.labels.set(labels)?;
        record(changes.join(" and "));
    }
    Ok(())
}
