//! A PSU shelf's controller and a battery shelf's, at one rack address on one chain.

use orv3_common::can::Supply;
use pmc_core::bridge::{Incoming, Packet, Port};
use pmc_core::model::alarm::AlarmKind;
use pmc_core::model::signals::Signal;
use pmc_core::shelf::{LoadSource, Reserve, ShelfView};
use rack_tests::gate_rig::{GateRig, Got, ms, write};

use crate::vendor::{HPR_BBU, HPR_PSU, PSU_WITH_MAINS, PSU_WITHOUT_MAINS, set, view};

const CAN: &str = "[can]\nshelf = 'a'\nchain = 'b'\nframes = 'foreign'";
/// The same 9135 W as the PSUs give.
const IN_BACKUP: [(u16, u16); 3] = [(107, 0b10), (146, 3172), (147, 48_000)];
const ON_AC: [(u16, u16); 3] = [(107, 0), (146, 0), (147, 50_750)];

struct Chain {
    bbus: GateRig,
    psus: GateRig,
    is_cut: bool,
    /// The least and the greatest load that the battery shelf has reckoned with.
    loads: (u32, u32),
}

fn deliver(packets: Vec<Packet>, to: &mut GateRig) {
    for packet in packets {
        to.controller.bridge.as_mut().unwrap().receive(Port::Chain, Incoming::Data(packet), to.now);
    }
}

impl Chain {
    fn with(battery_keys: &str) -> Self {
        let bbus = HPR_BBU.rig(&format!("{battery_keys}\n{CAN}"));
        let mut chain = Self { bbus, psus: HPR_PSU.rig("[can]\nchain = 'b'"), is_cut: false, loads: (0, 0) };
        chain.bbus.to_chain.clear();
        chain.psus.to_chain.clear();
        chain.run(6000);
        chain.loads = (u32::MAX, 0);
        chain
    }

    fn new() -> Self {
        Self::with("psu_shelves = [0]")
    }

    fn run(&mut self, millis: u64) {
        for _ in 0..millis / 20 {
            let from_bbus = std::mem::take(&mut self.bbus.to_chain);
            let from_psus = std::mem::take(&mut self.psus.to_chain);
            if !self.is_cut {
                deliver(from_bbus, &mut self.psus);
                deliver(from_psus, &mut self.bbus);
            }
            self.bbus.run(ms(20));
            self.psus.run(ms(20));
            let load = self.reserve().load_w;
            self.loads = (self.loads.0.min(load), self.loads.1.max(load));
        }
    }

    fn view(&self) -> &ShelfView {
        view(&self.bbus)
    }

    fn reserve(&self) -> Reserve {
        self.view().reserve.unwrap()
    }

    fn alarm(&self) -> &str {
        self.view()
            .alarms
            .iter()
            .find(|alarm| alarm.kind == AlarmKind::PsuShelf)
            .map_or("", |alarm| &alarm.message)
    }
}

#[test]
fn the_load_is_what_the_psus_give_less_what_the_chargers_take() {
    let mut chain = Chain::new();
    assert_eq!((chain.reserve().load_w, chain.reserve().load_source), (9135, LoadSource::Measured));
    assert_eq!((&chain.view().alarms, &view(&chain.psus).alarms), (&vec![], &vec![]));
    set(&mut chain.bbus, 0..6, &[(144, 2000)]);
    chain.run(4000);
    assert_eq!(chain.reserve().load_w, 9135, "a unit in standby takes nothing");
    // 2 A into each pack, at 52 V.
    set(&mut chain.bbus, 0..6, &[(107, 1)]);
    chain.run(4000);
    assert_eq!(chain.reserve().load_w, 9135 - 624);
    // 5 kW from each PSU.
    set(&mut chain.psus, 0..6, &[(82, 40_000)]);
    chain.run(4000);
    assert_eq!((chain.reserve().load_w, chain.reserve().survives_one_more_failure), (29_376, Some(false)));
}

#[test]
fn the_load_stays_true_while_it_passes_between_psus_and_batteries() {
    let mut chain = Chain::new();
    for _ in 0..3 {
        set(&mut chain.psus, 0..6, &PSU_WITHOUT_MAINS);
        set(&mut chain.bbus, 0..6, &IN_BACKUP);
        chain.run(5130);
        set(&mut chain.psus, 0..6, &PSU_WITH_MAINS);
        set(&mut chain.bbus, 0..6, &ON_AC);
        chain.run(5070);
    }
    assert_eq!(chain.loads, (9135, 9135));
}

#[test]
fn a_part_of_the_psus_is_never_taken_for_all_of_them() {
    let chain = Chain::with("psu_shelves = [0, 4]");
    assert_eq!((chain.reserve().load_source, chain.view().has_mains), (LoadSource::Design, None));
    assert_eq!(chain.alarm(), "PSU shelf 4 is not heard on the chain, so the load is not measured");

    let chain = Chain::with("");
    assert_eq!(chain.reserve().load_source, LoadSource::Design);
    assert_eq!(chain.alarm(), "PSU shelf 0 is heard on the chain, but is not in shelf.psu_shelves");

    let mut chain = Chain::new();
    chain.psus.shelf.units[3] = None;
    chain.run(9000);
    assert_eq!(chain.loads, (9135, 27_500));
    assert_eq!(chain.alarm(), "PSU shelf 0 cannot read all of its PSUs, so the load is not measured");
    assert!(!chain.view().redundancy.asserted, "backup needs no PSU shelf");

    let mut chain = Chain::new();
    chain.is_cut = true;
    chain.run(3000);
    assert_eq!(chain.reserve().load_source, LoadSource::Design);
}

#[test]
fn with_the_bbu_line_dead_the_psus_still_get_the_rack_warned() {
    let mut chain = Chain::new();
    chain.bbus.shelf.units = Default::default();
    chain.run(4000);
    set(&mut chain.psus, 0..6, &PSU_WITHOUT_MAINS);
    chain.run(44_000);
    assert!(chain.view().outage.is_some() && !chain.view().siren.asserted);
    chain.run(2500);
    assert_eq!(chain.view().siren.why(), "the PSUs have no mains");
    assert_eq!(view(&chain.psus).siren.why(), "shelf 0 signals power loss");
    set(&mut chain.psus, 0..6, &PSU_WITH_MAINS);
    chain.run(1000);
    assert!(!chain.view().siren.asserted && !view(&chain.psus).siren.asserted);
}

#[test]
fn psus_that_are_wrong_about_the_mains_neither_sound_nor_silence_a_siren() {
    let mut chain = Chain::new();
    set(&mut chain.psus, 0..6, &PSU_WITHOUT_MAINS);
    chain.run(60_000);
    assert!(chain.view().outage.is_none() && !chain.view().siren.asserted);
    assert!(chain.loads.0 >= 9135, "no load of zero is believed: {:?}", chain.loads);

    set(&mut chain.psus, 0..6, &PSU_WITH_MAINS);
    set(&mut chain.bbus, 0..6, &IN_BACKUP);
    chain.run(4000);
    set(&mut chain.bbus, 0..6, &[(164, 0)]);
    chain.run(1000);
    assert_eq!(chain.view().siren.why(), "signalled by Modbus");
    set(&mut chain.psus, 0..6, &PSU_WITHOUT_MAINS);
    chain.run(1500);
    assert_eq!(chain.view().siren.why(), "signalled by Modbus; the PSUs have no mains");
}

#[test]
fn psus_that_have_mains_may_be_overloaded_and_so_never_silence_the_wire() {
    let mut chain = Chain::new();
    chain.bbus.shelf.units = Default::default();
    chain.run(4000);
    chain.bbus.levels.set(Signal::PLS_IN, Some(true));
    chain.run(5000);
    assert_eq!(chain.view().siren.why(), "signalled by the PLS wire");
}

#[test]
fn a_load_that_may_be_too_low_is_not_called_measured() {
    type Change = fn(&mut Chain);
    let cases: [(&str, Change); 3] = [
        ("a PSU gives no power with its current", |chain| set(&mut chain.psus, 0..1, &[(82, 0)])),
        ("a filler in place of the power", |chain| set(&mut chain.psus, 0..6, &[(82, 0x0BAD)])),
        ("the BBUs are not read", |chain| drop(chain.bbus.monitor(&write(0x10, 123, &[1])))),
    ];
    for (case, change) in cases {
        let mut chain = Chain::new();
        change(&mut chain);
        chain.run(6000);
        assert_eq!((chain.reserve().load_source, chain.loads.0), (LoadSource::Design, 9135), "{case}");
    }
    assert_eq!(Chain::with("psu_shelves = [0]\npeers = [4]").reserve().load_source, LoadSource::Design);
}

#[test]
fn lost_mains_end_a_pause_that_would_hide_the_outage() {
    let mut chain = Chain::new();
    assert_eq!(chain.bbus.monitor(&write(0x10, 123, &[1])), Got::Done);
    chain.run(5000);
    set(&mut chain.psus, 0..6, &PSU_WITHOUT_MAINS);
    set(&mut chain.bbus, 0..6, &IN_BACKUP);
    chain.run(4000);
    assert!(chain.view().outage.is_some() && !chain.view().has_alarm(AlarmKind::PollingPaused));
    assert_eq!(chain.view().output_watts.map(f64::round), Some(9135.0));
}

#[test]
fn two_psu_shelves_at_one_address_are_noticed() {
    let mut psus = HPR_PSU.rig("[can]\nchain = 'b'");
    let own = *psus.to_chain.last().unwrap();
    let (_, supply) = Supply::decode(&own.frame().unwrap()).unwrap();
    assert_eq!((supply.supplying, supply.has_output, supply.output), (6, true, 9135));
    deliver(vec![own], &mut psus);
    psus.run(ms(300));
    assert!(view(&psus).has_alarm(AlarmKind::DuplicateAddress));
}
