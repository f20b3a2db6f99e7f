//! The event log, the event service and the message registry.

use pmc_core::model::records::Kind;
use serde_json::{Value, json};

use super::delivery::{RETRY_ATTEMPTS, RETRY_INTERVAL};
use super::event_source::fetch;
use super::messages::{log_entry, registry};
use super::path::parse_id;
use super::schema::{action, child, collection, collection_of, enabled, resource};
use super::subscriptions;
use crate::frontends::web::error::ApiError;
use crate::frontends::web::reply::{Reply, no_content};
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;
use crate::service::accounts::Role;
use crate::service::history::{History, PAGE, Query};

pub(super) async fn read(web: &Web, request: &Request, uri: &str, path: &[&str]) -> Result<Value, ApiError> {
    Ok(match path {
        [.., "PMC", "LogServices"] => collection(uri, "LogService", ["Events"]),
        [_, _, "LogServices", "Events"] => log_service(web, uri),
        [_, _, "LogServices", "Events", "Entries"] => {
            let before = request.numeric_parameter("before");
            let events = fetch(web, Query { before, newest: true, ..Query::default() }).await?;
            // The members are whole entries and not links, and the count is that of all pages.
            let mut page = collection_of(uri, "LogEntry", Vec::new());
            page["Members@odata.count"] = web.handles.history.read(History::event_count).await.into();
            page["Members"] = events.iter().rev().map(|event| log_entry(web.profile.kind, event)).collect();
            if events.len() == PAGE
                && let Some((oldest, _)) = events.first()
            {
                page["Members@odata.nextLink"] = format!("{uri}?before={oldest}").into();
            }
            page
        }
        [_, _, "LogServices", "Events", "Entries", id] => {
            let id = parse_id(id)?;
            let query = Query { after: id.saturating_sub(1), before: id.checked_add(1), ..Query::default() };
            let events = fetch(web, query).await?;
            log_entry(web.profile.kind, events.first().ok_or_else(ApiError::not_found)?)
        }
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

fn log_service(web: &Web, uri: &str) -> Value {
    let has_alarm = web.handles.state.history_alarm.borrow().is_some();
    let properties = json!({
        "ServiceEnabled": true,
        "LogEntryType": "Event",
        "OverWritePolicy": "WrapsWhenFull",
        "Entries": child(uri, "Entries"),
        "Status": enabled(if has_alarm { "Warning" } else { "OK" }),
    });
    resource(uri, "LogService", "Event log", properties)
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
