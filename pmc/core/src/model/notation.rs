//! Registers and their values as people write and read them.

use std::fmt;

use orv3_common::modbus::Span;
use orv3_common::registers::{NO_CHARGE_OVERRIDE, Register, join_words, same_name};
use serde::Serialize;

use super::map::{Entry, Format, ORV3_MAP, RegisterMap, Scale};
use super::text::{parse_integer, printable, suggestion};
use super::typed;

/// The field's short names, which no map has.
const SHORT_NAMES: [(&str, Register); 6] = [
    ("soc", Register::RelativeCharge),
    ("rsoc", Register::RelativeCharge),
    ("charge", Register::RelativeCharge),
    ("asoc", Register::AbsoluteCharge),
    ("fcc", Register::FullCapacity),
    ("health", Register::Soh),
];

/// What a person typed wrong.
#[derive(Debug, thiserror::Error)]
#[error("{}", printable(.0))]
pub struct NotationError(String);

/// What a name or an address stands for: an entry of a map, or one bare register.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Target {
    /// Its addresses.
    pub span: Span,
    /// The entry, if the span is exactly one.
    pub entry: Option<&'static Entry>,
}

impl From<&'static Entry> for Target {
    fn from(entry: &'static Entry) -> Self {
        Self { span: entry.span, entry: Some(entry) }
    }
}

impl From<Register> for Target {
    fn from(register: Register) -> Self {
        Entry::of_orv3(register).into()
    }
}

/// In the ORV3 map.
impl std::str::FromStr for Target {
    type Err = NotationError;

    fn from_str(text: &str) -> Result<Self, NotationError> {
        Self::parse(&ORV3_MAP, text)
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.entry {
            Some(entry) => f.write_str(entry.name),
            None => write!(f, "register {}", self.span.first),
        }
    }
}

impl Target {
    /// What a name or an address stands for in `map`.
    pub fn parse(map: &RegisterMap, text: &str) -> Result<Self, NotationError> {
        if let Some(number) = parse_integer(text) {
            let address =
                u16::try_from(number).map_err(|_| NotationError("addresses end at 65535".into()))?;
            return Ok(Self::at(map, address));
        }
        if let Some(entry) = map.named(text) {
            return Ok(entry.into());
        }
        if let Some(&(_, role)) = SHORT_NAMES.iter().find(|(name, _)| same_name(name, text))
            && let Some(entry) = map.with_role(role)
        {
            return Ok(entry.into());
        }
        let help = match suggestion(text, map.entries().iter().map(|entry| entry.name)) {
            Some(near) => format!("did you mean {near}?"),
            None => "`pmc registers` lists them".into(),
        };
        Err(NotationError(format!("no register is named {text}; {help}")))
    }

    /// The entry that starts at `address`, or else that one register.
    pub fn at(map: &RegisterMap, address: u16) -> Self {
        match map.at(address) {
            Some(entry) if entry.span.first == address => entry.into(),
            _ => Self::bare(address),
        }
    }

    /// One register with no meaning attached.
    pub const fn bare(address: u16) -> Self {
        Self { span: Span::new(address, 1), entry: None }
    }

    /// The ORV3 register that holds the same thing.
    pub fn role(self) -> Option<Register> {
        self.entry?.role
    }

    fn format(self) -> Format {
        self.entry.map_or(Format::Number(Scale::COUNT), |entry| entry.format)
    }

    /// What these words mean.
    pub fn decode(self, words: &[u16]) -> Value {
        let raw = join_words(words.iter().copied());
        let amperes = |value, decimals| Value::Number { value, unit: "A", decimals };
        match self.format() {
            Format::Text => Value::Text(decode_text(words)),
            Format::Raw => Value::Text(words.iter().map(|word| format!("{word:04x}")).collect()),
            Format::Flags(names) => Value::Flags(decode_flags(raw, names)),
            Format::Number(scale) => decode_number(raw, self.span.count, scale),
            Format::Choice(choices) => match choices.iter().find(|&&(code, _)| u32::from(code) == raw) {
                Some(&(_, name)) => Value::Word(name),
                None => decode_number(raw, self.span.count, Scale::COUNT),
            },
            Format::ChargeOverride => match raw {
                0..=5 => amperes(raw.into(), 0),
                _ if raw == u32::from(NO_CHARGE_OVERRIDE) => Value::Word("off"),
                _ => amperes(f64::from(raw) / 1000.0, 3),
            },
        }
    }

    /// The words for a value in engineering units, such as `90`, `1.5 A` or `forced-detach`.
    pub fn encode(self, text: &str) -> Result<Vec<u16>, NotationError> {
        let text = text.trim();
        let raw = match self.format() {
            Format::Text => return Err(NotationError(format!("{self} is read-only"))),
            Format::Number(scale) if self.entry.is_some() => encode_number(text, self.span.count, scale),
            Format::Choice(choices) => match choices.iter().find(|(_, name)| same_name(name, text)) {
                Some(&(code, _)) => Some(code.into()),
                None => parse_integer(text),
            },
            Format::Flags(names) => parse_integer(text).or_else(|| encode_flags(text, names)),
            Format::ChargeOverride => encode_charge_override(text),
            Format::Number(_) | Format::Raw => parse_integer(text),
        };
        let error = || {
            NotationError(format!("{self} takes {}, not `{text}`{}", self.accepted(), self.rounding(text)))
        };
        raw.and_then(|raw| self.words(raw)).ok_or_else(error)
    }

    /// Says so if the text is a quantity that falls between two steps.
    fn rounding(self, text: &str) -> String {
        let Format::Number(scale) = self.format() else { return String::new() };
        match typed::quantity(text, scale.unit) {
            Some(value) if whole((value - scale.offset) / scale.step).is_none() => {
                format!(": it counts in steps of {} {}", scale.step, scale.unit).trim_end().into()
            }
            _ => String::new(),
        }
    }

    /// The words for the number that is nearest to `value`, if it fits.
    pub(super) fn nearest(self, value: f64) -> Option<Vec<u16>> {
        let Format::Number(scale) = self.format() else { return None };
        let steps = ((value - scale.offset) / scale.step).round() as i64;
        self.words(raw_number(steps, self.span.count, scale)?)
    }

    /// The words for a raw number, if it fits.
    pub fn words(self, raw: u32) -> Option<Vec<u16>> {
        match self.span.count {
            1 => Some(vec![u16::try_from(raw).ok()?]),
            2 => Some(vec![(raw >> 16) as u16, raw as u16]),
            _ => None,
        }
    }

    /// The values that it takes, in words. Where those are known only of our firmware, they are our firmware's.
    pub fn accepted(self) -> String {
        let show = |raw| self.words(raw).map(|words| self.decode(&words).to_string()).unwrap_or_default();
        let write = self.entry.and_then(|entry| entry.write);
        let all_ones = if self.span.count == 1 { u16::MAX.into() } else { u32::MAX };
        let options: Vec<String> = match (self.format(), write) {
            (Format::ChargeOverride, _) => vec!["0 A".into(), "0.1 A to 5 A".into(), "off".into()],
            (Format::Choice(choices), _) => choices.iter().map(|&(_, name)| name.into()).collect(),
            (Format::Flags(names), _) => {
                let mut options = vec!["none".into()];
                for &(_, name) in names {
                    options.push(name.into());
                }
                options
            }
            (Format::Number(scale), _) if scale.signed => {
                vec![format!("{} to {}", show(all_ones / 2 + 1), show(all_ones / 2))]
            }
            (Format::Number(scale), Some(write)) if !write.accepted.is_empty() => {
                let special = scale.special.map(|(raw, _)| raw);
                let ranges = write.accepted.iter().filter_map(|range| {
                    let mut plain = range.clone().filter(|&raw| Some(raw) != special);
                    Some(format!("{} to {}", show(plain.next()?), show(plain.next_back()?)))
                });
                ranges.chain(special.map(show)).collect()
            }
            (Format::Number(_), Some(write)) => {
                let (least, most) = write.limits.unwrap_or((0, all_ones));
                vec![format!("{} to {}", show(least), show(most))]
            }
            _ => vec!["0 to 65535".into()],
        };
        options.join(", ")
    }
}

/// Cuts the words from `first` on into whole entries of `map`, and single registers where there are none.
pub fn entries<'a>(
    map: &'a RegisterMap,
    first: u16,
    words: &'a [u16],
) -> impl Iterator<Item = (Target, &'a [u16])> {
    let mut rest = words;
    std::iter::from_fn(move || {
        let address = first.wrapping_add((words.len() - rest.len()) as u16);
        let mut target = Target::at(map, address);
        if usize::from(target.span.count) > rest.len() {
            target = Target::bare(address);
        }
        let entry_words = rest.split_off(..usize::from(target.span.count))?;
        Some((target, entry_words))
    })
}

/// A register's meaning. In JSON it is a string, a number or a list of names.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// A device's string: printable ASCII, with every other byte escaped.
    Text(String),
    /// A value that has a name.
    Word(&'static str),
    /// The names of the bits that are set.
    Flags(Vec<String>),
    /// A quantity.
    Number {
        /// In `unit`s.
        value: f64,
        /// Its symbol, or nothing.
        unit: &'static str,
        /// The decimal places worth showing.
        decimals: u8,
    },
}

impl Value {
    /// The quantity, if it is one.
    pub const fn number(&self) -> Option<f64> {
        if let Self::Number { value, .. } = self { Some(*value) } else { None }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => f.write_str(text),
            Self::Word(word) => f.write_str(word),
            Self::Flags(names) if names.is_empty() => f.write_str("none"),
            Self::Flags(names) => f.write_str(&names.join(", ")),
            Self::Number { value, unit, decimals } => {
                f.write_str(format!("{value:.*} {unit}", usize::from(*decimals)).trim_end())
            }
        }
    }
}

impl Serialize for Value {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Flags(names) => names.serialize(serializer),
            Self::Number { value, decimals: 0, .. } => serializer.serialize_i64(*value as i64),
            Self::Number { value, .. } => serializer.serialize_f64(*value),
            Self::Text(_) | Self::Word(_) => serializer.collect_str(self),
        }
    }
}

fn decode_text(words: &[u16]) -> String {
    let bytes = words.iter().flat_map(|word| word.to_be_bytes()).take_while(|&byte| byte != 0);
    let show = |byte: u8| match byte {
        b' '..=b'~' => char::from(byte).to_string(),
        _ => format!("\\x{byte:02x}"),
    };
    bytes.map(show).collect::<String>().trim_end().into()
}

pub(super) fn decode_flags(raw: u32, names: &[(u8, &str)]) -> Vec<String> {
    let mut flags = Vec::new();
    for bit in 0..32 {
        if (raw >> bit) & 1 == 0 {
            continue;
        }
        match names.iter().find(|&&(named_bit, _)| named_bit == bit) {
            Some(&(_, name)) => flags.push(name.into()),
            None => flags.push(format!("bit {bit}")),
        }
    }
    flags
}

fn encode_flags(text: &str, names: &[(u8, &str)]) -> Option<u32> {
    let mut raw = 0;
    for given in text.split(',').map(str::trim) {
        if !same_name(given, "none") {
            let (bit, _) = names.iter().find(|(_, name)| same_name(name, given))?;
            raw |= 1 << bit;
        }
    }
    Some(raw)
}

/// Between the order on the wire and the number's own, either way. `count` is its length in registers.
const fn in_order(raw: u32, count: u16, scale: Scale) -> u32 {
    match (scale.little_endian, count) {
        (false, _) => raw,
        (true, 1) => (raw as u16).swap_bytes() as u32,
        (true, _) => raw.swap_bytes(),
    }
}

fn decode_number(raw: u32, count: u16, scale: Scale) -> Value {
    let raw = in_order(raw, count, scale);
    if let Some((special, word)) = scale.special
        && special == raw
    {
        return Value::Word(word);
    }
    let steps = match (scale.signed, count) {
        (false, _) => f64::from(raw),
        (true, 1) => f64::from(raw as u16 as i16),
        (true, _) => f64::from(raw as i32),
    };
    let value = steps * scale.step + scale.offset;
    Value::Number { value: (value * 1e6).round() / 1e6, unit: scale.unit, decimals: scale.decimals }
}

/// `None` rather than a value that would have to be rounded.
fn whole(steps: f64) -> Option<i64> {
    ((steps - steps.round()).abs() < 1e-6).then_some(steps.round() as i64)
}

fn encode_number(text: &str, count: u16, scale: Scale) -> Option<u32> {
    if let Some((raw, word)) = scale.special
        && same_name(word, text)
    {
        return Some(in_order(raw, count, scale));
    }
    let steps = (typed::quantity(text, scale.unit)? - scale.offset) / scale.step;
    // Few decimal numbers are a whole count of binary fractions, so those take the nearest.
    let is_decimal = whole(scale.step * 10f64.powi(scale.decimals.into())).is_some();
    let steps = if is_decimal { whole(steps)? } else { steps.round() as i64 };
    raw_number(steps, count, scale)
}

fn raw_number(steps: i64, count: u16, scale: Scale) -> Option<u32> {
    let raw = match (scale.signed, count) {
        (false, 1) => u16::try_from(steps).ok()?.into(),
        (false, _) => u32::try_from(steps).ok()?,
        (true, 1) => (i16::try_from(steps).ok()? as u16).into(),
        (true, _) => i32::try_from(steps).ok()? as u32,
    };
    Some(in_order(raw, count, scale))
}

fn encode_charge_override(text: &str) -> Option<u32> {
    if same_name(text, "off") {
        return Some(NO_CHARGE_OVERRIDE.into());
    }
    let milliamps = whole(typed::quantity(text, "A")? * 1000.0)?;
    match u32::try_from(milliamps).ok()? {
        // Whole amperes are the form that other vendors' units are most likely to take.
        milliamps @ 0..=5000 if milliamps % 1000 == 0 => Some(milliamps / 1000),
        milliamps @ 100..=5000 => Some(milliamps),
        _ => None,
    }
}
