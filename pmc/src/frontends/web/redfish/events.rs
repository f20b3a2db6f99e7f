//! The history as Redfish has it: a log, a stream of events, and the registry of their messages.

use std::sync::Arc;
use std::time::Duration;

use http_body_util::BodyExt;
use http_body_util::channel::Channel;
use hyper::StatusCode;
use hyper::body::Bytes;
use pmc_core::model::records::{Event, Kind, Severity};
use pmc_core::model::text::timestamp;
use serde_json::{Value, json};
use strum::VariantArray;
use tokio::time::timeout;

use super::delivery::{self, RETRY_ATTEMPTS, RETRY_INTERVAL};
use super::number;
use super::schema::{child, collection, enabled, link, odata_type, resource};
use crate::frontends::web::Web;
use crate::frontends::web::exchange::{Call, Outcome, Problem, done, reply};
use crate::service::accounts::Role;
use crate::service::history::{Numbered, PAGE, Query};

const ENTRIES: &str = "/redfish/v1/Managers/PMC/LogServices/Events/Entries";
const KEEP_ALIVE: Duration = Duration::from_secs(10);
pub(super) const MOST_STREAMS: usize = 8;

const fn health(severity: Severity) -> &'static str {
    ["OK", "Warning", "Critical"][severity as usize]
}

async fn fetch(web: &Web, query: Query) -> Result<Vec<Numbered<Event>>, Problem> {
    web.handles
        .history
        .read(move |history| history.events(&query))
        .await
        .ok_or_else(|| Problem::unavailable("the history is too far behind"))
}

/// Waits until there are events after this number.
pub(super) async fn next_after(web: &Web, after: &mut u64) -> Vec<Numbered<Event>> {
    loop {
        let latest = web
            .handles
            .state
            .last_record
            .subscribe()
            .wait_for(|latest| latest > after)
            .await
            .map_or(*after, |it| *it);
        match fetch(web, Query { after: *after, ..Query::default() }).await {
            // Samples are numbered too.
            Ok(events) if events.is_empty() => *after = latest,
            Ok(events) => {
                *after = events.last().map_or(latest, |last| last.0);
                return events;
            }
            Err(_) => tokio::time::sleep(RETRY_INTERVAL).await,
        }
    }
}

/// What a log entry and an event's record share.
fn message(event: &Event) -> Value {
    let origin = event.slot.map_or("/PowerEquipment/PowerShelves/Shelf".into(), |slot| {
        format!("/Chassis/Shelf/PowerSubsystem/Batteries/{slot}")
    });
    json!({ "MessageId": format!("Orv3Pmc.1.0.{:?}", event.kind), "Message": event.message, "MessageArgs": [event.message], "OriginOfCondition": link(&origin) })
}

fn entry((id, event): &Numbered<Event>) -> Value {
    let mut entry = resource(&format!("{ENTRIES}/{id}"), "LogEntry", "Event", message(event));
    entry["Links"] = entry
        .as_object_mut()
        .and_then(|all| all.shift_remove_entry("OriginOfCondition"))
        .into_iter()
        .collect();
    (entry["EntryType"], entry["Severity"], entry["Created"]) =
        ("Event".into(), health(event.severity).into(), timestamp(event.time_ms).into());
    entry
}

pub(super) fn notification((id, event): &Numbered<Event>, context: &str) -> Value {
    let mut record = message(event);
    (record["MemberId"], record["EventId"], record["EventType"]) =
        ("0".into(), id.to_string().into(), "Other".into());
    (record["MessageSeverity"], record["EventTimestamp"]) =
        (health(event.severity).into(), timestamp(event.time_ms).into());
    record["LogEntry"] = child(ENTRIES, id);
    json!({ "@odata.type": odata_type("Event"), "Id": id.to_string(), "Name": "Event", "Context": context, "Events": [record] })
}

pub(super) async fn read(web: &Web, call: &Call, at: &str, path: &[&str]) -> Result<Value, Problem> {
    Ok(match path {
        [.., "PMC", "LogServices"] => collection(at, "LogService", ["Events"]),
        [_, _, "LogServices", "Events"] => resource(
            at,
            "LogService",
            "Event log",
            json!({
                "ServiceEnabled": true,
                "LogEntryType": "Event",
                "OverWritePolicy": "WrapsWhenFull",
                "Entries": child(at, "Entries"),
                "Status": enabled(if web.handles.state.history_alarm.borrow().is_none() { "OK" } else { "Warning" }),
            }),
        ),
        [_, _, "LogServices", "Events", "Entries"] => {
            let events =
                fetch(web, Query { before: call.number("before"), newest: true, ..Query::default() }).await?;
            let mut page = collection(at, "LogEntry", [0; 0]);
            page["Members@odata.count"] =
                web.handles.history.read(crate::service::history::History::event_count).await.into();
            page["Members"] = events.iter().rev().map(entry).collect();
            if let (PAGE, Some((oldest, _))) = (events.len(), events.first()) {
                page["Members@odata.nextLink"] = format!("{at}?before={oldest}").into();
            }
            page
        }
        [_, _, "LogServices", "Events", "Entries", id] => {
            let id = number(id)?;
            let query = Query { after: id.saturating_sub(1), before: id.checked_add(1), ..Query::default() };
            fetch(web, query).await?.first().map(entry).ok_or_else(Problem::not_found)?
        }
        ["EventService"] => resource(
            at,
            "EventService",
            "Events",
            json!({
                "ServiceEnabled": true,
                "ServerSentEventUri": format!("{at}/SSE"),
                "DeliveryRetryAttempts": RETRY_ATTEMPTS,
                "DeliveryRetryIntervalSeconds": RETRY_INTERVAL.as_secs(),
                "EventFormatTypes": ["Event"],
                "RegistryPrefixes": ["Orv3Pmc"],
                "Subscriptions": child(at, "Subscriptions"),
                "Actions": { "#EventService.SubmitTestEvent": { "target": format!("{at}/Actions/EventService.SubmitTestEvent") } },
                "Status": enabled("OK"),
            }),
        ),
        ["EventService", "Subscriptions", rest @ ..] => delivery::read(web, call, at, rest)?,
        ["Registries"] => collection(at, "MessageRegistryFile", ["Orv3Pmc"]),
        ["Registries", "Orv3Pmc"] => resource(
            at,
            "MessageRegistryFile",
            "The controller's messages",
            json!({
                "Registry": "Orv3Pmc.1.0",
                "Languages": ["en"],
                "Location": [{ "Language": "en", "Uri": format!("{at}/Orv3Pmc.json") }],
            }),
        ),
        ["Registries", "Orv3Pmc", "Orv3Pmc.json"] => registry(),
        _ => return Err(Problem::not_found()),
    })
}

fn registry() -> Value {
    let describe = |&kind: &Kind| {
        let severity = health(Event::new(kind, "").severity);
        let description = format!(
            "An event of the kind {}. Its argument tells it in words.",
            pmc_core::model::text::name_of(kind)
        );
        let message = json!({ "Description": description, "Message": "%1", "NumberOfArgs": 1, "ParamTypes": ["string"], "Severity": severity, "MessageSeverity": severity, "Resolution": "None." });
        (format!("{kind:?}"), message)
    };
    json!({
        "@odata.type": odata_type("MessageRegistry"),
        "Id": "Orv3Pmc.1.0.0",
        "Name": "The controller's messages",
        "Description": "One message for each kind of event in the history.",
        "Language": "en",
        "RegistryPrefix": "Orv3Pmc",
        "RegistryVersion": "1.0.0",
        "OwningEntity": "Orv3Pmc",
        "Messages": Kind::VARIANTS.iter().map(describe).collect::<Value>(),
    })
}

pub(super) fn submit_test(web: &Web, call: &Call) -> Outcome {
    call.as_role(Role::Administrator)?;
    web.handles.history.record_now(Kind::Test, &format!("a test event, from {}", call.source()));
    Ok(done())
}

/// Server-sent events. The stream ends when its caller could no longer read.
pub(super) fn stream(web: &Arc<Web>, call: &Call) -> Outcome {
    let place = Arc::clone(&web.subscriptions.streams).try_acquire_owned();
    let place = place.map_err(|_| {
        Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "EventSubscriptionLimitExceeded",
            "too many streams are open",
        )
    })?;
    let latest = *web.handles.state.last_record.borrow();
    let mut after =
        call.header("last-event-id").and_then(|id| id.parse().ok()).map_or(latest, |id: u64| id.min(latest));
    let ((mut sender, body), web, mut call) = (Channel::<Bytes>::new(1), Arc::clone(web), call.clone());
    tokio::spawn(async move {
        let (_place, mut text) = (place, String::from(":\n\n"));
        while web.authorize(&mut call).await.is_ok() && sender.send_data(text.into()).await.is_ok() {
            let events = timeout(KEEP_ALIVE, next_after(&web, &mut after)).await;
            let frame =
                |event: &Numbered<Event>| format!("id: {}\ndata: {}\n\n", event.0, notification(event, ""));
            text = events.map_or(":\n\n".into(), |events| events.iter().map(frame).collect());
        }
    });
    Ok(reply(StatusCode::OK, "text/event-stream; charset=utf-8", "").map(|_| body.boxed()))
}
