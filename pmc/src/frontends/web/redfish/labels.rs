//! The properties that say what a user calls the shelf and where it stands. The controller only keeps them.

use serde_json::Value;

use super::patch::Patch;
use crate::frontends::web::error::ApiError;
use crate::frontends::web::stores::labels::{Label, Labels};

const MAX_TEXT_CHARS: usize = 128;
const MAX_RACK_OFFSET: u64 = 255;

#[derive(Clone, Copy)]
enum Form {
    /// Null until it is set.
    Text,
    /// Its schema does not allow null.
    TextOrEmpty,
    RackOffset,
    RackUnits,
}

const OF_CHASSIS: [(&str, Form); 5] = [
    ("/AssetTag", Form::Text),
    ("/Location/Placement/Rack", Form::Text),
    ("/Location/Placement/Row", Form::Text),
    ("/Location/Placement/RackOffset", Form::RackOffset),
    ("/Location/Placement/RackOffsetUnits", Form::RackUnits),
];
const USER_LABEL: (&str, Form) = ("/UserLabel", Form::TextOrEmpty);
const SOURCE_NAME: (&str, Form) = ("/ElectricalSourceName", Form::TextOrEmpty);
const SERVICE_NAME: (&str, Form) = ("/ServiceIdentification", Form::TextOrEmpty);

/// The labels of one resource.
pub(super) struct ResourceLabels<'a> {
    /// Starts their keys in the store. Two resources that show the same thing have the same one.
    owner: &'a str,
    properties: Vec<(&'static str, Form)>,
}

impl<'a> ResourceLabels<'a> {
    pub(super) fn at(path: &[&'a str]) -> Self {
        let (owner, properties) = match *path {
            [] | ["Managers", "PMC"] => ("PMC", vec![SERVICE_NAME]),
            ["Chassis", "Shelf"] => ("Shelf", OF_CHASSIS.into()),
            ["PowerEquipment", "PowerShelves", "Shelf"] => {
                ("Shelf", [&OF_CHASSIS[..], &[USER_LABEL]].concat())
            }
            ["PowerEquipment", "PowerShelves", "Shelf", "Mains", id] => (id, vec![USER_LABEL, SOURCE_NAME]),
            ["PowerEquipment", "PowerShelves", "Shelf", "Branches", id] => (id, vec![USER_LABEL]),
            _ => ("", Vec::new()),
        };
        Self { owner, properties }
    }

    pub(super) fn add_to(&self, resource: &mut Value, labels: &Labels) {
        for &(pointer, form) in &self.properties {
            let mut property = &mut *resource;
            for name in pointer.split('/').skip(1) {
                property = &mut property[name];
            }
            *property = match (labels.get(&self.key(pointer)), form) {
                (Value::Null, Form::TextOrEmpty) => "".into(),
                (value, _) => value,
            };
        }
    }

    /// Takes those that the request changes.
    pub(super) fn take_from(&self, patch: &mut Patch) -> Result<Vec<Label>, ApiError> {
        let mut changes = Vec::new();
        for &(pointer, form) in &self.properties {
            let Some(value) = patch.take(pointer) else { continue };
            if let Err(expected) = form.check(&value) {
                return Err(ApiError::bad_value(format!("{} must be {expected}", &pointer[1..])));
            }
            changes.push(Label { key: self.key(pointer), value });
        }
        Ok(changes)
    }

    fn key(&self, pointer: &str) -> String {
        format!("{}{pointer}", self.owner)
    }
}

impl Form {
    /// The error says what is expected.
    fn check(self, value: &Value) -> Result<(), String> {
        let (is_valid, expected) = match self {
            Self::Text | Self::TextOrEmpty => (
                value.as_str().is_some_and(is_plain_text),
                format!("text of up to {MAX_TEXT_CHARS} characters, with no control character"),
            ),
            Self::RackOffset => (
                value.as_u64().is_some_and(|offset| offset <= MAX_RACK_OFFSET),
                format!("a whole number from 0 to {MAX_RACK_OFFSET}"),
            ),
            Self::RackUnits => (value == "OpenU" || value == "EIA_310", "OpenU or EIA_310".into()),
        };
        if is_valid || value.is_null() { Ok(()) } else { Err(expected) }
    }
}

fn is_plain_text(text: &str) -> bool {
    text.chars().count() <= MAX_TEXT_CHARS && !text.contains(char::is_control)
}
