//! The body of a PATCH.

use hyper::StatusCode;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::frontends::web::error::ApiError;
use crate::frontends::web::request::{Request, parse_json};

/// The properties that a client has not yet been given an answer for.
pub(super) struct Patch {
    /// Each by its JSON pointer, such as `/Location/Placement/Rack`.
    changes: Vec<(String, Value)>,
}

/// Leaves out OData's annotations, which a client may send back as it read them.
fn properties(request: &Request) -> Result<Map<String, Value>, ApiError> {
    let mut properties: Map<String, Value> = request.json()?;
    let had_any = !properties.is_empty();
    properties.retain(|name, _| !name.starts_with("@odata."));
    if had_any && properties.is_empty() {
        return Err(no_operation());
    }
    Ok(properties)
}

fn no_operation() -> ApiError {
    ApiError::new(StatusCode::BAD_REQUEST, "NoOperation", "the request has no property to change")
}

/// For a resource whose writable properties are the fields of `T`.
pub(super) fn parse<T: DeserializeOwned>(request: &Request) -> Result<T, ApiError> {
    parse_json(Value::Object(properties(request)?).to_string().as_bytes())
}

fn flatten(pointer: &str, properties: Map<String, Value>, changes: &mut Vec<(String, Value)>) {
    for (name, value) in properties {
        let pointer = format!("{pointer}/{}", name.replace('/', "~1"));
        match value {
            Value::Object(inner) if !inner.is_empty() => flatten(&pointer, inner, changes),
            value => changes.push((pointer, value)),
        }
    }
}

impl Patch {
    pub(super) fn of(request: &Request) -> Result<Self, ApiError> {
        let mut changes = Vec::new();
        flatten("", properties(request)?, &mut changes);
        if changes.is_empty() {
            return Err(no_operation());
        }
        Ok(Self { changes })
    }

    pub(super) fn take(&mut self, pointer: &str) -> Option<Value> {
        let index = self.changes.iter().position(|(given, _)| given == pointer)?;
        Some(self.changes.remove(index).1)
    }

    /// Refuses the request if any property has not been taken. Call it before anything is changed.
    pub(super) fn refuse_the_rest(self, resource: &Value) -> Result<(), ApiError> {
        let Some((pointer, _)) = self.changes.first() else { return Ok(()) };
        let name = pointer.trim_start_matches('/');
        let (message_id, message) = match resource.pointer(pointer) {
            Some(_) => ("PropertyNotWritable", format!("{name} cannot be changed")),
            None => ("PropertyUnknown", format!("this resource has no property {name}")),
        };
        Err(ApiError::new(StatusCode::BAD_REQUEST, message_id, message))
    }
}
