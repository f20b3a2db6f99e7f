//! The RTU framer on a hostile line.
#![allow(clippy::unwrap_used)]

use orv3_common::modbus::{Pdu, Span};
use orv3_common::rtu::{Baud, Frame, Framer, Role};
use orv3_common::time::{Instant, Micros};
use proptest::prelude::*;

const OURS: u8 = 0x40;

/// A framer with a clock, fed as a shell would feed it.
struct Listener {
    framer: Framer,
    now: Instant,
    heard: Vec<Frame>,
}

impl Listener {
    fn new(role: Role) -> Self {
        Self { framer: Framer::new(Baud::DEFAULT, role), now: Instant(1_000_000), heard: vec![] }
    }

    fn server() -> Self {
        Self::new(Role::Server([OURS].into_iter().collect()))
    }

    fn drain(&mut self) {
        self.heard.extend(std::iter::from_fn(|| self.framer.pop(self.now)));
    }

    fn hear(&mut self, bytes: &[u8]) -> &mut Self {
        for &byte in bytes {
            self.framer.push(byte, self.now);
            self.drain();
        }
        self
    }

    fn pause(&mut self, micros: u64) -> &mut Self {
        let end = self.now + Micros(micros);
        while self.framer.deadline() <= end {
            self.now = self.now.max(self.framer.deadline());
            self.drain();
        }
        self.now = end;
        self
    }

    fn ours(&self) -> Vec<Frame> {
        self.heard.iter().filter(|frame| frame.address == OURS).cloned().collect()
    }
}

fn frame(address: u8, pdu: &[u8]) -> Frame {
    Frame { address, pdu: Pdu::new(pdu).unwrap() }
}

fn poll() -> Frame {
    Frame { address: OURS, pdu: Pdu::read(Span::new(8, 1)) }
}

#[test]
fn the_checksum_matches_a_known_frame() {
    assert_eq!(frame(1, &[3, 0, 0, 0, 10]).encode(), [1, 3, 0, 0, 0, 10, 0xC5, 0xCD]);
    assert_eq!(Frame::decode(&[1, 3, 0, 0, 0, 10, 0xC5, 0xCC]), None);
}

#[test]
fn the_gap_is_three_and_a_half_characters_with_a_floor() {
    assert_eq!(Baud::DEFAULT.gap(), Micros(2006));
    assert_eq!(Baud::new(115_200).unwrap().gap(), Micros(1750));
}

#[test]
fn a_known_function_is_framed_without_waiting_for_silence() {
    assert_eq!(Listener::server().hear(&poll().encode()).ours(), [poll()]);
}

#[test]
fn a_stray_zero_byte_does_not_cost_the_first_poll() {
    for pause in [0, 3000, 50_000, 500_000] {
        let mut line = Listener::server();
        line.hear(&[0]).pause(pause).hear(&poll().encode()).pause(2006);
        assert_eq!(line.ours(), [poll()], "after {pause} µs");
        assert_eq!(line.framer.junk_bytes(), 1);
    }
}

#[test]
fn a_neighbours_exchange_is_skipped_whole_even_when_joined_to_ours() {
    let request = Frame { address: 0x60, pdu: Pdu::read(Span::new(0, 124)) };
    let reply = Frame { address: 0x60, pdu: Pdu::read_reply(&[0x4003; 124]) };
    let mut line = Listener::server();
    line.hear(&request.encode()).hear(&reply.encode()).hear(&poll().encode());
    assert_eq!(line.heard, [request, reply, poll()]);
    assert_eq!(line.framer.junk_bytes(), 0);
}

#[test]
fn a_request_inside_a_neighbours_data_is_not_taken_for_one() {
    let bait = Frame { address: OURS, pdu: Pdu::write(306, &[2]) }.encode();
    let reply = frame(0x60, &[&[3, 12, 7, 7][..], &bait, &[7, 7]].concat()).encode();
    for split in 1..reply.len() {
        let mut line = Listener::server();
        line.hear(&reply[..split]).pause(16_000).hear(&reply[split..]).pause(500_000);
        assert_eq!(line.ours(), [], "split at {split}");
    }
}

#[test]
fn a_vendor_function_is_framed_by_silence_even_when_split() {
    let reply = frame(OURS, &[0x42, 1, 2, 3, 4, 5, 6]);
    let bytes = reply.encode();
    let mut line = Listener::new(Role::Master);
    line.hear(&bytes[..4]).pause(16_000).hear(&bytes[4..]).pause(2005);
    assert_eq!(line.heard, []);
    assert_eq!(line.pause(1).heard, [reply]);
}

#[test]
fn a_request_ending_in_zero_is_not_cut_short_as_a_reply() {
    let trap = |request: &Frame| Frame::decode(&request.encode()[..7]).is_some();
    let spans = (0x200..0x300).flat_map(|first| (1..=125).map(move |count| Span::new(first, count)));
    let request = spans
        .flat_map(|span| (0x40..=0x45).map(move |address| Frame { address, pdu: Pdu::read(span) }))
        .find(trap)
        .unwrap();
    let mut line = Listener::new(Role::Server((0x40..=0x45).collect()));
    assert_eq!(line.hear(&request.encode()).heard, [request]);
}

#[test]
fn half_a_frame_is_given_up_after_a_long_silence() {
    let bytes = poll().encode();
    let mut line = Listener::server();
    line.hear(&bytes[..7]).pause(150_000).hear(&bytes[7..]).pause(150_000);
    assert_eq!(line.heard, []);
    assert_eq!(line.framer.junk_bytes(), 8);
}

#[test]
fn a_truncated_reply_does_not_swallow_the_next_request() {
    let cut = &frame(0x60, &[&[3, 200][..], &[0; 200]].concat()).encode()[..40];
    assert_eq!(Listener::server().hear(cut).pause(2100).hear(&poll().encode()).pause(2006).ours(), [poll()]);
    assert_eq!(Listener::server().hear(cut).hear(&poll().encode()).pause(25_000).ours(), [poll()]);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        cases: 2000,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_request_is_found_after_any_junk(
        junk in prop::collection::vec(any::<u8>(), 0..600),
        pause in prop_oneof![Just(0), 0..30_000u64],
    ) {
        // Once in 65536 times, the junk and the request together are a valid frame.
        prop_assume!(Frame::decode(&[&junk[..], &poll().encode()].concat()).is_none());
        let mut line = Listener::server();
        line.hear(&junk).pause(pause).hear(&poll().encode()).pause(25_000);
        prop_assert_eq!(line.ours(), [poll()]);
    }

    #[test]
    fn frames_survive_any_splitting_and_joining(
        writes in prop::collection::vec(prop::collection::vec(any::<u16>(), 1..=123), 1..5),
        chunks in prop::collection::vec((1..64usize, 0..16_000u64), 1..20),
    ) {
        let frames: Vec<_> = writes.iter().map(|w| Frame { address: OURS, pdu: Pdu::write(0, w) }).collect();
        let bytes: Vec<u8> = frames.iter().flat_map(Frame::encode).collect();
        let mut line = Listener::server();
        let mut rest = &bytes[..];
        for &(length, pause) in chunks.iter().cycle() {
            let (chunk, tail) = rest.split_at(length.min(rest.len()));
            line.hear(chunk).pause(pause);
            rest = tail;
            if rest.is_empty() {
                break;
            }
        }
        prop_assert_eq!(line.heard, frames);
    }
}
