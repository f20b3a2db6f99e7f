//! What can be seen of a rack from outside: its true `state` at one moment, and the `timeline` of what changed.
//!
//! Nothing here acts on a rack, and V2 and V3 racks are shown in the same terms.

pub(crate) mod state;
pub(crate) mod timeline;
