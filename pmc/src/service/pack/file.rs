//! A profile as a TOML file, which people can read and edit.

use std::fmt::Write;
use std::path::Path;

use orv3_common::pack::{PackProfile, ProfileError, Term};
use pmc_core::model::text::{printable, suggestion};

use crate::host::files::toml_file::{FileError, TomlFile};

const OTHER_KEYS: [&str; 3] = ["format", "name", "curve"];

pub fn name_of(profile: &PackProfile) -> String {
    printable(&String::from_utf8_lossy(&profile.name().collect::<Vec<u8>>()))
}

/// Why a text cannot be a profile's name.
pub fn check_name(name: &str) -> Result<(), String> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_graphic() || byte == b' ');
    if is_plain && (1..=PackProfile::NAME_BYTES).contains(&name.len()) {
        return Ok(());
    }
    Err(format!("a name has from 1 to {} characters of ASCII", PackProfile::NAME_BYTES))
}

/// A term's value, without the digits that widening an `f32` adds.
pub fn value_of(profile: &PackProfile, term: Term) -> f64 {
    format!("{:.4e}", profile.get(term)).parse().unwrap_or_default()
}

pub fn to_text(profile: &PackProfile) -> String {
    let name = toml::Value::from(name_of(profile));
    let mut text = format!(
        "# A pack profile. Every figure is of one cell.\nformat = {}\nname = {name}\n\n",
        PackProfile::FORMAT
    );
    for &term in Term::ALL {
        let entry = format!("{} = {:?}", term.name(), value_of(profile, term));
        writeln!(text, "{entry:<34} # {}", term.about()).ok();
    }
    text += "\n# The level, which is 0 at 3.2 V and 1 at 4.0 V, and the resting voltage.\ncurve = [\n";
    for (level, volts) in profile.curve() {
        writeln!(text, "    [{level:.4}, {volts:.4}],").ok();
    }
    text + "]\n"
}

fn number(value: &toml::Value) -> Option<f32> {
    let number = value.as_float().or(value.as_integer().map(|integer| integer as f64))?;
    number.is_finite().then_some(number as f32)
}

fn point(value: &toml::Value) -> Option<(f32, f32)> {
    let [level, volts] = &value.as_array()?[..] else { return None };
    let level = number(level)?;
    let volts = number(volts)?;
    let is_in_range = (-3.0..=3.0).contains(&level) && (0.0..=6.0).contains(&volts);
    is_in_range.then_some((level, volts))
}

/// A profile that a BBU would take.
pub fn load(path: &Path) -> Result<PackProfile, FileError> {
    let file = TomlFile::open(path)?;
    let table: toml::Table = file.parse()?;
    let get = |key: &str| table.get(key).ok_or_else(|| file.error_at("", format!("it has no `{key}`")));
    if get("format")?.as_integer() != Some(PackProfile::FORMAT.into()) {
        return Err(file.error_at("format", format!("this release reads format {}", PackProfile::FORMAT)));
    }
    let keys = || Term::ALL.iter().map(|term| term.name()).chain(OTHER_KEYS);
    if let Some(unknown) = table.keys().find(|key| keys().all(|known| known != *key)) {
        let hint =
            suggestion(unknown, keys()).map(|near| format!("; did you mean {near}?")).unwrap_or_default();
        return Err(file.error_at(unknown, format!("a profile has no such key{hint}")));
    }
    let name = get("name")?.as_str().unwrap_or_default();
    check_name(name).map_err(|problem| file.error_at("name", problem))?;

    let mut terms = Vec::new();
    for &term in Term::ALL {
        let (least, most) = term.range();
        match number(get(term.name())?) {
            Some(value) if (least..=most).contains(&value) => terms.push(value),
            _ => return Err(file.error_at(term.name(), format!("must be a number from {least} to {most}"))),
        }
    }
    let points = get("curve")?.as_array().map_or(&[][..], Vec::as_slice);
    if points.len() > PackProfile::MOST_POINTS {
        return Err(file.error_at("curve", ProfileError::PointCount));
    }
    let mut curve = Vec::new();
    for (index, value) in points.iter().enumerate() {
        let problem = "a point is a level from -3 to 3, and a cell's voltage";
        curve.push(point(value).ok_or_else(|| file.error_at(&format!("curve[{index}]"), problem))?);
    }
    let profile = PackProfile::new(name, &terms, &curve);
    profile.check().map_err(|problem| file.error_at("curve", problem))?;
    Ok(profile)
}
