//! What an update needs of whoever runs it, and what it tells them.

use std::pin::Pin;
use std::sync::Arc;

use orv3_common::modbus::Pdu;
use orv3_common::time::{Instant, Micros};
use serde::{Deserialize, Serialize};

use crate::gate::Answer;
use crate::shelf::ShelfView;

/// A boxed future, so that each sequence is compiled once for all hosts.
pub type Pending<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// The way to one unit.
pub trait Host: Sync {
    /// Sends the request at most once.
    fn ask(&self, request: Pdu) -> Pending<'_, Answer>;
    fn shelf_view(&self) -> Option<Arc<ShelfView>>;
    fn now(&self) -> Instant;
    fn sleep(&self, time: Micros) -> Pending<'_, ()>;
    /// Returns whether anybody is still waiting for the outcome. If not, the update is abandoned.
    fn report(&self, progress: Progress) -> bool;
}

/// How far an update has come. A PMM has no `slot`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "stage")]
pub enum Progress {
    Sending { slot: Option<u8>, sent: usize, total: usize },
    Waiting { slot: Option<u8>, step: Step },
    Updated { slot: Option<u8>, from: String, to: String, seconds: u64 },
}

/// What the unit is doing while no blocks flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Step {
    Recovering,
    EnteringBoot,
    Verifying,
    Verified,
    Restarting,
    OnTrial,
}

impl Step {
    pub const fn words(self) -> &'static str {
        match self {
            Self::Recovering => "recovering",
            Self::EnteringBoot => "entering boot",
            Self::Verifying => "verifying",
            Self::Verified => "verified",
            Self::Restarting => "restarting",
            Self::OnTrial => "on trial",
        }
    }
}
