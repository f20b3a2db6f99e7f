//! Our end of a half-duplex line: framing, echo, and whose turn it is.

use orv3_common::rtu::{Baud, Frame, Framer, Role};
use orv3_common::time::{Instant, Micros, Tick};

use super::echo::{Echo, EchoResult};
use super::settings::LineSettings;
use crate::model::snapshots::BytesHeard;

/// How long after the last bit a USB adapter may still deliver the echo.
const LATEST_ECHO: Micros = Micros::from_millis(100);
/// How long a network may hold up part of a frame: a delayed acknowledgement, or a retransmission.
pub(super) const STREAM_PAUSE: Micros = Micros::from_millis(400);

pub(super) struct Wire {
    /// Its rate is that of the latest frame.
    settings: LineSettings,
    role: Role,
    framer: Framer,
    echo: Echo,
    sending_until: Instant,
    /// Others' bytes since the last frame in either direction, up to [`Wire::MOST_UNFRAMED`].
    unframed: Vec<u8>,
    last_heard: Instant,
    /// How often a frame came after enough other bytes to have been one.
    pub(super) damaged_frames: u32,
    pub(super) heard: BytesHeard,
}

impl Wire {
    /// A whole frame, and some noise before it.
    const MOST_UNFRAMED: usize = Frame::MAX_LEN + 32;

    pub(super) fn new(settings: LineSettings, role: Role) -> Self {
        Self {
            settings,
            role,
            framer: new_framer(settings, role),
            echo: Echo::new(settings.local_echo),
            sending_until: Instant::ZERO,
            unframed: Vec::new(),
            last_heard: Instant::ZERO,
            damaged_frames: 0,
            heard: BytesHeard::default(),
        }
    }

    pub(super) const fn baud(&self) -> Baud {
        self.settings.baud
    }

    pub(super) const fn is_stream(&self) -> bool {
        self.settings.is_stream
    }

    /// Changes the rate, just before a frame is sent.
    pub(super) fn set_baud(&mut self, baud: Baud) {
        if baud != self.settings.baud {
            self.settings.baud = baud;
            self.framer = new_framer(self.settings, self.role);
        }
    }

    /// Starts afresh, as for another adapter.
    pub(super) fn reset(&mut self) {
        self.drain();
        self.echo = Echo::new(self.settings.local_echo);
    }

    /// Takes a received byte. Returns `true` if it shows that the line echoes.
    pub(super) fn hear(&mut self, byte: u8, now: Instant) -> bool {
        match self.echo.hear(byte, now) {
            EchoResult::Own => {}
            EchoResult::Foreign => self.keep(byte, now),
            EchoResult::Released(bytes) => {
                for byte in bytes {
                    self.keep(byte, now);
                }
            }
            EchoResult::Detected => {
                self.drain();
                return true;
            }
        }
        false
    }

    pub(super) fn take_frame(&mut self, now: Instant) -> Option<Frame> {
        let frame = self.framer.pop(now)?;
        // Another's frame has arrived, so ours has ended: a pty is faster than its baud rate.
        self.sending_until = self.sending_until.min(self.last_heard);
        let frame_length = frame.pdu.as_bytes().len() + Frame::OVERHEAD;
        if self.unframed.len() > frame_length + Frame::OVERHEAD {
            self.damaged_frames = self.damaged_frames.saturating_add(1);
        }
        self.heard.sound += frame_length as u64;
        self.heard.noise += self.unframed.len().saturating_sub(frame_length) as u64;
        self.unframed.clear();
        Some(frame)
    }

    pub(super) fn unframed_bytes(&self) -> &[u8] {
        &self.unframed
    }

    pub(super) const fn last_heard(&self) -> Instant {
        self.last_heard
    }

    /// When the last byte in either direction ended, or will end.
    pub(super) fn quiet_since(&self) -> Instant {
        self.last_heard.max(self.sending_until)
    }

    /// Asks for a step when silence may complete a frame.
    pub(super) fn watch(&self, tick: &mut Tick) {
        tick.wake_at(self.framer.deadline());
    }

    /// Whether the line has been silent for 3.5 characters.
    pub(super) fn is_free(&self, tick: &mut Tick) -> bool {
        tick.reached(self.framer.line_free_at().max(self.sending_until + self.baud().gap()))
    }

    /// Notes the first bytes of a frame. Returns when they will have left the wire.
    pub(super) fn send(&mut self, bytes: &[u8], now: Instant) -> Instant {
        self.drain();
        self.echo.forget();
        self.send_more(bytes, now)
    }

    /// Notes further bytes of the same frame.
    pub(super) fn send_more(&mut self, bytes: &[u8], now: Instant) -> Instant {
        self.sending_until = self.sending_until.max(now) + self.baud().wire_time(bytes.len());
        let latest_echo = if self.is_stream() { STREAM_PAUSE } else { LATEST_ECHO };
        self.echo.expect(bytes, self.sending_until + latest_echo);
        self.sending_until
    }

    fn keep(&mut self, byte: u8, now: Instant) {
        self.framer.push(byte, now);
        self.last_heard = now;
        if self.unframed.len() < Self::MOST_UNFRAMED {
            self.unframed.push(byte);
        } else {
            self.heard.noise += 1;
        }
    }

    fn drain(&mut self) {
        self.framer.clear();
        self.heard.noise += self.unframed.len() as u64;
        self.unframed.clear();
    }
}

fn new_framer(settings: LineSettings, role: Role) -> Framer {
    let mut framer = Framer::new(settings.baud, role);
    if settings.is_stream {
        framer.allow_pauses(STREAM_PAUSE);
    }
    framer
}
