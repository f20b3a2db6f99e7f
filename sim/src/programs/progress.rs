//! Shows on standard error how far a long run has come.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use orv3_common::time::Micros;

use crate::observe::text::format_time;

/// On a terminal one line is rewritten.
const TERMINAL_PERIOD: Duration = Duration::from_millis(200);
/// In a log each report is a line, so they are rarer.
const LOG_PERIOD: Duration = Duration::from_secs(2);

pub(crate) struct Progress {
    on_terminal: bool,
    last_shown: Instant,
    visible: bool,
}

impl Progress {
    pub(crate) fn new() -> Self {
        Self { on_terminal: io::stderr().is_terminal(), last_shown: Instant::now(), visible: false }
    }

    pub(crate) fn show_time(&mut self, done: Micros, total: Micros) {
        self.show(|| {
            let percent = done.as_secs_f64() / total.as_secs_f64() * 100.0;
            format!("simulated {} of {} ({percent:.0} %)", format_time(done), format_time(total))
        });
    }

    pub(crate) fn show(&mut self, text: impl FnOnce() -> String) {
        let period = if self.on_terminal { TERMINAL_PERIOD } else { LOG_PERIOD };
        if self.last_shown.elapsed() < period {
            return;
        }
        self.clear();
        let end = if self.on_terminal { "" } else { "\n" };
        write!(io::stderr(), "{}{end}", text()).ok();
        self.last_shown = Instant::now();
        self.visible = self.on_terminal;
    }

    /// Makes room for other output.
    pub(crate) fn clear(&mut self) {
        if self.visible {
            self.visible = false;
            write!(io::stderr(), "\r\x1b[K").ok();
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.clear();
    }
}
