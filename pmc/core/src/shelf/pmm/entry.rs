//! One entry of the controller's own map: its words, and how rackmon is told of it.

use orv3_common::modbus::Span;
use orv3_common::registers::{UNKNOWN, UNKNOWN_SIGNED};
use serde_json::{Value, json};

use crate::shelf::view::ShelfView;

pub(super) const KELVIN_AT_ZERO: f64 = 273.15;

type Source<T> = Box<dyn Fn(&ShelfView) -> T + Send + Sync>;

/// How an entry is encoded, and where its value comes from.
pub enum Content {
    Text(Source<Option<String>>),
    Flags(Vec<(u8, String)>, Source<u16>),
    /// In steps of `scale` units.
    Number {
        unit: &'static str,
        scale: f64,
        signed: bool,
        value: Source<Option<f64>>,
    },
}

pub struct Entry {
    pub span: Span,
    pub name: String,
    pub about: &'static str,
    pub content: Content,
}

impl Entry {
    pub(super) fn render(&self, view: &ShelfView, words: &mut [u16]) {
        match &self.content {
            Content::Text(text) => {
                let text = text(view).unwrap_or_default();
                let mut bytes = text.chars().map(|c| if c.is_ascii() { c as u8 } else { b'?' });
                let mut next = || bytes.next().unwrap_or_default();
                words.fill_with(|| u16::from_be_bytes([next(), next()]));
            }
            Content::Flags(_, bits) => words.fill(bits(view)),
            Content::Number { scale, signed, value, .. } => {
                let steps = value(view).map(|value| (value / scale).round());
                render_number(steps, *signed, words);
            }
        }
    }

    pub(super) fn for_rackmon(&self) -> Value {
        let mut entry = json!({ "begin": self.span.first, "length": self.span.count, "name": self.name });
        match &self.content {
            Content::Text(_) => entry["format"] = "STRING".into(),
            Content::Flags(names, _) => {
                entry["format"] = "FLAGS".into();
                entry["flags"] = json!(names);
            }
            Content::Number { unit: "K", scale, .. } => {
                // With a sign, an unknown value shows below absolute zero, and trips no limit for heat.
                entry["format"] = "FLOAT".into();
                entry["sign"] = true.into();
                entry["precision"] = 0.into();
                entry["scale"] = (*scale).into();
                entry["shift"] = (-KELVIN_AT_ZERO).into();
            }
            Content::Number { scale, signed, .. } => {
                entry["format"] = if *scale == 1.0 { "INTEGER" } else { "FLOAT" }.into();
                entry["sign"] = (*signed).into();
                if *scale != 1.0 {
                    entry["precision"] = 0.into();
                    entry["scale"] = (*scale).into();
                }
            }
        }
        entry
    }
}

/// A known value of one word saturates just short of the word that means unknown.
fn render_number(steps: Option<f64>, signed: bool, words: &mut [u16]) {
    let Some(steps) = steps else {
        words.fill(if signed { UNKNOWN_SIGNED } else { UNKNOWN });
        return;
    };
    if let [high, low] = words {
        let steps = steps as u32;
        *high = (steps >> 16) as u16;
        *low = steps as u16;
    } else if signed {
        words.fill((steps as i16).max(-i16::MAX) as u16);
    } else {
        words.fill((steps as u16).min(UNKNOWN - 1));
    }
}
