//! What a simulated shelf's FRU EEPROM holds.

use std::path::PathBuf;

use anyhow::Result;

use super::folder::Folder;

const ASCII_FIELD: u8 = 0xC0;
const END_OF_FIELDS: u8 = 0xC1;

/// Writes the file that stands in for a shelf's EEPROM, and returns its path.
pub(super) fn write(folder: &mut Folder, shelf: usize) -> Result<PathBuf> {
    folder.write_after(&format!("shelf{shelf}.fru"), &image(shelf))
}

/// Pads an area, and ends it with a checksum: it is then a multiple of eight bytes, which add up to zero.
fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.resize((bytes.len() + 1).next_multiple_of(8) - 1, 0);
    bytes.push(bytes.iter().fold(0u8, |sum, &byte| sum.wrapping_sub(byte)));
    bytes
}

/// A header and a product area.
fn image(shelf: usize) -> Vec<u8> {
    let mut product = vec![1, 0, 0];
    for field in ["shelf-sim", "ORV3 BBU shelf", "SIM-SHELF-48", "EVT", &format!("SIM-SHELF-{shelf}"), "", ""]
    {
        product.push(ASCII_FIELD | field.len() as u8);
        product.extend(field.bytes());
    }
    product.push(END_OF_FIELDS);
    // The area's length with its checksum, in units of eight bytes.
    product[1] = (product.len() + 1).div_ceil(8) as u8;
    [with_checksum(vec![1, 0, 0, 0, 1]), with_checksum(product)].concat()
}
