//! The event service and the message registry.

use pmc_core::model::records::{Event, Kind, Severity};
use serde_json::{Value, json};
use strum::VariantArray;

use super::delivery::{RETRY_ATTEMPTS, RETRY_INTERVAL};
use super::event_filter::resource_types;
use super::event_types::EVENT_TYPES;
use super::messages::{REGISTRY, registry};
use super::schema::{action, child, collection, enabled, health, resource};
use super::{stream_filter, subscriptions};
use crate::frontends::web::error::ApiError;
use crate::frontends::web::reply::{Reply, no_content};
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;
use crate::host::clock::unix_ms;
use crate::service::accounts::Role;

pub(super) fn read(web: &Web, request: &Request, uri: &str, path: &[&str]) -> Result<Value, ApiError> {
    Ok(match path {
        ["EventService"] => event_service(web, uri),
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

fn event_service(web: &Web, uri: &str) -> Value {
    let mut stream_filters = json!({ "MetricReportDefinition": false, "SubordinateResources": true });
    for (name, _) in stream_filter::PROPERTIES {
        stream_filters[name] = true.into();
    }
    let properties = json!({
        "ServiceEnabled": true,
        "ServerSentEventUri": format!("{uri}/SSE"),
        "SSEFilterPropertiesSupported": stream_filters,
        "DeliveryRetryAttempts": RETRY_ATTEMPTS,
        "DeliveryRetryIntervalSeconds": RETRY_INTERVAL.as_secs(),
        "EventFormatTypes": ["Event"],
        "EventTypesForSubscription": EVENT_TYPES,
        "RegistryPrefixes": [REGISTRY],
        "ResourceTypes": resource_types(web.profile.kind),
        "Severities": ["OK", "Warning", "Critical"],
        "ExcludeMessageId": true,
        "ExcludeRegistryPrefix": true,
        "SubordinateResourcesSupported": true,
        "IncludeOriginOfConditionSupported": false,
        "Subscriptions": child(uri, "Subscriptions"),
        "Actions": { "#EventService.SubmitTestEvent": action(uri, "EventService.SubmitTestEvent") },
        "Status": enabled("OK"),
    });
    resource(uri, "EventService", "Events", properties)
}

/// Takes only the text and the severity, so that a test can never pass for a real event.
pub(super) fn submit_test(web: &Web, request: &Request) -> Result<Reply, ApiError> {
    request.require_role(Role::Administrator)?;
    let asked: Value = request.json()?;
    let mut message = format!("a test event, from {}", request.source());
    if let Some(text) = asked["Message"].as_str() {
        message += &format!(": {text}");
    }
    let mut event = Event { time_ms: unix_ms(), ..Event::new(Kind::Test, message) };
    if let Some(name) = asked["MessageSeverity"].as_str().or(asked["Severity"].as_str()) {
        let severity = Severity::VARIANTS.iter().find(|&&severity| health(severity) == name);
        // Older schemas let the severity be any text.
        event.severity = severity.copied().unwrap_or(Severity::Info);
    }
    web.handles.history.record(event);
    Ok(no_content())
}
