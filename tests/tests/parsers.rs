//! Seeded damage to valid input, for each parser of ours. The RTU framer has its own, in `common`.
#![allow(clippy::unwrap_used, clippy::panic)]

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use bbu_fw::{Bbu, Inputs, Options};
use fastrand::Rng;
use orv3_common::can::{Frame, Heartbeat, SIGNATURE, Status};
use orv3_common::image::Trust;
use orv3_common::modbus::{Pdu, Span};
use orv3_common::time::Instant;
use pmc::fru::Fru;
use pmc::image::{Image, Key};
use rack_tests::process::Pmc;
use shelf_sim::Eeprom;

/// Copies of `sound` with a few bytes changed, dropped or repeated.
fn damaged(sound: &[u8], count: usize) -> impl Iterator<Item = Vec<u8>> {
    let mut random = Rng::with_seed(1);
    (0..count).map(move |_| {
        let mut bytes = sound.to_vec();
        for _ in 0..random.u8(1..4) {
            let at = random.usize(..bytes.len());
            match random.u8(..8) {
                0 => bytes.truncate(at + 1),
                1 => bytes.insert(at, bytes[at]),
                2 => bytes[at] = 0xFF,
                _ => bytes[at] ^= 1 << random.u8(..8),
            }
        }
        bytes
    })
}

#[test]
fn a_can_frame_that_decodes_survives_being_encoded_again() {
    let (mut random, mut decoded) = (Rng::with_seed(1), 0);
    for _ in 0..200_000 {
        let frame = Frame {
            id: random.u16(..0x400),
            data: (random.u64(..) >> 8 | u64::from(SIGNATURE) << 56).to_le_bytes(),
        };
        let again = Status::decode(&frame)
            .map(|(sender, it)| it.encode(sender))
            .or(Heartbeat::decode(&frame).map(|(sender, it)| it.encode(sender)));
        if let Some(again) = again {
            assert_eq!(
                (Status::decode(&again), Heartbeat::decode(&again)),
                (Status::decode(&frame), Heartbeat::decode(&frame))
            );
            decoded += 1;
        }
    }
    assert!(decoded > 5000);
}

#[test]
fn a_damaged_image_is_refused_or_is_the_same_image() {
    let sound = include_bytes!("../fixtures/image-v1.img");
    let (original, key) =
        (Image::parse(sound).unwrap(), Key::load("fixtures/image-v1.pub".as_ref()).unwrap().public);
    let trust = Trust { board: original.header.board(), key };
    let trusted = damaged(sound, 5000)
        .filter_map(|file| Image::parse(&file).ok())
        .filter(|image| image.header.check(&trust).is_ok());
    assert!(
        original.header.check(&trust).is_ok()
            && trusted.into_iter().all(|image| image.to_file() == original.to_file())
    );
}

#[test]
fn a_fru_with_right_checksums_and_wrong_contents_gives_printable_text_or_an_error() {
    let (sound, mut parsed) = (include_bytes!("../../pmc/tests/shelf.fru"), 0);
    for mut image in damaged(sound, 50_000).filter(|image| image.len() >= sound.len()) {
        let areas = [sound[3], sound[4]].map(|at| usize::from(at) * 8).into_iter().filter(|&at| at > 0);
        for area in areas.map(|at| at..at + 8 * usize::from(sound[at + 1])).chain(std::iter::once(0..8)) {
            image[area.end - 1] =
                image[area.start..area.end - 1].iter().fold(0u8, |sum, &byte| sum.wrapping_sub(byte));
        }
        if let Ok(Fru { manufacturer, model, part_number, version, serial, .. }) = Fru::parse(&image) {
            assert!(
                [manufacturer, model, part_number, version, serial]
                    .iter()
                    .flatten()
                    .all(|text| !text.contains(char::is_control))
            );
            parsed += 1;
        }
    }
    assert!(parsed > 5000);
}

#[test]
fn a_bbu_starts_on_any_memory_and_answers_any_request_in_kind() {
    let mut eeprom = Eeprom::default();
    bbu_fw::provision(&mut eeprom, &bbu_fw::Identity::default()).unwrap();
    let requests = [
        Pdu::read(Span::new(104, 65)),
        Pdu::write(291, &[2]),
        Pdu::write(300, &[0, 1, 2, 3]),
        Pdu::write(512, &[1]),
    ];
    for memory in damaged(&eeprom.bytes()[..128], 20) {
        let mut bbu = Bbu::boot(Options::default(), &mut Eeprom::holding(&memory), Instant::ZERO);
        for (turn, bytes) in (0..).zip(requests.iter().flat_map(|request| damaged(request.as_bytes(), 1000)))
        {
            let request = Pdu::new(&bytes).unwrap();
            assert!(bbu.serve(&request).answers(&request), "{bytes:02x?}");
            bbu.step(&Inputs::default(), Instant(turn * 1_000_000));
        }
    }
}

#[test]
fn the_control_socket_answers_whatever_line_it_is_sent() {
    let folder = tempfile::tempdir().unwrap();
    let pmc = Pmc::with(folder.path(), "[bbu_bus]\ndevice = 'none'");
    let requests = [
        r#"{"read":{"slot":5,"first":65530,"count":125}}"#,
        r#"{"write":{"slot":1,"first":291,"values":[1,2]}}"#,
        r#"{"tell":[{"ChargeLimit":"1.5A"},[0,7]]}"#,
        r#"{"events":{"after":18446744073709551615,"before":0,"newest":true,"kinds":[]}}"#,
    ];
    for line in requests.iter().flat_map(|request| damaged(request.as_bytes(), 500)) {
        let (mut stream, mut reply) =
            (UnixStream::connect(folder.path().join("pmc.sock")).unwrap(), String::new());
        stream
            .write_all(&[&line[..], b"\n"].concat())
            .and_then(|()| stream.read_to_string(&mut reply))
            .unwrap();
        assert!(reply.starts_with("{\"Ok\"") || reply.starts_with("{\"Err\""), "{line:?}: {reply}");
    }
    assert!(pmc.run("status").is_ok());
}
