//! Takes an image block by block into the spare slot, and then checks what the flash holds.

use embedded_storage::nor_flash::NorFlash;
use orv3_common::image::records::{RECORD_LEN, Sequencer};
use orv3_common::image::{Failure, HEADER_LEN, Header, Sha512, Trust, slot};

use super::slots::{Area, CHUNK};

/// How much is hashed in one turn, so that the main loop is never held up for long.
const CHUNKS_PER_TURN: usize = 16;

pub(super) struct Receiver {
    slot: Area,
    sequencer: Sequencer,
    /// The header until it is whole, and then each chunk of code.
    gathered: heapless::Vec<u8, HEADER_LEN>,
    header: Option<Header>,
    written: usize,
    hashed: usize,
    hasher: Sha512,
}

impl Receiver {
    pub(super) fn new(slot: Area) -> Self {
        Self {
            slot,
            sequencer: Sequencer::default(),
            gathered: heapless::Vec::new(),
            header: None,
            written: 0,
            hashed: 0,
            hasher: Sha512::new(),
        }
    }

    /// Whether a block of this length may complete the header, whose signature is then checked, or reach a new page.
    pub(super) fn may_take_long<F: NorFlash>(&self, block_len: usize) -> bool {
        let at_hand = self.gathered.len() + block_len;
        let Some(header) = &self.header else { return at_hand >= HEADER_LEN };
        // A page is erased once its first chunk is whole.
        let code_at = slot::CODE_AT as usize;
        let next_page = (code_at + self.written).next_multiple_of(F::ERASE_SIZE) - code_at;
        let chunk_end = (next_page + CHUNK).min(header.code_len());
        next_page < chunk_end && chunk_end <= self.written + at_hand
    }

    pub(super) fn take_block(
        &mut self,
        block: &[u8],
        trust: &Trust,
        flash: &mut impl NorFlash,
    ) -> Result<(), Failure> {
        for record in block.chunks(RECORD_LEN) {
            for &byte in self.sequencer.take(record)? {
                self.take_byte(byte, trust, flash)?;
            }
        }
        Ok(())
    }

    fn take_byte(&mut self, byte: u8, trust: &Trust, flash: &mut impl NorFlash) -> Result<(), Failure> {
        match &self.header {
            // What follows the code is padding.
            Some(header) if self.written >= header.code_len() => {}
            Some(header) => {
                self.gathered.push(byte).ok();
                if self.gathered.len() == CHUNK.min(header.code_len() - self.written) {
                    self.gathered.resize(CHUNK, 0xFF).ok();
                    self.slot.append(flash, slot::CODE_AT + self.written as u32, &self.gathered)?;
                    self.written += CHUNK;
                    self.gathered.clear();
                }
            }
            None => {
                self.gathered.push(byte).ok();
                let Ok(bytes) = self.gathered.as_slice().try_into() else { return Ok(()) };
                // Nothing is erased for an image that is not trusted.
                let header = Header::parse(bytes)?;
                header.check(trust)?;
                self.slot.append(flash, 0, header.as_bytes())?;
                self.header = Some(header);
                self.gathered.clear();
            }
        }
        Ok(())
    }

    /// Does one turn's worth of the check. Returns whether it is done.
    pub(super) fn verify(&mut self, flash: &mut impl NorFlash) -> Result<bool, Failure> {
        let Some(header) = &self.header else { return Err(Failure::Truncated) };
        if self.written < header.code_len() {
            return Err(Failure::Truncated);
        }
        for offset in (self.hashed..header.code_len()).step_by(CHUNK).take(CHUNKS_PER_TURN) {
            self.slot.hash(flash, header, offset, &mut self.hasher)?;
            self.hashed += CHUNK;
        }
        if self.hashed < header.code_len() {
            return Ok(false);
        }
        if self.slot.header(flash).as_ref() != Ok(header) {
            return Err(Failure::Flash);
        }
        header.check_digest(core::mem::take(&mut self.hasher))?;
        Ok(true)
    }
}
