//! Reads events from the history, for the log, the streams and the subscriptions.

use std::time::Duration;

use pmc_core::model::records::Event;

use crate::frontends::web::error::ApiError;
use crate::frontends::web::state::Web;
use crate::service::history::{Numbered, Query};

const READ_RETRY: Duration = Duration::from_secs(5);

/// The number of the history's latest record.
pub(super) fn last_record(web: &Web) -> u64 {
    *web.handles.state.last_record.borrow()
}

pub(super) async fn fetch(web: &Web, query: Query) -> Result<Vec<Numbered<Event>>, ApiError> {
    let events = web.handles.history.read(move |history| history.events(&query)).await;
    events.ok_or_else(|| ApiError::unavailable("the history is too far behind"))
}

/// Waits until there are events after the number in `cursor`, and moves the cursor past them.
pub(super) async fn next_events(web: &Web, cursor: &mut u64) -> Vec<Numbered<Event>> {
    let last_record = &web.handles.state.last_record;
    loop {
        let latest = match last_record.subscribe().wait_for(|latest| latest > cursor).await {
            Ok(latest) => *latest,
            Err(_) => *cursor,
        };
        let Ok(events) = fetch(web, Query { after: *cursor, ..Query::default() }).await else {
            tokio::time::sleep(READ_RETRY).await;
            continue;
        };
        if let Some(&(number, _)) = events.last() {
            *cursor = number;
            return events;
        }
        // Samples share their numbering with events, and the new records were all samples.
        *cursor = latest;
    }
}
