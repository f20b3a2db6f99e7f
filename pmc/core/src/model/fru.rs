//! The shelf's identity, in the IPMI FRU format (Platform Management FRU Information Storage Definition 1.0).

use serde::{Deserialize, Serialize};

const HEADER_LEN: usize = 8;
const BOARD_OFFSET: usize = 3;
const PRODUCT_OFFSET: usize = 4;
const BOARD: Layout = Layout { name: "board area", fields_at: 6, serial_field: 2 };
const PRODUCT: Layout = Layout { name: "product area", fields_at: 3, serial_field: 4 };
const END_OF_FIELDS: u8 = 0xC1;
/// The board area counts minutes from the start of 1996.
const EPOCH_UNIX_S: u64 = 820_454_400;
const ENGLISH: [u8; 2] = [0, 25];

struct Layout {
    name: &'static str,
    /// Where the fields begin, after the area's version, length and language, and the board's date.
    fields_at: usize,
    /// This one is encoded as English, whatever the area's language.
    serial_field: usize,
}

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
        let board = area(image, header[BOARD_OFFSET], &BOARD)?;
        let product = area(image, header[PRODUCT_OFFSET], &PRODUCT)?;
        if board.is_none() && product.is_none() {
            return Err(FruError::NoAreas);
        }
        let field = |area: &Option<Area<'_>>, index: usize| area.as_ref()?.field(index);
        Ok(Self {
            manufacturer: field(&product, 0).or(field(&board, 0)),
            model: field(&product, 1).or(field(&board, 1)),
            part_number: field(&product, 2).or(field(&board, 3)),
            version: field(&product, 3),
            serial: field(&product, PRODUCT.serial_field).or(field(&board, BOARD.serial_field)),
            manufactured: board.as_ref().and_then(manufacturing_date),
        })
    }
}

struct Area<'a> {
    bytes: &'a [u8],
    fields: Vec<String>,
}

impl Area<'_> {
    fn field(&self, index: usize) -> Option<String> {
        self.fields.get(index).filter(|text| !text.is_empty()).cloned()
    }
}

fn manufacturing_date(board: &Area<'_>) -> Option<String> {
    let minutes = u32::from_le_bytes([board.bytes[3], board.bytes[4], board.bytes[5], 0]);
    if minutes == 0 {
        return None;
    }
    let unix_s = EPOCH_UNIX_S + u64::from(minutes) * 60;
    Some(super::text::timestamp(unix_s * 1000)[..10].into())
}

fn check(name: &'static str, bytes: &[u8]) -> Result<(), FruError> {
    let Some(first) = bytes.first() else { return Err(FruError::Truncated(name)) };
    let sum = bytes.iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte));
    if sum != 0 {
        return Err(FruError::Checksum(name));
    }
    match first & 0x0F {
        1 => Ok(()),
        version => Err(FruError::Version(name, version)),
    }
}

fn area<'a>(image: &'a [u8], offset: u8, layout: &Layout) -> Result<Option<Area<'a>>, FruError> {
    let name = layout.name;
    if offset == 0 {
        return Ok(None);
    }
    // Offsets and lengths count in multiples of eight bytes.
    let start = usize::from(offset) * 8;
    let length = usize::from(*image.get(start + 1).ok_or(FruError::Truncated(name))?) * 8;
    let bytes = image.get(start..start + length).ok_or(FruError::Truncated(name))?;
    check(name, bytes)?;
    let mut rest = &bytes[layout.fields_at..];
    let mut fields = Vec::new();
    loop {
        let (&kind_and_length, tail) = rest.split_first().ok_or(FruError::Truncated(name))?;
        if kind_and_length == END_OF_FIELDS {
            return Ok(Some(Area { bytes, fields }));
        }
        let (data, tail) =
            tail.split_at_checked((kind_and_length & 0x3F).into()).ok_or(FruError::Truncated(name))?;
        let is_english = ENGLISH.contains(&bytes[2]) || fields.len() == layout.serial_field;
        let text = decode(kind_and_length >> 6, data, is_english);
        fields.push(super::text::printable(text.trim_end_matches([' ', '\0'])));
        rest = tail;
    }
}

fn decode(kind: u8, data: &[u8], is_english: bool) -> String {
    match kind {
        0 => data.iter().map(|byte| format!("{byte:02X}")).collect(),
        1 => decode_bcd_plus(data),
        2 => decode_six_bit_ascii(data),
        _ if is_english => data.iter().copied().map(char::from).collect(),
        _ => {
            let (pairs, _) = data.as_chunks();
            let units: Vec<u16> = pairs.iter().copied().map(u16::from_le_bytes).collect();
            String::from_utf16_lossy(&units)
        }
    }
}

fn decode_bcd_plus(data: &[u8]) -> String {
    let mut text = String::new();
    for byte in data {
        for digit in [byte >> 4, byte & 0x0F] {
            text.push(char::from(b"0123456789 -.???"[usize::from(digit)]));
        }
    }
    text
}

/// Four characters to three bytes, lowest bits first. Code 0 is a space.
fn decode_six_bit_ascii(data: &[u8]) -> String {
    let byte = |at: usize| data.get(at).copied().unwrap_or_default();
    let mut text = String::new();
    for index in 0..data.len() * 8 / 6 {
        let first_bit = index * 6;
        let pair = u16::from_le_bytes([byte(first_bit / 8), byte(first_bit / 8 + 1)]);
        let code = (pair >> (first_bit % 8)) & 0x3F;
        text.push(char::from(b' ' + code as u8));
    }
    text
}
