//! The shelf's identity, in the IPMI FRU format (Platform Management FRU Information Storage Definition 1.0).

use serde::{Deserialize, Serialize};

const HEADER_LEN: usize = 8;
const BOARD_OFFSET: usize = 3;
const PRODUCT_OFFSET: usize = 4;
const END_OF_FIELDS: u8 = 0xC1;
/// The board area counts minutes from the start of 1996.
const EPOCH_UNIX_S: u64 = 820_454_400;
const ENGLISH: [u8; 2] = [0, 25];

/// From the product area, and from the board area for what that lacks. An empty field is `None`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fru {
    pub manufacturer: Option<String>,
    pub model: Option<String>,
    pub part_number: Option<String>,
    pub version: Option<String>,
    pub serial: Option<String>,
    /// As 2026-01-31.
    pub manufactured: Option<String>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum FruError {
    #[error("it is blank")]
    Blank,
    #[error("its {0} is cut short")]
    Truncated(&'static str),
    #[error("its {0} has a wrong checksum")]
    Checksum(&'static str),
    #[error("its {0} has format {1}, not 1")]
    Version(&'static str, u8),
    #[error("it has neither a board area nor a product area")]
    NoAreas,
}

impl Fru {
    pub fn parse(image: &[u8]) -> Result<Self, FruError> {
        let header = image.get(..HEADER_LEN).ok_or(FruError::Truncated("header"))?;
        if header == [0; HEADER_LEN] || header == [0xFF; HEADER_LEN] {
            return Err(FruError::Blank);
        }
        check("header", header)?;
        let board = area(image, "board area", header[BOARD_OFFSET], 6)?;
        let product = area(image, "product area", header[PRODUCT_OFFSET], 3)?;
        if board.is_none() && product.is_none() {
            return Err(FruError::NoAreas);
        }
        let minutes = board.as_ref().map(|area| u32::from_le_bytes([area.0[3], area.0[4], area.0[5], 0]));
        let field = |area: &Option<Area<'_>>, index: usize| {
            area.as_ref().and_then(|area| area.1.get(index).cloned()).filter(|text| !text.is_empty())
        };
        Ok(Self {
            manufacturer: field(&product, 0).or(field(&board, 0)),
            model: field(&product, 1).or(field(&board, 1)),
            part_number: field(&product, 2).or(field(&board, 3)),
            version: field(&product, 3),
            serial: field(&product, 4).or(field(&board, 2)),
            manufactured: minutes.filter(|&minutes| minutes != 0).map(|minutes| {
                super::text::timestamp((EPOCH_UNIX_S + u64::from(minutes) * 60) * 1000)[..10].into()
            }),
        })
    }
}

/// An area's bytes, and the text of its fields.
type Area<'a> = (&'a [u8], Vec<String>);

fn check(name: &'static str, bytes: &[u8]) -> Result<(), FruError> {
    match bytes.first().map(|byte| byte & 0x0F) {
        None => Err(FruError::Truncated(name)),
        _ if bytes.iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte)) != 0 => {
            Err(FruError::Checksum(name))
        }
        Some(1) => Ok(()),
        Some(version) => Err(FruError::Version(name, version)),
    }
}

fn area<'a>(
    image: &'a [u8],
    name: &'static str,
    offset: u8,
    first_field: usize,
) -> Result<Option<Area<'a>>, FruError> {
    if offset == 0 {
        return Ok(None);
    }
    let start = usize::from(offset) * 8;
    let length = image.get(start + 1).map(|&eighths| usize::from(eighths) * 8);
    let bytes =
        length.and_then(|length| image.get(start..start + length)).ok_or(FruError::Truncated(name))?;
    check(name, bytes)?;
    let (mut rest, mut fields) = (&bytes[first_field..], Vec::new());
    loop {
        let (&kind_and_length, tail) = rest.split_first().ok_or(FruError::Truncated(name))?;
        if kind_and_length == END_OF_FIELDS {
            return Ok(Some((bytes, fields)));
        }
        let (data, tail) =
            tail.split_at_checked((kind_and_length & 0x3F).into()).ok_or(FruError::Truncated(name))?;
        let text = decode(kind_and_length >> 6, data, ENGLISH.contains(&bytes[2]));
        fields.push(super::text::printable(text.trim_end_matches([' ', '\0'])));
        rest = tail;
    }
}

fn decode(kind: u8, data: &[u8], is_english: bool) -> String {
    match kind {
        0 => data.iter().map(|byte| format!("{byte:02X}")).collect(),
        1 => (data.iter().flat_map(|byte| [byte >> 4, byte & 0x0F]))
            .map(|digit| char::from(b"0123456789 -.???"[usize::from(digit)]))
            .collect(),
        2 => (0..data.len() * 8 / 6)
            .map(|index| {
                let byte = |at: usize| u16::from(data.get(at).copied().unwrap_or_default());
                let (at, shift) = (index * 6 / 8, index * 6 % 8);
                char::from(b' ' + ((byte(at) | byte(at + 1) << 8) >> shift & 0x3F) as u8)
            })
            .collect(),
        _ if is_english => data.iter().copied().map(char::from).collect(),
        _ => String::from_utf16_lossy(
            &data.as_chunks().0.iter().copied().map(u16::from_le_bytes).collect::<Vec<_>>(),
        ),
    }
}
