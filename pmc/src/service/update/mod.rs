//! Runs the update sequences in real time: on the slots through the daemon's gate, or on a PMM with no daemon.

mod pmm;
mod slots;

pub(crate) use pmm::run as run_on_pmm;
pub use slots::Order;
pub(crate) use slots::{run, run_vendor};
