//! A serial line that may come and go: a tty, or a TCP stream to a serial device server.
//!
//! Nothing here waits for input or for a server, so the gate's thread can call all of it.

mod stream;
mod tty;
mod tty_changes;

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use orv3_common::rtu::Baud;
use orv3_common::time::{Instant, Micros};
use pmc_core::gate::Line;
use pmc_core::model::alarm::{Alarm, AlarmKind};
use rustix::io::Errno;
use serde::{Deserialize, Serialize};

use crate::host::clock::now;
use crate::host::config::Serial;
use stream::{Attempt, Stream};
use tty::Tty;

const REOPEN_PERIOD: Micros = Micros::from_millis(500);
/// How often an attempt to connect is asked for its outcome.
const ATTEMPT_PERIOD: Micros = Micros::from_millis(20);
/// The first attempt to connect may take this long without an alarm.
const FIRST_ATTEMPT_TIME: Micros = Micros::from_secs(2);
/// How often a tty's settings are compared with ours. The kernel gives no notice of a change.
const CHECK_PERIOD: Micros = Micros::from_millis(200);
/// The repair takes no time, so its alarm is held for an operator to see.
const CHANGE_ALARM_TIME: Micros = Micros::from_mins(1);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LineStatus {
    pub device: String,
    pub connected: bool,
    pub error: Option<String>,
}

enum State {
    Tty(Tty),
    Stream(Stream),
    Closed { reason: String, alarm_from: Instant },
}

/// What another program last did to the tty's settings.
struct Change {
    message: String,
    noticed: Instant,
}

pub(crate) struct SerialLine {
    line: Line,
    config: Serial,
    /// The configured rate, until [`SerialLine::set_baud`] gives another.
    baud: Baud,
    state: State,
    attempt: Option<Attempt>,
    change: Option<Change>,
    has_been_open: bool,
    due: Instant,
}

impl SerialLine {
    pub(crate) fn new(line: Line, config: Serial, now: Instant) -> Self {
        Self {
            line,
            baud: config.baud(),
            config,
            state: State::Closed {
                reason: "it is being opened".into(),
                alarm_from: now + FIRST_ATTEMPT_TIME,
            },
            attempt: None,
            change: None,
            has_been_open: false,
            due: now,
        }
    }

    pub(crate) const fn is_open(&self) -> bool {
        !matches!(self.state, State::Closed { .. })
    }

    /// Whether a connection to a device server is being made.
    pub(crate) const fn is_connecting(&self) -> bool {
        self.attempt.is_some()
    }

    pub(crate) fn status(&self) -> LineStatus {
        let error = match &self.state {
            State::Closed { reason, .. } => Some(reason.clone()),
            _ => None,
        };
        LineStatus { device: self.config.device.display().to_string(), connected: error.is_none(), error }
    }

    pub(crate) fn alarm(&self, now: Instant) -> Option<Alarm> {
        let kind = if self.line == Line::Bbu { AlarmKind::BbuLine } else { AlarmKind::RackLine };
        if let State::Closed { reason, alarm_from } = &self.state
            && now >= *alarm_from
        {
            return Some(Alarm::new(kind, format!("{} is down: {reason}", self.name())));
        }
        let change = self.recent_change(now)?;
        Some(Alarm::new(kind, change.message.as_str()))
    }

    /// When [`SerialLine::maintain`] is next due.
    pub(crate) const fn due(&self) -> Instant {
        self.due
    }

    /// Tries to open a closed line, and undoes what other programs have done to an open one.
    pub(crate) fn maintain(&mut self, now: Instant) {
        match self.state {
            State::Closed { .. } if self.config.is_stream() => self.connect(now),
            State::Closed { .. } => match Tty::open(&self.config, self.baud) {
                Ok(tty) => self.opened(State::Tty(tty), now + CHECK_PERIOD),
                Err(error) => self.close(format!("{error:#}"), now),
            },
            State::Tty(_) => self.restore_settings(now),
            State::Stream(_) => {}
        }
    }

    /// Changes a tty's rate once its output has drained, and keeps its input. Call it between transactions, when
    /// there is no output to wait for. The rate outlasts a repair and a reopening. A device server keeps its own
    /// rate. If the driver fails, the line closes.
    pub(crate) fn set_baud(&mut self, baud: Baud) {
        if baud == self.baud {
            return;
        }
        self.baud = baud;
        // Setting the rate would also undo another program's change, and nobody would hear of it.
        self.restore_settings(now());
        if let State::Tty(tty) = &mut self.state
            && let Err(error) = tty.set_baud(baud)
        {
            self.close(format!("it cannot be set to {} baud: {error}", baud.get()), now());
        }
    }

    /// `None` while the line is closed.
    pub(crate) fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        match &self.state {
            State::Tty(tty) => Some(tty.as_fd()),
            State::Stream(stream) => Some(stream.as_fd()),
            State::Closed { .. } => None,
        }
    }

    /// Takes what has arrived, which may be nothing. If the device has gone, the line closes.
    pub(crate) fn read(&mut self, buffer: &mut [u8]) -> usize {
        let Some(descriptor) = self.descriptor() else { return 0 };
        let reason = match rustix::io::read(descriptor, buffer) {
            Ok(0) if self.config.is_stream() => stream::HUNG_UP.into(),
            Ok(0) => "the device hung up".into(),
            Ok(length) => {
                if let State::Stream(stream) = &self.state {
                    stream.acknowledge_at_once();
                }
                return length;
            }
            Err(Errno::AGAIN | Errno::INTR) => return 0,
            // Another line discipline refuses reads.
            Err(_) if matches!(&self.state, State::Tty(tty) if tty.has_another_discipline()) => {
                self.restore_settings(now());
                return 0;
            }
            Err(error) => io::Error::from(error).to_string(),
        };
        self.close(reason, now());
        0
    }

    /// Sends the bytes now or never: a frame that cannot leave now is worth nothing later.
    pub(crate) fn write(&mut self, bytes: &[u8]) {
        match &mut self.state {
            State::Tty(tty) => tty.write(bytes),
            State::Stream(stream) => {
                if let Err(error) = stream.write(bytes) {
                    self.close(error.to_string(), now());
                }
            }
            State::Closed { .. } => {}
        }
    }

    fn name(&self) -> String {
        format!("{} {}", self.line, self.config.device.display())
    }

    fn recent_change(&self, now: Instant) -> Option<&Change> {
        self.change.as_ref().filter(|change| now - change.noticed < CHANGE_ALARM_TIME)
    }

    fn connect(&mut self, now: Instant) {
        let attempt = self.attempt.get_or_insert_with(|| Attempt::start(&self.config));
        let Some(outcome) = attempt.outcome() else {
            self.due = now + ATTEMPT_PERIOD;
            return;
        };
        self.attempt = None;
        match outcome {
            // The kernel watches the connection, and a read tells of its end.
            Ok(stream) => self.opened(State::Stream(stream), Instant::NEVER),
            Err(error) => self.close(format!("{error:#}"), now),
        }
    }

    fn opened(&mut self, state: State, due: Instant) {
        // Later on, the end of the line's alarm says it.
        if !self.has_been_open {
            tracing::info!("{} is open", self.name());
        }
        self.has_been_open = true;
        self.state = state;
        self.due = due;
    }

    fn close(&mut self, reason: String, now: Instant) {
        // The line's alarm is raised already, so no event will tell of this.
        if self.recent_change(now).is_some() {
            tracing::warn!("{} is down: {reason}", self.name());
        }
        self.change = None;
        self.state = State::Closed { reason, alarm_from: now };
        self.due = now + REOPEN_PERIOD;
    }

    fn restore_settings(&mut self, now: Instant) {
        let State::Tty(tty) = &mut self.state else { return };
        self.due = now + CHECK_PERIOD;
        let changes = match tty.restore() {
            Ok(changes) if changes.is_empty() => return,
            Ok(changes) => changes.join(", "),
            Err(error) => return self.close(format!("its settings cannot be kept: {error}"), now),
        };
        let message = format!("{} was set again, after another program changed its {changes}", self.name());
        // The first change reaches the log as the alarm's event.
        if self.recent_change(now).is_some() {
            tracing::warn!("{message}");
        }
        self.change = Some(Change { message, noticed: now });
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::TcpListener;

    use rustix::termios::{OptionalActions, tcgetattr, tcsetattr};
    use serialport::{SerialPort, TTYPort};

    use super::*;
    use crate::host::clock::wait;
    use crate::host::devices::ioctl;

    const FAST: Baud = Baud::SELECTABLE[3];

    fn open(device: &str) -> SerialLine {
        let config = toml::from_str(&format!("device = '{device}'")).unwrap();
        let mut line = SerialLine::new(Line::Bbu, config, now());
        line.maintain(now());
        while line.is_connecting() {
            wait([], line.due());
            line.maintain(now());
        }
        assert_eq!(line.status().error, None);
        line
    }

    /// The far end of a pty, and a line on it.
    fn open_pty() -> (TTYPort, SerialLine) {
        let (far_end, near_end) = TTYPort::pair().unwrap();
        (far_end, open(&near_end.name().unwrap()))
    }

    fn rate(line: &SerialLine) -> u32 {
        tcgetattr(line.descriptor().unwrap()).unwrap().output_speed()
    }

    fn meddle(line: &SerialLine) {
        let mut settings = tcgetattr(line.descriptor().unwrap()).unwrap();
        settings.set_speed(4800).unwrap();
        tcsetattr(line.descriptor().unwrap(), OptionalActions::Now, &settings).unwrap();
    }

    #[test]
    fn a_new_rate_keeps_the_input_and_raises_no_alarm() {
        let (mut far_end, mut line) = open_pty();
        far_end.write_all(b"x").unwrap();
        wait(line.descriptor(), Instant::NEVER);
        line.set_baud(FAST);
        line.maintain(now());
        assert_eq!((rate(&line), line.alarm(now())), (115_200, None));
        assert_eq!(line.read(&mut [0; 8]), 1);
    }

    #[test]
    fn a_new_rate_outlasts_a_repair_and_a_reopening() {
        let (_far_end, mut line) = open_pty();
        line.set_baud(FAST);
        meddle(&line);
        line.maintain(now());
        assert_eq!(rate(&line), 115_200);

        meddle(&line);
        line.close("unplugged".into(), now());
        line.maintain(now());
        assert_eq!(rate(&line), 115_200);
    }

    #[test]
    fn a_new_rate_does_not_hide_another_programs_change() {
        let (_far_end, mut line) = open_pty();
        meddle(&line);
        line.set_baud(FAST);
        assert_eq!(rate(&line), 115_200);
        assert!(line.alarm(now()).unwrap().message.ends_with("changed its baud rate to 4800"));
    }

    #[test]
    fn another_line_discipline_is_taken_off() {
        /// Every kernel has this one, which refuses all reads and writes.
        const N_NULL: libc::c_int = 27;
        let (mut far_end, near_end) = TTYPort::pair().unwrap();
        let mut line = open(&near_end.name().unwrap());
        ioctl::set_line_discipline(&near_end, N_NULL).unwrap();
        assert_eq!(line.read(&mut [0; 8]), 0);
        assert!(line.alarm(now()).unwrap().message.ends_with("changed its line discipline"));

        far_end.write_all(b"x").unwrap();
        wait(line.descriptor(), Instant::NEVER);
        assert_eq!(line.read(&mut [0; 8]), 1);
    }

    #[test]
    fn the_alarm_lasts_a_minute_from_the_last_change() {
        let (_far_end, mut line) = open_pty();
        let start = now();
        for seconds in [0, 30] {
            meddle(&line);
            line.maintain(start + Micros::from_secs(seconds));
        }
        assert!(line.alarm(start + Micros::from_secs(89)).is_some());
        assert_eq!(line.alarm(start + Micros::from_secs(90)), None);
    }

    #[test]
    fn a_stream_has_no_rate_to_set() {
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut line = open(&format!("tcp://{}", server.local_addr().unwrap()));
        line.set_baud(FAST);
        line.write(b"x");
        assert_eq!(server.accept().unwrap().0.read(&mut [0; 8]).unwrap(), 1);
        assert_eq!(line.alarm(now()), None);
    }

    #[test]
    fn a_server_that_takes_no_bytes_is_dropped_with_all_that_waits() {
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut line = open(&format!("tcp://{}", server.local_addr().unwrap()));
        let (mut accepted, _) = server.accept().unwrap();
        while line.is_open() {
            line.write(&[0; 250]);
        }
        assert!(line.alarm(now()).unwrap().message.ends_with("the server has stopped taking bytes"));
        // An orderly close would deliver the backlog first, and then end without an error.
        let error = accepted.read_to_end(&mut Vec::new()).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::ConnectionReset);
    }
}
