//! The controller of an Open Rack battery shelf.
//!
//! [`config`] reads a configuration, and [`daemon`] runs it on real devices. [`gate`] is the Modbus gate alone,
//! with no I/O, for a program that brings its own lines and clock.

// The floors, from the top. Each uses only those below it, and all use the logic in `pmc_core`.
// The hidden ones are shared with this workspace's own programs, and are no part of the library's promise.
#[doc(hidden)]
pub mod cli;

pub mod daemon;

#[doc(hidden)]
pub mod frontends;

#[doc(hidden)]
pub mod service;

#[doc(hidden)]
pub mod host;

pub mod config {
    //! The daemon's configuration file. `docs/configuration.md` describes each key.

    #[doc(inline)]
    pub use crate::host::config::{Config, FileError};
}

pub mod gate {
    //! The gate between whoever asks (the rack monitor, Modbus TCP, the command line) and a shelf's BBUs.
    //!
    //! The gate does no I/O and reads no clock. Its host tells it what arrived and when, calls [`Gate::step`],
    //! carries out the actions, and comes back by the deadline.

    #[doc(inline)]
    pub use pmc_core::gate::{
        Action, Answer, Event, Gate, Line, Refusal, Settings, SlotReport, Source, Ticket, UserName,
    };
}
