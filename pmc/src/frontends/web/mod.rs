//! The shelf's network face: Redfish, Prometheus metrics and a page.
//!
//! All three read the shelf's latest view, so no request to read ever reaches
//! the gate. Writes go through it like any other client's. The thread runs at a
//! lower priority than the others.

#![forbid(unsafe_code)]

mod auth;
mod certificate;
mod exchange;
mod metrics;
mod page;
mod quantities;
mod redfish;
mod server;

use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use anyhow::Result;
use pmc_core::model::rate_limiter::RateLimiter;
use pmc_core::shelf::ShelfView;

use crate::host::config::{Config, Http};
use crate::service::handles::Handles;
use exchange::Problem;

struct Web {
    handles: Handles,
    settings: Http,
    port: u16,
    certificate: Option<Arc<certificate::Certificate>>,
    auth: auth::Auth,
    allowances: Mutex<Vec<(IpAddr, RateLimiter)>>,
    trend: page::Trend,
    subscriptions: redfish::Subscriptions,
    tasks: redfish::Tasks,
}

fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into()
}

impl Web {
    fn shelf_view(&self) -> Result<Arc<ShelfView>, Problem> {
        self.handles.state.shelf_view().ok_or_else(|| Problem::unavailable("the shelf's logic has stalled"))
    }
}

/// Serves until the daemon stops.
pub(crate) fn run(listener: std::net::TcpListener, config: &Config, handles: &Handles) -> Result<()> {
    let (Some(settings), state_dir) = (config.http.clone(), config.state_dir.as_deref()) else {
        return Ok(());
    };
    crate::host::process::give_way();
    let certificate = settings.is_secure().then(|| certificate::Certificate::open(state_dir)).transpose()?;
    let web = Arc::new(Web {
        handles: handles.clone(),
        settings,
        port: listener.local_addr()?.port(),
        certificate: certificate.map(Arc::new),
        auth: auth::Auth::default(),
        allowances: Mutex::default(),
        trend: page::Trend::default(),
        subscriptions: redfish::Subscriptions::open(state_dir),
        tasks: redfish::Tasks::default(),
    });
    tracing::info!(
        "HTTP listens on {}://{}",
        if web.certificate.is_some() { "https" } else { "http" },
        listener.local_addr()?
    );
    listener.set_nonblocking(true)?;
    let runtime =
        tokio::runtime::Builder::new_current_thread().max_blocking_threads(2).enable_all().build()?;
    runtime.block_on(async {
        redfish::start_deliveries(&web);
        tokio::select! {
            failed = server::serve(Arc::clone(&web), tokio::net::TcpListener::from_std(listener)?) => failed.map(|never| match never {}),
            () = page::follow_trend(&web) => Ok(()),
        }
    })
}
