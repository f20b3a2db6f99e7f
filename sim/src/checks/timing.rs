//! How long ago something happened, and for how long something has held.

use orv3_common::time::Micros;

pub(super) fn is_recent(moment: Option<Micros>, span: Micros, now: Micros) -> bool {
    moment.is_some_and(|moment| now - moment < span)
}
