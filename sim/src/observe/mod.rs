//! What can be seen of a rack from outside: its true `state` at one moment, and the `timeline` of what changed.
//!
//! `unit` shows V2 and V3 units in the same terms, and `text` puts events into lines for people.

pub(crate) mod state;
pub(crate) mod text;
pub(crate) mod timeline;
mod unit;
