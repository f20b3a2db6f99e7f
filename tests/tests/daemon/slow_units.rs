//! The command line on a shelf whose units are slow, and lack a register.

use rack_tests::gate_rig::ms;
use rack_tests::process::{Pmc, eventually, program};
use rack_tests::stand_in::StandIn;

use crate::vendor_shelf::VendorShelf;

#[test]
fn status_gives_every_slow_unit_with_its_age_and_doctor_says_what_the_gate_has_learnt() {
    let folder = tempfile::tempdir().unwrap();
    let _shelf =
        VendorShelf::plug_in(&folder.path().join("bbu"), StandIn::of(|unit| unit.turnaround = ms(150)));
    let pmc =
        Pmc::with(folder.path(), "[bbu_bus]\ndevice = 'bbu'\n[[bbu_bus.units]]\nslots = [1]\npause_ms = 7");
    let status = eventually("every charge, and the alarm", || {
        let status = pmc.json("status");
        let has_charges = status["slots"].as_array()?.iter().all(|slot| slot["charge_percent"] == 97.0);
        (has_charges && status["alarms"][0]["kind"] == "slow_line").then_some(status)
    });
    assert_eq!(status["redundancy_lost"]["asserted"], false);
    assert!(status["slots"].as_array().unwrap().iter().any(|slot| slot["age_ms"].as_u64() > Some(1000)));

    let doctor = program("pmc").arg("doctor").arg("--config").arg(&pmc.config).output().unwrap();
    let doctor = String::from_utf8(doctor.stdout).unwrap();
    let slot_1 = doctor.lines().find(|line| line.contains("slot 1")).unwrap();
    for words in ["19200 baud; turnaround 1", "needs a pause of 7 ms", "no read was too long"] {
        assert!(slot_1.contains(words), "{doctor}");
    }
    assert!(doctor.contains("Raise mirror.max_age_ms"), "{doctor}");
}
