//! Puts times and events into lines for people.

use std::fmt;

use orv3_common::time::Micros;

use super::timeline::Event;

/// Events this close together share a line.
const SAME_MOMENT: Micros = Micros::from_millis(1);

/// A time such as `45.0024 s`, `0h 12m 05.000s` or `90d 03h 10m 00s`.
pub(crate) fn format_time(time: Micros) -> String {
    let seconds = time.as_secs();
    match seconds {
        ..600 => format!("{:.4} s", time.as_secs_f64()),
        600..86_400 => format!(
            "{}h {:02}m {:02}.{:03}s",
            seconds / 3600,
            seconds / 60 % 60,
            seconds % 60,
            time.as_millis() % 1000
        ),
        _ => format!(
            "{}d {:02}h {:02}m {:02}s",
            seconds / 86_400,
            seconds / 3600 % 24,
            seconds / 60 % 60,
            seconds % 60
        ),
    }
}

pub(crate) fn format_line(time: Micros, text: impl fmt::Display) -> String {
    format!("{:>17}  {text}", format_time(time))
}

/// Gathers events into lines, so that twelve BBUs doing one thing take one or two.
#[derive(Default)]
pub(crate) struct EventFormatter {
    pending: Vec<Event>,
}

impl EventFormatter {
    /// Takes new events, and returns the lines that are complete at `now`.
    pub(crate) fn complete_lines(&mut self, events: Vec<Event>, now: Micros) -> Vec<String> {
        self.pending.extend(events);
        let mut lines = Vec::new();
        while let Some(&first) = self.pending.first() {
            if now - first.time <= SAME_MOMENT {
                // More events may yet join this one's line.
                break;
            }
            let shares_line = |event: &mut Event| {
                event.shelf == first.shelf
                    && event.change == first.change
                    && event.time - first.time <= SAME_MOMENT
            };
            let mut slots: Vec<usize> =
                self.pending.extract_if(.., shares_line).filter_map(|event| event.slot).collect();
            slots.sort_unstable();
            let text = format!("shelf {}{}: {}", first.shelf, name_slots(&slots), first.change);
            lines.push(format_line(first.time, text));
        }
        lines
    }

    /// As [`EventFormatter::complete_lines`], with nothing kept back.
    pub(crate) fn finish(&mut self, events: Vec<Event>) -> Vec<String> {
        self.complete_lines(events, Micros(u64::MAX))
    }
}

/// Names sorted slots, as in ` slots 0-2,5`.
fn name_slots(slots: &[usize]) -> String {
    let name_run = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run.iter().map(usize::to_string).collect(),
    };
    let runs: Vec<String> = slots.chunk_by(|a, b| a + 1 == *b).map(name_run).collect();
    match slots.len() {
        0 => String::new(),
        1 => format!(" slot {}", runs.join(",")),
        _ => format!(" slots {}", runs.join(",")),
    }
}
