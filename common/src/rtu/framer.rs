//! Finds frames in the bytes of a shared line.
//!
//! Neither of the two usual methods works alone. Silence fails behind a USB
//! adapter, which splits some frames and joins others. Length fails on vendor
//! functions, and never recovers from a stray byte. So:
//!
//! 1. A known function at the front of the buffer is framed by its length and
//!    checksum, at once. Other devices' requests and replies go the same way,
//!    which skips them whole.
//! 2. After 3.5 characters of silence the rest of the buffer is searched: for a
//!    known function anywhere, and for an unknown one that followed a silence
//!    and whose checksum holds. What lies before a find is junk.
//! 3. What is left may be the first part of a split frame, so it is kept a
//!    while longer, and then dropped.

use super::Baud;
use super::frame::{Frame, checksum_holds};
use super::layout::Layout;
use crate::address::BROADCAST;
use crate::time::{Instant, Micros};

/// A pause this short may be a USB adapter's, whose usual latency timer is 16 ms.
const ADAPTER_PAUSE: Micros = Micros::from_millis(20);
/// After this much silence an unfinished frame is given up.
const GIVE_UP: Micros = Micros::from_millis(100);

/// A set of Modbus addresses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AddressSet([u8; 32]);

impl AddressSet {
    /// Whether `address` is in the set.
    pub const fn contains(&self, address: u8) -> bool {
        self.0[address as usize / 8] & 1 << (address % 8) != 0
    }
}

impl FromIterator<u8> for AddressSet {
    fn from_iter<I: IntoIterator<Item = u8>>(addresses: I) -> Self {
        let mut set = Self::default();
        for address in addresses {
            set.0[usize::from(address / 8)] |= 1 << (address % 8);
        }
        set
    }
}

/// Who is listening, which settles whether a frame is a request or a reply.
///
/// Checksums cannot: a request that ends in 0x00 is, one byte earlier, a valid reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The line's master, which hears only replies.
    Master,
    /// The server for these addresses. Frames to them are requests; others may be either.
    Server(AddressSet),
}

impl Role {
    /// Whether the listener has to act on a frame with this address.
    const fn awaits(&self, address: u8) -> bool {
        match self {
            Self::Master => true,
            Self::Server(own) => address == BROADCAST || own.contains(address),
        }
    }
}

/// What the bytes from some offset on look like.
enum FrameState {
    Whole(usize),
    Unfinished,
    UnknownFunction,
    Broken,
}

/// The lengths of silence at which the framer acts, shortest first.
#[derive(Clone, Copy, Debug)]
enum Pause {
    Gap,
    Adapter,
    GiveUp,
}

/// Turns received bytes into frames. It holds at most one frame's worth of bytes.
///
/// Call [`Framer::pop`] until it returns `None` after every byte, and again at
/// [`Framer::deadline`].
#[derive(Debug)]
pub struct Framer {
    role: Role,
    gap: Micros,
    give_up: Micros,
    bytes: heapless::Vec<u8, { Frame::MAX_LEN }>,
    /// For each byte, whether a silence or a whole frame came just before it.
    boundaries: heapless::Vec<bool, { Frame::MAX_LEN }>,
    last_byte: Instant,
    awaited: Pause,
    after_frame: bool,
    junk: u32,
}

impl Framer {
    /// A framer for a line that has been silent.
    pub fn new(baud: Baud, role: Role) -> Self {
        Self {
            role,
            gap: baud.gap(),
            give_up: GIVE_UP,
            bytes: heapless::Vec::new(),
            boundaries: heapless::Vec::new(),
            last_byte: Instant::ZERO,
            awaited: Pause::Gap,
            after_frame: true,
            junk: 0,
        }
    }

    /// Keeps an unfinished frame through pauses this long, as a network makes them.
    #[doc(hidden)]
    pub fn allow_pauses(&mut self, longest: Micros) {
        self.give_up = longest.max(GIVE_UP);
    }

    /// Takes one byte, received at `now`.
    pub fn push(&mut self, byte: u8, now: Instant) {
        let silence = now - self.last_byte;
        if silence >= self.length_of(Pause::GiveUp) {
            self.clear();
        } else if self.bytes.is_full() {
            self.discard(1);
        }
        let boundary = core::mem::take(&mut self.after_frame) || silence >= self.gap;
        self.bytes.extend([byte]);
        self.boundaries.extend([boundary]);
        self.last_byte = now;
        self.awaited = Pause::Gap;
    }

    /// The next frame, for any address, whose checksum holds.
    pub fn pop(&mut self, now: Instant) -> Option<Frame> {
        while !self.bytes.is_empty() {
            match self.classify(0) {
                FrameState::Whole(length) => return self.take(0, length),
                FrameState::Broken => self.discard(1),
                FrameState::Unfinished | FrameState::UnknownFunction => break,
            }
        }
        while now >= self.deadline() && !self.bytes.is_empty() {
            if let Some((offset, length)) = self.search() {
                return self.take(offset, length);
            }
            match self.awaited {
                Pause::Gap => self.awaited = Pause::Adapter,
                Pause::Adapter => self.awaited = Pause::GiveUp,
                Pause::GiveUp => self.clear(),
            }
        }
        None
    }

    /// When silence alone could next make [`Framer::pop`] do something.
    pub fn deadline(&self) -> Instant {
        if self.bytes.is_empty() { Instant::NEVER } else { self.last_byte + self.length_of(self.awaited) }
    }

    /// When the line will have been silent for 3.5 characters, and free to send on.
    pub fn line_free_at(&self) -> Instant {
        self.last_byte + self.gap
    }

    /// How many bytes so far belonged to no frame. The count wraps.
    pub const fn junk_bytes(&self) -> u32 {
        self.junk
    }

    /// Drops everything received so far, as junk.
    pub fn clear(&mut self) {
        self.discard(self.bytes.len());
        self.after_frame = true;
    }

    fn length_of(&self, pause: Pause) -> Micros {
        match pause {
            Pause::Gap => self.gap,
            Pause::Adapter => self.gap + ADAPTER_PAUSE,
            Pause::GiveUp => self.gap + self.give_up,
        }
    }

    fn classify(&self, offset: usize) -> FrameState {
        let bytes = &self.bytes[offset..];
        let [address, function, ..] = *bytes else { return FrameState::Unfinished };
        let request = Layout::of_request(function);
        let reply = Layout::of_reply(function);
        let layouts = match self.role {
            Role::Master => [None, reply],
            Role::Server(_) if self.role.awaits(address) => [request, None],
            Role::Server(_) => [request, reply],
        };
        let mut state = match layouts {
            [None, None] => FrameState::UnknownFunction,
            _ => FrameState::Broken,
        };
        for layout in layouts.into_iter().flatten() {
            match layout.length(bytes) {
                Some(length) if length > Frame::MAX_LEN => {}
                Some(length) if length <= bytes.len() => {
                    if checksum_holds(&bytes[..length]) {
                        return FrameState::Whole(length);
                    }
                }
                _ => state = FrameState::Unfinished,
            }
        }
        state
    }

    /// The offset and length of the first frame that the present silence reveals.
    fn search(&self) -> Option<(usize, usize)> {
        // The data of a split frame can look like a frame. Give its rest time to come.
        let rest_may_come = matches!(self.awaited, Pause::Gap);
        let mut inside_frame = false;
        for (offset, &boundary) in self.boundaries.iter().enumerate() {
            let rest = &self.bytes[offset..];
            match self.classify(offset) {
                FrameState::Whole(length) if !inside_frame || (boundary && self.role.awaits(rest[0])) => {
                    return Some((offset, length));
                }
                FrameState::UnknownFunction if boundary && !inside_frame && checksum_holds(rest) => {
                    return Some((offset, rest.len()));
                }
                FrameState::Unfinished if boundary => inside_frame = rest_may_come,
                _ => {}
            }
        }
        None
    }

    fn take(&mut self, offset: usize, length: usize) -> Option<Frame> {
        self.discard(offset);
        let frame = Frame::decode(&self.bytes[..length]);
        self.remove(length);
        match self.boundaries.first_mut() {
            Some(boundary) => *boundary = true,
            None => self.after_frame = true,
        }
        frame
    }

    fn discard(&mut self, count: usize) {
        self.junk = self.junk.wrapping_add(count as u32);
        self.remove(count);
    }

    fn remove(&mut self, count: usize) {
        self.bytes.drain(..count);
        self.boundaries.drain(..count);
    }
}
