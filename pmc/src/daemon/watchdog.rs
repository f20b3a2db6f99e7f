//! Tells systemd that the daemon is ready, and then that its gate is making progress.

use std::convert::Infallible;
use std::time::Duration;

use sd_notify::NotifyState;

use crate::service::gate_handle::GateHandle;

fn notify(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("systemd cannot be notified: {error}");
    }
}

/// Does nothing unless systemd started us.
pub(super) async fn report_to_systemd(gate: &GateHandle) -> Infallible {
    if gate.status().await.is_some() {
        notify(NotifyState::Ready);
    }
    match sd_notify::watchdog_enabled() {
        Some(timeout) => {
            feed(timeout / 3, async || gate.status().await.is_some(), || notify(NotifyState::Watchdog)).await
        }
        None => std::future::pending().await,
    }
}

pub(super) fn report_stopping() {
    notify(NotifyState::Stopping);
}

/// The gate answers from the same loop that serves the lines, so a stuck gate leaves the watchdog to starve.
async fn feed(period: Duration, gate_answers: impl AsyncFn() -> bool, pat: impl Fn()) -> Infallible {
    loop {
        if gate_answers().await {
            pat();
        }
        tokio::time::sleep(period).await;
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn the_watchdog_starves_once_the_gate_is_stuck() {
        let pats = Cell::new(0);
        let gate_answers = async || pats.get() < 3 || std::future::pending().await;
        let feeding = feed(Duration::from_secs(1), gate_answers, || pats.set(pats.get() + 1));
        assert!(tokio::time::timeout(Duration::from_secs(60), feeding).await.is_err());
        assert_eq!(pats.get(), 3);
    }
}
