//! Redfish. `router` maps each path to its handler, and `docs/redfish.md` has the tree.
//!
//! A handler that reads is given the resource's whole `uri`, and as `path` its segments below the root.

mod accounts;
mod actions;
mod battery;
mod body;
mod delivery;
mod event_source;
mod event_stream;
mod events;
mod manager;
mod messages;
mod path;
mod power_supply;
mod router;
mod schema;
mod sensors;
mod service_root;
mod sessions;
mod shelf;
mod subscriptions;
mod tasks;
mod unit;
mod update;

pub(super) use delivery::start_deliveries;
pub(super) use router::{is_public, is_upload, route};
