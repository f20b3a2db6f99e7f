//! What the Redfish protocol asks of every request and reply: its version, queries, ETags and headers.

use hyper::StatusCode;
use serde_json::Value;

use crate::frontends::web::error::ApiError;
use crate::frontends::web::reply::{Reply, json_reply, not_modified, with_header};
use crate::frontends::web::request::Request;

/// `$filter`, as it may stand in a URI.
pub(super) const FILTER: [&str; 2] = ["$filter", "%24filter"];

/// Refuses another version of OData, and a query that is not supported.
pub(super) fn check(request: &Request) -> Result<(), ApiError> {
    if request.header("odata-version").is_some_and(|version| version.trim() != "4.0") {
        let message = "the only OData-Version is 4.0";
        return Err(ApiError::new(StatusCode::PRECONDITION_FAILED, "HeaderInvalid", message));
    }
    for (name, value) in request.parameters() {
        let is_stream_filter = FILTER.contains(&name) && request.path().ends_with("/EventService/SSE");
        if !is_stream_filter && (name.starts_with('$') || name.starts_with("%24")) {
            let message = format!("{name} is not supported");
            return Err(ApiError::new(StatusCode::NOT_IMPLEMENTED, "QueryParameterUnsupported", message));
        }
        if name == "only" && !value.is_empty() {
            let message = "`only` takes no value";
            return Err(ApiError::new(StatusCode::BAD_REQUEST, "QueryParameterValueFormatError", message));
        }
    }
    Ok(())
}

/// The URI of a collection's member, if it has exactly one.
pub(super) fn only_member(collection: &Value) -> Result<Option<String>, ApiError> {
    let Some(members) = collection["Members"].as_array() else {
        let message = "`only` is for collections";
        return Err(ApiError::new(StatusCode::BAD_REQUEST, "QueryNotSupportedOnResource", message));
    };
    match &members[..] {
        [member] => Ok(Some(member["@odata.id"].as_str().unwrap_or_default().into())),
        _ => Ok(None),
    }
}

/// Whether a header's list of ETags has the resource's. The comparison is weak, and some clients drop the quotes.
fn lists_etag(header: &str, resource: &Value) -> bool {
    fn bare(tag: &str) -> &str {
        tag.trim().trim_start_matches("W/").trim_matches('"')
    }
    let etag = resource["@odata.etag"].as_str().map(bare);
    header.split(',').any(|tag| tag.trim() == "*" || Some(bare(tag)) == etag)
}

/// Refuses to change a resource that has changed since the client read it.
pub(super) fn check_if_match(request: &Request, resource: &Value) -> Result<(), ApiError> {
    if request.header("if-match").is_some_and(|header| !lists_etag(header, resource)) {
        let message = "the resource has changed since that ETag; read it again";
        return Err(ApiError::new(StatusCode::PRECONDITION_FAILED, "PreconditionFailed", message));
    }
    Ok(())
}

pub(super) fn with_etag(reply: Reply, resource: &Value) -> Reply {
    match resource["@odata.etag"].as_str() {
        Some(etag) => with_header(reply, "etag", etag),
        None => reply,
    }
}

/// The resource with its ETag and a link to its schema, or 304 to a client that has it already.
pub(super) fn resource_reply(request: &Request, resource: &Value) -> Reply {
    if request.is_read() && request.header("if-none-match").is_some_and(|header| lists_etag(header, resource))
    {
        return with_etag(not_modified(), resource);
    }
    let reply = with_etag(json_reply(StatusCode::OK, resource), resource);
    match resource["@odata.type"].as_str().and_then(|name| name.strip_prefix('#')?.rsplit_once('.')) {
        Some((schema, _)) => {
            let link = format!("<http://redfish.dmtf.org/schemas/v1/{schema}.json>; rel=describedby");
            with_header(reply, "link", &link)
        }
        None => reply,
    }
}
