//! How long ago something happened, and for how long something has held.

use orv3_common::time::Micros;

/// Whether there was such a moment, less than `span` ago.
pub(super) fn is_recent(moment: Option<Micros>, span: Micros, now: Micros) -> bool {
    moment.is_some_and(|moment| now - moment < span)
}

/// Keeps in `since` the moment from which a condition has held without a break, or `None` while it does not.
pub(super) fn track_since(since: &mut Option<Micros>, holds: bool, now: Micros) {
    if !holds {
        *since = None;
    } else if since.is_none() {
        *since = Some(now);
    }
}
