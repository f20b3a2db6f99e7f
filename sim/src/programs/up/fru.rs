//! What a simulated shelf's FRU EEPROM holds.

use std::path::PathBuf;

use anyhow::Result;

use super::folder::Folder;
use crate::setup::Generation;

const ASCII_FIELD: u8 = 0xC0;
const END_OF_FIELDS: u8 = 0xC1;

/// Which product a shelf is.
pub(super) struct Product {
    name: &'static str,
    part_number: &'static str,
    /// The shelf's number follows it.
    serial_prefix: &'static str,
}

pub(super) const fn battery_shelf(generation: Generation) -> Product {
    let name = match generation {
        Generation::Classic => "ORV3 BBU shelf",
        Generation::Hpr => "HPR BBU shelf",
    };
    Product { name, part_number: "SIM-SHELF-48", serial_prefix: "SIM-SHELF" }
}

pub(super) const fn psu_shelf(generation: Generation) -> Product {
    let name = match generation {
        Generation::Classic => "ORV3 PSU shelf",
        Generation::Hpr => "HPR PSU shelf",
    };
    Product { name, part_number: "SIM-PSU-SHELF-48", serial_prefix: "SIM-PSU-SHELF" }
}

/// Writes the file that stands in for a shelf's EEPROM, and returns its path.
pub(super) fn write(folder: &mut Folder, file_stem: &str, product: Product, shelf: usize) -> Result<PathBuf> {
    folder.write_after(&format!("{file_stem}.fru"), &image(product, shelf))
}

/// Pads an area, and ends it with a checksum: it is then a multiple of eight bytes, which add up to zero.
fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.resize((bytes.len() + 1).next_multiple_of(8) - 1, 0);
    bytes.push(bytes.iter().fold(0u8, |sum, &byte| sum.wrapping_sub(byte)));
    bytes
}

/// A header and a product area.
fn image(Product { name, part_number, serial_prefix }: Product, shelf: usize) -> Vec<u8> {
    let mut product = vec![1, 0, 0];
    for field in ["shelf-sim", name, part_number, "EVT", &format!("{serial_prefix}-{shelf}"), "", ""] {
        product.push(ASCII_FIELD | field.len() as u8);
        product.extend(field.bytes());
    }
    product.push(END_OF_FIELDS);
    // The area's length with its checksum, in units of eight bytes.
    product[1] = (product.len() + 1).div_ceil(8) as u8;
    [with_checksum(vec![1, 0, 0, 0, 1]), with_checksum(product)].concat()
}
