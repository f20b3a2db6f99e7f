//! A CSV file as columns of numbers, however it was saved.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::columns::{Meaning, Role, Unit, meaning};
use super::numbers;
use crate::image::read_file;
use crate::notation::printable;

const MOST_BYTES: usize = 64 << 20;
/// The header is looked for in this many lines.
const LONGEST_PREAMBLE: usize = 200;
const SEPARATORS: [char; 5] = ['\t', ';', ',', '|', ' '];
/// A message quotes no more of a field than this.
const LONGEST_QUOTE: usize = 40;
const CELL_VOLTS: std::ops::RangeInclusive<f64> = 0.5..=5.0;

struct Row {
    line: usize,
    fields: Vec<String>,
}

pub(super) struct Table {
    headings: Vec<String>,
    meanings: Vec<Option<Meaning>>,
    rows: Vec<Row>,
    decimal_mark: char,
}

fn quote(text: &str) -> String {
    format!("`{}`", printable(&text.chars().take(LONGEST_QUOTE).collect::<String>()))
}

/// What is neither UTF-8 nor UTF-16 is taken for Latin-1, which gets the numbers and the degree sign right.
fn decode(bytes: &[u8]) -> String {
    let text =
        crate::toml_file::decode(bytes).unwrap_or_else(|_| bytes.iter().copied().map(char::from).collect());
    text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n")
}

fn split(line: &str, separator: char) -> Vec<String> {
    let mut fields: Vec<String> = if separator == ' ' {
        line.split_whitespace().map(String::from).collect()
    } else if line.contains('"') {
        let mut reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .delimiter(separator as u8)
            .from_reader(line.as_bytes());
        let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
        record.iter().map(|field| field.trim().trim_matches('"').into()).collect()
    } else {
        line.split(separator).map(|field| field.trim().into()).collect()
    };
    while fields.last().is_some_and(String::is_empty) {
        fields.pop();
    }
    fields
}

fn is_number(field: &str) -> bool {
    numbers::parse(field.trim_end_matches('%'), '.').is_some()
}

fn is_skipped(line: &str) -> bool {
    line.trim_start().starts_with('#') || !line.chars().any(char::is_alphanumeric)
}

/// The headings and the index of the first row, if the header is at this line. Its units may be in a line of their own.
fn header_at(lines: &[&str], index: usize, separator: char) -> Option<(Vec<String>, usize)> {
    let mut headings = split(lines[index].trim_start_matches('#'), separator);
    let roles: Vec<Role> = headings.iter().filter_map(|heading| Some(meaning(heading)?.role)).collect();
    if roles.len() < 2 || !roles.iter().any(|role| matches!(role, Role::Voltage | Role::RestVoltage)) {
        return None;
    }
    let mut below = (index + 1..lines.len()).filter(|&at| !is_skipped(lines[at]));
    let mut first = below.next()?;
    let fields = split(lines[first], separator);
    let is_units = fields.len() <= headings.len() && fields.iter().all(|it| it.len() <= 10 && !is_number(it));
    if is_units {
        for (heading, unit) in headings.iter_mut().zip(fields) {
            *heading = format!("{heading} {unit}");
        }
        first = below.next()?;
    }
    let numbers = split(lines[first], separator).iter().filter(|field| is_number(field)).count();
    (numbers >= 1).then_some((headings, first))
}

impl Table {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let bytes = read_file(path, MOST_BYTES)?;
        ensure!(bytes.len() <= MOST_BYTES, "it is over the limit of 64 MiB");
        ensure!(!bytes.starts_with(b"PK\x03\x04"), "it is a workbook or an archive; save the sheet as CSV");
        let text = decode(&bytes);
        let lines: Vec<&str> = text.lines().collect();
        ensure!(!lines.iter().all(|line| is_skipped(line)), "it is empty");
        for index in 0..lines.len().min(LONGEST_PREAMBLE) {
            for separator in SEPARATORS {
                if let Some((headings, first)) = header_at(&lines, index, separator) {
                    return Self::with_rows(headings, &lines, first, separator);
                }
            }
        }
        bail!(
            "it has no header with rows of numbers below. A header names the voltage and at least one of time, \
             current, charge and state of charge, as in `time_s,current_a,voltage_v` or `soc_percent,ocv_v`"
        )
    }

    fn with_rows(headings: Vec<String>, lines: &[&str], first: usize, separator: char) -> Result<Self> {
        let mut rows = Vec::new();
        for (index, text) in lines.iter().enumerate().skip(first) {
            let line = index + 1;
            let fields = split(text, separator);
            // Cyclers repeat the header where their files are joined.
            if is_skipped(text) || fields == headings {
                continue;
            }
            let hint = if separator == ',' {
                "; with decimal commas, separate the fields by semicolons"
            } else {
                ""
            };
            ensure!(
                fields.len() <= headings.len(),
                "line {line} has {} fields, but the header has {}{hint}",
                fields.len(),
                headings.len()
            );
            rows.push(Row { line, fields });
        }
        let meanings = headings.iter().map(|heading| meaning(heading)).collect();
        let mut table = Self { headings, meanings, rows, decimal_mark: '.' };
        table.decimal_mark = table.find_decimal_mark()?;
        Ok(table)
    }

    fn find_decimal_mark(&self) -> Result<char> {
        let mut shown: Option<(char, usize)> = None;
        let mut has_comma = false;
        let mut has_point = false;
        for row in &self.rows {
            for (field, meaning) in row.fields.iter().zip(&self.meanings) {
                if meaning.is_none() || !is_number(field) {
                    continue;
                }
                has_comma |= field.contains(',');
                has_point |= field.contains('.');
                let Some(mark) = numbers::decimal_mark(field) else { continue };
                let (first_mark, first_line) = *shown.get_or_insert((mark, row.line));
                ensure!(
                    mark == first_mark,
                    "the decimal mark is `{first_mark}` in line {first_line}, but `{mark}` in line {}",
                    row.line
                );
            }
        }
        match shown {
            Some((mark, _)) => Ok(mark),
            None if has_comma && has_point => bail!("it is not clear whether `.` or `,` is the decimal mark"),
            None => Ok(if has_comma { ',' } else { '.' }),
        }
    }

    /// The line of the file that a row is from.
    pub(super) fn line(&self, row: usize) -> usize {
        self.rows[row].line
    }

    /// The best columns for a role.
    pub(super) fn candidates(&self, role: Role) -> Vec<usize> {
        let rank_of = |index: &usize| self.meanings[*index].filter(|it| it.role == role).map(|it| it.rank);
        let best = (0..self.meanings.len()).filter_map(|index| rank_of(&index)).min();
        (0..self.meanings.len()).filter(|index| best.is_some() && rank_of(index) == best).collect()
    }

    /// A column's values in its base unit, if there is one with this role.
    pub(super) fn column(&self, role: Role) -> Result<Option<Vec<f64>>> {
        let index = match self.candidates(role)[..] {
            [] => return Ok(None),
            [index] => index,
            // A cell may have several thermocouples, which hardly differ.
            [index, ..] if role == Role::Temperature => index,
            [first, second, ..] => bail!(
                "{} and {} could both be meant; remove or rename one",
                quote(&self.headings[first]),
                quote(&self.headings[second])
            ),
        };
        self.values(index, role)
            .map(Some)
            .with_context(|| format!("the column {}", quote(&self.headings[index])))
    }

    fn values(&self, index: usize, role: Role) -> Result<Vec<f64>> {
        let mut unit = self.meanings[index].and_then(|meaning| meaning.unit);
        let mut values = Vec::new();
        for row in &self.rows {
            let field = row.fields.get(index).map_or("", String::as_str);
            ensure!(!field.is_empty(), "line {} has no value", row.line);
            let value = if role == Role::Time && field.contains(':') {
                unit = Some(Unit::times(1.0));
                numbers::parse_clock(field)
            } else {
                numbers::parse(field.trim_end_matches('%'), self.decimal_mark)
            };
            values.push(
                value.with_context(|| {
                    format!("line {} has {}, which is not a number", row.line, quote(field))
                })?,
            );
        }
        let unit = unit.map_or_else(|| infer_unit(role, &values), Ok)?;
        for value in &mut values {
            *value = *value * unit.factor + unit.offset;
        }
        self.check_range(role, &values)?;
        Ok(values)
    }

    fn check_range(&self, role: Role, values: &[f64]) -> Result<()> {
        let (range, unit) = match role {
            Role::Voltage | Role::RestVoltage | Role::EndVoltage => (CELL_VOLTS, "V"),
            Role::Current => (-200.0..=200.0, "A"),
            Role::Charge => (-1000.0..=1000.0, "Ah"),
            Role::Temperature => (-40.0..=120.0, "°C"),
            Role::StateOfCharge | Role::DepthOfDischarge => (-0.2..=1.2, "times the capacity"),
            Role::Time | Role::RestTime | Role::PulseTime => (-1e12..=1e12, "s"),
        };
        match values.iter().position(|value| !range.contains(value)) {
            Some(row) => bail!(
                "line {} comes to {:.4} {unit}, which is not that of one cell; check the unit and the decimal mark",
                self.line(row),
                values[row]
            ),
            None => Ok(()),
        }
    }

    /// The same for a column that may have gaps, which read as `None`.
    pub(super) fn column_with_gaps(&self, role: Role) -> Vec<Option<f64>> {
        let index = self.candidates(role).first().copied();
        let value = |row: &Row| {
            let unit = self.meanings[index?]?.unit?;
            Some(numbers::parse(row.fields.get(index?)?, self.decimal_mark)? * unit.factor + unit.offset)
        };
        self.rows.iter().map(value).collect()
    }
}

/// For a heading without a unit, where only one unit gives the values of a single cell.
fn infer_unit(role: Role, values: &[f64]) -> Result<Unit> {
    let largest = values.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
    Ok(match role {
        Role::Voltage if largest > 500.0 => Unit::times(1e-3),
        Role::Charge if largest > 200.0 => Unit::times(1e-3),
        Role::StateOfCharge | Role::DepthOfDischarge if largest > 1.2 => Unit::times(0.01),
        Role::Temperature if largest > 230.0 => Unit { factor: 1.0, offset: -273.15 },
        Role::Voltage | Role::StateOfCharge | Role::DepthOfDischarge => Unit::times(1.0),
        Role::Charge if largest < 20.0 => Unit::times(1.0),
        Role::Temperature if largest < 55.0 => Unit::times(1.0),
        Role::Temperature => bail!("it could be in °C or °F; add the unit to its heading"),
        Role::Current => bail!("it could be in A or mA; add the unit to its heading"),
        Role::Charge => bail!("it could be in Ah or mAh; add the unit to its heading"),
        _ => bail!("it could be in seconds, minutes or hours; add the unit to its heading"),
    })
}
