//! An event in Redfish's forms: a log entry, a notification, and the registry of their messages.

use pmc_core::model::records::{Event, Kind};
use pmc_core::model::text::{name_of, timestamp};
use pmc_core::profile::ModuleKind;
use serde_json::{Value, json};
use strum::VariantArray;

use super::path::ROOT;
use super::schema::{child, date_time, health, odata_type, resource};
use crate::frontends::web::names::{names, unit_path};
use crate::service::history::Numbered;

pub(super) const REGISTRY: &str = "Orv3Pmc";
const ENTRIES: &str = "/redfish/v1/Managers/PMC/LogServices/Events/Entries";

/// A message of our registry. Its one argument is its whole text.
pub(super) fn message(kind: Kind, text: &str) -> Value {
    json!({ "MessageId": format!("Orv3Pmc.1.0.{kind:?}"), "Message": text, "MessageArgs": [text] })
}

/// What an event is about: its slot, or else the shelf.
pub(super) fn origin_uri(modules: ModuleKind, slot: Option<u8>) -> String {
    match slot {
        Some(slot) => format!("{ROOT}{}", unit_path(modules, slot)),
        None => format!("{ROOT}/PowerEquipment/PowerShelves/Shelf"),
    }
}

pub(super) const fn origin_type(modules: ModuleKind, slot: Option<u8>) -> &'static str {
    if slot.is_some() { names(modules).schema } else { "PowerDistribution" }
}

fn origin(modules: ModuleKind, event: &Event) -> Value {
    json!({ "@odata.id": origin_uri(modules, event.slot) })
}

pub(super) fn log_entry(modules: ModuleKind, (id, event): &Numbered<Event>) -> Value {
    let mut entry =
        resource(&format!("{ENTRIES}/{id}"), "LogEntry", "Event", message(event.kind, &event.message));
    entry["Links"] = json!({ "OriginOfCondition": origin(modules, event) });
    entry["EntryType"] = "Event".into();
    entry["Severity"] = health(event.severity).into();
    entry["Created"] = date_time(event.time_ms).into();
    entry
}

/// What a subscriber or a stream is sent.
pub(super) fn notification(
    modules: ModuleKind,
    (id, event): &Numbered<Event>,
    event_type: &str,
    context: &str,
) -> Value {
    let mut record = message(event.kind, &event.message);
    record["OriginOfCondition"] = origin(modules, event);
    record["MemberId"] = "0".into();
    record["EventId"] = id.to_string().into();
    record["EventType"] = event_type.into();
    record["MessageSeverity"] = health(event.severity).into();
    record["EventTimestamp"] = timestamp(event.time_ms).into();
    if event.kind != Kind::EventsLost {
        record["LogEntry"] = child(ENTRIES, id);
    }
    json!({
        "@odata.type": odata_type("Event"),
        "Id": id.to_string(),
        "Name": "Event",
        "Context": context,
        "Events": [record],
    })
}

pub(super) fn registry() -> Value {
    let mut messages = json!({});
    for &kind in Kind::VARIANTS {
        let severity = health(Event::new(kind, "").severity);
        let description = format!("An event of the kind {}. Its argument tells it in words.", name_of(kind));
        messages[format!("{kind:?}")] = json!({
            "Description": description,
            "Message": "%1",
            "NumberOfArgs": 1,
            "ParamTypes": ["string"],
            "Severity": severity,
            "MessageSeverity": severity,
            "Resolution": "None.",
        });
    }
    json!({
        "@odata.type": odata_type("MessageRegistry"),
        "Id": "Orv3Pmc.1.0.0",
        "Name": "The controller's messages",
        "Description": "One message for each kind of event in the history.",
        "Language": "en",
        "RegistryPrefix": "Orv3Pmc",
        "RegistryVersion": "1.0.0",
        "OwningEntity": "Orv3Pmc",
        "Messages": messages,
    })
}
