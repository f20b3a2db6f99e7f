//! Sound shelves whose units are slow, deaf, holed or noisy on Modbus. None of that may become a verdict.

use orv3_common::address::Slot;
use orv3_common::modbus::Exception;
use pmc::gate::Line;
use pmc_core::model::alarm::AlarmKind;
use pmc_core::model::records::Kind;
use pmc_core::profile::Quantity;
use rack_tests::gate_rig::*;
use rack_tests::stand_in::{Mischief, Refuses, StandIn, VendorBbu};

use crate::rig::{IN_BACKUP, ON_AC};

fn started(config: &str, change: impl Fn(&mut VendorBbu)) -> GateRig {
    GateRig::cold(&format!("{BOTH_LINES}{config}"), StandIn::of(change))
}

/// All that the history holds, but for the six units being found.
fn news(rig: &GateRig) -> Vec<&str> {
    let (found, others): (Vec<_>, Vec<_>) =
        rig.history.iter().map(|event| event.message.as_str()).partition(|text| text.ends_with("is present"));
    assert_eq!(found.len(), 6, "{found:?} {others:?}");
    others
}

fn count(rig: &GateRig, kind: Kind) -> usize {
    rig.history.iter().filter(|event| event.kind == kind).count()
}

fn set_all(rig: &mut GateRig, values: &[(u16, u16)]) {
    for slot in 0..6 {
        rig.shelf.unit(slot).registers.extend(values.iter().copied());
    }
}

/// Runs for so many seconds, in which every unit's charge must stay known.
fn knows_every_charge(rig: &mut GateRig, seconds: u64) {
    for _ in 0..seconds * 10 {
        rig.run(ms(100));
        let view = rig.report.as_ref().unwrap();
        for slot in Slot::ALL {
            let charge = view.slot(slot).measure(Quantity::Charge);
            assert_eq!(charge, Some(97.0), "slot {slot} at {:?}", rig.now);
        }
    }
}

fn timeouts(rig: &GateRig) -> u32 {
    rig.gate.slots(rig.now).iter().map(|slot| slot.timeouts).sum()
}

#[test]
fn a_sound_frame_of_zeros_or_ones_sounds_no_siren_and_is_no_news() {
    for (config, firsts) in [("", [104, 121]), ("[mirror]\nmax_age_ms = 0", [104, 164])] {
        let mut rig = started(config, |_| {}).warmed_up();
        for filler in [0, 0xFFFF] {
            for first in firsts.into_iter().chain([0, 8, 48, 52, 179, 288]) {
                rig.shelf.unit(2).mischief = vec![(first, Mischief::Fill(filler))];
                rig.run(ms(if first < 104 { 35_000 } else { 8000 }));
                assert_eq!(news(&rig), [""; 0], "{filler:#x} from {first}");
            }
        }
    }
}

#[test]
fn one_wrong_word_is_no_news() {
    let mut rig = started("", |_| {}).warmed_up();
    let words = [(104, 0x8000), (105, 1), (107, 0b10), (108, 0x10), (121, 9), (126, 0), (154, 1), (164, 0)];
    for (address, value) in words {
        let first = if address < 121 { 104 } else { 121 };
        rig.shelf.unit(2).mischief = vec![(first, Mischief::Misread { address, value })];
        knows_every_charge(&mut rig, 3);
        assert!(rig.shelf.unit(2).mischief.is_empty());
        assert_eq!(news(&rig), [""; 0], "{value:#x} at {address}");
    }
}

#[test]
fn one_units_siren_does_not_outweigh_five_until_the_siren_is_due() {
    let mut rig = started("", |unit| unit.registers.extend([(290, 45)])).warmed_up();
    set_all(&mut rig, &IN_BACKUP);
    rig.run(ms(5000));
    rig.shelf.unit(2).registers.insert(164, 0);
    rig.run(ms(38_000));
    assert_eq!(count(&rig, Kind::SirenOn), 0);
    rig.run(ms(5000));
    assert_eq!(count(&rig, Kind::SirenOn), 1);
}

#[test]
fn a_slow_line_gives_older_data_with_its_true_age_and_one_alarm() {
    for (least, spread) in [(50, 150), (150, 0), (20, 380), (300, 0)] {
        let mut rig = started("", |unit| {
            unit.turnaround = ms(least);
            unit.spread = ms(spread);
        });
        rig.run(ms(30_000));
        knows_every_charge(&mut rig, 240);
        let news = news(&rig);
        assert!(
            matches!(news[..], [alarm] if alarm.contains("too slow for mirror.max_age_ms = 1000")),
            "{least} + {spread} ms: {news:?}"
        );
        assert!(rig.oldest_live_data(&[0], ms(10_000)) > ms(1000));
    }
}

#[test]
fn a_slow_line_is_no_alarm_if_the_limit_allows_for_it() {
    let mut rig = started("[mirror]\nmax_age_ms = 6000", |unit| unit.turnaround = ms(150));
    rig.run(ms(180_000));
    assert_eq!(news(&rig), [""; 0]);
}

#[test]
fn units_that_turn_slow_all_at_once_are_not_lost_and_the_alarm_ends_when_they_recover() {
    for turnaround in [60, 100, 150, 200] {
        let mut rig = started("", |_| {}).warmed_up();
        for turnaround in [turnaround, 5] {
            for slot in 0..6 {
                rig.shelf.unit(slot).turnaround = ms(turnaround);
            }
            rig.run(ms(90_000));
        }
        let kinds: Vec<Kind> = rig.history.iter().skip(6).map(|event| event.kind).collect();
        assert_eq!(kinds, [Kind::Alarm, Kind::AlarmCleared], "{turnaround} ms");
    }
}

#[test]
fn a_slow_line_still_tells_of_an_outage_its_siren_and_a_pulled_unit() {
    let mut rig = started("", |unit| unit.turnaround = ms(150)).warmed_up();
    set_all(&mut rig, &IN_BACKUP);
    rig.run(ms(15_000));
    set_all(&mut rig, &[(164, 0)]);
    rig.run(ms(4000));
    assert_eq!([count(&rig, Kind::OutageBegan), count(&rig, Kind::SirenOn)], [1, 1]);
    set_all(&mut rig, &ON_AC);
    set_all(&mut rig, &[(164, 0x100)]);
    rig.run(ms(15_000));
    assert_eq!([count(&rig, Kind::OutageEnded), count(&rig, Kind::SirenOff)], [1, 1]);
    rig.shelf.units[4] = None;
    rig.run(ms(8000));
    assert_eq!([count(&rig, Kind::Removed), count(&rig, Kind::RedundancyLost)], [1, 1]);
}

#[test]
fn units_that_need_a_pause_soon_get_it() {
    for pause in [4, 10, 20, 45] {
        let mut rig = started("[mirror]\nmax_age_ms = 2000", |unit| unit.pause = ms(pause));
        rig.run(ms(10_000));
        knows_every_charge(&mut rig, 110);
        let learning = timeouts(&rig);
        knows_every_charge(&mut rig, 120);
        assert_eq!(timeouts(&rig), learning, "{pause} ms");
        assert_eq!(news(&rig), [""; 0], "{pause} ms");
    }
}

#[test]
fn no_way_of_refusing_a_register_costs_redundancy() {
    let styles = [
        Refuses::Silently,
        Refuses::With(Exception::ILLEGAL_FUNCTION),
        Refuses::With(Exception::DEVICE_FAILURE),
        Refuses::With(Exception::BUSY),
        Refuses::Filler(0xFFFF),
        Refuses::Filler(0xDEAD),
        Refuses::Filler(0),
    ];
    for style in styles {
        let mut rig = started("", |unit| {
            unit.refuses = style;
            unit.registers.retain(|address, _| ![106, 141, 147, 154, 157, 164, 305].contains(address));
        });
        rig.run(ms(40_000));
        knows_every_charge(&mut rig, 200);
        let mut news = news(&rig);
        // Each hole in the live registers costs a read, and these are many.
        news.retain(|text| !text.contains("too slow"));
        assert_eq!(news, [""; 0], "{style:?}");
    }
}

#[test]
fn silent_gaps_in_the_map_are_no_news_at_the_start_or_when_they_are_tried_again() {
    let mut rig = started("", |unit| unit.refuses = Refuses::Silently);
    rig.run(ms(10_000));
    knows_every_charge(&mut rig, 400);
    assert_eq!(news(&rig), [""; 0]);
}

#[test]
fn a_line_that_loses_one_request_in_five_loses_no_unit() {
    let mut rig = started("[mirror]\nmax_age_ms = 3000", |unit| unit.loss = 0.2);
    rig.run(ms(600_000));
    assert_eq!(news(&rig), [""; 0]);
}

/// Puts a burst of junk on the BBU line in every period.
fn babble(rig: &mut GateRig, bytes: usize, period_ms: u64, seconds: u64) {
    for _ in 0..seconds * 1000 / period_ms {
        rig.transmit(Line::Bbu, &vec![0xA5; bytes], rig.now);
        rig.run(ms(period_ms));
    }
}

#[test]
fn a_babbling_device_is_an_alarm_for_as_long_as_it_babbles() {
    for (bytes, period_ms) in [(10, 10), (5, 4), (20, 10), (25, 40)] {
        let mut rig = started("", |_| {}).warmed_up();
        let alarms = |rig: &GateRig| -> Vec<AlarmKind> {
            rig.report.as_ref().unwrap().alarms.iter().map(|alarm| alarm.kind).collect()
        };
        for seconds in [4, 60] {
            babble(&mut rig, bytes, period_ms, seconds);
            assert_eq!(alarms(&rig), [AlarmKind::NoisyLine], "{bytes} bytes every {period_ms} ms");
        }
        assert_eq!(count(&rig, Kind::Alarm), 1, "{bytes} bytes every {period_ms} ms");
        rig.run(ms(90_000));
        assert_eq!(alarms(&rig), [], "{bytes} bytes every {period_ms} ms");
        knows_every_charge(&mut rig, 5);
    }
}

#[test]
fn noise_that_leaves_no_pause_does_not_stop_the_polls() {
    let mut rig = started("[[bbu_bus.units]]\npause_ms = 25", |_| {}).warmed_up();
    rig.shelf.log.clear();
    babble(&mut rig, 1, 20, 2);
    assert!(rig.shelf.log.len() >= 6, "{} requests", rig.shelf.log.len());
}

#[test]
fn a_unit_that_gives_only_zeros_is_not_counted_on() {
    let mut rig = started("", |unit| unit.refuses = Refuses::Filler(0)).warmed_up();
    rig.shelf.unit(2).registers.extend((104..169).map(|address| (address, 0)));
    rig.run(ms(15_000));
    assert_eq!(count(&rig, Kind::SirenOn), 0);
    let view = rig.report.as_ref().unwrap();
    assert_eq!(view.slot(Slot::ALL[2]).measure(Quantity::Charge), None);
    assert_eq!(view.redundancy.why(), "slot 2 does not give its status");
}

#[test]
fn a_unit_that_comes_back_with_nothing_but_exceptions_is_not_counted_on() {
    let mut rig = started("", |_| {}).warmed_up();
    let unit = rig.shelf.unit(2);
    unit.mischief = vec![(104, Mischief::Withhold)];
    unit.registers.clear();
    unit.refuses = Refuses::With(Exception::DEVICE_FAILURE);
    rig.run(ms(15_000));
    assert_eq!(rig.report.as_ref().unwrap().redundancy.why(), "slot 2 does not give its status");
    assert_eq!(rig.client(&read(0x42, 126, 1)), Got::Exception(4));
}

#[test]
fn with_the_mirror_off_a_clients_old_read_hides_no_outage() {
    let mut rig = started("[mirror]\nmax_age_ms = 0", |_| {}).warmed_up();
    for address in 0x40..=0x45 {
        rig.client(&read(address, 121, 48));
    }
    set_all(&mut rig, &IN_BACKUP);
    rig.run(ms(5000));
    assert_eq!(count(&rig, Kind::OutageBegan), 1);
}
