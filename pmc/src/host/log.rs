//! The log: written by a thread of its own, throttled, and in journald's form when that is who reads it.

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

/// `None` ends the thread.
type Message = Option<(Level, String)>;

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
    Flush(sender, flushed)
}

struct Flush(SyncSender<Message>, Receiver<()>);

impl Drop for Flush {
    /// A reader that is stuck must not keep us from exiting.
    fn drop(&mut self) {
        self.0.try_send(None).ok();
        self.1.recv_timeout(Duration::from_secs(2)).ok();
    }
}

struct Sink(SyncSender<Message>);
struct Line<'a>(&'a Sink, Level);

impl<'a> MakeWriter<'a> for Sink {
    type Writer = Line<'a>;

    fn make_writer(&'a self) -> Line<'a> {
        Line(self, Level::INFO)
    }

    fn make_writer_for(&'a self, metadata: &Metadata<'_>) -> Line<'a> {
        Line(self, *metadata.level())
    }
}

impl Write for Line<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.0.try_send(Some((self.1, printable(String::from_utf8_lossy(bytes).trim())))).ok();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// systemd names the stream that it connected, so that a child whose output was redirected can tell.
fn goes_to_journal() -> bool {
    let own = rustix::fs::fstat(io::stderr()).map(|stream| format!("{}:{}", stream.st_dev, stream.st_ino));
    own.is_ok_and(|own| std::env::var("JOURNAL_STREAM") == Ok(own))
}

fn write_out(lines: &Receiver<Message>) {
    let (journal, mut throttle) = (goes_to_journal(), Throttle::new());
    let write = |level: Level, text: &str| {
        let priority =
            [(Level::ERROR, 3), (Level::WARN, 4), (Level::INFO, 6)].iter().find(|it| it.0 == level);
        let line = match journal {
            true => format!("<{}>{text}\n", priority.map_or(7, |it| it.1)),
            false => format!("{} {level:>5} {text}\n", timestamp(unix_ms())),
        };
        io::stderr().write_all(line.as_bytes()).ok();
    };
    loop {
        let received = lines.recv_timeout((PERIOD / 4).into());
        let is_last = matches!(received, Ok(None) | Err(RecvTimeoutError::Disconnected));
        for ((level, text), note) in throttle.summaries(if is_last { Instant::NEVER } else { now() }) {
            write(level, &format!("{text}{note}"));
        }
        match received {
            _ if is_last => return,
            Ok(Some(line)) if throttle.admits(line.0, &line.1, &line, now()) => write(line.0, &line.1),
            _ => {}
        }
    }
}
