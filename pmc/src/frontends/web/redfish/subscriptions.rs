//! Lists, adds, changes and removes subscriptions to events.

use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use pmc_core::model::records::Kind;
use serde_json::{Map, Value, json};

use super::body::{Nothing, body};
use super::delivery::start_delivery;
use super::destination::{Destination, parse_headers};
use super::event_filter::Condition;
use super::event_source::last_number;
use super::event_types::OTHER;
use super::patch;
use super::path::{ROOT, parse_id};
use super::schema::{action, collection, resource};
use crate::frontends::web::error::ApiError;
use crate::frontends::web::reply::{Reply, created, no_content};
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;
use crate::frontends::web::stores::streams::Stream;
use crate::frontends::web::stores::subscriptions::{Filter, RetryPolicy, Subscription};
use crate::service::accounts::Role;

const MAX_TEXT_LEN: usize = 256;
const MAX_LIST_LEN: usize = 32;
/// Of all names and values together.
const MAX_HEADER_BYTES: usize = 4096;
const SUSPEND: &str = "EventDestination.SuspendSubscription";
const RESUME: &str = "EventDestination.ResumeSubscription";

type List = Option<Vec<String>>;
type Headers = Vec<Map<String, Value>>;

body!(NewSubscription {
    destination: String,
    protocol: String,
    context: Option<String>,
    subscription_type: Option<String>,
    event_format_type: Option<String>,
    include_origin_of_condition: Option<bool>,
    delivery_retry_policy: Option<RetryPolicy>,
    http_headers: Option<Headers>,
    registry_prefixes: List,
    message_ids: List,
    exclude_registry_prefixes: List,
    exclude_message_ids: List,
    resource_types: List,
    origin_resources: Option<Vec<Value>>,
    subordinate_resources: Option<bool>,
    severities: List,
    event_types: List
});

body!(SubscriptionChange {
    context: Option<String>,
    delivery_retry_policy: Option<RetryPolicy>,
    http_headers: Option<Headers>
});

impl NewSubscription {
    fn into_subscription(self, web: &Web) -> Result<Subscription> {
        let is_supported = self.protocol == "Redfish"
            && self.subscription_type.is_none_or(|kind| kind == "RedfishEvent")
            && self.event_format_type.is_none_or(|kind| kind == "Event");
        ensure!(is_supported, "only Protocol Redfish, RedfishEvent and Event are supported");
        ensure!(self.include_origin_of_condition != Some(true), "IncludeOriginOfCondition is not supported");
        check_length("Destination", &self.destination)?;
        Destination::parse(&self.destination)?;
        let context = self.context.unwrap_or_default();
        check_length("Context", &context)?;

        let mut origins = Vec::new();
        for link in self.origin_resources.unwrap_or_default() {
            let Some(uri) = link["@odata.id"].as_str().or(link.as_str()) else {
                bail!("each of OriginResources needs an @odata.id");
            };
            origins.push(uri.to_owned());
        }
        let filter = Filter {
            registry_prefixes: list("RegistryPrefixes", self.registry_prefixes)?,
            message_ids: list("MessageIds", self.message_ids)?,
            exclude_registry_prefixes: list("ExcludeRegistryPrefixes", self.exclude_registry_prefixes)?,
            exclude_message_ids: list("ExcludeMessageIds", self.exclude_message_ids)?,
            resource_types: list("ResourceTypes", self.resource_types)?,
            origin_resources: list("OriginResources", Some(origins))?,
            subordinate_resources: self.subordinate_resources.unwrap_or(false),
            severities: list("Severities", self.severities)?,
            event_types: list("EventTypes", self.event_types)?,
        };
        Condition::of(&filter).check(web.profile)?;
        Ok(Subscription {
            destination: self.destination,
            context,
            headers: header_pairs(self.http_headers.unwrap_or_default())?,
            retry_policy: self.delivery_retry_policy.unwrap_or_default(),
            filter,
            ..Subscription::default()
        })
    }
}

fn check_length(name: &str, text: &str) -> Result<()> {
    ensure!(text.len() <= MAX_TEXT_LEN, "{name} can have {MAX_TEXT_LEN} bytes");
    Ok(())
}

fn list(name: &str, values: List) -> Result<Vec<String>> {
    let values = values.unwrap_or_default();
    ensure!(values.len() <= MAX_LIST_LEN, "{name} can have {MAX_LIST_LEN} values");
    for value in &values {
        check_length(&format!("a value of {name}"), value)?;
    }
    Ok(values)
}

fn header_pairs(headers: Headers) -> Result<Vec<(String, String)>> {
    let mut pairs = Vec::new();
    let mut bytes = 0;
    for (name, value) in headers.into_iter().flatten() {
        let Value::String(value) = value else { bail!("{name} in HttpHeaders must be a string") };
        bytes += name.len() + value.len();
        pairs.push((name, value));
    }
    ensure!(
        pairs.len() <= MAX_LIST_LEN && bytes <= MAX_HEADER_BYTES,
        "HttpHeaders can have {MAX_LIST_LEN} headers and {MAX_HEADER_BYTES} bytes"
    );
    parse_headers(&pairs)?;
    Ok(pairs)
}

fn uri_of(id: u64) -> String {
    format!("{ROOT}/EventService/Subscriptions/{id}")
}

fn subscription_resource(web: &Web, subscription: &Subscription) -> Value {
    let uri = uri_of(subscription.id);
    let filter = &subscription.filter;
    let origins: Vec<Value> = filter.origin_resources.iter().map(|uri| json!({ "@odata.id": uri })).collect();
    let properties = json!({
        "Destination": subscription.destination,
        "Context": subscription.context,
        "Protocol": "Redfish",
        "SubscriptionType": "RedfishEvent",
        "EventFormatType": "Event",
        "DeliveryRetryPolicy": subscription.retry_policy,
        // Redfish never shows them, since they may be secret.
        "HttpHeaders": [],
        "IncludeOriginOfCondition": false,
        "RegistryPrefixes": filter.registry_prefixes,
        "MessageIds": filter.message_ids,
        "ExcludeRegistryPrefixes": filter.exclude_registry_prefixes,
        "ExcludeMessageIds": filter.exclude_message_ids,
        "ResourceTypes": filter.resource_types,
        "OriginResources": origins,
        "SubordinateResources": filter.subordinate_resources,
        "Severities": filter.severities,
        "EventTypes": if filter.event_types.is_empty() { json!([OTHER]) } else { json!(filter.event_types) },
        "Status": {
            "State": if subscription.is_suspended { "Disabled" } else { "Enabled" },
            "Health": if web.subscriptions.is_failing(subscription.id) { "Warning" } else { "OK" },
        },
        "Actions": {
            format!("#{SUSPEND}"): action(&uri, SUSPEND),
            format!("#{RESUME}"): action(&uri, RESUME),
        },
    });
    resource(&uri, "EventDestination", "Subscription", properties)
}

fn stream_resource(stream: Stream) -> Value {
    let properties = json!({
        "Destination": format!("redfish-sse://{}", stream.peer),
        "Context": "",
        "Protocol": "Redfish",
        "SubscriptionType": "SSE",
        "EventFormatType": "Event",
        "DeliveryRetryPolicy": null,
    });
    resource(&uri_of(stream.id), "EventDestination", "Stream", properties)
}

/// `rest` is the path below the collection.
pub(super) fn read(web: &Web, request: &Request, uri: &str, rest: &[&str]) -> Result<Value, ApiError> {
    // A destination may hold a secret, so only administrators see subscriptions.
    let mut visible = Vec::new();
    if request.require_role(Role::Administrator).is_ok() {
        for subscription in web.subscriptions.all() {
            visible.push((subscription.id, subscription_resource(web, &subscription)));
        }
        for stream in web.event_streams.all() {
            visible.push((stream.id, stream_resource(stream)));
        }
    }
    match rest {
        [] => Ok(collection(uri, "EventDestination", visible.iter().map(|(id, _)| id))),
        [id] => {
            let wanted = parse_id(id)?;
            let (_, found) =
                visible.into_iter().find(|(id, _)| *id == wanted).ok_or_else(ApiError::not_found)?;
            Ok(found)
        }
        _ => Err(ApiError::not_found()),
    }
}

fn record_change(web: &Web, request: &Request, id: u64, done: &str) {
    let message = format!("subscription {id} was {done}, from {}", request.source());
    web.handles.history.record_now(Kind::Access, &message);
}

pub(super) async fn subscribe(web: &Arc<Web>, request: &Request) -> Result<Reply, ApiError> {
    request.require_role(Role::Administrator)?;
    let new = request.json::<NewSubscription>()?.into_subscription(web).map_err(ApiError::bad_value)?;
    let start = last_number(web).await?;
    let subscription = web.subscriptions.add(new, start).map_err(ApiError::bad_value)?;
    start_delivery(web, &subscription, Some(start));
    record_change(web, request, subscription.id, "added");
    Ok(created(&subscription_resource(web, &subscription)))
}

/// Fails unless an administrator asks, and about a stored subscription.
fn check_editable(web: &Web, request: &Request, id: u64) -> Result<(), ApiError> {
    request.require_role(Role::Administrator)?;
    if web.event_streams.all().iter().any(|stream| stream.id == id) {
        return Err(ApiError::not_supported("a stream can only be deleted"));
    }
    web.subscriptions.get(id).ok_or_else(ApiError::not_found)?;
    Ok(())
}

pub(super) fn edit(web: &Web, request: &Request, id: u64) -> Result<Reply, ApiError> {
    check_editable(web, request, id)?;
    let change: SubscriptionChange = patch::parse(request)?;
    check_length("Context", change.context.as_deref().unwrap_or_default()).map_err(ApiError::bad_value)?;
    let headers = change.http_headers.map(header_pairs).transpose().map_err(ApiError::bad_value)?;
    web.subscriptions.edit(id, &|subscription| {
        if let Some(context) = &change.context {
            subscription.context.clone_from(context);
        }
        if let Some(policy) = change.delivery_retry_policy {
            subscription.retry_policy = policy;
        }
        if let Some(headers) = &headers {
            subscription.headers.clone_from(headers);
        }
    })?;
    record_change(web, request, id, "changed");
    Ok(no_content())
}

pub(super) fn run_action(web: &Web, request: &Request, id: u64, name: &str) -> Result<Reply, ApiError> {
    check_editable(web, request, id)?;
    if ![SUSPEND, RESUME].contains(&name) {
        return Err(ApiError::not_found());
    }
    let Nothing {} = request.json()?;
    web.subscriptions.edit(id, &|subscription| subscription.is_suspended = name == SUSPEND)?;
    record_change(web, request, id, if name == SUSPEND { "suspended" } else { "resumed" });
    Ok(no_content())
}

pub(super) fn unsubscribe(web: &Web, request: &Request, id: u64) -> Result<Reply, ApiError> {
    request.require_role(Role::Administrator)?;
    if !web.event_streams.close(id) {
        check_editable(web, request, id)?;
        web.subscriptions.remove(id)?;
    }
    record_change(web, request, id, "removed");
    Ok(no_content())
}
