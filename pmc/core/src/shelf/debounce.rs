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
            let (old, new) = (self.settled.get(signal), levels.get(signal));
            // A line's first level counts at once, so that a restart loses no time.
            let bouncing = old.is_some() && new.is_some() && old != new;
            if !bouncing || tick.reached(*changed.get_or_insert(tick.now()) + signal.debounce()) {
                self.settled.set(signal, new);
                *changed = None;
            }
        }
    }
}
