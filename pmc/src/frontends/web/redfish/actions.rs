//! What operators do to the modules. Each action goes through the gate, under its policy.

use orv3_common::address::Slot;
use orv3_common::modbus::Exception;
use pmc_core::profile::ModuleKind;

use super::body::{Nothing, body};
use super::patch;
use crate::frontends::web::controls::unit_takes;
use crate::frontends::web::error::ApiError;
use crate::frontends::web::reply::{Reply, no_content, with_header};
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;
use crate::service::accounts::Role;
use crate::service::commands::{BbuCommand, CommandError};

body!(Locate { location_indicator_active: bool });
body!(Reset { reset_type: Option<String> });
body!(Shave { seconds: Option<u32> });
body!(Detach { minutes: Option<u32> });
body!(Limit { amps: Option<f64> });

pub(super) async fn patch_unit(web: &Web, request: &Request, slot: Slot) -> Result<Reply, ApiError> {
    request.require_role(Role::Operator)?;
    let Locate { location_indicator_active } = patch::parse(request)?;
    send_command(web, request, &[slot], &BbuCommand::Locate(location_indicator_active)).await
}

pub(super) async fn on_unit(
    web: &Web,
    request: &Request,
    slot: Slot,
    action: &[&str],
) -> Result<Reply, ApiError> {
    request.require_role(Role::Operator)?;
    let command = match action {
        ["Battery.SelfTest"] => {
            let Nothing {} = request.json()?;
            BbuCommand::SohTest
        }
        ["Oem", "Orv3Pmc.ClearFaults"] => {
            let Nothing {} = request.json()?;
            BbuCommand::ClearFaults
        }
        ["Battery.Reset"] => {
            let Reset { reset_type } = request.json()?;
            if reset_type.is_some_and(|kind| kind != "ForceRestart") {
                return Err(ApiError::bad_value("the only ResetType is ForceRestart"));
            }
            BbuCommand::Reset
        }
        ["PowerSupply.Reset"] if web.profile.kind == ModuleKind::Supply => return Err(unsupported(web)),
        _ => return Err(ApiError::not_found()),
    };
    if !unit_takes(&*web.shelf_view()?, slot, &command) {
        return Err(unsupported(web));
    }
    send_command(web, request, &[slot], &command).await
}

pub(super) async fn on_shelf(web: &Web, request: &Request, action: &str) -> Result<Reply, ApiError> {
    request.require_role(Role::Operator)?;
    let command = match action {
        "Orv3Pmc.ForcedDischarge" => {
            let Shave { seconds } = request.json()?;
            BbuCommand::Shave(seconds.map(|seconds| seconds.to_string()))
        }
        "Orv3Pmc.Detach" => {
            let Detach { minutes } = request.json()?;
            BbuCommand::Detach(minutes.map(|minutes| minutes.to_string()))
        }
        "Orv3Pmc.Resume" => {
            let Nothing {} = request.json()?;
            BbuCommand::Normal
        }
        "Orv3Pmc.LimitCharge" => {
            let Limit { amps } = request.json()?;
            match amps {
                Some(amps) => BbuCommand::ChargeLimit(amps.to_string()),
                None => BbuCommand::ChargeLimit("off".into()),
            }
        }
        _ => return Err(ApiError::not_found()),
    };
    send_to_all(web, request, &command).await
}

/// Sends the command to every module that answers.
pub(super) async fn send_to_all(
    web: &Web,
    request: &Request,
    command: &BbuCommand,
) -> Result<Reply, ApiError> {
    if !command.is_supported(web.profile) {
        return Err(unsupported(web));
    }
    let present = web.shelf_view()?.present_slots();
    if present.is_empty() {
        return Err(web.no_unit_answers());
    }
    send_command(web, request, &present, command).await
}

fn unsupported(web: &Web) -> ApiError {
    ApiError::not_supported(format!("this shelf's {}s do not take that action", web.profile.kind.noun()))
}

/// Scripts expect 204, so a header carries the warning.
fn success(warning: Option<&str>) -> Reply {
    match warning {
        Some(warning) => with_header(no_content(), "warning", &format!("299 pmc \"{warning}\"")),
        None => no_content(),
    }
}

async fn send_command(
    web: &Web,
    request: &Request,
    slots: &[Slot],
    command: &BbuCommand,
) -> Result<Reply, ApiError> {
    // It goes by the state before the command.
    let warning = command.warning(&web.handles, slots);
    let Err(CommandError { exception, mut message }) =
        command.carry_out(&web.handles, request.source(), slots).await
    else {
        return Ok(success(warning.as_deref()));
    };
    // Some of the modules may have obeyed.
    if let Some(warning) = warning {
        message = format!("{warning} {message}");
    }
    Err(match exception {
        Exception::BUSY => ApiError::conflict(message),
        Exception::ILLEGAL_VALUE => ApiError::bad_value(message),
        Exception::NO_RESPONSE => ApiError::unavailable(&message),
        _ => ApiError::not_supported(message),
    })
}
