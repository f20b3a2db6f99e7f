//! The page's files, and the state that it asks for each second.

use std::time::Duration;

use hyper::StatusCode;
use pmc_core::profile::Quantity;
use serde_json::json;

use super::error::ApiError;
use super::reply::{Reply, json_reply, reply};
use super::request::Request;
use super::state::Web;
use super::stores::trend::current_second;
use crate::host::clock::unix_ms;
use crate::service::history::Query;
use crate::service::status::{Overview, SlotStatus};

const EVENTS_SHOWN: usize = 50;
const HISTORY_TIMEOUT: Duration = Duration::from_millis(300);

/// The page's files hold no data, so anybody may have them.
pub(super) fn file(path: &str) -> Option<Reply> {
    let (content_type, text) = match path {
        "" => ("text/html; charset=utf-8", include_str!("index.html")),
        "/page/style.css" => ("text/css; charset=utf-8", include_str!("style.css")),
        "/page/main.js" => ("text/javascript; charset=utf-8", include_str!("main.js")),
        "/page/view.js" => ("text/javascript; charset=utf-8", include_str!("view.js")),
        "/page/icon.svg" => ("image/svg+xml", include_str!("icon.svg")),
        _ => return None,
    };
    Some(reply(StatusCode::OK, content_type, text))
}

pub(super) async fn state(web: &Web, request: &Request) -> Result<Reply, ApiError> {
    let view = web.shelf_view()?;
    let mut slots = Vec::new();
    for unit in view.slots() {
        let mut status = json!(SlotStatus::new(&unit, None));
        status["leds"] = json!(unit.leds());
        status["locating"] = json!(unit.led_override().map(|bits| bits != 0));
        slots.push(status);
    }

    let after = request.numeric_parameter("after").unwrap_or(0);
    let query = Query { after, newest: true, ..Query::default() };
    let read = web.handles.history.read(move |history| history.events(&query));
    let events = match tokio::time::timeout(HISTORY_TIMEOUT, read).await {
        Ok(Some(events)) => events,
        // A slow history must not hold up the readings. The page gets the events with a later reply.
        Ok(None) | Err(_) => Vec::new(),
    };

    let account =
        request.account.as_ref().map(|account| json!({ "name": account.name, "role": account.role }));
    let state = json!({
        "now_ms": unix_ms(),
        "second": current_second(),
        "account": account,
        "rack_address": view.address.get(),
        "bus_v": view.bus_volts,
        "output_w": view.output_watts,
        "shelf": Overview::from(&*view),
        "profile": {
            "title": view.profile.title,
            "measures_bus": view.profile.feed(Quantity::BusVoltage).is_some(),
            "takes_commands": view.profile.capabilities.takes_commands,
        },
        "slots": slots,
        "trend": web.trend.to_json(request.numeric_parameter("since")),
        "events": events[events.len().saturating_sub(EVENTS_SHOWN)..],
    });
    Ok(json_reply(StatusCode::OK, &state))
}
