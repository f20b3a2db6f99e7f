//! The last ten minutes of bus voltage and output power, for the page's charts.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::MissedTickBehavior;

use crate::host::clock::now;
use crate::host::lock::lock;
use crate::service::state::DaemonState;

const MAX_POINTS: usize = 600;

struct Point {
    second: u64,
    volts: Option<f64>,
    watts: Option<f64>,
}

#[derive(Default)]
pub(crate) struct Trend {
    points: Mutex<VecDeque<Point>>,
}

/// The charts' time axis: whole seconds of the monotonic clock.
pub(crate) fn current_second() -> u64 {
    now().0 / 1_000_000
}

impl Trend {
    /// Adds a point each second. Returns once the daemon stops.
    pub(crate) async fn record(&self, state: &DaemonState) {
        let mut seconds = tokio::time::interval(Duration::from_secs(1));
        seconds.set_missed_tick_behavior(MissedTickBehavior::Skip);
        while state.is_running() {
            seconds.tick().await;
            let mut point = Point { second: current_second(), volts: None, watts: None };
            if let Some(view) = state.shelf_view() {
                point.volts = view.bus_volts;
                point.watts = view.output_watts.map(f64::round);
            }
            let mut points = lock(&self.points);
            if points.len() >= MAX_POINTS {
                points.pop_front();
            }
            points.push_back(point);
        }
    }

    /// The points after the second `since`, or all of them. Each is `[second, volts, watts]`.
    pub(crate) fn to_json(&self, since: Option<u64>) -> Value {
        let mut rows = Vec::new();
        for point in lock(&self.points).iter() {
            if since.is_none_or(|since| point.second > since) {
                rows.push(json!([point.second, point.volts, point.watts]));
            }
        }
        Value::Array(rows)
    }
}
