//! Maps each method and path to its handler.

use std::sync::Arc;

use hyper::{Method, StatusCode};
use serde_json::{Value, json};

use super::path::{ROOT, parse_id, parse_unit, segments};
use super::service_root::{service_document, service_root};
use super::{
    accounts, actions, event_stream, events, manager, schema, sessions, shelf, subscriptions, tasks, update,
};
use crate::frontends::web::controls::has_locator;
use crate::frontends::web::error::ApiError;
use crate::frontends::web::reply::{Reply, json_reply, reply, with_header};
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;

/// Whether Redfish lets anybody make this request, without authentication.
pub(crate) fn is_public(request: &Request) -> bool {
    match segments(request.path()).as_deref() {
        Some([] | ["odata" | "$metadata" | "%24metadata"] | ["Schemas", _]) => request.is_read(),
        Some(["SessionService", "Sessions"] | ["SessionService", "Sessions", "Members"]) => {
            request.head.method == Method::POST
        }
        _ => request.path() == "/redfish" && request.is_read(),
    }
}

pub(crate) fn is_upload(request: &Request) -> bool {
    request.head.method == Method::POST
        && matches!(segments(request.path()).as_deref(), Some(["UpdateService", "Push" | "Upload"]))
}

pub(crate) async fn route(web: &Arc<Web>, request: &Request) -> Result<Reply, ApiError> {
    if request.path() == "/redfish" {
        return Ok(json_reply(StatusCode::OK, &json!({ "v1": "/redfish/v1/" })));
    }
    let path = &segments(request.path()).ok_or_else(ApiError::not_found)?[..];
    refuse_odata_queries(request)?;
    if !request.is_read() {
        return change(web, request, path).await;
    }

    // These replies are not plain JSON resources.
    match path {
        ["$metadata" | "%24metadata"] => {
            return Ok(reply(StatusCode::OK, "application/xml", schema::metadata()));
        }
        ["Schemas", "Orv3Pmc_v1.xml"] => {
            return Ok(reply(StatusCode::OK, "application/xml", include_str!("Orv3Pmc_v1.xml")));
        }
        ["EventService", "SSE"] => return event_stream::open(web, request),
        ["TaskService", "TaskMonitors", id] => return tasks::monitor(web, parse_id(id)?),
        _ => {}
    }

    let mut resource = read(web, request, path).await?;
    if request.parameters().any(|(name, _)| name == "only")
        && let Some(member) = only_member(&resource)?
    {
        resource = read(web, request, &segments(&member).unwrap_or_default()).await?;
    }
    Ok(with_header(json_reply(StatusCode::OK, &resource), "allow", allowed_methods(web, path)))
}

/// No query that starts with `$`, such as `$expand`, is supported.
fn refuse_odata_queries(request: &Request) -> Result<(), ApiError> {
    for (name, _) in request.parameters() {
        if name.starts_with('$') || name.starts_with("%24") {
            let message = format!("{name} is not supported");
            return Err(ApiError::new(StatusCode::NOT_IMPLEMENTED, "QueryParameterUnsupported", message));
        }
    }
    Ok(())
}

/// The URI of a collection's member, if it has exactly one.
fn only_member(collection: &Value) -> Result<Option<String>, ApiError> {
    let Some(members) = collection["Members"].as_array() else {
        let message = "`only` is for collections";
        return Err(ApiError::new(StatusCode::BAD_REQUEST, "QueryNotSupportedOnResource", message));
    };
    match &members[..] {
        [member] => Ok(Some(member["@odata.id"].as_str().unwrap_or_default().into())),
        _ => Ok(None),
    }
}

fn allowed_methods(web: &Web, path: &[&str]) -> &'static str {
    match path {
        ["SessionService", "Sessions"]
        | ["AccountService", "Accounts"]
        | ["EventService", "Subscriptions"] => "GET, HEAD, POST",
        ["SessionService", "Sessions", _] | ["EventService", "Subscriptions", _] => "GET, HEAD, DELETE",
        ["AccountService", "Accounts", _] => "GET, HEAD, PATCH, DELETE",
        ["Chassis", "Shelf", "PowerSubsystem", _, _] if has_locator(web.profile) => "GET, HEAD, PATCH",
        _ => "GET, HEAD",
    }
}

async fn read(web: &Web, request: &Request, path: &[&str]) -> Result<Value, ApiError> {
    let uri = &[&[ROOT], path].concat().join("/");
    match path {
        [] => Ok(service_root(web)),
        ["odata"] => Ok(service_document(web)),
        ["PowerEquipment" | "Chassis", ..] => shelf::read(&*web.shelf_view()?, uri, path),
        ["Managers", "PMC", "LogServices", ..] | ["EventService" | "Registries", ..] => {
            events::read(web, request, uri, path).await
        }
        ["Managers" | "CertificateService", ..] => manager::read(web, uri, path),
        ["SessionService", ..] => sessions::read(web, request, uri, path),
        ["AccountService", ..] => accounts::read(web, request, uri, path),
        ["UpdateService", ..] => update::read(web, uri, path),
        ["TaskService", ..] => tasks::read(web, uri, path),
        _ => Err(ApiError::not_found()),
    }
}

async fn change(web: &Arc<Web>, request: &Request, path: &[&str]) -> Result<Reply, ApiError> {
    // Redfish takes a POST to a collection's `Members` as a POST to the collection.
    let target = path.strip_suffix(&["Members"]).unwrap_or(path);
    match (request.head.method.as_str(), target) {
        ("POST", ["SessionService", "Sessions"]) => sessions::sign_in(web, request).await,
        ("DELETE", ["SessionService", "Sessions", id]) => sessions::sign_out(web, request, parse_id(id)?),
        ("POST", ["AccountService", "Accounts"]) => accounts::add(web, request).await,
        ("PATCH", ["AccountService", "Accounts", name]) => accounts::edit(web, request, name).await,
        ("DELETE", ["AccountService", "Accounts", name]) => accounts::remove(web, request, name),
        ("POST", ["CertificateService", "Actions", "CertificateService.ReplaceCertificate"]) => {
            manager::replace_certificate(web, request)
        }
        ("POST", ["EventService", "Subscriptions"]) => subscriptions::subscribe(web, request),
        ("DELETE", ["EventService", "Subscriptions", id]) => {
            subscriptions::unsubscribe(web, request, parse_id(id)?)
        }
        ("POST", ["EventService", "Actions", "EventService.SubmitTestEvent"]) => {
            events::submit_test(web, request)
        }
        ("POST", ["UpdateService", "Push" | "Upload"]) => update::start(web, request).await,
        ("PATCH", ["Chassis", "Shelf", "PowerSubsystem", units, id]) if has_locator(web.profile) => {
            actions::patch_unit(web, request, parse_unit(web.profile, units, id)?).await
        }
        ("POST", ["Chassis", "Shelf", "PowerSubsystem", units, id, "Actions", action @ ..]) => {
            actions::on_unit(web, request, parse_unit(web.profile, units, id)?, action).await
        }
        ("POST", ["PowerEquipment", "PowerShelves", "Shelf", "Actions", "Oem", action]) => {
            actions::on_shelf(web, request, action).await
        }
        _ => {
            // The read fails with 404 if there is no such resource.
            read(web, request, path).await?;
            let error = ApiError::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "OperationNotAllowed",
                "this resource does not take that method",
            );
            Ok(with_header(error.into_reply(), "allow", allowed_methods(web, path)))
        }
    }
}
