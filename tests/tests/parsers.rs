//! Seeded damage to valid input, for each parser of ours. `tests/fuzz` searches the same properties further.
#![allow(clippy::unwrap_used, clippy::panic)]

use fastrand::Rng;
use rack_tests::process::Pmc;
use rack_tests::properties;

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

/// Every example must be valid, and some of its damaged copies not.
fn holds(name: &str, count: usize, property: impl Fn(&[u8]) -> bool) {
    for sound in properties::examples(name) {
        assert!(property(&sound), "{sound:02x?}");
        assert!(damaged(&sound, count).filter(|bytes| !property(bytes)).count() > 0);
    }
}

#[test]
fn any_traffic_makes_the_gate_send_only_whole_frames_to_its_own_bbus() {
    holds("rtu", 3000, properties::rtu);
}

#[test]
fn a_can_frame_keeps_its_meaning_and_crosses_the_bridge_at_most_once() {
    holds("can", 10_000, properties::can);
}

#[test]
fn a_damaged_image_is_refused_or_is_the_same_image() {
    holds("image", 2000, properties::image);
}

#[test]
fn a_bbu_starts_on_any_memory_and_answers() {
    holds("stored", 3000, properties::stored);
}

#[test]
fn a_fru_with_right_checksums_and_wrong_contents_gives_printable_text_or_an_error() {
    holds("fru", 50_000, properties::fru);
}

#[test]
fn the_control_socket_answers_whatever_line_it_is_sent() {
    let folder = tempfile::tempdir().unwrap();
    let pmc = Pmc::with(folder.path(), "[bbu_bus]\ndevice = 'none'");
    holds("control", 400, |line| properties::control(&folder.path().join("pmc.sock"), line));
    assert!(pmc.run("status").is_ok());
}
