//! An image's form in a file and on the wire.
//!
//! Updaters send a file in blocks that carry no number, send one again if its
//! reply is lost, and drop a last block that is short. So the file is a run of
//! records that number themselves, padded to a length that every block size divides.

use super::Failure;

/// A block must be whole records.
pub const RECORD_LEN: usize = 32;
/// What a record holds after its number.
pub const PAYLOAD_LEN: usize = RECORD_LEN - 2;
/// A file's length is a multiple of this, and so of 64 and of 96.
pub const FILE_UNIT: usize = 192;

/// The file for an image of `length` bytes.
pub fn encode(mut image: impl Iterator<Item = u8>, length: usize) -> impl Iterator<Item = [u8; RECORD_LEN]> {
    let count = length.div_ceil(PAYLOAD_LEN).next_multiple_of(FILE_UNIT / RECORD_LEN);
    (0..count as u16).map(move |number| {
        let mut record = [0; RECORD_LEN];
        record[..2].copy_from_slice(&number.to_le_bytes());
        record[2..].fill_with(|| image.next().unwrap_or(0xFF));
        record
    })
}

/// Takes records in order, skipping repeats. It holds the number of the next one.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sequencer(u16);

impl Sequencer {
    /// The payload, or nothing if this record has been seen before.
    pub fn take<'a>(&mut self, record: &'a [u8]) -> Result<&'a [u8], Failure> {
        if record.len() != RECORD_LEN {
            return Err(Failure::Truncated);
        }
        let (number, payload) = record.split_first_chunk().ok_or(Failure::Truncated)?;
        match u16::from_le_bytes(*number) {
            number if number < self.0 => Ok(&[]),
            number if number == self.0 => {
                self.0 = number.saturating_add(1);
                Ok(payload)
            }
            _ if self.0 == 0 => Err(Failure::NotAnImage),
            _ => Err(Failure::MissingBlock),
        }
    }
}
