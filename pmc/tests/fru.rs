//! The FRU reader, on an image that frugy made.
#![allow(clippy::unwrap_used)]

use pmc_core::model::fru::{Fru, FruError};

const IMAGE: &[u8] = include_bytes!("shelf.fru");

/// A header, and a product area with these bytes for its fields.
fn with_fields(language: u8, fields: &[u8]) -> Vec<u8> {
    let mut area = [&[1, 4, language], fields, &[0xC1]].concat();
    area.resize(31, 0);
    area.push(area.iter().fold(0u8, |sum, &byte| sum.wrapping_sub(byte)));
    [&[1, 0, 0, 0, 1, 0, 0, 0xFE], &area[..]].concat()
}

#[test]
fn the_product_area_comes_first_and_the_board_area_fills_its_gaps() {
    let fru = Fru::parse(IMAGE).unwrap();
    let fields = [fru.manufacturer, fru.model, fru.part_number, fru.version, fru.serial, fru.manufactured];
    assert_eq!(
        fields.map(Option::unwrap),
        ["Example Power", "ORV3 BBU shelf", "BRD-48", "DVT2", "SH-000123", "2026-03-14"]
    );
}

#[test]
fn every_encoding_of_a_field_is_read_as_printable_text() {
    let fields = [0x83, 0x29, 0xDC, 0xA6, 0x42, 0x12, 0xB4, 0x02, 0xBE, 0xEF, 0xC3, 0x1B, 0xE9, b' '];
    let fru = Fru::parse(&with_fields(0, &fields)).unwrap();
    assert_eq!(
        [fru.manufacturer, fru.model, fru.part_number, fru.version].map(Option::unwrap),
        ["IPMI", "12-4", "BEEF", "\\u{1b}é"]
    );
    assert_eq!(Fru::parse(&with_fields(136, &[0xC2, 0x35, 0x75])).unwrap().manufacturer.unwrap(), "电");
}

#[test]
fn a_serial_number_is_latin_1_in_an_area_of_any_language() {
    let name = [0xC2, 0x35, 0x75];
    let serial = b"\xC8SN123456";
    let product = with_fields(136, &[&name[..], &[0xC0; 3], serial].concat());
    // A board area has three bytes of date before its fields, and the serial number is its third.
    let mut board = with_fields(136, &[&[0; 3][..], &name, &[0xC0], serial].concat());
    board.swap(3, 4);
    for image in [product, board] {
        let fru = Fru::parse(&image).unwrap();
        assert_eq!([fru.manufacturer, fru.serial].map(Option::unwrap), ["电", "SN123456"]);
    }
}

#[test]
fn a_blank_short_or_changed_image_is_refused() {
    assert_eq!(
        [Fru::parse(&[0; 256]), Fru::parse(&[0xFF; 256])],
        [Err(FruError::Blank), Err(FruError::Blank)]
    );
    assert_eq!(Fru::parse(&with_fields(0, &[0xFF])), Err(FruError::Truncated("product area")));
    for at in 0..IMAGE.len() {
        let mut changed = IMAGE.to_vec();
        changed[at] ^= 0x10;
        assert!(Fru::parse(&IMAGE[..at]).is_err() && Fru::parse(&changed).is_err(), "byte {at}");
    }
}
