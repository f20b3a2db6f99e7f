//! How long a frame is, by its function code.

use crate::modbus::EXCEPTION_FLAG;

/// How to find a frame's length, address and checksum included.
#[derive(Clone, Copy)]
pub(super) enum Layout {
    Fixed(usize),
    /// The byte at this offset counts the data bytes that follow it.
    CountAt(usize),
}

impl Layout {
    pub(super) const fn of_request(function: u8) -> Option<Self> {
        Some(match function {
            0x01..=0x06 => Self::Fixed(8),
            0x07 | 0x0B | 0x0C | 0x11 => Self::Fixed(4),
            0x0F | 0x10 => Self::CountAt(6),
            0x14 | 0x15 => Self::CountAt(2),
            0x16 => Self::Fixed(10),
            0x17 => Self::CountAt(10),
            0x18 => Self::Fixed(6),
            _ => return None,
        })
    }

    pub(super) const fn of_reply(function: u8) -> Option<Self> {
        Some(match function {
            0x01..=0x04 | 0x0C | 0x11 | 0x14 | 0x15 | 0x17 => Self::CountAt(2),
            0x05 | 0x06 | 0x0B | 0x0F | 0x10 => Self::Fixed(8),
            0x07 | EXCEPTION_FLAG.. => Self::Fixed(5),
            0x16 => Self::Fixed(10),
            0x18 => Self::CountAt(3),
            _ => return None,
        })
    }

    /// The length of the frame that `bytes` begins, once enough of it has come to tell.
    pub(super) fn length(self, bytes: &[u8]) -> Option<usize> {
        match self {
            Self::Fixed(length) => Some(length),
            Self::CountAt(offset) => Some(offset + 1 + usize::from(*bytes.get(offset)?) + 2),
        }
    }
}
