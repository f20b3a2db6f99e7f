//! What the controller makes of each kind of module: readings, states, faults and events.

use orv3_common::address::Slot;
use pmc_core::model::readings::State;
use pmc_core::model::records::Kind;
use pmc_core::profile::Quantity;
use pmc_core::profile::Quantity::*;
use pmc_core::shelf::{Label, SlotView};
use rack_tests::gate_rig::{GateRig, ms};

use crate::vendor::{
    HPR_BBU, HPR_CBU, HPR_PSU, KINDS, ORV3_PSU, PSU_WITH_MAINS, PSU_WITHOUT_MAINS, set, view,
};

fn unit(rig: &GateRig, slot: usize) -> SlotView<'_> {
    view(rig).slot(Slot::ALL[slot])
}

fn messages(rig: &GateRig, kind: Kind) -> Vec<&str> {
    rig.history.iter().filter(|event| event.kind == kind).map(|event| event.message.as_str()).collect()
}

#[track_caller]
fn assert_measures(rig: &GateRig, expected: &[(Quantity, f64)]) {
    for &(quantity, value) in expected {
        assert_eq!(unit(rig, 1).measure(quantity), Some(value), "{quantity:?}");
    }
}

#[test]
fn a_sound_shelf_of_any_kind_knows_its_modules_and_has_nothing_to_report() {
    for kind in KINDS {
        let rig = kind.rig("");
        assert_eq!(view(&rig).slots().count(), kind.slots);
        assert_eq!(unit(&rig, 2).label(Label::Serial).unwrap(), "V-2");
        assert_eq!(unit(&rig, 2).label(Label::Firmware).unwrap(), "1.2.3");
        assert_eq!(unit(&rig, 2).faults().unwrap(), [""; 0]);
        assert_eq!(view(&rig).bus_volts, Some(50.75));
        let kinds: Vec<Kind> = rig.history.iter().map(|event| event.kind).collect();
        assert_eq!(kinds, vec![Kind::Inserted; kind.slots], "{:?}", rig.history);
        assert_eq!(view(&rig).reserve.is_some(), kind.profile == HPR_BBU.profile);
    }
}

#[test]
fn an_hpr_bbu_is_read_at_its_own_addresses() {
    let rig = HPR_BBU.rig("");
    assert_measures(
        &rig,
        &[
            (Charge, 91.0),
            (PackVoltage, 52.0),
            (PackCurrent, -0.25),
            (CellTemperature, 28.05),
            (FullCharge, 20.0),
        ],
    );
    let cells = unit(&rig, 1).cell_volts();
    assert_eq!((cells.len(), cells[0], cells[11], cells[12]), (13, Some(4.009), Some(4.02), Some(4.022)));
    let reserve = view(&rig).reserve.unwrap();
    assert_eq!(
        (reserve.load_w, reserve.time_left_s, reserve.survives_one_more_failure),
        (27_500, Some(90), Some(true))
    );
    assert!(reserve.time_is_estimate);

    let reserve = view(&HPR_BBU.rig("unit_watts = 3000\ndesign_load_w = 16000")).reserve.unwrap();
    assert_eq!(reserve.survives_one_more_failure, Some(false));
}

#[test]
fn an_hpr_shelf_tells_of_its_outage_its_siren_and_its_new_faults() {
    let mut rig = HPR_BBU.rig("");
    set(&mut rig, 0..6, &[(107, 0b10), (146, 9000), (147, 48_000)]);
    rig.run(ms(4000));
    assert!(view(&rig).outage.is_some() && !view(&rig).siren.asserted);
    assert_eq!(view(&rig).reserve.unwrap().load_w, 25_920);
    set(&mut rig, 0..6, &[(164, 0x8000)]);
    set(&mut rig, 3..4, &[(153, 0x0240), (157, 0x0800)]);
    rig.run(ms(1500));
    assert_eq!(view(&rig).siren.why(), "signalled by Modbus");
    assert_eq!(messages(&rig, Kind::Fault), ["slot 3 (V-3) reports Oring_OTP, Sync_Start_Fault"]);
}

#[test]
fn a_capacitor_bank_that_discharges_is_no_outage_and_one_in_its_fault_mode_is_out() {
    let mut rig = HPR_CBU.rig("");
    assert_measures(&rig, &[(PackVoltage, 42.0), (StoredEnergy, 5.0), (FanSpeed, 6000.0)]);
    assert_eq!(unit(&rig, 1).measure(StoredCharge), None);
    assert_eq!(unit(&rig, 1).cell_volts()[15], Some(2.627));
    assert_eq!(unit(&rig, 1).state(), State::Standby, "bit 4 of its mode is not a BBU's rest after a test");

    set(&mut rig, 0..3, &[(107, 0b10), (146, 3000), (147, 48_000), (96, 20_000), (94, 20)]);
    rig.run(ms(60_000));
    assert_eq!(unit(&rig, 1).state(), State::Discharging);
    assert!(view(&rig).outage.is_none() && !view(&rig).siren.asserted);

    set(&mut rig, 1..2, &[(107, 0b1000)]);
    rig.run(ms(2000));
    assert_eq!(unit(&rig, 1).state(), State::Fault, "nor is bit 3 its test");
    assert_eq!(view(&rig).redundancy.why(), "slot 1 has a fault");
    assert_eq!(messages(&rig, Kind::Fault), ["slot 1 (V-1) reports Fault_Mode"]);
}

#[test]
fn a_psu_is_read_in_its_binary_fractions() {
    for kind in [&HPR_PSU, &ORV3_PSU] {
        let rig = kind.rig("");
        assert_measures(
            &rig,
            &[(InputVoltage, 230.0), (InputCurrent, 7.0), (InputPower, 1570.0), (InputFrequency, 50.0)],
        );
        assert_measures(&rig, &[(OutputVoltage, 50.75), (OutputCurrent, 30.0), (OutputPower, 1522.5)]);
        assert_measures(&rig, &[(InletTemperature, -5.5), (OutletTemperature, 35.0), (Temperature, 61.25)]);
        assert_eq!((unit(&rig, 1).state(), unit(&rig, 1).cell_volts()), (State::Supplying, vec![]));
        assert_eq!((view(&rig).output_watts, view(&rig).has_mains), (Some(9135.0), Some(true)));
    }
}

#[test]
fn one_psu_without_mains_costs_redundancy_and_all_of_them_are_an_outage() {
    for kind in [&HPR_PSU, &ORV3_PSU] {
        let mut rig = kind.rig("");
        set(&mut rig, 0..6, &PSU_WITHOUT_MAINS);
        rig.run(ms(60_000));
        assert_eq!(messages(&rig, Kind::OutageBegan), ["the PSUs have lost AC"]);
        assert_eq!((view(&rig).has_mains, view(&rig).bus_volts), (Some(false), None));
        assert!(!view(&rig).siren.asserted, "only batteries know when the rack must be warned");
        set(&mut rig, 0..6, &PSU_WITH_MAINS);
        rig.run(ms(4000));
        assert_eq!(messages(&rig, Kind::OutageEnded).len(), 1);
        assert_eq!(messages(&rig, Kind::RedundancyLost), [""; 0]);

        set(&mut rig, 2..3, &PSU_WITHOUT_MAINS);
        set(&mut rig, 4..5, &[(62, 0x0400)]);
        rig.run(ms(8000));
        assert_eq!(view(&rig).redundancy.why(), "slot 2 has no mains; slot 4 has a fault");
        assert_eq!([2, 4].map(|slot| unit(&rig, slot).state()), [State::NoMains, State::Fault]);
        assert_eq!(messages(&rig, Kind::OutageBegan).len(), 1);
    }
}

#[test]
fn a_psus_flag_that_its_modbus_is_active_is_no_fault() {
    let mut rig = ORV3_PSU.rig("");
    set(&mut rig, 0..6, &[(64, 0x0100)]);
    rig.run(ms(3000));
    assert_eq!(unit(&rig, 0).faults().unwrap(), [""; 0]);
}
