//! Finds the header and the rows of a CSV file, among whatever titles and notes it has.

use anyhow::{Context, Result, ensure};

use super::columns::{Meaning, Role, meaning};
use super::numbers;

/// The header is looked for in this many lines.
const LONGEST_PREAMBLE: usize = 200;
/// A line that may be the header is judged by this many rows below it.
const TRIED_ROWS: usize = 20;
const SEPARATORS: [char; 5] = ['\t', ';', ',', '|', ' '];

pub(super) struct Row {
    pub(super) line: usize,
    pub(super) fields: Vec<String>,
}

/// A line that may be the header.
struct Header {
    headings: Vec<String>,
    separator: char,
    index: usize,
    first_row: usize,
    /// How many of the rows below have numbers where it expects them.
    good_rows: usize,
}

/// The headings and the rows. There is at least one row.
pub(super) fn find(bytes: &[u8]) -> Result<(Vec<String>, Vec<Row>)> {
    let lines = lines_of(bytes);
    ensure!(!lines.iter().all(|line| is_skipped(line)), "it is empty");
    let mut candidates = Vec::new();
    for index in 0..lines.len().min(LONGEST_PREAMBLE) {
        for separator in SEPARATORS {
            if let Some(header) = header_at(&lines, index, separator) {
                candidates.push(header);
            }
        }
    }
    // A title may read like a header too, but the true one is nearer to the rows.
    let rank =
        |header: &Header| (TRIED_ROWS - header.good_rows, header.first_row, header.first_row - header.index);
    let header = candidates.into_iter().min_by_key(rank).context(
        "it has no header with rows of numbers below. A header names the voltage and at least one of time, \
         current, charge and state of charge, as in `time_s,current_a,voltage_v` or `soc_percent,ocv_v`",
    )?;

    let mut rows: Vec<Row> = rows_below(&lines, &header).collect();
    while rows.len() > 1 && rows.last().is_some_and(is_note) {
        rows.pop();
    }
    let hint =
        if header.separator == ',' { "; with decimal commas, separate the fields by semicolons" } else { "" };
    for Row { line, fields } in &rows {
        // A remark beside a row does no harm, but a further number shows that the fields have shifted.
        ensure!(
            !fields.iter().skip(header.headings.len()).any(|field| is_number(field)),
            "line {line} has {} fields, but the header has {}{hint}",
            fields.len(),
            header.headings.len()
        );
    }
    Ok((header.headings, rows))
}

pub(super) fn is_number(field: &str) -> bool {
    let (number, _) = numbers::split_unit(field);
    numbers::parse(number, '.').is_some()
}

/// What is neither UTF-8 nor UTF-16 is taken for Latin-1, which gets the numbers and the degree sign right.
fn lines_of(bytes: &[u8]) -> Vec<String> {
    let text = crate::host::files::toml_file::decode(bytes)
        .unwrap_or_else(|_| bytes.iter().copied().map(char::from).collect());
    let text = text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n");
    let mut lines: Vec<String> = text.lines().map(String::from).collect();
    // A quoted heading may have a line break in it. An empty line keeps the count.
    let has_open_quote = |line: &str| line.matches('"').count() % 2 == 1;
    for index in 1..lines.len().min(LONGEST_PREAMBLE) {
        if has_open_quote(&lines[index - 1]) && lines[index].contains('"') {
            lines[index] = format!("{} {}", std::mem::take(&mut lines[index - 1]), lines[index]);
        }
    }
    lines
}

fn is_skipped(line: &str) -> bool {
    // What a spreadsheet writes in place of a number that it could not work out.
    const ERRORS: [&str; 7] = ["#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"];
    let line = line.trim_start();
    let is_comment = line.starts_with('#') && !ERRORS.iter().any(|error| line.starts_with(error));
    is_comment || !line.chars().any(char::is_alphanumeric)
}

/// Such as `End of data`, below the last row.
fn is_note(row: &Row) -> bool {
    let begins_with_a_word = row.fields.first().is_some_and(|field| field.starts_with(char::is_alphabetic));
    begins_with_a_word && row.fields.iter().filter(|field| is_number(field)).count() < 2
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

/// Where spaces separate the columns, a unit in brackets belongs to the word before it.
fn split_header(line: &str, separator: char) -> Vec<String> {
    let mut headings: Vec<String> = Vec::new();
    for field in split(line.trim_start_matches('#'), separator) {
        match headings.last_mut() {
            Some(last) if separator == ' ' && field.starts_with(['(', '[']) => *last += &field,
            _ => headings.push(field),
        }
    }
    headings
}

fn rows_below<'a>(lines: &'a [String], header: &'a Header) -> impl Iterator<Item = Row> + 'a {
    // Cyclers repeat the header, and its units, where their files are joined.
    let repeated = &lines[header.index..header.first_row];
    let kept = (header.first_row..lines.len())
        .filter(|&at| !is_skipped(&lines[at]) && !repeated.contains(&lines[at]));
    kept.map(|at| Row { line: at + 1, fields: split(&lines[at], header.separator) })
}

/// The line at `index` as a header, if it can be one. Its units may be in a line of their own.
fn header_at(lines: &[String], index: usize, separator: char) -> Option<Header> {
    let mut headings = split_header(&lines[index], separator);
    let meanings: Vec<Option<Meaning>> = headings.iter().map(|heading| meaning(heading)).collect();
    if meanings.iter().flatten().count() < 2 || !meanings.iter().flatten().any(is_voltage) {
        return None;
    }
    let mut below = (index + 1..lines.len()).filter(|&at| !is_skipped(&lines[at]));
    let mut first_row = below.next()?;
    let fields = split(&lines[first_row], separator);
    if fields.len() <= headings.len() && !fields.iter().any(|field| is_number(field)) {
        for (heading, unit) in headings.iter_mut().zip(fields) {
            *heading = format!("{heading} {unit}");
        }
        first_row = below.next()?;
    }
    let mut header = Header { headings, separator, index, first_row, good_rows: 0 };
    header.good_rows =
        rows_below(lines, &header).take(TRIED_ROWS).filter(|row| is_good_row(row, &meanings)).count();
    (header.good_rows > 0).then_some(header)
}

fn is_voltage(meaning: &Meaning) -> bool {
    matches!(meaning.role, Role::Voltage | Role::RestVoltage)
}

/// Whether the row has a voltage, and a number or a time in at least one more known column.
fn is_good_row(row: &Row, meanings: &[Option<Meaning>]) -> bool {
    let mut values = 0;
    let mut has_voltage = false;
    for (field, meaning) in row.fields.iter().zip(meanings) {
        let Some(meaning) = meaning else { continue };
        if is_number(field) {
            values += 1;
            has_voltage |= is_voltage(meaning);
        } else if field.contains(':') {
            values += 1;
        }
    }
    values >= 2 && has_voltage
}
