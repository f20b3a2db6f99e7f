use bbu_fw::Leds;
use orv3_common::time::Instant;

use crate::prelude::*;

fn leds(rig: &BbuRig) -> [Led; 4] {
    let Leds { ok, low_voltage, end_of_life, fault } = rig.outputs().leds;
    [ok, low_voltage, end_of_life, fault]
}

fn duty(rig: &mut BbuRig) -> i32 {
    rig.run(secs(1)).outputs().fan.0
}

#[test]
fn the_ok_led_is_solid_when_ready_and_blinks_slowly_when_charging() {
    let mut ready = BbuRig::standby();
    assert_eq!((leds(&ready), ready.word(166)), ([Led::On, Led::Off, Led::Off, Led::Off], 0b01));
    let mut charging = BbuRig::with(Policy::Orv3, 3800);
    assert_eq!((leds(&charging)[0], charging.word(166)), (Led::SlowBlink, 0b10));
}

#[test]
fn the_low_v_led_is_solid_under_30_percent_and_blinks_when_discharging() {
    for (cells, charge, led) in [(3608, 30, Led::Off), (3605, 29, Led::On)] {
        let mut rig = BbuRig::with(Policy::Orv3, cells);
        assert_eq!((rig.word(126), leds(&rig)[1]), (charge, led));
    }
    assert_eq!(BbuRig::backing_up(50_000).word(166), 0b1001);
}

#[test]
fn the_fault_led_blinks_for_a_passing_fault_or_to_locate_and_is_solid_for_a_permanent_one() {
    let mut rig = BbuRig::standby();
    assert_eq!(leds(rig.write(292, 1).run(ms(1)))[3], Led::Blink);
    assert_eq!(leds(rig.write(292, 0).run(ms(1)))[3], Led::Off);
    assert_eq!(rig.cell_temperature(800).run(secs(1)).word(166), 0x80);
    assert_eq!(rig.cell_temperature(860).run(secs(1)).word(166), 0x40);
    assert_eq!(rig.write(292, 1).run(ms(1)).word(166), 0x80);
}

#[test]
fn blinking_is_half_a_second_each_way_and_a_second_for_charging() {
    let pattern =
        |led: Led| [0, 499, 500, 999, 1000, 1999, 2000].map(|at| u8::from(led.is_lit(Instant(at * 1000))));
    assert_eq!(pattern(Led::Blink), [1, 1, 0, 0, 1, 0, 1]);
    assert_eq!(pattern(Led::SlowBlink), [1, 1, 1, 1, 0, 0, 1]);
}

#[test]
fn the_check_button_shows_a_sleeping_units_health_for_10_s() {
    let press = |rig: &mut BbuRig| {
        assert_eq!(leds(rig.run(secs(1))), [Led::Off; 4]);
        rig.inputs.pins.check_button = true;
        let shown = leds(rig.run(ms(9999)));
        assert_eq!((leds(rig.run(ms(1))), rig.state()), ([Led::Off; 4], State::Sleep));
        shown
    };
    assert_eq!(press(&mut BbuRig::asleep(Policy::Orv3)), [Led::On, Led::Off, Led::Off, Led::Off]);
    assert_eq!(press(BbuRig::asleep(Policy::Orv3).cells(3550)), [Led::Off, Led::On, Led::Off, Led::Off]);
    let mut failed = BbuRig::standby();
    failed.cell(0, 4250).run(secs(1)).cell(0, 4000).bus(0).power_cycle();
    assert_eq!(press(&mut failed), [Led::Off, Led::Off, Led::Off, Led::On]);
}

#[test]
fn the_fan_follows_the_mode_and_the_hottest_of_its_tables() {
    let idle = duty(&mut BbuRig::standby());
    let charging = duty(&mut BbuRig::with(Policy::Orv3, 3800));
    assert!(0 < idle && idle < charging && charging < duty(&mut BbuRig::backing_up(50_000)));
    let heats: [fn(&mut BbuRig, DeciCelsius); 3] = [
        |rig, t| rig.board().inlet = t,
        |rig, t| rig.pack().temperatures[2] = t,
        |rig, t| rig.board().discharger = t + t,
    ];
    for heat in heats {
        let mut rig = BbuRig::standby();
        let duties = [420, 460, 540].map(|temperature| {
            heat(&mut rig, DeciCelsius(temperature));
            duty(&mut rig)
        });
        assert!(idle < duties[0] && duties[0] < duties[1] && duties[2] >= 95, "{duties:?}");
    }
}

#[test]
fn the_fan_runs_flat_out_when_a_temperature_is_unknown() {
    let mut rig = BbuRig::standby();
    rig.inputs.temperatures = None;
    assert_eq!((duty(&mut rig), rig.word(148)), (100, 0x8000));
}

#[test]
fn the_fan_does_not_hunt() {
    let mut rig = RackRig::after(
        "ambient 38; advance 3h; write 0 all 289 240; load 18000; ac off; advance 200s; ac on",
    );
    let mut speeds = vec![rig.word(0, 152)];
    let mut reversals = 0;
    for _ in 0..2000 {
        let speed = rig.play("advance 5s").word(0, 152);
        if speed.abs_diff(speeds[speeds.len() - 1]) > 100 {
            reversals += usize::from(matches!(speeds[..], [.., a, b] if (a < b) != (b < speed)));
            speeds.push(speed);
        }
    }
    assert!(speeds.len() > 3 && reversals <= 2, "{speeds:?}");
}

#[test]
fn the_fan_override_raises_the_speed_but_never_starves_cooling() {
    let mut rig = BbuRig::standby();
    assert_eq!(duty(rig.write(293, 80)), 80);
    assert_eq!(duty(rig.write(293, 1).cell_temperature(600)), 100);
    assert_eq!(rig.try_write(293, &[101]), Some(3));
}

#[test]
fn a_stopped_fan_shuts_the_unit_down_even_in_a_backup() {
    let mut rig = RackRig::after("ac off; advance 1s; fault 0 0 fan; advance 10s");
    assert_eq!([rig.word(0, 104) & 0x40, rig.word(0, 153) & 0x10, rig.word(0, 166)], [0x40, 0x10, 0x40]);
    assert_eq!((rig.bbu(0).state, rig.bbu(0).output_a), (State::Fault, 0.0));
}
