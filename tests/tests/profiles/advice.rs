//! Every built-in profile's faults have advice, and the settings that stop a module's output have a warning.

use orv3_common::sbs::Condition;
use pmc::host::profiles::{BUILT_IN_NAMES, built_in};
use pmc_core::model::map::Format;
use pmc_core::model::notation::Target;
use pmc_core::shelf::{Hazard, advice_on_faults};

fn advice_on(fault: &str) -> String {
    advice_on_faults(vec![fault.into()], false).remove(0).advice
}

#[test]
fn no_built_in_fault_is_left_to_the_makers_manual() {
    let mut faults: Vec<&str> = Condition::FAULTS.iter().map(|&(_, name)| name).collect();
    for name in BUILT_IN_NAMES {
        for entry in built_in(name).unwrap().map().entries() {
            let Format::Flags(flags) = entry.format else { continue };
            let of_faults = flags.iter().filter(|(bit, _)| entry.alarms.faults >> bit & 1 == 1);
            faults.extend(of_faults.map(|&(_, name)| name));
        }
    }
    assert!(faults.len() > 150);
    let fallback = advice_on("Gremlins");
    faults.retain(|fault| advice_on(fault) == fallback);
    assert_eq!(faults, [""; 0]);
}

#[test]
fn names_that_look_alike_get_their_own_advice() {
    let cases = [
        ("Temp_Sensor_Failure", "measurement"),
        ("Sync_Temp_Alarm", "airflow"),
        ("Sync_Start_Fault", "SYNC wires"),
        ("Discharge_Over_Current", "Lower the load"),
        ("Charge_Over_Current", "charger"),
        ("AC_UVP", "AC feed"),
        ("Charger_Input_UVP", "PSUs' output"),
        ("Main_UVP", "converter"),
    ];
    for (fault, words) in cases {
        assert!(advice_on(fault).contains(words), "{fault}: {}", advice_on(fault));
    }
}

#[test]
fn a_write_that_switches_a_psu_off_is_a_hazard() {
    let map = built_in("hpr-psu").unwrap().map();
    let hazard = |name: &str, value: &str| {
        let target = Target::parse(map, name).unwrap();
        Hazard::of_write(target.entry.unwrap(), &target.encode(value).unwrap())
    };
    assert_eq!(hazard("Power_Off_Unix_Time", "1800000000"), Some(Hazard::PowerOff));
    assert_eq!(hazard("PSU_Setting_Register", "Power_Cycle"), Some(Hazard::PowerOff));
    assert_eq!(hazard("Power_Off_Unix_Time", "0"), None);
    assert_eq!(hazard("PSU_Setting_Register", "PSU_Write_Enable"), None);
}
