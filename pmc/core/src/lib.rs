//! The logic of the shelf controller. It does no I/O and reads no clock: its host gives it the time and its
//! inputs, and gets outputs and a deadline.
//!
//! Each floor uses only those below it:
//!
//! | Floor | Holds |
//! |---|---|
//! | [`controller`] | The only wiring of gate, bridge and shelf |
//! | [`update`] | The sequence of a BBU's firmware update |
//! | [`shelf`] | PLS, BKP_RED, alarms, events, and the view that every front end reads |
//! | [`gate`], [`bridge`] | Modbus between the rack and the BBUs; CAN between the shelf and the chain |
//! | [`profile`] | Each kind of module, as data |
//! | [`model`] | Snapshots, readings, alarms and records |
//!
//! This crate serves `pmc` and `shelf-sim` of the same release. Only what `pmc` exports again stays compatible.

#![forbid(unsafe_code)]
// Most items are plain fields whose names say it all. The gate's are documented, since `pmc` exports them.
#![allow(missing_docs)]

pub mod bridge;
pub mod controller;
pub mod gate;
pub mod model;
pub mod profile;
pub mod shelf;
pub mod update;
