//! The log: written by a thread of its own, throttled, and in journald's form if journald reads it.

use std::io::{self, Write};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::Duration;

use orv3_common::time::Instant;
use pmc_core::model::text::{printable, timestamp};
use tracing::{Level, Metadata};
use tracing_subscriber::fmt::MakeWriter;

use super::clock::{now, unix_ms};
use super::throttle::{PERIOD, Throttle};

/// Lines that may wait for a slow reader. Beyond that they are dropped, so that logging never stalls a reply.
const BACKLOG: usize = 1024;

/// The target of a line that tells of a change of state. None is held back, since the line before it would then
/// stand as the last word. The shelf's steps bound their rate.
pub(crate) const CHANGE: &str = "change";

enum Message {
    Line(Level, String),
    Change(Level, String),
    End,
}

/// Sends the log to standard error. Dropping the result flushes it.
pub fn start(level: Level) -> impl Sized {
    let (sender, lines) = sync_channel(BACKLOG);
    let format = tracing_subscriber::fmt().without_time().with_level(false).with_target(false);
    format.with_writer(Sink(sender.clone())).with_max_level(level).try_init().ok();
    let (finished, flushed) = sync_channel(1);
    let body = move || {
        write_out(&lines);
        finished.send(())
    };
    std::thread::Builder::new().name("log".into()).spawn(body).ok();
    FlushOnDrop { sender, flushed }
}

struct FlushOnDrop {
    sender: SyncSender<Message>,
    flushed: Receiver<()>,
}

impl Drop for FlushOnDrop {
    /// A reader that is stuck must not keep us from exiting.
    fn drop(&mut self) {
        self.sender.try_send(Message::End).ok();
        self.flushed.recv_timeout(Duration::from_secs(2)).ok();
    }
}

struct Sink(SyncSender<Message>);

struct Line<'a> {
    sender: &'a SyncSender<Message>,
    level: Level,
    is_change: bool,
}

impl<'a> MakeWriter<'a> for Sink {
    type Writer = Line<'a>;

    fn make_writer(&'a self) -> Line<'a> {
        Line { sender: &self.0, level: Level::INFO, is_change: false }
    }

    fn make_writer_for(&'a self, metadata: &Metadata<'_>) -> Line<'a> {
        Line { sender: &self.0, level: *metadata.level(), is_change: metadata.target() == CHANGE }
    }
}

impl Write for Line<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let text = printable(String::from_utf8_lossy(bytes).trim());
        let message = if self.is_change { Message::Change } else { Message::Line };
        self.sender.try_send(message(self.level, text)).ok();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// systemd names the stream that it connected, so that a child whose output was redirected can tell.
fn goes_to_journal() -> bool {
    let Ok(stream) = rustix::fs::fstat(io::stderr()) else { return false };
    std::env::var("JOURNAL_STREAM") == Ok(format!("{}:{}", stream.st_dev, stream.st_ino))
}

fn syslog_priority(level: Level) -> i32 {
    match level {
        Level::ERROR => 3,
        Level::WARN => 4,
        Level::INFO => 6,
        _ => 7,
    }
}

fn write_out(lines: &Receiver<Message>) {
    let journal = goes_to_journal();
    let write = |level: Level, text: &str| {
        // The journal adds the time itself, and takes the priority from the prefix.
        let line = if journal {
            format!("<{}>{text}\n", syslog_priority(level))
        } else {
            format!("{} {level:>5} {text}\n", timestamp(unix_ms()))
        };
        io::stderr().write_all(line.as_bytes()).ok();
    };
    let mut throttle = Throttle::new();
    loop {
        let received = lines.recv_timeout((PERIOD / 4).into());
        let is_last = matches!(received, Ok(Message::End) | Err(RecvTimeoutError::Disconnected));
        // At the end every period counts as over, so that no count is lost.
        let time = if is_last { Instant::NEVER } else { now() };
        for ((level, text), note) in throttle.summaries(time) {
            write(level, &format!("{text}{note}"));
        }
        if is_last {
            return;
        }
        match received {
            Ok(Message::Change(level, text)) => write(level, &text),
            Ok(Message::Line(level, text))
                if throttle.admits(level, &text, &(level, text.clone()), now()) =>
            {
                write(level, &text)
            }
            _ => {}
        }
    }
}
