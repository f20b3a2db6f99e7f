//! The control socket: one line of JSON to the daemon, and one back.
//!
//! It joins a `pmc` command to the daemon of the same release. Scripts should
//! use the commands' `--json` output, which is stable.

mod client;
pub(crate) mod server;
pub mod status;

pub use client::Client;
use serde::{Deserialize, Serialize};

use crate::history::Query;
use crate::update::Order;
use crate::verbs::Verb;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Request {
    Status,
    Read {
        slot: u8,
        first: u16,
        count: u16,
    },
    Write {
        slot: u8,
        first: u16,
        values: Vec<u16>,
    },
    Tell(Verb, Vec<u8>),
    /// Each line of the answer is some traffic, until the client hangs up.
    Traffic,
    #[cfg(feature = "web")]
    Accounts,
    #[cfg(feature = "web")]
    ChangeAccount(crate::web::accounts::Change),
    Events(Query),
    Samples(Query),
    HistoryFailure,
    /// The image follows, this many bytes of it. Each line of the answer is progress, up to a `null` or a failure.
    Update(Order, usize),
}

/// Registers as a BBU gave them.
#[derive(Debug, Serialize, Deserialize)]
pub struct Reading {
    /// One word for each register.
    pub values: Vec<u16>,
    /// The age of the oldest that can change.
    pub age_ms: u64,
}

/// Why a command did not succeed.
#[derive(Debug, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "snake_case")]
pub enum Failure {
    /// The slot is empty or silent.
    #[error("no reply")]
    NoReply,
    /// The BBU refused, with this exception code.
    #[error("the BBU answered {}", orv3_common::modbus::Exception(*.0))]
    Exception(u8),
    /// The daemon refused, for this reason.
    #[error("refused: {0}")]
    Refused(String),
    /// It began, and went wrong in this way.
    #[error("{0}")]
    Failed(String),
}
