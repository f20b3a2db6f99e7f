//! Engineering units, in and out.
#![allow(clippy::unwrap_used)]

use orv3_common::registers::Register;
use pmc_core::model::notation::Target;

fn shown(register: &str, words: &[u16]) -> String {
    register.parse::<Target>().unwrap().decode(words).to_string()
}

fn encoded(register: &str, text: &str) -> Result<Vec<u16>, String> {
    register.parse::<Target>().unwrap().encode(text).map_err(|error| error.to_string())
}

#[test]
fn readings_are_shown_in_their_units() {
    assert_eq!(shown("128", &[43_912]), "43.912 V");
    assert_eq!(shown("battery-current", &[(-8250i16) as u16]), "-82.50 A");
    assert_eq!(shown("Temp1", &[3000]), "26.9 °C");
    assert_eq!(shown("148", &[0xFFFB]), "-5 °C");
    assert_eq!(shown("133", &[0xFFFF]), "n/a");
    assert_eq!(shown("302", &[0x6000, 1]), "1610612737 s");
    assert_eq!(shown("0x6B", &[0b11]), "Charging, Discharge");
    assert_eq!(shown("108", &[0b1]), "bit 0");
    assert_eq!([0, 2, 1500, 0xFFFF].map(|raw| shown("291", &[raw])), ["0 A", "2 A", "1.500 A", "off"]);
}

#[test]
fn a_devices_string_loses_its_padding_and_stays_text() {
    assert_eq!(shown("48", &[0x4556, 0x5420]), "EVT");
    assert_eq!(shown("48", &[0x4556, 0x0041]), "EV");
    assert_eq!(shown("48", &[0x1B5B, 0x0AFF]), "\\x1b[\\x0a\\xff");
}

#[test]
fn values_are_written_in_any_unit_of_their_kind() {
    let cases: [(&str, &str, &[u16]); 12] = [
        ("289", "90", &[90]),
        ("289", "2 min", &[120]),
        ("308", "1.5h", &[90]),
        ("294", "3.85", &[3850]),
        ("294", "3850mV", &[3850]),
        ("291", "2A", &[2]),
        ("291", "1.5", &[1500]),
        ("291", "off", &[0xFFFF]),
        ("138", "-10 A", &[(-1000i16) as u16]),
        ("306", "Forced_Detach", &[2]),
        ("292", "fault-led-blink", &[1]),
        ("300", "1d", &[1, 0x5180]),
    ];
    for (register, text, words) in cases {
        assert_eq!(encoded(register, text).as_deref(), Ok(words), "{register} {text}");
    }
}

#[test]
fn a_value_that_would_be_misread_is_refused() {
    assert_eq!(
        encoded("289", "90 V").unwrap_err(),
        "Configurable_BBU_Maximum_Discharge_Time takes 1 s to 240 s, not `90 V`"
    );
    // 3 mA would go on the wire as 3, which is 3 A.
    let cases = [
        ("291", "3mA"),
        ("291", "1500"),
        ("289", "1.5"),
        ("289", "-1"),
        ("289", "70000"),
        ("289", "1,5"),
        ("306", "on"),
    ];
    for (register, text) in cases {
        assert!(encoded(register, text).is_err(), "{register} {text}");
    }
}

#[test]
fn every_default_reads_back_as_it_is_shown() {
    for &register in Register::ALL {
        let Some(setting) = register.setting() else { continue };
        let target = Target::from(register);
        let words = target.words(setting.default).unwrap();
        assert_eq!(target.encode(&target.decode(&words).to_string()).unwrap(), words, "{target}");
    }
}

#[test]
fn a_mistyped_name_gets_its_near_match() {
    let error = |name: &str| name.parse::<Target>().unwrap_err().to_string();
    assert_eq!(error("batery_voltage"), "no register is named batery_voltage; did you mean Battery_Voltage?");
    assert_eq!(
        error("siren"),
        "no register is named siren; did you mean Configurable_Power_Loss_Siren_Timing?"
    );
    assert_eq!(error("qqqq"), "no register is named qqqq; `pmc registers` lists them");
}
