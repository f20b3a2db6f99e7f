//! Lists, adds and removes subscriptions to events.

use std::sync::Arc;

use anyhow::{Result, ensure};
use pmc_core::model::records::Kind;
use serde_json::{Value, json};

use super::body::body;
use super::delivery::{Destination, start_delivery};
use super::path::{ROOT, parse_id};
use super::schema::{collection, resource};
use crate::frontends::web::error::ApiError;
use crate::frontends::web::reply::{Reply, created, no_content};
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;
use crate::frontends::web::stores::subscriptions::Subscription;
use crate::service::accounts::Role;

const MAX_TEXT_LEN: usize = 256;

body!(NewSubscription {
    destination: String,
    protocol: String,
    context: Option<String>,
    subscription_type: Option<String>,
    event_format_type: Option<String>,
    registry_prefixes: Option<Vec<String>>
});

impl NewSubscription {
    fn context(&self) -> &str {
        self.context.as_deref().unwrap_or_default()
    }

    fn validate(&self) -> Result<()> {
        let is_supported = self.protocol == "Redfish"
            && self.subscription_type.as_ref().is_none_or(|kind| kind == "RedfishEvent")
            && self.event_format_type.as_ref().is_none_or(|kind| kind == "Event")
            && self.registry_prefixes.iter().flatten().all(|prefix| prefix == "Orv3Pmc");
        ensure!(
            is_supported,
            "only Protocol Redfish, RedfishEvent, Event and the registry Orv3Pmc are supported"
        );
        ensure!(
            self.destination.len() <= MAX_TEXT_LEN && self.context().len() <= MAX_TEXT_LEN,
            "Destination and Context can have {MAX_TEXT_LEN} bytes"
        );
        Destination::parse(&self.destination)?;
        Ok(())
    }
}

fn subscription_resource(subscription: &Subscription) -> Value {
    let uri = format!("{ROOT}/EventService/Subscriptions/{}", subscription.id);
    let properties = json!({
        "Destination": subscription.destination,
        "Context": subscription.context,
        "Protocol": "Redfish",
        "SubscriptionType": "RedfishEvent",
        "EventFormatType": "Event",
    });
    resource(&uri, "EventDestination", "Subscription", properties)
}

fn find(subscriptions: &[Subscription], id: u64) -> Result<&Subscription, ApiError> {
    subscriptions.iter().find(|subscription| subscription.id == id).ok_or_else(ApiError::not_found)
}

/// `rest` is the path below the collection.
pub(super) fn read(web: &Web, request: &Request, uri: &str, rest: &[&str]) -> Result<Value, ApiError> {
    // A destination may hold a secret, so only administrators see subscriptions.
    let is_administrator = request.require_role(Role::Administrator).is_ok();
    let visible = if is_administrator { web.subscriptions.all() } else { Vec::new() };
    match rest {
        [] => Ok(collection(uri, "EventDestination", visible.iter().map(|subscription| subscription.id))),
        [id] => Ok(subscription_resource(find(&visible, parse_id(id)?)?)),
        _ => Err(ApiError::not_found()),
    }
}

pub(super) fn subscribe(web: &Arc<Web>, request: &Request) -> Result<Reply, ApiError> {
    request.require_role(Role::Administrator)?;
    let new: NewSubscription = request.json()?;
    let added = web.subscriptions.add(&new.destination, new.context(), &|| new.validate());
    let subscription = added.map_err(ApiError::bad_value)?;
    start_delivery(web, subscription.clone());
    let message = format!("subscription {} was added, from {}", subscription.id, request.source());
    web.handles.history.record_now(Kind::Access, &message);
    Ok(created(&subscription_resource(&subscription)))
}

pub(super) fn unsubscribe(web: &Web, request: &Request, id: u64) -> Result<Reply, ApiError> {
    request.require_role(Role::Administrator)?;
    find(&web.subscriptions.all(), id)?;
    web.subscriptions.remove(id)?;
    let message = format!("subscription {id} was removed, from {}", request.source());
    web.handles.history.record_now(Kind::Access, &message);
    Ok(no_content())
}
