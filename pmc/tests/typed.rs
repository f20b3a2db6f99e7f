//! Quantities, times and lists as people type them.

use pmc_core::model::text::timestamp;
use pmc_core::model::typed::{list, moment, quantity, seconds};

#[test]
fn a_quantity_comes_in_any_unit_of_its_kind_and_in_any_case() {
    let cases = [
        ("15 kW", "W", 15_000.0),
        ("12KW", "W", 12_000.0),
        ("1e4", "W", 10_000.0),
        ("900 watts", "W", 900.0),
        ("100%", "%", 100.0),
        ("30C", "°C", 30.0),
        ("-5 °c", "°C", -5.0),
        ("2 minutes", "s", 120.0),
        ("1h 30 MIN", "min", 90.0),
        ("1500mA", "A", 1.5),
        ("3000 mAh", "Ah", 3.0),
        ("0x10", "", 16.0),
        ("4000 RPM", "rpm", 4000.0),
    ];
    for (text, unit, value) in cases {
        assert_eq!(quantity(text, unit), Some(value), "{text}");
    }
}

#[test]
fn a_unit_of_another_kind_or_an_ambiguous_number_is_refused() {
    for text in ["", "kW", "5 A", "5 s", "1 MW", "1,5 kW", "15,000", "nan", "inf", "1e999", "5 kW 3"] {
        assert_eq!(quantity(text, "W"), None, "{text}");
    }
    assert_eq!(quantity("80F", "°C"), None);
    assert_eq!(quantity("5 s", ""), None);
    for text in ["", "5", "s", "-1s", "1s-1s", "1s5", "1,5s", "1e9d", "2 parsecs"] {
        assert_eq!(seconds(text), None, "{text}");
    }
}

#[test]
fn a_moment_is_a_word_a_time_ago_or_a_date() {
    let now_ms = moment("2026-03-10T15:00:00Z", 0).unwrap();
    let cases = [
        ("now", "2026-03-10T15:00"),
        ("Today", "2026-03-10T00:00"),
        ("yesterday", "2026-03-09T00:00"),
        ("2h", "2026-03-10T13:00"),
        ("1.5 Hours AGO", "2026-03-10T13:30"),
        ("1M", "2026-02-08T04:26"),
        ("14:30", "2026-03-10T14:30"),
        ("9:05", "2026-03-10T09:05"),
        ("2026-03-01", "2026-03-01T00:00"),
        ("2026-03-01 12:30", "2026-03-01T12:30"),
        ("2026-03-01t12:30z", "2026-03-01T12:30"),
        ("2026-03-01T12:30:00+02:00", "2026-03-01T10:30"),
        ("2026-03-01 12:30-05:00", "2026-03-01T17:30"),
    ];
    for (text, expected) in cases {
        let time = timestamp(moment(text, now_ms).unwrap_or_else(|| panic!("{text}")));
        assert_eq!(&time[..16], expected, "{text}");
    }
    for text in ["", "soon", "25:00", "2026-13-01", "2026-03-01T12:30+99:00"] {
        assert_eq!(moment(text, now_ms), None, "{text}");
    }
}

#[test]
fn a_list_has_commas_spaces_and_ranges() {
    assert_eq!(list("2,1", 5), Some(vec![1, 2]));
    assert_eq!(list("0, 2 4-5,2", 5), Some(vec![0, 2, 4, 5]));
    for text in ["", ",", "6", "3-1", "0-6", "-1", "one"] {
        assert_eq!(list(text, 5), None, "{text}");
    }
}
