//! Gathers the line's bytes into frames for an image, since the line keeps another time than the image does.

use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::Instant;

/// A line that never falls silent fills no more than this.
const MOST_BYTES: usize = 4 * Frame::MAX_LEN;

#[derive(Debug, Default)]
pub(super) struct Gathered {
    bytes: Vec<u8>,
    last_byte: Instant,
}

impl Gathered {
    pub(super) fn push(&mut self, byte: u8, now: Instant) {
        if self.bytes.len() < MOST_BYTES {
            self.bytes.push(byte);
        }
        self.last_byte = now;
    }

    pub(super) fn deadline(&self, baud: Baud) -> Instant {
        if self.bytes.is_empty() { Instant::NEVER } else { self.last_byte + baud.gap() / 2 }
    }

    /// The bytes, once the line has been silent for long enough.
    pub(super) fn take_frame(&mut self, baud: Baud, now: Instant) -> Option<Vec<u8>> {
        (now >= self.deadline(baud)).then(|| std::mem::take(&mut self.bytes))
    }
}
