//! The controller of an Open Rack V3 battery shelf.
//!
//! [`gate`] decides and does no I/O. [`daemon`] owns the devices, sockets and
//! tasks around it, and [`control`] is how the command line reaches the daemon.

pub mod config;
pub mod daemon;
pub mod gate;

// Shared with this workspace's own programs. They are no part of the library's promise.
#[doc(hidden)]
pub mod control;
#[doc(hidden)]
pub mod notation;
#[doc(hidden)]
pub mod terminal;
#[doc(hidden)]
pub mod toml_file;
