//! `pmc pack fit`, on a made-up cell whose figures are known.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

const AMP_HOURS: f64 = 3.0;
const HEADER: &str = "time_s,current_a,voltage_v,cell_c";

/// Seconds, amperes, volts and degrees Celsius.
type Row = [f64; 4];

/// It rests at 3.2 V with a sixth of its charge, and at 4.0 V with five sixths.
fn resting_volts(charge: f64) -> f64 {
    3.0 + 1.2 * charge + 0.01 * (3.0 * std::f64::consts::PI * (charge - 1.0 / 6.0)).sin()
}

/// A rested reading and then a whole discharge, under load from 4.0 V. At 25 °C the cell has 20 mΩ, and
/// 10 mΩ more with a lag of 60 s.
fn discharge(amps: f64, celsius: f64) -> Vec<Row> {
    let cold = 0.7 + 0.3 * ((25.0 - celsius) / 20.0).exp();
    let start = if amps > 1.0 { 5.0 / 6.0 } else { 1.0 };
    let mut rows = vec![[0.0, 0.0, resting_volts(start), celsius]];
    for step in 1..=300 {
        let used = start * (f64::from(step) / 300.0).powi(2);
        let seconds = used * AMP_HOURS * 3600.0 / amps;
        let ohms = cold * (0.020 + 0.010 * (1.0 - (-seconds / 60.0).exp()));
        rows.push([seconds, -amps, resting_volts(start - used) - amps * ohms, celsius]);
    }
    rows
}

fn csv(header: &str, rows: &[Row], line: impl Fn(&Row) -> String) -> String {
    let lines: Vec<String> = rows.iter().map(line).collect();
    format!("{header}\n{}\n", lines.join("\n"))
}

fn plain(rows: &[Row]) -> String {
    csv(HEADER, rows, |[seconds, amps, volts, celsius]| format!("{seconds:.2},{amps},{volts:.4},{celsius}"))
}

fn slow() -> Vec<Row> {
    discharge(0.15, 25.0)
}

fn pmc(folder: &TempDir, arguments: &str) -> Result<String, String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pmc"));
    let output = command.args(arguments.split_whitespace()).current_dir(folder).output().unwrap();
    if output.status.success() {
        Ok(String::from_utf8(output.stdout).unwrap())
    } else {
        Err(String::from_utf8(output.stderr).unwrap())
    }
}

fn fit(files: &[impl AsRef<[u8]>], flags: &str) -> (Result<Value, String>, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let mut arguments = format!("pack fit --json --output cell.toml {flags}");
    for (index, bytes) in files.iter().enumerate() {
        fs::write(folder.path().join(format!("{index}.csv")), bytes).unwrap();
        arguments += &format!(" {index}.csv");
    }
    (pmc(&folder, &arguments).map(|text| serde_json::from_str(&text).unwrap()), folder)
}

#[track_caller]
fn assert_term(fit: &Value, name: &str, truth: f64, share: f64) {
    let found = fit["profile"][name].as_f64().unwrap();
    assert!((found / truth - 1.0).abs() <= share, "{name} is {found}, not {truth}");
}

#[test]
fn good_data_gives_the_cells_figures_a_plot_and_no_warning() {
    let files =
        [slow(), discharge(9.0, 0.0), discharge(9.0, 25.0), discharge(9.0, 45.0)].map(|rows| plain(&rows));
    let (fit, folder) = fit(&files, "--strict");
    let fit = fit.unwrap();
    assert_term(&fit, "capacity_ah", 2.0, 0.003);
    assert_term(&fit, "series_ohms", 0.020, 0.03);
    assert_term(&fit, "medium_ohms", 0.010, 0.15);
    assert!(fit["load_error_mv"].as_f64().unwrap() < 3.0, "{fit}");
    assert_eq!(fs::read_to_string(folder.path().join("cell.svg")).unwrap().matches("9.0 A from").count(), 3);
    let inspected = pmc(&folder, "pack inspect cell.toml --json").unwrap();
    assert_eq!(serde_json::from_str::<Value>(&inspected).unwrap(), fit["profile"]);
}

#[test]
fn a_file_may_be_saved_in_any_ordinary_way() {
    let rows = slow();
    let text = plain(&rows);
    let backwards: Vec<Row> = rows.iter().rev().copied().collect();
    let european = text.replace(',', ";").replace('.', ",");
    let utf16: Vec<u8> =
        format!("\u{FEFF}{}", text.replace(',', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let at = |[seconds, ..]: &Row| {
        let whole = *seconds as u32 + 20 * 3600;
        (1 + whole / 86_400, whole / 3600 % 24, format!("{:02}:{:02}", whole / 60 % 60, whole % 60))
    };
    let files: &[(&str, Vec<u8>)] = &[
        ("titles that read like headers", format!("Voltage vs time\nCell 1\n{text}").into()),
        ("notes below", format!("{text}\nEnd of data\nSource: lab 2, 2020\n").into()),
        ("two files joined", text.replacen("\n8000.00", &format!("\n{HEADER}\n8000.00"), 1).into()),
        ("a line break in a heading", text.replace("voltage_v", "\"Voltage\n(V)\"").into()),
        ("a condition in a heading", text.replace("voltage_v", "Cell voltage at 25 °C (V)").into()),
        (
            "a second clock",
            csv("Time (s),Total Time (s),Cur(A),U/V", &rows, |row| {
                format!("1,{},{},{}", row[0], row[1], row[2])
            })
            .into(),
        ),
        (
            "units in the fields",
            csv("Time,Current,Voltage", &rows, |row| format!("{} s,{} A,{:.4} V", row[0], row[1], row[2]))
                .into(),
        ),
        ("gaps in the temperature", text.replacen(",25\n", ",\n", 3).into()),
        (
            "thousands in millivolts",
            csv("Time (s);Current (mA);Voltage (mV)", &rows, |row| {
                format!("{:.0};{};{:.3}", row[0], 1e3 * row[1], row[2])
            })
            .into(),
        ),
        (
            "dates with the day first",
            csv("Date time;Current (A);Voltage (V)", &rows, |row| {
                let (day, hour, rest) = at(row);
                format!("0{day}.03.2026 {hour}:{rest};{};{:.4}", row[1], row[2])
            })
            .into(),
        ),
        (
            "dates with the month first",
            csv("Date time,Current (A),Voltage (V)", &rows, |row| {
                let (day, hour, rest) = at(row);
                let half = if hour < 12 { "AM" } else { "PM" };
                format!("3/{day}/2026 {}:{rest} {half},{},{:.4}", (hour + 11) % 12 + 1, row[1], row[2])
            })
            .into(),
        ),
        ("decimal commas", european.clone().into()),
        ("a title", format!("Cell 7; voltage test\r\n\r\n{}", european.replace('\n', "\r\n")).into()),
        ("UTF-16 with tabs", utf16),
        ("spaces", text.replace(',', "   ").into()),
        ("newest first", plain(&backwards).into()),
        ("a discharge that is positive", text.replace('-', "").into()),
        (
            "units in their own line",
            text.replace(HEADER, "Time,Current,Voltage,Temp\n[s],[A],[V],[°C]").into(),
        ),
        (
            "quoted decimal commas",
            csv(HEADER, &rows, |row| row.map(|value| format!("\"{value:.4}\"").replace('.', ",")).join(","))
                .into(),
        ),
        (
            "other units",
            csv("Voltage (mV),I/mA,Test Time [h],Temperature °F", &rows, |[seconds, amps, volts, _]| {
                format!("{:.1},{},{:.6},77", 1e3 * volts, 1e3 * amps, seconds / 3600.0)
            })
            .into(),
        ),
        (
            "a clock",
            csv("Time,Current(A),Voltage(V)", &rows, |[seconds, amps, volts, _]| {
                let whole = *seconds as u32;
                format!("{}:{:02}:{:02},{amps},{volts:.4}", whole / 3600, whole / 60 % 60, whole % 60)
            })
            .into(),
        ),
        (
            "charge in place of time",
            csv("Capacity (mAh),Current (A),Voltage (V)", &rows, |[seconds, amps, volts, _]| {
                format!("{:.2},{amps},{volts:.4}", seconds * 0.15 / 3.6)
            })
            .into(),
        ),
    ];
    for (how, bytes) in files {
        let fit = fit(&[bytes], "").0.unwrap_or_else(|error| Value::from(format!("{how}: {error}")));
        assert!(fit.is_object(), "{fit}");
        assert_term(&fit, "capacity_ah", 2.0, 0.003);
    }
}

#[test]
fn what_is_ambiguous_or_wrong_is_named_and_nothing_is_written() {
    let text = plain(&slow());
    let shares = csv("soc,ocv", &slow(), |row| format!("{:.5},{:.4}", 1.0 - row[0] / 72_000.0, row[2]));
    let cases = [
        (String::new(), "it is empty"),
        (text.replace(HEADER, "a,b,c,d"), "it has no header"),
        (text.replace("current_a", "current"), "it could be in A or mA"),
        (text.replace("time_s", "time"), "seconds, minutes or hours"),
        (text.replace("cell_c", "voltage 2 (V)"), "could both be meant"),
        (text.replace('.', ","), "with decimal commas, separate the fields by semicolons"),
        (text.replace(',', ";").replacen("0.80", "0,80", 1), "the decimal mark is"),
        (text.replacen("-0.15", "n/a", 1), "line 3 has `n/a`, which is not a number"),
        (text.replacen('\n', "\n#REF!,-0.15,4.1,25\n", 1), "line 2 has `#REF!`, which is not a number"),
        (text.replace("voltage_v", "voltage_mv"), "not that of one cell"),
        (format!("{HEADER}\n{HEADER}\n"), "it has no header with rows"),
        (
            csv("time_s,ah,voltage_v", &discharge(9.0, 25.0), |row| {
                format!("{},{},{}", row[0], row[0] / 400.0, row[2])
            }),
            "too short to be a resting curve",
        ),
        (shares.replace("soc", "Capacity (Wh)"), "it has no header"),
        (shares.replace("soc", "Capacity"), "it could be a share of the capacity"),
        ("soc_percent,ocv_v,other\n0,2,87\n50,3,71\n100,4,18\n".into(), "it has only whole volts"),
        ("Time (s);I (mA);U (mV)\n0;-9;4100\n1,200;-9;4000\n".into(), "or groups thousands"),
        (shares, "--capacity must say what 100 % is"),
        (plain(&discharge(9.0, 25.0)), "nothing shows the resting curve"),
        (plain(&slow()[..200]), "3.2 V"),
    ];
    for (text, cause) in cases {
        let (result, folder) = fit(&[text], "");
        let error = result.unwrap_err();
        assert!(error.contains(cause), "{cause}: {error}");
        assert!(!folder.path().join("cell.toml").exists());
    }
}

#[test]
fn data_that_is_not_good_enough_gets_a_warning_or_with_strict_an_error() {
    let warm = || discharge(9.0, 25.0);
    let cases = [
        (vec![slow()], "the resistance is assumed"),
        (vec![slow(), warm()], "the temperature terms are assumed"),
        (vec![slow(), warm(), discharge(9.0, 45.0)], "no run is colder than 25 °C"),
        (vec![slow(), warm()[..40].to_vec()], "no load lasts a minute"),
    ];
    for (runs, warning) in cases {
        let files: Vec<String> = runs.iter().map(|rows| plain(rows)).collect();
        let warnings = fit(&files, "").0.unwrap()["warnings"].to_string();
        assert!(warnings.contains(warning), "{warning}: {warnings}");
    }
    let (result, folder) = fit(&[plain(&slow())], "--strict");
    assert!(result.unwrap_err().contains("the data is not good enough"));
    assert!(folder.path().join("cell.svg").exists() && !folder.path().join("cell.toml").exists());
}

#[test]
fn runs_of_different_cells_are_refused() {
    let mut other = discharge(9.0, 25.0);
    for row in &mut other[1..] {
        row[2] -= 0.3;
    }
    let files = [slow(), discharge(9.0, 25.0), other].map(|rows| plain(&rows));
    assert!(fit(&files, "").0.unwrap_err().contains("the runs may be of different cells"));
}

#[test]
fn an_edited_profile_is_checked() {
    let (_, folder) = fit(&[plain(&slow())], "");
    let text = fs::read_to_string(folder.path().join("cell.toml")).unwrap();
    let cases = [
        ("format = 1", "format = 2", "this release reads format 1"),
        ("capacity_ah =", "capacity =", "did you mean capacity_ah?"),
        ("heat_capacity_j_per_k = 45.0", "heat_capacity_j_per_k = 4.5", "must be a number from 20 to 200"),
        ("[1.0000, 4.0000]", "[1.0000, 3.0000]", "a higher voltage than the one before"),
    ];
    for (old, new, cause) in cases {
        fs::write(folder.path().join("edited.toml"), text.replace(old, new)).unwrap();
        let error = pmc(&folder, "pack inspect edited.toml").unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
