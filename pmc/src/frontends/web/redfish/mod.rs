//! Redfish: which address is which resource. `docs/redfish.md` has the tree.

mod access;
mod actions;
mod body;
mod delivery;
mod events;
mod manager;
mod schema;
mod sensors;
mod shelf;
mod update;

use std::sync::Arc;

use hyper::{Method, StatusCode};
use orv3_common::address::Slot;
use serde_json::{Value, json};

use super::Web;
use super::exchange::{Call, Outcome, Problem, json_reply, reply, with_header};
use super::server::is_read;
pub(super) use delivery::{Subscriptions, start_deliveries};
use schema::{link, resource};
pub(super) use update::Tasks;

const ROOT: &str = "/redfish/v1";

/// The parts of a path after the root.
fn segments(path: &str) -> Option<Vec<&str>> {
    let rest = path.strip_prefix(ROOT).filter(|rest| rest.is_empty() || rest.starts_with('/'))?;
    Some(rest.split('/').skip(1).collect())
}

fn slot(text: &str) -> Result<Slot, Problem> {
    Slot::ALL.into_iter().find(|slot| slot.to_string() == text).ok_or_else(Problem::not_found)
}

fn number(text: &str) -> Result<u64, Problem> {
    text.parse().map_err(|_| Problem::not_found())
}

/// What the specification has a service offer to anybody.
pub(super) fn is_public(call: &Call) -> bool {
    match segments(call.path()).as_deref() {
        Some([] | ["odata" | "$metadata" | "%24metadata"] | ["Schemas", _]) => is_read(call),
        Some(["SessionService", "Sessions"] | ["SessionService", "Sessions", "Members"]) => {
            call.head.method == Method::POST
        }
        _ => call.path() == "/redfish" && is_read(call),
    }
}

pub(super) fn is_upload(call: &Call) -> bool {
    call.head.method == Method::POST
        && matches!(segments(call.path()).as_deref(), Some(["UpdateService", "Push" | "Upload"]))
}

pub(super) async fn route(web: &Arc<Web>, call: &Call) -> Outcome {
    if call.path() == "/redfish" {
        return Ok(json_reply(StatusCode::OK, &json!({ "v1": "/redfish/v1/" })));
    }
    let path = &segments(call.path()).ok_or_else(Problem::not_found)?[..];
    if let Some((name, _)) =
        call.parameters().find(|(name, _)| name.starts_with('$') || name.starts_with("%24"))
    {
        return Err(Problem::new(
            StatusCode::NOT_IMPLEMENTED,
            "QueryParameterUnsupported",
            format!("{name} is not supported"),
        ));
    }
    if !is_read(call) {
        return change(web, call, path).await;
    }
    match path {
        ["$metadata" | "%24metadata"] => {
            return Ok(reply(StatusCode::OK, "application/xml", schema::metadata()));
        }
        ["Schemas", "Orv3Pmc_v1.xml"] => {
            return Ok(reply(StatusCode::OK, "application/xml", include_str!("Orv3Pmc_v1.xml")));
        }
        ["EventService", "SSE"] => return events::stream(web, call),
        ["TaskService", "TaskMonitors", id] => return update::monitor(web, number(id)?),
        _ => {}
    }
    let mut found = read(web, call, path).await?;
    if call.parameters().any(|(name, _)| name == "only") {
        let not_a_collection = || {
            Problem::new(StatusCode::BAD_REQUEST, "QueryNotSupportedOnResource", "`only` is for collections")
        };
        if let [member] = &found["Members"].as_array().ok_or_else(not_a_collection)?.clone()[..] {
            found =
                read(web, call, &member["@odata.id"].as_str().and_then(segments).unwrap_or_default()).await?;
        }
    }
    Ok(with_header(json_reply(StatusCode::OK, &found), "allow", allowed(path)))
}

fn allowed(path: &[&str]) -> &'static str {
    match path {
        ["SessionService", "Sessions"]
        | ["AccountService", "Accounts"]
        | ["EventService", "Subscriptions"] => "GET, HEAD, POST",
        ["SessionService", "Sessions", _] | ["EventService", "Subscriptions", _] => "GET, HEAD, DELETE",
        ["AccountService", "Accounts", _] => "GET, HEAD, PATCH, DELETE",
        [.., "Batteries", _] => "GET, HEAD, PATCH",
        _ => "GET, HEAD",
    }
}

async fn read(web: &Web, call: &Call, path: &[&str]) -> Result<Value, Problem> {
    let at = &[&[ROOT], path].concat().join("/");
    match path {
        [] => Ok(service_root(web)),
        ["odata"] => Ok(service_document(web)),
        ["PowerEquipment" | "Chassis", ..] => shelf::read(&*web.shelf_view()?, at, path),
        ["Managers", "PMC", "LogServices", ..] | ["EventService" | "Registries", ..] => {
            events::read(web, call, at, path).await
        }
        ["Managers" | "CertificateService", ..] => manager::read(web, at, path),
        ["SessionService" | "AccountService", ..] => access::read(web, call, at, path),
        ["UpdateService" | "TaskService", ..] => update::read(web, at, path),
        _ => Err(Problem::not_found()),
    }
}

async fn change(web: &Arc<Web>, call: &Call, path: &[&str]) -> Outcome {
    match (call.head.method.as_str(), path.strip_suffix(&["Members"]).unwrap_or(path)) {
        ("POST", ["SessionService", "Sessions"]) => access::sign_in(web, call).await,
        ("DELETE", ["SessionService", "Sessions", id]) => access::sign_out(web, call, number(id)?),
        ("POST", ["AccountService", "Accounts"]) => access::add_account(web, call).await,
        ("PATCH", ["AccountService", "Accounts", name]) => access::edit_account(web, call, name).await,
        ("DELETE", ["AccountService", "Accounts", name]) => access::remove_account(web, call, name),
        ("POST", ["CertificateService", "Actions", "CertificateService.ReplaceCertificate"]) => {
            manager::replace_certificate(web, call)
        }
        ("POST", ["EventService", "Subscriptions"]) => delivery::subscribe(web, call),
        ("DELETE", ["EventService", "Subscriptions", id]) => delivery::unsubscribe(web, call, number(id)?),
        ("POST", ["EventService", "Actions", "EventService.SubmitTestEvent"]) => {
            events::submit_test(web, call)
        }
        ("POST", ["UpdateService", "Push" | "Upload"]) => update::start(web, call).await,
        ("PATCH", ["Chassis", "Shelf", "PowerSubsystem", "Batteries", id]) => {
            actions::patch_battery(web, call, slot(id)?).await
        }
        ("POST", ["Chassis", "Shelf", "PowerSubsystem", "Batteries", id, "Actions", action @ ..]) => {
            actions::on_battery(web, call, slot(id)?, action).await
        }
        ("POST", ["PowerEquipment", "PowerShelves", "Shelf", "Actions", "Oem", action]) => {
            actions::on_shelf(web, call, action).await
        }
        _ => {
            read(web, call, path).await?;
            let problem = Problem::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "OperationNotAllowed",
                "this resource does not take that method",
            );
            Ok(with_header(problem.into_reply(), "allow", allowed(path)))
        }
    }
}

fn service_root(web: &Web) -> Value {
    let mut root = resource(
        ROOT,
        "ServiceRoot",
        "Battery shelf controller",
        json!({
            "Id": "RootService",
            "RedfishVersion": "1.17.0",
            "Product": "ORV3 battery shelf controller",
            "UUID": manager::uuid(web),
            "ProtocolFeaturesSupported": { "OnlyMemberQuery": true, "FilterQuery": false, "SelectQuery": false, "ExcerptQuery": false },
            "Tasks": link("/TaskService"),
            "Links": { "Sessions": link("/SessionService/Sessions"), "ManagerProvidingService": link("/Managers/PMC") },
        }),
    );
    let services = [
        "PowerEquipment",
        "Chassis",
        "Managers",
        "UpdateService",
        "EventService",
        "SessionService",
        "AccountService",
        "CertificateService",
        "Registries",
    ];
    services.into_iter().for_each(|name| root[name] = link(&format!("/{name}")));
    root
}

fn service_document(web: &Web) -> Value {
    let root = service_root(web);
    let linked = root
        .as_object()
        .into_iter()
        .flatten()
        .filter_map(|(name, value)| Some((name.as_str(), value.get("@odata.id")?.as_str()?)));
    let entry = |(name, url): (&str, &str)| json!({ "name": name, "kind": "Singleton", "url": url });
    let entries: Value = [("Service", "/redfish/v1/")].into_iter().chain(linked).map(entry).collect();
    json!({ "@odata.context": "/redfish/v1/$metadata", "value": entries })
}
