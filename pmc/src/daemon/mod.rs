//! The controller on real devices: start-up, the threads, and systemd.
//!
//! The gate, the bridge, the shelf, the I2C chips and the history each have a thread, so that none can delay
//! another. So has HTTP. The other front ends share the thread that calls [`Daemon::run`].

mod battery_thread;
mod board_thread;
mod bridge_thread;
mod gate_thread;
mod history_thread;
mod shelf_thread;
mod watchdog;
mod workers;

use std::net::SocketAddr;

use anyhow::{Context, Result};
use tokio::net::TcpListener;

use crate::frontends::control::ControlServer;
use crate::frontends::modbus_tcp;
use crate::host::config::Config;
use crate::host::process;
use workers::Workers;

/// A daemon that holds its sockets and is ready to run.
pub struct Daemon {
    config: Config,
    control: Option<ControlServer>,
    tcp: Option<TcpListener>,
    http: Option<std::net::TcpListener>,
    is_service: bool,
}

impl Daemon {
    /// Claims the sockets that `config` names. It needs a tokio runtime.
    pub async fn bind(config: Config) -> Result<Self> {
        let path = config.control_socket();
        let control =
            match ControlServer::bind(path).with_context(|| format!("control_socket {}", path.display())) {
                Ok(control) => Some(control),
                // Nobody asked for this path, and an ordinary user cannot create it.
                Err(error) if config.control_socket.is_none() => {
                    tracing::warn!("{error:#}; set control_socket to use `pmc status`");
                    None
                }
                Err(error) => return Err(error),
            };
        let tcp = match &config.modbus_tcp {
            Some(tcp) => Some(
                TcpListener::bind(tcp.listen)
                    .await
                    .with_context(|| format!("modbus_tcp.listen {}", tcp.listen))?,
            ),
            None => None,
        };
        let http = match &config.http {
            Some(http) if cfg!(feature = "web") => Some(
                std::net::TcpListener::bind(http.listen)
                    .with_context(|| format!("http.listen {}", http.listen))?,
            ),
            _ => None,
        };
        Ok(Self { config, control, tcp, http, is_service: false })
    }

    /// Runs the daemon as the process's only job: notifies systemd and feeds its watchdog. It also lowers the
    /// priority of the thread that calls [`Daemon::run`], which serves the front ends.
    pub fn as_service(self) -> Self {
        Self { is_service: true, ..self }
    }

    /// Where Modbus TCP listens, which tells the port when the configuration says 0.
    pub fn modbus_tcp_address(&self) -> Option<SocketAddr> {
        self.tcp.as_ref()?.local_addr().ok()
    }

    /// The same for Redfish, the metrics and the page.
    pub fn http_address(&self) -> Option<SocketAddr> {
        self.http.as_ref()?.local_addr().ok()
    }

    /// Serves until `shutdown` completes, then closes every device and socket.
    pub async fn run(self, shutdown: impl Future<Output = ()>) -> Result<()> {
        for warning in self.config.warnings() {
            tracing::warn!("{warning}");
        }
        if let Some(address) = self.modbus_tcp_address() {
            tracing::info!("Modbus TCP listens on {address}");
        }
        let mut workers = Workers::start(&self.config).await?;
        let handles = workers.handles.clone();
        #[cfg(feature = "web")]
        if let Some(listener) = self.http {
            workers::spawn("web", &self.config, &handles, move |config, handles| {
                crate::frontends::web::run(listener, config, handles)
                    .unwrap_or_else(|error| tracing::error!("HTTP has stopped: {error:#}"));
            })?;
        }
        if self.is_service {
            process::return_large_blocks();
            process::give_way();
        }
        let tcp = self.tcp.zip(self.config.modbus_tcp.as_ref());
        let outcome = tokio::select! {
            () = shutdown => Ok(()),
            error = workers.failure() => Err(error),
            never = or_idle(self.control.as_ref().map(|control| control.serve(&handles))) => match never {},
            never = or_idle(tcp.map(|(listener, settings)| modbus_tcp::serve(listener, settings, &handles.gate))) => match never {},
            never = or_idle(self.is_service.then(|| watchdog::report_to_systemd(&handles.gate))) => match never {},
        };
        if self.is_service {
            watchdog::report_stopping();
        }
        workers.stop().await;
        outcome
    }
}

/// Waits for ever in place of a part that is not configured.
async fn or_idle<T>(part: Option<impl Future<Output = T>>) -> T {
    match part {
        Some(part) => part.await,
        None => std::future::pending().await,
    }
}
