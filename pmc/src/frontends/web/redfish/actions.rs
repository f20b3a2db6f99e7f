//! What operators do to the batteries. Each goes through the gate, under its policy.

use hyper::StatusCode;
use orv3_common::address::Slot;
use orv3_common::modbus::Exception;

use super::body::body;
use crate::frontends::web::Web;
use crate::frontends::web::exchange::{Call, Outcome, Problem, done};
use crate::service::accounts::Role;
use crate::service::commands::{BbuCommand, CommandError};

body!(Nothing {});
body!(Locate { location_indicator_active: bool });
body!(Reset { reset_type: Option<String> });
body!(Shave { seconds: Option<u32> });
body!(Detach { minutes: Option<u32> });
body!(Limit { amps: Option<f64> });

pub(super) async fn patch_battery(web: &Web, call: &Call, slot: Slot) -> Outcome {
    call.as_role(Role::Operator)?;
    tell(web, call, &[slot], &BbuCommand::Locate(call.json::<Locate>()?.location_indicator_active)).await
}

pub(super) async fn on_battery(web: &Web, call: &Call, slot: Slot, action: &[&str]) -> Outcome {
    call.as_role(Role::Operator)?;
    let verb = match action {
        ["Battery.SelfTest"] => BbuCommand::SohTest,
        ["Oem", "Orv3Pmc.ClearFaults"] => BbuCommand::ClearFaults,
        ["Battery.Reset"] if call.json::<Reset>()?.reset_type.is_some_and(|kind| kind != "ForceRestart") => {
            return Err(Problem::bad_value("the only ResetType is ForceRestart"));
        }
        ["Battery.Reset"] => return tell(web, call, &[slot], &BbuCommand::Reset).await,
        _ => return Err(Problem::not_found()),
    };
    call.json::<Nothing>()?;
    tell(web, call, &[slot], &verb).await
}

pub(super) async fn on_shelf(web: &Web, call: &Call, action: &str) -> Outcome {
    call.as_role(Role::Operator)?;
    let verb = match action {
        "Orv3Pmc.ForcedDischarge" => {
            BbuCommand::Shave(call.json::<Shave>()?.seconds.map(|time| time.to_string()))
        }
        "Orv3Pmc.Detach" => BbuCommand::Detach(call.json::<Detach>()?.minutes.map(|time| time.to_string())),
        "Orv3Pmc.Resume" => call.json::<Nothing>().map(|_| BbuCommand::Normal)?,
        "Orv3Pmc.LimitCharge" => {
            BbuCommand::ChargeLimit(call.json::<Limit>()?.amps.map_or("off".into(), |amps| amps.to_string()))
        }
        _ => return Err(Problem::not_found()),
    };
    let present = web.shelf_view()?.present_slots();
    if present.is_empty() {
        return Err(Problem::unavailable("no BBU answers"));
    }
    tell(web, call, &present, &verb).await
}

async fn tell(web: &Web, call: &Call, slots: &[Slot], verb: &BbuCommand) -> Outcome {
    verb.carry_out(&web.handles, call.source(), slots).await.map(|()| done()).map_err(
        |CommandError { exception, message: text }| match exception {
            Exception::BUSY => Problem::conflict(text),
            Exception::ILLEGAL_VALUE => Problem::bad_value(text),
            Exception::NO_RESPONSE => Problem::unavailable(&text),
            _ => Problem::new(StatusCode::BAD_REQUEST, "ActionNotSupported", text),
        },
    )
}
