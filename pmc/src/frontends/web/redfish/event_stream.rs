//! Server-sent events.

use std::sync::Arc;
use std::time::Duration;

use http_body_util::BodyExt;
use http_body_util::channel::{Channel, Sender};
use hyper::StatusCode;
use hyper::body::Bytes;
use tokio::time::timeout;

use super::event_filter::Condition;
use super::event_source::{EventSource, Page, UNKNOWN_POSITION, last_number};
use super::event_types::OTHER;
use super::messages::notification;
use super::protocol::FILTER;
use super::stream_filter;
use crate::frontends::web::auth::authorize;
use crate::frontends::web::error::ApiError;
use crate::frontends::web::reply::{Reply, reply};
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;

const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(10);
/// An empty comment, which clients ignore.
const KEEP_ALIVE: &str = ":\n\n";

pub(super) async fn open(web: &Arc<Web>, request: &Request) -> Result<Reply, ApiError> {
    let condition = condition(web, request)?;
    let last_seen = request.header("last-event-id").filter(|id| !id.is_empty());
    let (position, first_text) = match last_seen {
        Some(id) => (id.parse().unwrap_or(UNKNOWN_POSITION), KEEP_ALIVE.into()),
        None => {
            let position = last_number(web).await?;
            (position, position_frame(position))
        }
    };
    let Some(closed) = web.event_streams.open(request.peer) else {
        let message = "too many streams are open";
        return Err(ApiError::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "EventSubscriptionLimitExceeded",
            message,
        ));
    };

    let (sender, body) = Channel::<Bytes>::new(1);
    let source = EventSource::new(web, condition, position);
    let stream = send_events(Arc::clone(web), request.clone(), source, sender, first_text);
    tokio::spawn(async move {
        tokio::select! {
            () = stream => {}
            _ = closed => {}
        }
    });
    Ok(reply(StatusCode::OK, "text/event-stream; charset=utf-8", "").map(|_| body.boxed()))
}

fn condition(web: &Web, request: &Request) -> Result<Condition, ApiError> {
    let mut all = Vec::new();
    for (name, value) in request.parameters() {
        if FILTER.contains(&name) {
            let condition = stream_filter::parse(value).map_err(bad_filter)?;
            condition.check(web.profile).map_err(bad_filter)?;
            all.push(condition);
        }
    }
    Ok(Condition::All(all))
}

fn bad_filter(error: anyhow::Error) -> ApiError {
    ApiError::new(StatusCode::BAD_REQUEST, "QueryParameterValueFormatError", format!("$filter: {error:#}"))
}

async fn send_events(
    web: Arc<Web>,
    mut request: Request,
    mut source: EventSource,
    mut sender: Sender<Bytes>,
    mut text: String,
) {
    // The caller is authorised before each write, so a stream ends with its session or its account.
    while authorize(&web, &mut request).await.is_ok() && sender.send_data(text.into()).await.is_ok() {
        text = match timeout(KEEP_ALIVE_INTERVAL, source.next_page(&web)).await {
            Ok(page) => frames(&web, &page),
            Err(_) => KEEP_ALIVE.into(),
        };
    }
}

fn frames(web: &Web, page: &Page) -> String {
    let mut text = String::new();
    for event in &page.wanted {
        let (id, _) = event;
        text += &format!("id: {id}\ndata: {}\n\n", notification(web.profile.kind, event, OTHER, ""));
    }
    if let Some(number) = page.unwanted_through {
        text += &position_frame(number);
    }
    text
}

/// An id with no data is not an event, but a client resumes from it.
fn position_frame(number: u64) -> String {
    format!("id: {number}\n\n")
}
