//! A CSV file as columns of numbers, however it was saved.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use pmc_core::model::text::printable;

use super::columns::{Meaning, Role, Unit, meaning, unit_of};
use super::layout::{self, Row, is_number};
use super::numbers::{self, DateOrder};
use crate::host::files::image::read_file;

const MOST_BYTES: usize = 64 << 20;
/// A message quotes no more of a field than this.
const LONGEST_QUOTE: usize = 40;
const CELL_VOLTS: std::ops::RangeInclusive<f64> = 0.5..=5.0;

pub(super) struct Table {
    headings: Vec<String>,
    meanings: Vec<Option<Meaning>>,
    rows: Vec<Row>,
    decimal_mark: char,
}

fn quote(text: &str) -> String {
    format!("`{}`", printable(&text.chars().take(LONGEST_QUOTE).collect::<String>()))
}

impl Table {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let bytes = read_file(path, MOST_BYTES)?;
        ensure!(bytes.len() <= MOST_BYTES, "it is over the limit of 64 MiB");
        ensure!(!bytes.starts_with(b"PK\x03\x04"), "it is a workbook or an archive; save the sheet as CSV");
        let (headings, rows) = layout::find(&bytes)?;
        let mut meanings: Vec<Option<Meaning>> = headings.iter().map(|heading| meaning(heading)).collect();
        // Without pulses, a voltage at rest is simply the voltage.
        if !meanings.iter().flatten().any(|meaning| meaning.role == Role::EndVoltage) {
            for meaning in meanings.iter_mut().flatten().filter(|meaning| meaning.role == Role::RestVoltage) {
                meaning.role = Role::Voltage;
            }
        }
        let mut table = Self { headings, meanings, rows, decimal_mark: '.' };
        table.decimal_mark = table.find_decimal_mark()?;
        Ok(table)
    }

    fn find_decimal_mark(&self) -> Result<char> {
        let mut shown: Option<(char, usize)> = None;
        let mut has_comma = false;
        for row in &self.rows {
            for (field, meaning) in row.fields.iter().zip(&self.meanings) {
                let Some(meaning) = meaning else { continue };
                if !is_number(field) {
                    continue;
                }
                let (field, _) = numbers::split_unit(field);
                has_comma |= field.contains(',');
                let Some(mark) = numbers::decimal_mark(field).or_else(|| mark_by_voltage(field, meaning))
                else {
                    continue;
                };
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
            // Then every comma has three digits behind it, and may as well group thousands.
            None if has_comma => {
                bail!("it is not clear whether `,` is the decimal mark, or groups thousands")
            }
            None => Ok('.'),
        }
    }

    /// The line of the file that a row is from.
    pub(super) fn line(&self, row: usize) -> usize {
        self.rows[row].line
    }

    /// The best columns for a role.
    pub(super) fn candidates(&self, role: Role) -> Vec<usize> {
        let mut best_rank = u8::MAX;
        let mut best = Vec::new();
        for (index, meaning) in self.meanings.iter().enumerate() {
            let Some(meaning) = meaning else { continue };
            if meaning.role != role || meaning.rank > best_rank {
                continue;
            }
            if meaning.rank < best_rank {
                best_rank = meaning.rank;
                best.clear();
            }
            best.push(index);
        }
        best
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

    fn fields(&self, index: usize) -> impl Iterator<Item = (usize, &str)> {
        self.rows.iter().map(move |row| (row.line, row.fields.get(index).map_or("", String::as_str)))
    }

    /// Of the two ways to read its dates, the true one makes the test the shorter.
    fn clock_values(&self, index: usize) -> Result<Vec<f64>> {
        let read = |order| -> Result<Vec<f64>> {
            let time = |(line, field)| {
                numbers::parse_clock(field, order)
                    .with_context(|| format!("line {line} has {}, which is not a time", quote(field)))
            };
            self.fields(index).map(time).collect()
        };
        let span = |times: &[f64]| (times[times.len() - 1] - times[0]).abs();
        match (read(DateOrder::DayFirst), read(DateOrder::MonthFirst)) {
            (Ok(day_first), Ok(month_first)) if span(&day_first) <= span(&month_first) => Ok(day_first),
            (day_first, month_first) => month_first.or(day_first),
        }
    }

    fn values(&self, index: usize, role: Role) -> Result<Vec<f64>> {
        if role == Role::Time && self.fields(index).any(|(_, field)| field.contains(':')) {
            return self.clock_values(index);
        }
        let mut unit = self.meanings[index].and_then(|meaning| meaning.unit);
        let mut values = Vec::new();
        let mut latest =
            self.fields(index).find(|(_, field)| !field.is_empty()).map_or("", |(_, field)| field);
        for (line, mut field) in self.fields(index) {
            // A thermocouple may be read less often than the voltage.
            if role == Role::Temperature && field.is_empty() {
                field = latest;
            }
            latest = field;
            ensure!(!field.is_empty(), "line {line} has no value");
            let (number, suffix) = numbers::split_unit(field);
            let own_unit = unit_of(role, &suffix.to_lowercase().replace('%', "percent"));
            let value = match numbers::parse(number, self.decimal_mark) {
                Some(value) if suffix.is_empty() || own_unit.is_some() => value,
                _ => bail!("line {line} has {}, which is not a number", quote(field)),
            };
            if let Some(own_unit) = own_unit {
                ensure!(
                    *unit.get_or_insert(own_unit) == own_unit,
                    "line {line} has {}, in another unit",
                    quote(field)
                );
            }
            values.push(value);
        }
        ensure!(
            role != Role::Voltage || values.iter().any(|value| value.fract() != 0.0 || *value > 500.0),
            "it has only whole volts; with decimal commas, separate the fields by semicolons"
        );
        let unit = match unit {
            Some(unit) => unit,
            None => infer_unit(role, &values)?,
        };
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

    /// As [`Table::column`], for a column that may have gaps, which read as `None`.
    pub(super) fn column_with_gaps(&self, role: Role) -> Vec<Option<f64>> {
        let index = self.candidates(role).first().copied();
        let value = |row: &Row| {
            let unit = self.meanings[index?]?.unit?;
            Some(numbers::parse(row.fields.get(index?)?, self.decimal_mark)? * unit.factor + unit.offset)
        };
        self.rows.iter().map(value).collect()
    }
}

/// The decimal mark that a cell's voltage shows: in volts `3,700` has one, and in millivolts it has the other.
fn mark_by_voltage(field: &str, meaning: &Meaning) -> Option<char> {
    if meaning.role != Role::Voltage {
        return None;
    }
    let mark = field.chars().find(|letter| matches!(letter, '.' | ','))?;
    let other = if mark == '.' { ',' } else { '.' };
    let is_millivolts = meaning.unit == Some(Unit::times(1e-3));
    Some(if is_millivolts { other } else { mark })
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
        Role::Charge if (largest - 1.0).abs() < 0.01 || (largest - 100.0).abs() < 1.0 => {
            bail!("it could be a share of the capacity; add the unit to its heading, or call it `soc`")
        }
        Role::Charge if largest < 20.0 => Unit::times(1.0),
        Role::Temperature if largest < 55.0 => Unit::times(1.0),
        Role::Temperature => bail!("it could be in °C or °F; add the unit to its heading"),
        Role::Current => bail!("it could be in A or mA; add the unit to its heading"),
        Role::Charge => bail!("it could be in Ah or mAh; add the unit to its heading"),
        _ => bail!("it could be in seconds, minutes or hours; add the unit to its heading"),
    })
}
