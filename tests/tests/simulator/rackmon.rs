//! What rackmon makes of a live shelf: its reads, and its way of showing a register.

use rack_tests::gate_rig::{Got, read, write};
use rack_tests::port::Port;
use rack_tests::process::{Pmc, Sim, eventually, outcome, program};
use serde_json::Value;

/// Every entry of rackmon's ORV2 map lies in one of these, as first register and count.
const ORV2_SPANS: [(u16, u16); 13] = [
    (0, 8),
    (16, 8),
    (32, 8),
    (48, 4),
    (56, 4),
    (64, 16),
    (96, 4),
    (104, 2),
    (107, 55),
    (163, 3),
    (208, 6),
    (215, 3),
    (262, 45),
];

#[track_caller]
fn words(monitor: &mut Port, address: u8, first: u16, count: u16) -> Vec<u16> {
    match monitor.ask(&read(address, first, count)) {
        Got::Values(words) => words,
        other => panic!("{first}+{count}: {other:?}"),
    }
}

/// A rack that starts its own PMC would also wait until that had read every BBU whole.
fn shelf() -> (Sim, Pmc, Port) {
    let sim = Sim::up("--shelves 1 --no-pmc");
    let pmc = Pmc::start(&sim.path("shelf0.toml"));
    let monitor = Port::open(&sim.path("rack.tty"));
    (sim, pmc, monitor)
}

fn own_map(options: &[&str]) -> Vec<Value> {
    let text = outcome(program("pmc").arg("rackmon-map").args(options)).unwrap();
    let map: Value = serde_json::from_str(&text).unwrap();
    map["registers"].as_array().unwrap().clone()
}

fn entry<'a>(map: &'a [Value], name: &str) -> &'a Value {
    map.iter().find(|entry| entry["name"] == name).unwrap()
}

/// The number that rackmon shows for a `FLOAT` entry of one word.
fn shown(monitor: &mut Port, entry: &Value) -> f64 {
    let word = words(monitor, 0x10, entry["begin"].as_u64().unwrap() as u16, 1)[0];
    let steps = if entry["sign"] == true { f64::from(word as i16) } else { f64::from(word) };
    let fraction = steps / entry["precision"].as_f64().unwrap().exp2();
    fraction * entry["scale"].as_f64().unwrap_or(1.0) + entry["shift"].as_f64().unwrap_or(0.0)
}

#[test]
fn a_v2_shelf_answers_every_entry_of_the_orv2_map_and_invents_no_value() {
    let sim = Sim::up("--shelves 1 --shelf-type v2");
    let mut monitor = Port::open(&sim.path("rack.tty"));
    for (first, count) in ORV2_SPANS {
        words(&mut monitor, 160, first, count);
    }
    assert_eq!(words(&mut monitor, 160, 0, 8), [0; 8], "the power module's model");
    assert_eq!(words(&mut monitor, 160, 127, 2), [100u16.swap_bytes(), 0x8000], "charge, and the mains");
    assert_eq!(words(&mut monitor, 160, 152, 1), [0xFFFF], "a fan");
    for (first, count) in [(208, 6), (215, 3), (291, 2)] {
        assert_eq!(words(&mut monitor, 160, first, count), vec![0; count.into()], "flags at {first}");
    }
    assert_eq!(monitor.ask(&write(160, 298, &[0x7000, 0])), Got::Done, "rackmon sets the clock first");
}

#[test]
fn no_flag_word_of_an_hpr_pmm_is_a_filler_of_ones() {
    let (_sim, _pmc, mut monitor) = shelf();
    for register in 87..=93 {
        assert_ne!(words(&mut monitor, 0x10, register, 1), [0xFFFF], "{register}");
    }
    for register in [91, 124] {
        assert_eq!(words(&mut monitor, 0x10, register, 1), [0], "{register}");
    }
}

#[test]
fn the_controllers_map_shows_celsius_while_the_register_keeps_its_kelvin() {
    let (sim, _pmc, mut monitor) = shelf();
    let true_celsius = sim.state()["shelves"][0]["bbus"][0]["cell_temp_c"].as_f64().unwrap();
    let word =
        eventually("a reading", || Some(words(&mut monitor, 0x10, 257, 1)[0]).filter(|&word| word != 0xFFFF));
    assert!((f64::from(word) / 10.0 - 273.15 - true_celsius).abs() < 3.0, "{word}");
    let celsius = shown(&mut monitor, entry(&own_map(&[]), "Module1_Temp1"));
    assert!((celsius - true_celsius).abs() < 3.0, "{celsius}");
}

#[test]
fn the_controllers_map_shows_no_number_for_a_sensor_that_the_board_lacks() {
    let (_sim, _pmc, mut monitor) = shelf();
    assert_eq!(words(&mut monitor, 0x10, 125, 1), [0x8000]);
    for entry in own_map(&[]).iter().filter(|entry| entry["format"] == "FLOAT") {
        assert_ne!(shown(&mut monitor, entry), -256.0, "{entry}");
    }
    assert_eq!(words(&mut monitor, 0x10, 484, 4), [0; 4]);
    assert_eq!(entry(&own_map(&["--board-sensor"]), "Board_Temperature")["begin"], 125);
}
