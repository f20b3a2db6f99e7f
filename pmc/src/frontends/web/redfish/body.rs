//! The bodies of requests.

/// Declares a request's body, in which nothing else may be.
macro_rules! body {
    ($name:ident { $($field:ident: $type:ty),* }) => {
        #[derive(serde::Deserialize)]
        #[serde(deny_unknown_fields, rename_all = "PascalCase")]
        struct $name { $($field: $type),* }
    };
}

pub(super) use body;
