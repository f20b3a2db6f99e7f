//! A ring of EEPROM pages that keeps its last record through a power cut at any moment.
//!
//! Record n goes to page n modulo the ring's length, so a write never touches the
//! newest good record, and wear is spread evenly. A torn page fails its checksum.
//!
//! ```text
//! byte 0   kind
//!      1   format version
//!      2   sequence number, 32 bits, from 1
//!      6   59 words of payload
//!    124   CRC-32 of all the above
//! ```
//!
//! All is big-endian. A later version may only add words at the end of a payload,
//! where earlier ones wrote 0, so every firmware reads every record.

use embedded_storage::Storage;

pub(super) const PAGE_SIZE: usize = 128;
pub(super) const PAYLOAD_WORDS: usize = 59;
const FORMAT_VERSION: u8 = 1;
const HEADER_SIZE: usize = 6;
const CHECKED_SIZE: usize = PAGE_SIZE - 4;
pub(crate) const CRC: crc::Crc<u32, crc::NoTable> = crc::Crc::<u32, crc::NoTable>::new(&crc::CRC_32_ISO_HDLC);

pub(crate) type Payload = [u16; PAYLOAD_WORDS];

#[derive(Clone, Copy, Debug)]
pub(super) struct Ring {
    kind: u8,
    first_page: u32,
    pages: u32,
    /// The sequence number of the newest record, or 0 while the ring is empty.
    pub(super) newest: u32,
}

impl Ring {
    pub(super) const fn new(kind: u8, first_page: u32, pages: u32) -> Self {
        Self { kind, first_page, pages, newest: 0 }
    }

    const fn offset(&self, sequence: u32) -> u32 {
        (self.first_page + sequence % self.pages) * PAGE_SIZE as u32
    }

    /// Whether a first record was ever written, whole or not.
    pub(super) fn is_used<S: Storage>(&self, storage: &mut S) -> Result<bool, S::Error> {
        let mut kind = [0];
        storage.read(self.offset(1), &mut kind)?;
        Ok(kind == [self.kind])
    }

    /// Finds the newest whole record, and returns it.
    pub(super) fn open<S: Storage>(&mut self, storage: &mut S) -> Result<Option<Payload>, S::Error> {
        // Headers alone are read at first: whole pages would take too long at 400 kHz.
        let mut below = u32::MAX;
        loop {
            self.newest = 0;
            for page in 0..self.pages {
                let mut header = [0; HEADER_SIZE];
                storage.read(self.offset(page), &mut header)?;
                let [kind, _version, sequence @ ..] = header;
                let sequence = u32::from_be_bytes(sequence);
                if kind == self.kind && sequence % self.pages == page && sequence < below {
                    self.newest = self.newest.max(sequence);
                }
            }
            match self.read(storage, 0)? {
                // That page is torn, so the search goes on among the older records.
                None if self.newest > 0 => below = self.newest,
                found => return Ok(found),
            }
        }
    }

    /// The record that is `age` records older than the newest, if it is still there.
    pub(super) fn read<S: Storage>(&self, storage: &mut S, age: u32) -> Result<Option<Payload>, S::Error> {
        if age >= self.newest {
            return Ok(None);
        }
        let sequence = self.newest - age;
        let mut page = [0; PAGE_SIZE];
        storage.read(self.offset(sequence), &mut page)?;
        let (checked, checksum) = page.split_at(CHECKED_SIZE);
        let whole = page[0] == self.kind
            && page[2..HEADER_SIZE] == sequence.to_be_bytes()
            && checksum == CRC.checksum(checked).to_be_bytes();
        if !whole {
            return Ok(None);
        }
        let words = checked[HEADER_SIZE..].as_chunks().0;
        Ok(Some(core::array::from_fn(|index| u16::from_be_bytes(words[index]))))
    }

    /// Writes one page, and reads it back. Returns whether the record is now committed.
    pub(super) fn append<S: Storage>(
        &mut self,
        storage: &mut S,
        payload: &Payload,
    ) -> Result<bool, S::Error> {
        let next = Self { newest: self.newest.saturating_add(1), ..*self };
        let mut page = [0; PAGE_SIZE];
        page[..2].copy_from_slice(&[self.kind, FORMAT_VERSION]);
        page[2..HEADER_SIZE].copy_from_slice(&next.newest.to_be_bytes());
        for (place, word) in page[HEADER_SIZE..].as_chunks_mut().0.iter_mut().zip(payload) {
            *place = word.to_be_bytes();
        }
        let checksum = CRC.checksum(&page[..CHECKED_SIZE]);
        page[CHECKED_SIZE..].copy_from_slice(&checksum.to_be_bytes());
        storage.write(self.offset(next.newest), &page)?;
        let committed = next.read(storage, 0)?.as_ref() == Some(payload);
        if committed {
            *self = next;
        }
        Ok(committed)
    }
}
