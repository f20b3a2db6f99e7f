//! What a CSV column holds, and in which unit, by its heading.

/// What a column may hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Time,
    Current,
    Voltage,
    Charge,
    StateOfCharge,
    DepthOfDischarge,
    Temperature,
    /// The rest are of a table with one row for each pulse.
    RestVoltage,
    RestTime,
    EndVoltage,
    PulseTime,
}

/// Turns a column's numbers into seconds, amperes, volts, ampere-hours, shares of one, or degrees Celsius.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Unit {
    pub(super) factor: f64,
    pub(super) offset: f64,
}

impl Unit {
    pub(super) const fn times(factor: f64) -> Self {
        Self { factor, offset: 0.0 }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Meaning {
    pub(super) role: Role,
    pub(super) unit: Option<Unit>,
    /// Of several columns with one role, the one with the lowest rank is taken.
    pub(super) rank: u8,
}

/// Columns with these words hold something else, whatever their other words are.
const OTHER_WORDS: [&str; 19] = [
    "hysteresis",
    "hys",
    "limit",
    "set",
    "max",
    "min",
    "energy",
    "wh",
    "mwh",
    "g",
    "power",
    "resistance",
    "dv",
    "dq",
    "specific",
    "nominal",
    "rated",
    "error",
    "std",
];

const VOLTAGE_WORDS: [&str; 11] =
    ["voltage", "volt", "volts", "ocv", "voc", "uoc", "ocp", "emf", "potential", "ecell", "ewe"];

/// The words of a heading, in lower case. `TestTime(s)` has three.
fn words(heading: &str) -> Vec<String> {
    let mut text = String::new();
    let mut lower_case_run = 0;
    let plain = heading
        .replace('%', " percent ")
        .replace('℃', " c ")
        .replace(['µ', 'μ'], "u")
        .replace(['·', '⋅'], "");
    for letter in plain.chars() {
        // After two lower-case letters, so that `mAh` and `SoC` stay whole.
        if letter.is_uppercase() && lower_case_run >= 2 {
            text.push(' ');
        }
        lower_case_run = if letter.is_lowercase() { lower_case_run + 1 } else { 0 };
        text.push(if letter.is_ascii_alphanumeric() { letter.to_ascii_lowercase() } else { ' ' });
    }
    let text = format!(" {} ", text.split_whitespace().collect::<Vec<_>>().join(" "));
    let text = text.replace(" ma h ", " mah ").replace(" a h ", " ah ").replace(" amp hr ", " ah ");
    let mut words: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        // The `25 °C` of `Capacity at 25 °C` is a condition of the test, and not the column's unit.
        let is_condition =
            word == "c" && words.len() > 1 && words.last().is_some_and(|last| last.parse::<u8>().is_ok());
        if is_condition && !words.iter().any(|word| word.starts_with("temp")) {
            words.pop();
            words.pop_if(|word| word == "t");
        } else {
            words.push(word.into());
        }
    }
    words
}

pub(super) fn unit_of(role: Role, word: &str) -> Option<Unit> {
    use Role as R;
    let factor = match (role, word) {
        (R::Time | R::RestTime | R::PulseTime, "s" | "sec" | "secs" | "seconds") => 1.0,
        (R::Time | R::RestTime | R::PulseTime, "ms") => 1e-3,
        (R::Time | R::RestTime | R::PulseTime, "min" | "mins" | "minutes") => 60.0,
        (R::Time | R::RestTime | R::PulseTime, "h" | "hr" | "hrs" | "hours") => 3600.0,
        (R::Current, "a" | "amp" | "amps" | "amperes") => 1.0,
        (R::Current, "ma" | "milliamps") => 1e-3,
        (R::Current, "ua") => 1e-6,
        (R::Voltage | R::RestVoltage | R::EndVoltage, "v" | "volt" | "volts") => 1.0,
        (R::Voltage | R::RestVoltage | R::EndVoltage, "mv" | "millivolts") => 1e-3,
        (R::Charge, "ah" | "ahr") => 1.0,
        (R::Charge, "mah" | "mahr") => 1e-3,
        (R::Charge, "as" | "c" | "coulombs") => 1.0 / 3600.0,
        (R::StateOfCharge | R::DepthOfDischarge, "percent" | "pct") => 0.01,
        (R::Temperature, "c" | "degc" | "celsius") => 1.0,
        (R::Temperature, "k" | "kelvin") => return Some(Unit { factor: 1.0, offset: -273.15 }),
        (R::Temperature, "f" | "degf" | "fahrenheit") => {
            return Some(Unit { factor: 5.0 / 9.0, offset: -160.0 / 9.0 });
        }
        _ => return None,
    };
    Some(Unit::times(factor))
}

/// `None` for a column that is of no use here.
pub(super) fn meaning(heading: &str) -> Option<Meaning> {
    let words = words(heading);
    let role = role_of(&words)?;
    let unit = words.iter().rev().find_map(|word| unit_of(role, word));
    Some(Meaning { role, unit, rank: rank_of(role, &words) })
}

fn has_any(words: &[String], wanted: &[&str]) -> bool {
    words.iter().any(|word| wanted.contains(&word.as_str()))
}

/// The first rule that fits decides, so the narrower ones come first.
fn role_of(words: &[String]) -> Option<Role> {
    let has = |wanted: &[&str]| has_any(words, wanted);
    let starts_with = |wanted: &[&str]| words.len() <= 2 && wanted.contains(&words[0].as_str());
    if words.is_empty() {
        return None;
    }
    let is_time =
        has(&["time", "timestamp", "datetime", "elapsed"]) || starts_with(&["seconds", "minutes", "hours"]);
    // "min" is a unit of time too.
    if has(&OTHER_WORDS) && !is_time && !has(&["rest", "after", "length", "duration", "t"]) {
        return None;
    }
    let has_unit_of = |role| words.iter().skip(1).any(|word| unit_of(role, word).is_some());
    let role = if has(&["rest"]) && has_unit_of(Role::RestVoltage) {
        Role::RestVoltage
    } else if has(&["end"]) && has_unit_of(Role::EndVoltage) {
        Role::EndVoltage
    } else if has(&["rest"]) && has_unit_of(Role::RestTime) {
        Role::RestTime
    } else if has(&["length", "duration"]) && has_unit_of(Role::PulseTime) {
        Role::PulseTime
    } else if has(&["dod", "depth"]) || (has(&["discharge", "discharged"]) && has(&["percent"])) {
        Role::DepthOfDischarge
    } else if has(&["soc"]) || (has(&["charge", "capacity"]) && has(&["state", "percent"])) {
        Role::StateOfCharge
    } else if has(&["temp", "temperature"])
        || (has(&["cell", "chamber", "t", "ambient"]) && has_unit_of(Role::Temperature))
    {
        Role::Temperature
    } else if is_time || (starts_with(&["t"]) && has_unit_of(Role::Time)) {
        Role::Time
    } else if has(&VOLTAGE_WORDS)
        || starts_with(&["u", "v", "mv"])
        || (words[0] == "u" && has_unit_of(Role::Voltage))
    {
        Role::Voltage
    } else if has(&["capacity", "cap", "ah", "mah", "ahr"])
        || (starts_with(&["q", "charge"]) && !has(&["current"]))
    {
        Role::Charge
    } else if has(&["current", "amps", "cur", "curr"])
        || starts_with(&["i"])
        || (has(&["load"]) && has_unit_of(Role::Current))
    {
        Role::Current
    } else {
        return None;
    };
    Some(role)
}

fn rank_of(role: Role, words: &[String]) -> u8 {
    let has = |wanted: &[&str]| has_any(words, wanted);
    match role {
        Role::Time if has(&["total", "test", "prog"]) => 0,
        Role::Time if has(&["date", "datetime", "timestamp", "stamp"]) => 2,
        Role::Time if has(&["step", "cycle"]) => 3,
        Role::Time => 1,
        Role::Temperature if has(&["chamber", "ambient"]) => 1,
        Role::Voltage if has(&["aux"]) => 1,
        _ => 0,
    }
}
