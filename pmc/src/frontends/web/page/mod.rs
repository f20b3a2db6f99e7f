//! The page's files, and the state that it asks for each second.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::Duration;

use hyper::StatusCode;
use pmc_core::profile::Quantity;
use serde_json::{Value, json};

use super::Web;
use super::exchange::{Call, Outcome, Reply, json_reply, reply};
use crate::host::clock::{now, unix_ms};
use crate::host::lock::lock;
use crate::service::history::Query;
use crate::service::status::{Overview, SlotStatus};

const TREND_SECONDS: usize = 600;
const EVENTS_SHOWN: usize = 50;

/// Each second's bus voltage and output, by the second of the monotonic clock.
#[derive(Default)]
pub(super) struct Trend(Mutex<VecDeque<Point>>);
type Point = (u64, Option<f64>, Option<f64>);

/// Returns once the daemon stops.
pub(super) async fn follow_trend(web: &Web) {
    let mut seconds = tokio::time::interval(Duration::from_secs(1));
    seconds.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Skip);
    while web.handles.state.is_running() {
        seconds.tick().await;
        let (volts, watts) = web
            .handles
            .state
            .shelf_view()
            .map(|view| (view.bus_volts, view.output_watts))
            .unwrap_or_default();
        let trend = &mut *lock(&web.trend.0);
        trend.drain(..trend.len().saturating_sub(TREND_SECONDS - 1));
        trend.push_back((now().0 / 1_000_000, volts, watts.map(f64::round)));
    }
}

/// They hold no data, so anybody may have them.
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

pub(super) async fn state(web: &Web, call: &Call) -> Outcome {
    let view = web.shelf_view()?;
    let mut slots = Vec::new();
    for unit in view.slots() {
        let mut status = json!(SlotStatus::new(&unit, None));
        status["leds"] = json!(unit.leds());
        status["locating"] = json!(unit.led_override().map(|bits| bits != 0));
        slots.push(status);
    }
    let query = Query { after: call.number("after").unwrap_or(0), newest: true, ..Query::default() };
    // The readings matter more, and the events will come with a later answer.
    let events = tokio::time::timeout(
        Duration::from_millis(300),
        web.handles.history.read(move |history| history.events(&query)),
    );
    let events = events.await.ok().flatten().unwrap_or_default();
    let state = json!({
        "now_ms": unix_ms(),
        "second": now().0 / 1_000_000,
        "account": call.account.as_ref().map(|account| json!({ "name": account.name, "role": account.role })),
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
        "trend": lock(&web.trend.0).iter().filter(|point| Some(point.0) > call.number("since")).map(|it| json!(it)).collect::<Value>(),
        "events": events[events.len().saturating_sub(EVENTS_SHOWN)..],
    });
    Ok(json_reply(StatusCode::OK, &state))
}
