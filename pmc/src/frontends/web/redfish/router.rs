//! Maps each method and path to its handler.

use std::sync::Arc;

use hyper::{Method, StatusCode};
use serde_json::{Value, json};

use super::labels::ResourceLabels;
use super::path::{ROOT, parse_id, parse_unit, segments};
use super::service_root::{service_document, service_root};
use super::shelf::RESET_METRICS;
use super::update::Transfer;
use super::{
    accounts, actions, event_stream, events, log, manager, protocol, schema, sessions, settings, shelf,
    signing_request, subscriptions, tasks, update,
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
    protocol::check(request)?;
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
        ["EventService", "SSE"] => return event_stream::open(web, request).await,
        ["TaskService", "TaskMonitors", id] => return tasks::monitor(web, parse_id(id)?),
        _ => {}
    }

    let mut resource = read(web, request, path).await?;
    if request.parameters().any(|(name, _)| name == "only")
        && let Some(member) = protocol::only_member(&resource)?
    {
        resource = read(web, request, &segments(&member).unwrap_or_default()).await?;
    }
    Ok(with_header(protocol::resource_reply(request, &resource), "allow", allowed_methods(web, path)))
}

fn allowed_methods(web: &Web, path: &[&str]) -> &'static str {
    match path {
        ["SessionService", "Sessions"]
        | ["AccountService", "Accounts"]
        | ["EventService", "Subscriptions"] => "GET, HEAD, POST",
        ["SessionService", "Sessions", _] => "GET, HEAD, DELETE",
        ["AccountService", "Accounts", _] | ["EventService", "Subscriptions", _] => {
            "GET, HEAD, PATCH, DELETE"
        }
        ["Chassis", "Shelf", "PowerSubsystem", _, _] if has_locator(web.profile) => "GET, HEAD, PATCH",
        _ if settings::role_to_change(path).is_some() => "GET, HEAD, PATCH",
        _ => "GET, HEAD",
    }
}

async fn read(web: &Web, request: &Request, path: &[&str]) -> Result<Value, ApiError> {
    let uri = &[&[ROOT], path].concat().join("/");
    let mut resource = match path {
        [] => Ok(service_root(web)),
        ["odata"] => Ok(service_document(web)),
        ["PowerEquipment" | "Chassis", ..] => shelf::read(web, uri, path),
        // A shelf has no computer, but clients look for the collection.
        ["Systems"] => Ok(schema::collection_of(uri, "ComputerSystem", Vec::new())),
        ["Managers", "PMC", "LogServices", rest @ ..] => log::read(web, request, uri, rest).await,
        ["EventService" | "Registries", ..] => events::read(web, request, uri, path),
        ["Managers" | "CertificateService", ..] => manager::read(web, uri, path),
        ["SessionService", ..] => sessions::read(web, request, uri, path),
        ["AccountService", ..] => accounts::read(web, request, uri, path),
        ["UpdateService", ..] => update::read(web, uri, path),
        ["TaskService", ..] => tasks::read(web, uri, path),
        _ => Err(ApiError::not_found()),
    }?;
    ResourceLabels::at(path).add_to(&mut resource, &web.labels);
    Ok(resource)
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
        ("POST", ["EventService", "Subscriptions"]) => subscriptions::subscribe(web, request).await,
        ("PATCH", ["EventService", "Subscriptions", id]) => subscriptions::edit(web, request, parse_id(id)?),
        ("POST", ["EventService", "Subscriptions", id, "Actions", action]) => {
            subscriptions::run_action(web, request, parse_id(id)?, action)
        }
        ("POST", ["CertificateService", "Actions", "CertificateService.GenerateCSR"]) => {
            signing_request::generate(web, request)
        }
        ("DELETE", ["EventService", "Subscriptions", id]) => {
            subscriptions::unsubscribe(web, request, parse_id(id)?)
        }
        ("POST", ["EventService", "Actions", "EventService.SubmitTestEvent"]) => {
            events::submit_test(web, request)
        }
        ("POST", ["UpdateService", "Push" | "Upload"]) => update::start(web, request, Transfer::Push).await,
        ("POST", ["UpdateService", "Actions", "UpdateService.SimpleUpdate"]) => {
            update::start(web, request, Transfer::Pull).await
        }
        ("PATCH", ["Chassis", "Shelf", "PowerSubsystem", units, id]) if has_locator(web.profile) => {
            actions::patch_unit(web, request, parse_unit(web.profile, units, id)?).await
        }
        ("POST", ["Chassis", "Shelf", "PowerSubsystem", units, id, "Actions", action @ ..]) => {
            actions::on_unit(web, request, parse_unit(web.profile, units, id)?, action).await
        }
        ("POST", ["PowerEquipment", "PowerShelves", "Shelf", "Actions", "Oem", action]) => {
            actions::on_shelf(web, request, action).await
        }
        ("POST", ["PowerEquipment", "PowerShelves", "Shelf", "Metrics", "Actions", RESET_METRICS]) => {
            shelf::reset_metrics(web, request)
        }
        ("POST", ["Managers", "PMC", "Actions", "Manager.Reset"]) => manager::reset(web, request),
        ("POST", ["Managers", "PMC", "LogServices", "Events", "Actions", "LogService.ClearLog"]) => {
            log::clear(web, request).await
        }
        ("PATCH", _) if settings::role_to_change(path).is_some() => {
            settings::change(web, request, path, &read(web, request, path).await?).await?;
            Ok(protocol::resource_reply(request, &read(web, request, path).await?))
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
