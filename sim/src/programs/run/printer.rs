//! Prints a run's timeline, for people or as lines of JSON.

use anyhow::Result;
use orv3_common::time::Micros;
use pmc::host::terminal::say;
use serde_json::{Value, json};

use crate::observe::text::{EventFormatter, format_line};
use crate::observe::timeline::Event;
use crate::programs::progress::Progress;

pub(super) struct Printer {
    json: bool,
    formatter: EventFormatter,
    progress: Progress,
    /// A run with assertions must reach its verdict, even if nobody reads its output any more.
    must_finish: bool,
    pub(super) error: Option<anyhow::Error>,
}

impl Printer {
    pub(super) fn new(json: bool, must_finish: bool) -> Self {
        Self {
            json,
            formatter: EventFormatter::default(),
            progress: Progress::new(),
            must_finish,
            error: None,
        }
    }

    pub(super) fn title(&mut self, title: &str) -> Result<()> {
        if self.json || title.is_empty() {
            return Ok(());
        }
        self.say_all(vec![title.into()])
    }

    /// For people, an event waits a moment for others that can share its line.
    pub(super) fn events(&mut self, events: Vec<Event>, now: Micros, end: Micros) -> Result<()> {
        let lines = if self.json {
            events.iter().map(json_line).collect()
        } else {
            self.formatter.complete_lines(events, now)
        };
        self.say_all(lines)?;
        self.progress.show_time(now, end);
        Ok(())
    }

    /// `fields` is an object, which is given the time.
    pub(super) fn line(&mut self, time: Micros, for_people: &str, mut fields: Value) -> Result<()> {
        let mut lines = self.formatter.finish(Vec::new());
        if self.json {
            fields["time_s"] = time.as_secs_f64().into();
            lines.push(fields.to_string());
        } else {
            lines.push(format_line(time, for_people));
        }
        self.say_all(lines)
    }

    fn say_all(&mut self, lines: Vec<String>) -> Result<()> {
        for line in lines {
            self.progress.clear();
            match say(line) {
                Err(error) if self.must_finish => self.error = Some(error),
                outcome => outcome?,
            }
        }
        Ok(())
    }
}

fn json_line(event: &Event) -> String {
    let Event { time, shelf, slot, change } = event;
    json!({ "time_s": time.as_secs_f64(), "shelf": shelf, "slot": slot, "event": change.to_string() })
        .to_string()
}
