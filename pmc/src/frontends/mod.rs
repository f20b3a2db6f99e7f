//! The ways in for operators and their tools. Each reaches the shelf through `service`.

#![forbid(unsafe_code)]

mod connections;
pub mod control;
pub(crate) mod modbus_tcp;
#[cfg(feature = "web")]
pub(crate) mod web;
