//! Server-sent events.

use std::sync::Arc;
use std::time::Duration;

use http_body_util::BodyExt;
use http_body_util::channel::Channel;
use hyper::StatusCode;
use hyper::body::Bytes;
use pmc_core::model::records::Event;
use tokio::time::timeout;

use super::event_source::{last_record, next_events};
use super::messages::notification;
use crate::frontends::web::auth::authorize;
use crate::frontends::web::error::ApiError;
use crate::frontends::web::reply::{Reply, reply};
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;
use crate::service::history::Numbered;

const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(10);
/// An empty comment, which clients ignore.
const KEEP_ALIVE: &str = ":\n\n";

pub(super) fn open(web: &Arc<Web>, request: &Request) -> Result<Reply, ApiError> {
    let Ok(permit) = Arc::clone(&web.event_streams).try_acquire_owned() else {
        let message = "too many streams are open";
        return Err(ApiError::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "EventSubscriptionLimitExceeded",
            message,
        ));
    };
    let mut cursor = last_record(web);
    if let Some(last_seen) = request.header("last-event-id").and_then(|id| id.parse().ok()) {
        cursor = cursor.min(last_seen);
    }

    let (mut sender, body) = Channel::<Bytes>::new(1);
    let web = Arc::clone(web);
    let mut request = request.clone();
    tokio::spawn(async move {
        let _permit = permit;
        let mut text = String::from(KEEP_ALIVE);
        // The caller is authorised before each write, so a stream ends with its session or its account.
        while authorize(&web, &mut request).await.is_ok() && sender.send_data(text.into()).await.is_ok() {
            text = match timeout(KEEP_ALIVE_INTERVAL, next_events(&web, &mut cursor)).await {
                Ok(events) => events.iter().map(|event| frame(&web, event)).collect(),
                Err(_) => KEEP_ALIVE.into(),
            };
        }
    });
    Ok(reply(StatusCode::OK, "text/event-stream; charset=utf-8", "").map(|_| body.boxed()))
}

fn frame(web: &Web, event: &Numbered<Event>) -> String {
    let (id, _) = event;
    format!("id: {id}\ndata: {}\n\n", notification(web.profile.kind, event, ""))
}
