//! A request that has been read, and the replies to one.

use std::convert::Infallible;
use std::net::SocketAddr;

use http_body_util::combinators::BoxBody;
use http_body_util::{BodyExt, Full};
use hyper::body::Bytes;
use hyper::header::{CONTENT_TYPE, HeaderValue, RETRY_AFTER};
use hyper::http::request::Parts;
use hyper::{Response, StatusCode};
use orv3_common::time::Micros;
use pmc_core::gate::{Source, UserName};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::service::accounts::Account;

pub(super) type Reply = Response<BoxBody<Bytes, Infallible>>;
pub(super) type Outcome = Result<Reply, Problem>;

#[derive(Clone)]
pub(super) struct Call {
    pub(super) head: Parts,
    pub(super) peer: SocketAddr,
    pub(super) account: Option<Account>,
    pub(super) body: Bytes,
}

impl Call {
    pub(super) fn header(&self, name: &str) -> Option<&str> {
        self.head.headers.get(name)?.to_str().ok()
    }

    pub(super) fn path(&self) -> &str {
        self.head.uri.path().trim_end_matches('/')
    }

    pub(super) fn parameters(&self) -> impl Iterator<Item = (&str, &str)> {
        let pairs = self.head.uri.query().unwrap_or_default().split('&').filter(|pair| !pair.is_empty());
        pairs.map(|pair| pair.split_once('=').unwrap_or((pair, "")))
    }

    pub(super) fn number(&self, name: &str) -> Option<u64> {
        self.parameters().find(|pair| pair.0 == name)?.1.parse().ok()
    }

    /// The body as a `T`, which should deny unknown fields. No body is an empty object.
    pub(super) fn json<T: DeserializeOwned>(&self) -> Result<T, Problem> {
        parse_json(&self.body)
    }

    pub(super) fn source(&self) -> Source {
        let user = self.account.as_ref().and_then(|account| UserName::new(&account.name)).unwrap_or_default();
        Source::Http { user, peer: self.peer.ip() }
    }
}

pub(super) fn parse_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Problem> {
    serde_json::from_slice(if bytes.is_empty() { b"{}" } else { bytes }).map_err(|error| {
        let id = match error.to_string() {
            _ if !error.is_data() => "MalformedJSON",
            text if text.starts_with("unknown field") => "PropertyUnknown",
            text if text.starts_with("missing field") => "PropertyMissing",
            _ => "PropertyValueError",
        };
        Problem::new(StatusCode::BAD_REQUEST, id, error.to_string())
    })
}

pub(super) fn reply(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Reply {
    let mut reply = Response::new(Full::new(body.into()).boxed());
    *reply.status_mut() = status;
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    reply
}

pub(super) fn json_reply(status: StatusCode, value: &Value) -> Reply {
    reply(status, "application/json; charset=utf-8", value.to_string())
}

pub(super) fn done() -> Reply {
    let mut reply = Reply::default();
    *reply.status_mut() = StatusCode::NO_CONTENT;
    reply
}

/// A value that cannot be a header's is left out.
pub(super) fn with_header(mut reply: Reply, name: &'static str, value: &str) -> Reply {
    if let Ok(value) = HeaderValue::from_str(value) {
        reply.headers_mut().insert(name, value);
    }
    reply
}

/// An error, in Redfish's form.
#[derive(Debug)]
pub(super) struct Problem {
    pub(super) status: StatusCode,
    /// Of DMTF's Base registry.
    id: &'static str,
    pub(super) text: String,
    retry_after_s: Option<u64>,
}

impl Problem {
    pub(super) fn new(status: StatusCode, id: &'static str, text: impl Into<String>) -> Self {
        Self { status, id, text: text.into().chars().take(400).collect(), retry_after_s: None }
    }

    pub(super) fn not_found() -> Self {
        Self::new(StatusCode::NOT_FOUND, "InvalidURI", "there is nothing at this address")
    }

    pub(super) fn bad_value(error: impl std::fmt::Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "PropertyValueError", format!("{error:#}"))
    }

    pub(super) fn conflict(error: impl std::fmt::Display) -> Self {
        Self::new(StatusCode::CONFLICT, "ResourceInUse", format!("{error:#}"))
    }

    pub(super) fn unavailable(text: &str) -> Self {
        Self {
            retry_after_s: Some(1),
            ..Self::new(StatusCode::SERVICE_UNAVAILABLE, "ServiceInUnknownState", text)
        }
    }

    pub(super) fn too_many(text: &str, wait: Micros) -> Self {
        Self {
            retry_after_s: Some(wait.as_secs() + 1),
            ..Self::new(StatusCode::TOO_MANY_REQUESTS, "GeneralError", text)
        }
    }

    pub(super) fn into_reply(self) -> Reply {
        let id = format!("Base.1.19.{}", self.id);
        let detail = json!({ "MessageId": id, "Message": self.text, "MessageSeverity": "Warning" });
        let error = json!({ "code": id, "message": self.text, "@Message.ExtendedInfo": [detail] });
        let mut reply = json_reply(self.status, &json!({ "error": error }));
        reply.headers_mut().extend(self.retry_after_s.map(|seconds| (RETRY_AFTER, seconds.into())));
        reply
    }
}

impl From<anyhow::Error> for Problem {
    fn from(error: anyhow::Error) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "InternalError", format!("{error:#}"))
    }
}
