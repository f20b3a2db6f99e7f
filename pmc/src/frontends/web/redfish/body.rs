//! The bodies of requests.

/// Declares a request's JSON body, which refuses unknown properties. serde's errors quote the type's name.
macro_rules! body {
    ($name:ident { $($field:ident: $type:ty),* }) => {
        #[derive(serde::Deserialize)]
        #[serde(deny_unknown_fields, rename_all = "PascalCase")]
        struct $name { $($field: $type),* }
    };
}

pub(super) use body;

/// The body of an action that has no parameters.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Nothing {}
