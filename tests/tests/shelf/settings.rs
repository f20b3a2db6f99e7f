//! A backup limit that would cut the rack off before its siren.

use pmc_core::model::alarm::AlarmKind;
use pmc_core::model::records::Kind;
use rack_tests::gate_rig::write;

use crate::rig::Rig;

fn set(rig: &mut Rig, address: u8, register: u16, seconds: u16) -> Vec<AlarmKind> {
    rig.modbus.client(&write(address, register, &[seconds]));
    rig.run(2000).alarms()
}

#[test]
fn the_limit_must_be_above_the_siren_delay() {
    let mut rig = Rig::without_can();
    assert_eq!(set(&mut rig, 0x42, 289, 46), []);
    assert_eq!(set(&mut rig, 0x42, 289, 45), [AlarmKind::SirenTooLate]);
    set(&mut rig, 0x44, 289, 40);
    assert_eq!(
        rig.alarm_message(),
        "the backup limit (register 289: 45 s in slot 2; 40 s in slot 4) \
         is not above the siren delay (register 290: 45 s in slots 0, 1, 2, 3, 4, 5)"
    );
    assert_eq!(set(&mut rig, 0x44, 290, 30), [AlarmKind::SirenTooLate], "the others' delays are too long");
    assert_eq!(rig.count(Kind::Alarm), 1, "a write does not interrupt it");
    set(&mut rig, 0, 290, 30);
    assert_eq!(rig.run(2000).alarms(), []);
}

#[test]
fn a_unit_that_lacks_the_settings_or_has_left_is_not_judged() {
    let mut rig = Rig::without_can();
    assert_eq!(rig.set(0, &[(289, 0), (290, 0)]).run(9000).alarms(), []);
    assert_eq!(set(&mut rig, 0x45, 290, 90), [AlarmKind::SirenTooLate]);
    rig.modbus.shelf.units[5] = None;
    assert_eq!(rig.run(3000).alarms(), []);
}
