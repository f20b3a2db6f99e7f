//! The event service and the message registry.

use pmc_core::model::records::Kind;
use serde_json::{Value, json};

use super::delivery::{RETRY_ATTEMPTS, RETRY_INTERVAL};
use super::messages::registry;
use super::schema::{action, child, collection, enabled, resource};
use super::subscriptions;
use crate::frontends::web::error::ApiError;
use crate::frontends::web::reply::{Reply, no_content};
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;
use crate::service::accounts::Role;

pub(super) fn read(web: &Web, request: &Request, uri: &str, path: &[&str]) -> Result<Value, ApiError> {
    Ok(match path {
        ["EventService"] => event_service(uri),
        ["EventService", "Subscriptions", rest @ ..] => subscriptions::read(web, request, uri, rest)?,
        ["Registries"] => collection(uri, "MessageRegistryFile", ["Orv3Pmc"]),
        ["Registries", "Orv3Pmc"] => resource(
            uri,
            "MessageRegistryFile",
            "The controller's messages",
            json!({
                "Registry": "Orv3Pmc.1.0",
                "Languages": ["en"],
                "Location": [{ "Language": "en", "Uri": format!("{uri}/Orv3Pmc.json") }],
            }),
        ),
        ["Registries", "Orv3Pmc", "Orv3Pmc.json"] => registry(),
        _ => return Err(ApiError::not_found()),
    })
}

fn event_service(uri: &str) -> Value {
    let properties = json!({
        "ServiceEnabled": true,
        "ServerSentEventUri": format!("{uri}/SSE"),
        "DeliveryRetryAttempts": RETRY_ATTEMPTS,
        "DeliveryRetryIntervalSeconds": RETRY_INTERVAL.as_secs(),
        "EventFormatTypes": ["Event"],
        "RegistryPrefixes": ["Orv3Pmc"],
        "Subscriptions": child(uri, "Subscriptions"),
        "Actions": { "#EventService.SubmitTestEvent": action(uri, "EventService.SubmitTestEvent") },
        "Status": enabled("OK"),
    });
    resource(uri, "EventService", "Events", properties)
}

pub(super) fn submit_test(web: &Web, request: &Request) -> Result<Reply, ApiError> {
    request.require_role(Role::Administrator)?;
    web.handles.history.record_now(Kind::Test, &format!("a test event, from {}", request.source()));
    Ok(no_content())
}
