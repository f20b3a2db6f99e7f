use crate::prelude::*;

type Cause = fn(&mut BbuRig, i32);

fn one_cell(rig: &mut BbuRig, millivolts: i32) {
    rig.cell(4, millivolts);
}

fn one_sensor(rig: &mut BbuRig, temperature: i32) {
    rig.cell_temperature(temperature);
}

/// Each permanent fault: its cause, a value just inside its limit, one at it, and its bit in register 105.
const PERMANENT: [(Cause, i32, i32, u8); 8] = [
    (one_cell, 4229, 4230, 0),
    (one_cell, 2001, 2000, 1),
    (one_sensor, 849, 850, 2),
    (|rig, current| rig.pack_current = Some(current), 299, 300, 4),
    (|rig, current| rig.pack_current = Some(current), -999, -1000, 5),
    (|rig, speed| rig.fan_speed = Some(speed), 501, 500, 7),
    (|rig, blown| rig.pack().charge_fuse_blown = blown == 1, 0, 1, 8),
    (|rig, blown| rig.pack().discharge_fuse_blown = blown == 1, 0, 1, 8),
];

fn after(cause: Cause, value: i32) -> BbuRig {
    let mut rig = BbuRig::standby();
    cause(&mut rig, value);
    rig.run(secs(6));
    rig
}

#[test]
fn permanent_faults_trip_at_their_limits_and_not_before() {
    for (cause, safe, limit, bit) in PERMANENT {
        assert_eq!(after(cause, safe).word(105), 0, "{safe}");
        assert_eq!(after(cause, limit).word(105), 1 << bit, "{limit}");
    }
}

#[test]
fn a_permanent_fault_stops_everything_and_nothing_clears_it() {
    for (cause, _, limit, bit) in PERMANENT {
        let mut rig = after(cause, limit);
        rig.inputs = BbuRig::standby().inputs;
        rig.pack_current = None;
        rig.fan_speed = None;
        rig.cells(3800).write(313, 1).run(secs(10)).power_cycle().run(secs(10)).write(313, 1).run(secs(1));
        assert_eq!((rig.state(), rig.word(105), rig.word(104) >> 14), (State::Fault, 1 << bit, 0b11));
        let outputs = *rig.bus(47_000).run(secs(1)).outputs();
        assert_eq!((outputs.converter, outputs.fan.0, outputs.leds.fault), (Converter::Off, 0, Led::On));
        assert!(outputs.alert && outputs.pulls.redundancy_lost && !outputs.pulls.sync_start);
    }
}

#[test]
fn faults_that_share_a_flag_are_all_listed_and_all_set_it() {
    use bbu_fw::Fault::{CanSilent, CellHigh, CellOverVoltage};
    let rig = &mut after(one_cell, 4230);
    assert!(rig.bbu.faults().eq([CellOverVoltage, CellHigh]));
    assert_eq!([104, 179, 180].map(|register| rig.bit(register, 9)), [true; 3]);

    let mut alone = BbuRig::standby();
    alone.peers.clear();
    assert!(alone.run(secs(4)).bbu.faults().eq([CanSilent]));
}

#[test]
fn cells_that_cannot_be_balanced_are_a_permanent_fault() {
    let mut within = BbuRig::standby();
    assert_eq!(within.cell(0, 3957).run(hours(100)).word(105), 0);
    let mut beyond = BbuRig::standby();
    assert_eq!(beyond.cell(0, 3950).run(hours(47)).word(105), 0);
    assert_eq!(beyond.run(hours(2)).word(105), 1 << 3);
}

#[test]
fn a_glitch_is_ignored_but_one_that_keeps_coming_is_not() {
    let mut rig = BbuRig::standby();
    for _ in 0..20 {
        rig.cell(0, 4300).run(ms(400)).cell(0, 4000).run(secs(2));
    }
    assert_eq!(rig.word(105), 0);
    for _ in 0..10 {
        rig.cell(0, 4300).run(ms(100)).cell(0, 4000).run(ms(100));
    }
    assert_eq!(rig.word(105), 1);
}

#[test]
fn each_recoverable_fault_trips_and_releases_at_its_levels() {
    let all_cells: Cause = |rig, millivolts| {
        rig.pack().voltage = Millivolts(rig.cells(millivolts / 11).pack().voltage.0 + millivolts % 11)
    };
    // Cause; safe, tripping, holding and releasing values; flag; and bits 14 and 15 of register 104.
    type Rule = (Cause, [i32; 4], (u16, u8), u16);
    let rules: [Rule; 10] = [
        (one_cell, [4119, 4120, 4051, 4050], (104, 9), 0b01),
        (all_cells, [44_799, 44_800, 44_201, 44_200], (104, 8), 0b01),
        (one_cell, [2501, 2500, 3399, 3400], (104, 11), 0b10),
        (all_cells, [28_600, 28_599, 37_399, 37_400], (104, 10), 0b10),
        (one_sensor, [779, 780, 651, 650], (157, 5), 0b11),
        (|rig, t| rig.board().discharger = DeciCelsius(t), [1149, 1150, 951, 950], (157, 4), 0b10),
        (|rig, t| rig.board().charger = DeciCelsius(t), [999, 1000, 801, 800], (157, 2), 0b01),
        (|rig, t| rig.board().inlet = DeciCelsius(t), [549, 550, 451, 450], (157, 0), 0b01),
        (|rig, t| rig.board().outlet = DeciCelsius(t), [749, 750, 601, 600], (157, 1), 0b01),
        (|rig, bus| rig.inputs.bus = Millivolts(bus), [53_499, 53_500, 53_001, 53_000], (156, 0), 0b01),
    ];
    for (cause, values, (register, bit), stops) in rules {
        let mut rig = BbuRig::standby();
        for (value, tripped) in values.into_iter().zip([false, true, true, false]) {
            cause(&mut rig, value);
            assert_eq!(rig.run(secs(3)).bit(register, bit), tripped, "at {value}");
            assert!(!tripped || rig.word(104) >> 14 == stops, "at {value}");
        }
        assert_eq!(rig.word(105), 0);
    }
}

#[test]
fn latched_faults_trip_at_their_levels_and_wait_to_be_cleared() {
    let charging = || BbuRig::with(Policy::Orv3, 3800);
    let discharging = || BbuRig::backing_up(0);
    let output: Cause = |rig, volts| rig.bus(volts.min(48_400)).output_voltage = Some(volts);
    type Latch = (fn() -> BbuRig, Cause, i32, i32, (u16, u8));
    let rules: [Latch; 3] = [
        (charging, |rig, current| rig.pack_current = Some(current), 5999, 6000, (156, 3)),
        (discharging, output, 44_001, 44_000, (154, 4)),
        (charging, |rig, volts| rig.inputs.power.auxiliary = Millivolts(volts), 13_499, 13_500, (155, 3)),
    ];
    for (start, cause, safe, limit, (register, bit)) in rules {
        let mut rig = start();
        cause(&mut rig, safe);
        assert!(!rig.run(secs(1)).bit(register, bit), "{safe}");
        cause(&mut rig, limit);
        assert!(rig.run(ms(600)).bit(register, bit) && rig.outputs().converter == Converter::Off, "{limit}");
        rig.inputs = start().inputs;
        rig.pack_current = None;
        rig.output_voltage = None;
        assert!(rig.run(mins(5)).bit(register, bit));
        assert!(
            !rig.write(313, 1).run(secs(2)).bit(register, bit) && rig.outputs().converter != Converter::Off
        );
    }
}

#[test]
fn an_output_of_52_5_v_latches_the_discharger_off() {
    let mut rig = BbuRig::backing_up(0);
    rig.bus(52_000).output_voltage = Some(52_499);
    assert!(!rig.run(ms(100)).bit(154, 2) && rig.is_discharging());
    rig.output_voltage = Some(52_500);
    assert!(rig.run(ms(6)).bit(154, 2) && !rig.is_discharging());
    rig.bus(47_500).output_voltage = None;
    assert!(rig.run(mins(5)).bit(154, 2));
    assert!(!rig.write(313, 1).run(secs(2)).bit(154, 2) && rig.is_discharging());
}

#[test]
fn the_packs_current_is_judged_against_six_cells_not_one() {
    for (current, trips) in [(-31_000, false), (-179_999, false), (-180_000, true)] {
        let mut rig = BbuRig::backing_up(60_000);
        rig.pack_current = Some(current);
        assert_eq!(rig.run(ms(500)).bit(104, 12), trips, "{current} mA");
    }
}

#[test]
fn an_emptied_pack_stops_short_of_damage_and_recovers_with_ac() {
    let mut rig =
        RackRig::after("charge 0 all 20; advance 1s; write 0 all 289 240; load 12000; ac off; advance 5m");
    assert!(rig.rack.state().bus_v < 1.0);
    assert_eq!((0..6).map(|slot| rig.word(slot, 105)).max(), Some(0));
    rig.play("ac on; advance 7h");
    assert!(
        rig.rack
            .state()
            .bbus()
            .all(|bbu| bbu.state == State::Standby && bbu.charge_percent > 99.0 && bbu.faults.is_empty())
    );
}

#[test]
fn a_cell_monitor_that_is_silent_from_the_start_is_a_fault_with_unknown_readings() {
    let mut rig = BbuRig::asleep(Policy::Orv3);
    let pack = rig.inputs.pack.take();
    rig.bus(50_750).run(secs(2));
    assert_eq!(
        [109, 122, 126, 128, 131, 129].map(|register| rig.word(register)),
        [0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF, 0x8000]
    );
    assert_eq!(
        (rig.state(), rig.word(104), rig.bit(107, 6), rig.word(105)),
        (State::NotReady, 0xC008, true, 0)
    );
    rig.inputs.pack = pack;
    assert_eq!((rig.run(secs(3)).state(), rig.word(126)), (State::Standby, 100));
}

#[test]
fn an_implausible_reading_is_a_sensor_fault_and_never_a_permanent_one() {
    let causes: [(Cause, i32, u16); 6] = [
        (one_cell, 0, 0xC008),
        (one_cell, 5001, 0xC008),
        (|rig, volts| rig.pack().voltage = Millivolts(volts), 42_900, 0xC008),
        (one_sensor, 1501, 0x6000),
        (|rig, _| rig.inputs.temperatures = None, 0, 0x6000),
        (|rig, _| rig.inputs.fan = None, 0, 0x6000),
    ];
    for (cause, value, status) in causes {
        let mut rig = after(cause, value);
        assert_eq!((rig.word(104), rig.word(105)), (status, 0), "{value}");
    }
}

#[test]
fn a_false_bus_reading_takes_one_unit_out_and_raises_no_siren() {
    let mut rig = RackRig::after("fault 0 1 bus-sense 0; advance 2m");
    assert_eq!(
        (rig.bbu(1).state, rig.bbu(0).state, rig.word(1, 147)),
        (State::Fault, State::Standby, 0xFFFF)
    );
    assert!(rig.times_of(Change::Siren(true)).is_empty());
}

#[test]
fn any_one_failure_leaves_the_other_five_to_hold_the_bus() {
    let kinds = [
        "cell-voltage 4.25",
        "cell-temp 86",
        "fan",
        "fuse",
        "discharger",
        "cell-monitor",
        "discharge-fet",
        "charge-fet",
    ];
    for kind in kinds {
        let rig = RackRig::after(&format!("load 15000; fault 0 4 {kind}; advance 10s; ac off; advance 80s"));
        assert!(
            rig.rack.state().min_bus_v > 47.3 && rig.bbu(4).alert && rig.bbu(3).faults.is_empty(),
            "{kind}"
        );
    }
}
