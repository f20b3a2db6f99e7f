//! The simulated PSUs: their physics in simulated time, and their registers on a bare line.

use rack_tests::gate_rig::{Got, read, write};
use rack_tests::port::Port;
use rack_tests::process::Sim;
use rack_tests::rack_rig::RackRig;
use shelf_sim::{Generation, PsuState};

fn rack() -> RackRig {
    RackRig::with(|setup| setup.psus = true)
}

fn psus(rig: &RackRig) -> Vec<PsuState> {
    rig.rack.state().psu_shelves.remove(0).psus
}

#[test]
fn the_psus_share_the_true_current_unequally_and_draw_more_than_they_give() {
    let rig = rack();
    let total = rig.rack.state().psu_a;
    let psus = psus(&rig);
    assert!((psus.iter().map(|psu| psu.output_a).sum::<f64>() - total).abs() < 0.001);
    for psu in &psus {
        let error = (psu.output_a / (total / 6.0) - 1.0).abs();
        assert!(error > 0.0001 && error < 0.04, "{psu:?}");
        assert!((0.96..0.98).contains(&(psu.output_w / psu.input_w)), "{psu:?}");
    }
}

#[test]
fn neither_psu_shelves_nor_the_hpr_map_changes_what_a_seed_does() {
    let outage = |psus, generation| {
        let mut rig = RackRig::with(|setup| {
            setup.psus = psus;
            setup.generations = vec![generation];
        });
        rig.play("ac off; advance 50s; ac on; advance 70s");
        (rig.bbu(3).pack_v, rig.rack.state().min_bus_v, rig.events)
    };
    assert_eq!(outage(true, Generation::Hpr), outage(false, Generation::Classic));
}

#[test]
fn the_others_take_the_load_of_a_psu_that_is_pulled_unfed_or_failed() {
    let mut rig = rack();
    let before = rig.rack.state().bus_v;
    rig.play("psu 0 0 pull; psu 0 1 ac off; psu 0 2 fail; advance 1s");
    let flags: Vec<_> = psus(&rig).iter().map(|psu| (psu.awake, psu.ac, psu.output_w > 2900.0)).collect();
    assert_eq!(flags[..3], [(false, false, false), (true, false, false), (true, true, false)]);
    assert_eq!(flags[3..], [(true, true, true); 3]);
    let droop = before - rig.rack.state().bus_v;
    assert!((0.2..0.3).contains(&droop) && rig.events.is_empty(), "{droop} V");

    rig.play("psu 0 0 insert; psu 0 1 ac on; psu 0 2 repair; advance 1s");
    assert!((rig.rack.state().bus_v - before).abs() < 0.001);
}

#[test]
fn the_bbus_step_in_when_too_few_psus_are_left() {
    let mut rig = rack();
    rig.play("psu 0 0 fail; psu 0 1 fail; psu 0 2 fail; psu 0 3 fail; psu 0 4 fail; advance 1s");
    assert!(rig.bbu(0).output_a > 5.0 && rig.rack.state().bus_v > 46.0);
    rig.play("psu 0 5 pull; advance 1s");
    let state = rig.rack.state();
    assert!(state.psu_a == 0.0 && !state.ac && state.bus_v > 46.0, "{state:?}");
}

#[test]
fn taking_every_psus_mains_is_an_outage_with_the_same_hold_up() {
    let mut one_by_one = rack();
    one_by_one.play("psu all all ac off; advance 1s; psu all all ac on; advance 5s");
    assert_eq!(one_by_one.events, rack().play("ac off; advance 1s; ac on; advance 5s").events);
    assert!(one_by_one.rack.state().min_bus_v > 46.0 && !one_by_one.events.is_empty());
}

#[test]
fn a_psu_lives_off_the_bus_until_the_backup_ends_and_counts_what_happened() {
    let sim = Sim::up("--shelves 1 --psus --no-pmc --clock manual");
    let mut port = Port::open(&sim.path("psu0.tty"));
    assert_eq!(port.ask(&write(0xC2, 98, &[0x7000, 0])), Got::Done);
    sim.ctl("ac off; advance 10.5s");
    assert_eq!(port.ask(&read(0xC2, 98, 2)), Got::Values(vec![0x7000, 10]));
    assert_eq!(port.ask(&read(0xC2, 60, 2)), Got::Values(vec![1, 0x101]));
    assert_eq!(port.ask(&read(0xC2, 87, 3)), Got::Values(vec![0; 3]), "the input side");

    assert_eq!(sim.ctl("advance 2m")["psu_shelves"][0]["psus"][2]["awake"], false);
    assert!(port.timed(&read(0xC2, 8, 1), std::time::Duration::from_millis(200)).is_none());
    sim.ctl("ac on; advance 1.5s");
    assert_eq!(port.ask(&read(0xC2, 54, 4)), Got::Values(vec![0, 1, 2, 1]), "seconds on, starts and outages");
}

#[test]
fn an_hpr_psu_remembers_the_range_of_the_bus() {
    let sim = Sim::up("--shelf-type hpr --shelves 1 --psus --no-pmc --clock manual");
    let mut port = Port::open(&sim.path("psu0.tty"));
    for (commands, lowest) in
        [("advance 1s", 50.0..51.0), ("ac off; advance 1s; ac on; advance 5s", 46.0..48.5)]
    {
        sim.ctl(commands);
        let Got::Values(words) = port.ask(&read(0x90, 113, 4)) else { panic!("no values") };
        let volts: Vec<f64> = words.iter().map(|&word| f64::from(word) / 1024.0).collect();
        assert!((50.5..51.5).contains(&volts[0]) && lowest.contains(&volts[1]), "{volts:?}");
        assert_eq!(volts[..2], volts[2..]);
    }
}

#[test]
fn a_psu_refuses_what_it_lacks_or_would_not_carry_out_and_can_have_quirks() {
    let sim = Sim::up("--shelf-type v3,hpr --psus --no-pmc --clock manual");
    for (line, address, hole) in [("psu0.tty", 0xC0, 65), ("psu1.tty", 0xD0, 100)] {
        let mut port = Port::open(&sim.path(line));
        assert_eq!(port.ask(&read(address, hole - 1, 2)), Got::Exception(2));
        assert_eq!(port.ask(&write(address, 80, &[0])), Got::Exception(2));
        assert_eq!(port.ask(&write(address, 94, &[0x8000])), Got::Exception(3), "a power cycle");
        assert_eq!(port.ask(&write(address, 96, &[100])), Got::Done);
    }
    let state = sim.ctl("psu 1 0 quirk hole 80 filler 7; advance 10s");
    let rpm = |slot: usize| state["psu_shelves"][1]["psus"][slot]["fan_rpm"].as_f64().unwrap();
    assert!(rpm(0) > 1.3 * rpm(1), "{state}");
    assert_eq!(Port::open(&sim.path("psu1.tty")).ask(&read(0xD0, 80, 1)), Got::Values(vec![7]));
}

#[test]
fn psu_commands_say_what_they_need() {
    let error =
        |mut rig: RackRig, text: &str| rig.rack.apply(&text.parse().unwrap()).unwrap_err().to_string();
    assert!(error(RackRig::with(|_| {}), "psu 0 0 pull").contains("--psus"));
    assert!(error(rack(), "psu-pmc 0 off").contains("pmc = true"));
    assert!(error(rack(), "psu 1 0 pull").contains("there is no shelf 1"));
}
