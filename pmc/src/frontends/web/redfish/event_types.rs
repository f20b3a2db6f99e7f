//! Redfish's deprecated `EventType`, by which older clients still subscribe. One event may be of several.

use pmc_core::model::records::{Event, Kind, Severity};

/// Every event is of this type.
pub(super) const OTHER: &str = "Other";
/// The most specific first.
pub(super) const EVENT_TYPES: [&str; 6] =
    ["ResourceAdded", "ResourceRemoved", "ResourceUpdated", "Alert", "StatusChange", OTHER];

pub(super) fn is_of_type(event: &Event, event_type: &str) -> bool {
    let kind = event.kind;
    let is_update = matches!(
        kind,
        Kind::Write | Kind::Override | Kind::OverrideEnded | Kind::Access | Kind::Firmware | Kind::SohResult
    );
    // Whoever is alerted to a condition is also told of its end, or of a start, after which it must look again.
    let ends_an_alert = matches!(
        kind,
        Kind::Started
            | Kind::SirenOff
            | Kind::BusRestored
            | Kind::OverrideEnded
            | Kind::RedundancyRestored
            | Kind::FaultCleared
            | Kind::AlarmCleared
            | Kind::Inserted
    );
    match event_type {
        _ if matches!(kind, Kind::Test | Kind::EventsLost) => EVENT_TYPES.contains(&event_type),
        "ResourceAdded" => kind == Kind::Inserted,
        "ResourceRemoved" => kind == Kind::Removed,
        "ResourceUpdated" => is_update,
        "Alert" => event.severity > Severity::Info || ends_an_alert,
        "StatusChange" => !is_update && kind != Kind::Refusal,
        _ => event_type == OTHER,
    }
}

/// The type that the event has for a subscriber who asked for these.
pub(super) fn type_for(event: &Event, asked: &[String]) -> &'static str {
    let fits = |name: &&str| asked.iter().any(|asked| asked == name) && is_of_type(event, name);
    EVENT_TYPES.into_iter().find(fits).unwrap_or(OTHER)
}
