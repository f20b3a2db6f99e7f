//! The shell around the gate: devices, sockets, threads and tasks.
//!
//! The gate and its two serial lines have a thread to themselves, so that no
//! client can delay a reply to the rack monitor. The other front ends share a
//! second thread and reach the gate through a bounded channel.

mod gate_thread;
mod ioctl;
mod journal;
mod modbus_tcp;
mod serial;
mod timer;

use std::net::SocketAddr;

use anyhow::{Context, Result, anyhow};
use tokio::net::TcpListener;

pub(crate) use gate_thread::{GateHandle, Snapshot};

use crate::config::Config;
use crate::control::server::ControlServer;

/// A daemon that holds its sockets and is ready to run.
pub struct Daemon {
    config: Config,
    control: Option<ControlServer>,
    tcp: Option<TcpListener>,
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
        Ok(Self { config, control, tcp })
    }

    /// Where Modbus TCP listens, which tells the port when the configuration says 0.
    pub fn modbus_tcp_address(&self) -> Option<SocketAddr> {
        self.tcp.as_ref()?.local_addr().ok()
    }

    /// Serves until `shutdown` completes, then closes every device and socket.
    pub async fn run(self, shutdown: impl Future<Output = ()>) -> Result<()> {
        self.config.warnings().into_iter().for_each(|warning| tracing::warn!("{warning}"));
        if let Some(address) = self.modbus_tcp_address() {
            tracing::info!("Modbus TCP listens on {address}");
        }
        let (gate, thread) = gate_thread::spawn(&self.config)?;
        let control = async {
            match &self.control {
                Some(control) => control.serve(&gate).await,
                None => std::future::pending().await,
            }
        };
        let tcp = async {
            match self.tcp.zip(self.config.modbus_tcp.as_ref()) {
                Some((listener, settings)) => modbus_tcp::serve(listener, settings, &gate).await,
                None => std::future::pending().await,
            }
        };
        let outcome = tokio::select! {
            () = shutdown => Ok(()),
            () = gate.stopped() => Err(anyhow!("the gate stopped")),
            never = control => match never {},
            never = tcp => match never {},
        };
        gate.stop().await;
        thread.join().map_err(|_| anyhow!("the gate's thread panicked"))?.and(outcome)
    }
}
