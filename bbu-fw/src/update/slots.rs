//! The flash: two slots for signed images, and the area that the chosen one is copied to and runs in.
//!
//! A slot is written only while the other one holds the firmware that runs, and
//! the copy can be made again at any time. So no power cut can leave a unit with nothing.

use embedded_storage::nor_flash::NorFlash;
use orv3_common::image::slot::{self, Mark, SET};
use orv3_common::image::{Failure, HEADER_LEN, Header, Sha512, Trust};

/// The unit of reading and writing. It divides the header, and every flash's own unit divides it.
pub(super) const CHUNK: usize = 64;

/// A board's flash, and what it asks of an image.
#[derive(Clone, Copy, Debug)]
pub struct Platform {
    /// The board's name, and the key that images must be signed with.
    pub trust: Trust,
    /// Where the run area starts. It is laid out like a slot.
    pub run_area: u32,
    /// Where each slot starts.
    pub slots: [u32; 2],
}

/// One slot, or the run area.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Area(pub(super) u32);

/// What a committed slot's marks say.
#[derive(Clone, Copy, Debug)]
pub(super) struct Marks {
    pub(super) area: Area,
    pub(super) sequence: u32,
    pub(super) tried: bool,
    pub(super) confirmed: bool,
    pub(super) rejected: bool,
}

impl Platform {
    /// The slots that hold a whole image, the latest first.
    pub(super) fn committed<F: NorFlash>(
        &self,
        flash: &mut F,
    ) -> impl Iterator<Item = Marks> + Clone + use<F> {
        let [first, second] = self.slots.map(|start| Area(start).marks(flash));
        let sequence = |marks: Option<Marks>| marks.map(|marks| marks.sequence);
        let in_order = if sequence(first) < sequence(second) { [second, first] } else { [first, second] };
        in_order.into_iter().flatten()
    }
}

impl Area {
    pub(super) fn read<const N: usize>(
        self,
        flash: &mut impl NorFlash,
        offset: u32,
    ) -> Result<[u8; N], Failure> {
        let mut bytes = [0; N];
        flash.read(self.0 + offset, &mut bytes).map_err(|_| Failure::Flash)?;
        Ok(bytes)
    }

    pub(super) fn header(self, flash: &mut impl NorFlash) -> Result<Header, Failure> {
        Header::parse(self.read::<HEADER_LEN>(flash, 0)?)
    }

    /// Writes in rising order, and erases each page as it reaches it. The first page holds the marks.
    pub(super) fn append<F: NorFlash>(self, flash: &mut F, offset: u32, bytes: &[u8]) -> Result<(), Failure> {
        const {
            assert!(
                F::ERASE_SIZE >= slot::CODE_AT as usize && (slot::LEN as usize).is_multiple_of(F::ERASE_SIZE)
            )
        };
        let start = self.0 + offset;
        if (offset as usize).is_multiple_of(F::ERASE_SIZE) {
            flash.erase(start, start + F::ERASE_SIZE as u32).map_err(|_| Failure::Flash)?;
        }
        flash.write(start, bytes).map_err(|_| Failure::Flash)
    }

    /// Feeds `hasher` the chunk of code at `offset`.
    pub(super) fn hash(
        self,
        flash: &mut impl NorFlash,
        header: &Header,
        offset: usize,
        hasher: &mut Sha512,
    ) -> Result<(), Failure> {
        let chunk = self.read::<CHUNK>(flash, slot::CODE_AT + offset as u32)?;
        hasher.update(&chunk[..CHUNK.min(header.code_len() - offset)]);
        Ok(())
    }

    /// `None` if the slot was never committed.
    fn marks(self, flash: &mut impl NorFlash) -> Option<Marks> {
        let mut read = |mark: Mark| self.read::<8>(flash, mark as u32).unwrap_or_default();
        let bytes @ [a, b, c, d, ..] = read(Mark::Sequence);
        let sequence = u32::from_le_bytes([a, b, c, d]);
        if bytes != slot::mark(sequence) {
            return None;
        }
        // A mark that was cut short counts against the image: as tried, as rejected, or as not confirmed.
        Some(Marks {
            area: self,
            sequence,
            tried: read(Mark::Tried) != [0xFF; 8],
            confirmed: read(Mark::Confirmed) == SET,
            rejected: read(Mark::Rejected) != [0xFF; 8],
        })
    }

    pub(super) fn set(self, flash: &mut impl NorFlash, mark: Mark) -> Result<(), Failure> {
        flash.write(self.0 + mark as u32, &SET).map_err(|_| Failure::Flash)
    }

    pub(super) fn commit(self, flash: &mut impl NorFlash, sequence: u32) -> Result<(), Failure> {
        flash.write(self.0 + Mark::Sequence as u32, &slot::mark(sequence)).map_err(|_| Failure::Flash)
    }
}

/// The firmware that runs, as the bootloader left things.
#[derive(Clone, Copy, Debug)]
pub struct Installed {
    pub(super) platform: Platform,
    /// `None` if no slot holds the running firmware, as under a debugger.
    pub(super) running: Option<Marks>,
    /// The highest sequence number in either slot.
    pub(super) last_sequence: u32,
    pub(super) rolled_back: bool,
    pub(crate) version: Option<[u8; 8]>,
}

impl Installed {
    /// Finds the slot whose header matches that of the run area.
    pub fn read(platform: Platform, flash: &mut impl NorFlash) -> Self {
        let mut slots = platform.committed(flash);
        let header = Area(platform.run_area).header(flash).ok();
        let latest = slots.clone().next();
        let sound = slots.clone().find(|slot| !slot.rejected && slot.area.header(flash).ok() == header);
        // The bootloader runs a rejected image as a last resort.
        let running = sound.or_else(|| slots.find(|slot| slot.area.header(flash).ok() == header));
        Self {
            platform,
            running,
            last_sequence: latest.map_or(0, |latest| latest.sequence),
            rolled_back: latest.is_some_and(|latest| latest.rejected),
            version: header.map(|header| header.version()),
        }
    }

    /// The slot that an update may overwrite.
    pub(super) fn spare(&self) -> Area {
        let [first, second] = self.platform.slots.map(Area);
        if self.running.is_some_and(|running| running.area == first) { second } else { first }
    }
}
