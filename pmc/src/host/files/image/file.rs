//! An image, and the forms that it takes in a file and in a slot.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use orv3_common::image::records::{self, FILE_UNIT, RECORD_LEN, Sequencer};
use orv3_common::image::slot::{self, Mark};
use orv3_common::image::{Failure, HEADER_LEN, Header, MAX_CODE_LEN, Sha512};

/// More than the file of the largest image.
pub const MAX_FILE_LEN: usize = 128 * 1024;

/// An image that is whole. Whether a unit trusts it is another matter.
#[derive(Clone, Debug)]
pub struct Image {
    pub header: Header,
    code: Vec<u8>,
}

/// Reads at most one byte more than `limit`.
pub fn read_file(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let cannot_read = || format!("cannot read {}", path.display());
    let file = File::open(path).with_context(cannot_read)?;
    file.take(limit as u64 + 1).read_to_end(&mut bytes).with_context(cannot_read)?;
    Ok(bytes)
}

fn field<const N: usize>(name: &str, text: &str) -> Result<[u8; N]> {
    let fits = (1..=N).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic());
    ensure!(fits, "the {name} must be 1 to {N} ASCII characters, without spaces");
    Ok(zero_padded(text.as_bytes()))
}

/// The first `N` bytes, with zeros for any that are missing.
fn zero_padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|at| bytes.get(at).copied().unwrap_or_default())
}

fn text(field: &[u8]) -> String {
    field.split(|&byte| byte == 0).next().unwrap_or_default().escape_ascii().to_string()
}

impl Image {
    /// An unsigned image of raw code.
    pub fn pack(board: &str, version: &str, code: Vec<u8>) -> Result<Self> {
        ensure!(
            !code.starts_with(b"\x7fELF"),
            "this is an ELF file; make a raw one with `objcopy -O binary`"
        );
        ensure!(Self::parse(&code).is_err(), "this is an image already");
        ensure!((1..=MAX_CODE_LEN).contains(&code.len()), "the code must be 1 byte to 96 KiB long");
        let header = Header::new(field("board", board)?, field("version", version)?, &code)?;
        Ok(Self { header, code })
    }

    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(&read_file(path, MAX_FILE_LEN)?).with_context(|| path.display().to_string())
    }

    pub fn parse(file: &[u8]) -> Result<Self, Failure> {
        let mut sequencer = Sequencer::default();
        let mut bytes = Vec::new();
        let mut bad_record = None;
        for record in file.chunks(RECORD_LEN) {
            match sequencer.take(record) {
                Ok(payload) => bytes.extend(payload),
                Err(failure) => {
                    bad_record = Some(failure);
                    break;
                }
            }
        }
        // The header is checked first: it says whether this is an image at all, however little follows.
        let header = Header::parse(zero_padded(&bytes))?;
        if let Some(failure) = bad_record {
            return Err(failure);
        }
        if !file.len().is_multiple_of(FILE_UNIT) {
            return Err(Failure::Truncated);
        }
        let code = bytes.get(HEADER_LEN..HEADER_LEN + header.code_len()).ok_or(Failure::Truncated)?.to_vec();
        header.check_digest(Sha512::new().updated(&code))?;
        Ok(Self { header, code })
    }

    pub fn board(&self) -> String {
        text(&self.header.board())
    }

    pub fn version(&self) -> String {
        text(&self.header.version())
    }

    /// What an updater sends.
    pub fn to_file(&self) -> Vec<u8> {
        let bytes = self.header.as_bytes().iter().chain(&self.code).copied();
        records::encode(bytes, HEADER_LEN + self.code.len()).flatten().collect()
    }

    /// What a programmer puts into the first slot of a new unit: the image, marked as installed and proved.
    pub fn to_slot(&self) -> Vec<u8> {
        let mut bytes = self.header.as_bytes().to_vec();
        bytes.resize(slot::CODE_AT as usize, 0xFF);
        for (mark, value) in
            [(Mark::Sequence, slot::mark(1)), (Mark::Tried, slot::SET), (Mark::Confirmed, slot::SET)]
        {
            bytes[mark as usize..][..value.len()].copy_from_slice(&value);
        }
        bytes.extend(&self.code);
        bytes
    }
}
