//! Why a request failed, in the form that Redfish gives to errors.

use hyper::StatusCode;
use hyper::header::RETRY_AFTER;
use orv3_common::time::Micros;
use serde_json::json;

use super::reply::{Reply, json_reply};

/// A message may quote the request, so its length is bounded.
const MAX_MESSAGE_CHARS: usize = 400;

#[derive(Debug)]
pub(super) struct ApiError {
    pub(super) status: StatusCode,
    /// A message of DMTF's Base registry.
    message_id: &'static str,
    pub(super) message: String,
    retry_after_s: Option<u64>,
}

impl ApiError {
    pub(super) fn new(status: StatusCode, message_id: &'static str, message: impl Into<String>) -> Self {
        let message = message.into().chars().take(MAX_MESSAGE_CHARS).collect();
        Self { status, message_id, message, retry_after_s: None }
    }

    pub(super) fn unauthorized() -> Self {
        let message = "sign in with a valid account; the first is made with `pmc account add`";
        Self::new(StatusCode::UNAUTHORIZED, "NoValidSession", message)
    }

    pub(super) fn not_found() -> Self {
        Self::new(StatusCode::NOT_FOUND, "InvalidURI", "there is nothing at this address")
    }

    pub(super) fn bad_value(error: impl std::fmt::Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "PropertyValueError", format!("{error:#}"))
    }

    pub(super) fn not_supported(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "ActionNotSupported", message)
    }

    pub(super) fn conflict(error: impl std::fmt::Display) -> Self {
        Self::new(StatusCode::CONFLICT, "ResourceInUse", format!("{error:#}"))
    }

    pub(super) fn unavailable(message: &str) -> Self {
        Self {
            retry_after_s: Some(1),
            ..Self::new(StatusCode::SERVICE_UNAVAILABLE, "ServiceInUnknownState", message)
        }
    }

    pub(super) fn too_many_requests(message: &str, wait: Micros) -> Self {
        Self {
            retry_after_s: Some(wait.as_secs() + 1),
            ..Self::new(StatusCode::TOO_MANY_REQUESTS, "GeneralError", message)
        }
    }

    pub(super) fn into_reply(self) -> Reply {
        let id = format!("Base.1.19.{}", self.message_id);
        let detail = json!({ "MessageId": id, "Message": self.message, "MessageSeverity": "Warning" });
        let error = json!({ "code": id, "message": self.message, "@Message.ExtendedInfo": [detail] });
        let mut reply = json_reply(self.status, &json!({ "error": error }));
        if let Some(seconds) = self.retry_after_s {
            reply.headers_mut().insert(RETRY_AFTER, seconds.into());
        }
        reply
    }
}

impl From<anyhow::Error> for ApiError {
    fn from(error: anyhow::Error) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "InternalError", format!("{error:#}"))
    }
}
