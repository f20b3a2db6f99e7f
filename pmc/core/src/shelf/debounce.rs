//! Debounces the input lines.

use orv3_common::time::{Instant, Tick};

use crate::model::signals::{Levels, Signal};

/// Takes a level only once it has held. Edges are never counted, since they can repeat.
#[derive(Default)]
pub(super) struct Debouncer {
    pub(super) settled: Levels,
    changed: [Option<Instant>; Signal::COUNT],
}

impl Debouncer {
    pub(super) fn step(&mut self, levels: &Levels, tick: &mut Tick) {
        for (signal, changed) in Signal::all().zip(&mut self.changed) {
            let old = self.settled.get(signal);
            let new = levels.get(signal);
            // A line's first level counts at once, so that a restart loses no time.
            if old.is_some() && new.is_some() && old != new {
                let changed_at = *changed.get_or_insert(tick.now());
                if !tick.reached(changed_at + signal.debounce()) {
                    continue;
                }
            }
            self.settled.set(signal, new);
            *changed = None;
        }
    }
}
