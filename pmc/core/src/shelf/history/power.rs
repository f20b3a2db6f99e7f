//! Puts the changes in what carries the rack into words.

use orv3_common::time::Instant;

use crate::model::records::{Event, Kind};
use crate::model::text::length_of_time;
use crate::profile::ModuleKind;
use crate::shelf::power::PowerChange;

/// The event, and when it happened if that was before this step. Anything before `watching_since` was found so.
pub(in crate::shelf) fn power_event(
    change: &PowerChange,
    kind: ModuleKind,
    watching_since: Instant,
) -> (Event, Option<Instant>) {
    match *change {
        PowerChange::OutageBegan { at, has_backup } => {
            let message = if at < watching_since {
                "an outage is already under way"
            } else if kind == ModuleKind::Supply {
                "the PSUs have lost AC"
            } else if has_backup {
                "AC is lost, and the BBUs carry the rack"
            } else {
                "an outage began, and no BBU carries the rack"
            };
            (Event::new(Kind::OutageBegan, message), Some(at))
        }
        PowerChange::OutageEnded { at, outage, mains_are_seen } => {
            let energy =
                outage.energy_wh.map(|wh| format!(" and {wh:.1} Wh from this shelf")).unwrap_or_default();
            let after = format!("after {:.1} s{energy}", outage.duration_s);
            let message = if mains_are_seen {
                format!("the outage ended {after}")
            } else {
                format!("the backup ended {after}, and nothing shows that AC is back")
            };
            let event = Event {
                duration_s: Some(outage.duration_s),
                energy_wh: outage.energy_wh,
                ..Event::new(Kind::OutageEnded, message)
            };
            (event, Some(at))
        }
        PowerChange::BusDied => {
            (Event::new(Kind::BusDead, "the bus is dead: nothing carries the rack"), None)
        }
        PowerChange::BusCameBack { dead_for } => {
            let message = format!("the bus is up again, after {}", length_of_time(dead_for.as_secs() as u32));
            (
                Event { duration_s: Some(dead_for.as_secs_f64()), ..Event::new(Kind::BusRestored, message) },
                None,
            )
        }
    }
}
