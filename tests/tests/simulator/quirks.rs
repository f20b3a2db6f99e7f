//! Units and lines that are not like ours, as a master of one's own meets them.

use std::time::Duration;

use orv3_common::rtu::Frame;
use rack_tests::gate_rig::{Got, read, write};
use rack_tests::port::Port;
use rack_tests::process::{Sim, outcome, program};
use rack_tests::rack_rig::RackRig;
use serde_json::json;

/// For a reply that must come. Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(30);
/// For one that must not.
const SILENCE: Duration = Duration::from_millis(150);

fn shelf(options: &str) -> (Sim, Port) {
    let sim = Sim::up(&format!("--shelves 1 --no-pmc --clock manual {options}"));
    let port = Port::open(&sim.path("shelf0.tty"));
    (sim, port)
}

fn ask_once(port: &mut Port, request: &Frame, timeout: Duration) -> Got {
    Got::from(port.timed(request, timeout).map(|timed| timed.reply.pdu))
}

fn ask(port: &mut Port, request: &Frame) -> Got {
    ask_once(port, request, PATIENCE)
}

fn is_silent(port: &mut Port, request: &Frame) -> bool {
    ask_once(port, request, SILENCE) == Got::Nothing
}

/// Sends a request, and takes at least `count` bytes, whatever they are.
fn raw_reply(port: &mut Port, request: &Frame, count: usize) -> Vec<u8> {
    port.send(&request.encode());
    let mut bytes = Vec::new();
    while bytes.len() < count {
        let piece = port.receive(PATIENCE);
        assert!(!piece.is_empty(), "only {bytes:02X?} came");
        bytes.extend(piece);
    }
    bytes
}

#[test]
fn a_slow_unit_never_answers_early_and_is_deaf_until_it_has_answered() {
    let (sim, mut port) = shelf("--quirk 0:1:slow:50..80ms");
    for _ in 0..5 {
        assert!(port.timed(&read(0x41, 289, 1), PATIENCE).unwrap().first_byte >= Duration::from_millis(50));
    }
    sim.ctl("quirk 0 1 slow 2s");
    port.send(&read(0x41, 289, 1).encode());
    // Once a command has been answered, the simulator has taken the request too.
    sim.state();
    std::thread::sleep(Duration::from_millis(20));
    assert_eq!(ask(&mut port, &read(0x41, 163, 1)), Got::Values(vec![90]), "the reply to the first request");
}

#[test]
fn a_unit_that_needs_a_pause_misses_a_request_that_comes_too_soon() {
    let (sim, mut port) = shelf("--quirk 0:1:pause:10s --quirk 0:2:pause:10s:any");
    let values = Got::Values(vec![90]);
    assert_eq!(ask(&mut port, &read(0x42, 289, 1)), values);
    assert!(is_silent(&mut port, &read(0x42, 289, 1)), "after its own reply");
    assert!(is_silent(&mut port, &read(0x41, 289, 1)), "after its neighbour's");
    sim.ctl("quirk 0 1 pause 100ms");
    assert_eq!(ask(&mut port, &read(0x41, 289, 1)), values);
    assert_eq!(ask(&mut port, &read(0x41, 289, 1)), values);
}

#[test]
fn a_hole_refuses_by_an_exception_by_silence_or_with_a_filler() {
    let (sim, mut port) = shelf("--quirk 0:0:hole:120..125,290");
    sim.ctl(
        "quirk 0 1 hole 290 exception 4; quirk 0 2 hole 290 silence; quirk 0 3 hole 288,290 filler 0xABCD",
    );
    assert_eq!(ask(&mut port, &read(0x40, 110, 11)), Got::Exception(2));
    assert_eq!(ask(&mut port, &read(0x41, 289, 2)), Got::Exception(4));
    assert!(is_silent(&mut port, &read(0x42, 289, 2)));
    assert_eq!(ask(&mut port, &read(0x43, 288, 3)), Got::Values(vec![0xABCD, 90, 0xABCD]));
    for address in 0x40..=0x43 {
        assert_eq!(ask(&mut port, &read(address, 289, 1)), Got::Values(vec![90]));
    }

    assert_eq!(ask(&mut port, &write(0x40, 290, &[10])), Got::Exception(2));
    assert_eq!(ask(&mut port, &write(0x43, 290, &[10])), Got::Done);
    sim.ctl("quirk 0 all clear hole; advance 1ms");
    for address in [0x40, 0x43] {
        assert_eq!(ask(&mut port, &read(address, 290, 1)), Got::Values(vec![45]), "the write did nothing");
    }
}

#[test]
fn a_read_beyond_the_longest_is_refused() {
    let (_sim, mut port) = shelf("--quirk 0:0:longest-read:16 --quirk 0:1:longest-read:1:filler:7");
    assert!(matches!(ask(&mut port, &read(0x40, 104, 16)), Got::Values(_)));
    assert_eq!(ask(&mut port, &read(0x40, 104, 17)), Got::Exception(3));
    assert_eq!(ask(&mut port, &read(0x41, 289, 2)), Got::Values(vec![90, 7]));
}

#[test]
fn another_vendors_unit_has_the_common_map_and_none_of_our_registers() {
    let (_sim, mut port) = shelf("--quirk 0:0:foreign");
    for register in [0x2C0, 0x2F0, 0x2F1] {
        assert!(matches!(ask(&mut port, &read(0x41, register, 1)), Got::Values(_)));
        assert_eq!(ask(&mut port, &read(0x40, register, 1)), Got::Exception(2));
    }
    assert_eq!(ask(&mut port, &write(0x40, 0x2F2, &[4])), Got::Exception(2));
    assert_eq!(ask(&mut port, &read(0x40, 289, 1)), Got::Values(vec![90]));
    assert_eq!(ask(&mut port, &read(0x40, 0x302, 1)), Got::Values(vec![0]), "the update's status");
}

#[test]
fn each_kind_of_noise_does_its_own_damage() {
    let (sim, mut port) = shelf("");
    let request = read(0x40, 289, 1);
    let sound = raw_reply(&mut port, &request, 7);
    sim.ctl("quirk 0 0 zeros 100");
    assert_eq!(ask(&mut port, &request), Got::Values(vec![0]));
    sim.ctl("quirk 0 0 clear; quirk 0 0 ones 100");
    assert_eq!(ask(&mut port, &request), Got::Values(vec![0xFFFF]));
    sim.ctl("quirk 0 0 clear; quirk 0 0 lost 100");
    assert!(is_silent(&mut port, &request));
    sim.ctl("quirk 0 0 clear; quirk 0 0 corrupt 100");
    let damaged = raw_reply(&mut port, &request, 7);
    assert_eq!(damaged.iter().zip(&sound).map(|(one, other)| (one ^ other).count_ones()).sum::<u32>(), 1);
    sim.ctl("quirk 0 0 clear; quirk 0 0 stray 100");
    let mut longer = raw_reply(&mut port, &request, 8);
    while !longer.ends_with(&sound) {
        let piece = port.receive(PATIENCE);
        assert!(!piece.is_empty(), "{longer:02X?}");
        longer.extend(piece);
    }
}

#[test]
fn a_line_that_echoes_returns_the_request_before_the_reply() {
    let (sim, mut port) = shelf("--echo 0:bbu-line");
    let request = read(0x40, 289, 1);
    let bytes = raw_reply(&mut port, &request, 15);
    assert_eq!(bytes[..8], request.encode()[..]);
    sim.ctl("echo 0 bbu-line off; echo rack-line on; echo 0 rack-tap on");
    assert_eq!(raw_reply(&mut port, &request, 7), bytes[8..]);
    for line in ["rack.tty", "shelf0-rack.tty"] {
        assert_eq!(raw_reply(&mut Port::open(&sim.path(line)), &request, 8), bytes[..8]);
    }
}

#[test]
fn the_state_names_the_quirks_and_mistakes_are_refused() {
    let (sim, _) = shelf("--quirk 0:all:slow:5ms --echo rack-line");
    let state = sim.ctl("quirk 0 1 slow 50..200ms; quirk 0 1 hole 0x10..17; echo all bbu-line on");
    let bbus = &state["shelves"][0]["bbus"];
    assert_eq!(bbus[0]["quirks"], json!(["slow 5ms"]));
    assert_eq!(bbus[1]["quirks"], json!(["slow 50ms..200ms", "hole 16..17 exception 2"]));
    assert_eq!(state["shelves"][0]["echoes"], json!(["bbu-line"]));
    assert_eq!(state["rack_line_echoes"], true);

    let folder = tempfile::tempdir().unwrap();
    let up = |options: &str| {
        outcome(program("shelf-sim").args(["up", "--dir"]).arg(folder.path()).args(options.split(' ')))
            .unwrap_err()
    };
    assert!(up("--quirk 0:0:slw:1ms").contains("did you mean `slow`?"));
    assert!(up("--quirk 2:0:foreign").contains("there is no shelf 2"));
    assert!(up("--shelf-type v2 --quirk 0:0:foreign").contains("V2"));
}

/// What a controller in simulated time gets for 40 reads that it cannot take from its mirror.
fn reads_in_simulated_time(seed: u64, commands: &str) -> Vec<Got> {
    let mut rig = RackRig::with(|setup| {
        setup.pmc = true;
        setup.seed = seed;
    });
    rig.play("advance 5s").play(commands);
    let request = read(0x40, 0x302, 1);
    let mut replies = Vec::new();
    for _ in 0..40 {
        let ticket = rig.rack.submit(0, request.clone()).unwrap();
        let answer = loop {
            rig.play("advance 10ms");
            if let Some(answer) = rig.rack.controller(0).unwrap().take_answer(ticket) {
                break answer;
            }
        };
        replies.push(Got::from(answer.reply_to(&request)));
    }
    replies
}

#[test]
fn a_controller_in_simulated_time_meets_the_quirks_and_the_seed_repeats_them() {
    let commands = "quirk 0 0 hole 0x302 filler 7; quirk 0 0 zeros 50; quirk 0 0 slow 5..10ms";
    let replies = reads_in_simulated_time(1, commands);
    assert!(
        replies.contains(&Got::Values(vec![7])) && replies.contains(&Got::Values(vec![0])),
        "{replies:?}"
    );
    assert_eq!(replies, reads_in_simulated_time(1, commands));
    assert_ne!(replies, reads_in_simulated_time(2, commands));
}
