//! Makes each shelf's devices, and the configuration that tells a PMC of them.

use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use orv3_common::address::RackAddress;
use pmc::host::devices::can::{CanDevice, CanPort};

use super::connection::Connection;
use super::folder::Folder;
use super::fru;
use super::gpio_sim::GpioSim;
use super::harness::{GpioLines, PmcConnections};

#[derive(clap::Args)]
pub(super) struct KernelDevices {
    /// Put each shelf's BBUs on a SocketCAN interface, such as vcan0,vcan1
    #[arg(long, value_name = "INTERFACES", value_delimiter = ',')]
    can: Vec<String>,
    /// The PMCs' SocketCAN interface to the chain: one for all, or one for each
    #[arg(long, value_name = "INTERFACES", value_delimiter = ',')]
    chain_can: Vec<String>,
    /// Put each shelf's lines on a gpio-sim chip, such as /dev/gpiochip0,/dev/gpiochip1
    #[arg(long, value_name = "CHIPS", value_delimiter = ',')]
    gpio: Vec<PathBuf>,
}

/// A shelf's units, and how a PMC reaches them.
pub(super) struct Batteries {
    pub(super) rack_address: RackAddress,
    /// The first and the last, on Modbus.
    pub(super) addresses: (u8, u8),
    pub(super) line: Option<PathBuf>,
    /// The rest of `[shelf]`, and the sections for its devices.
    pub(super) sections: String,
}

/// All that a shelf's configuration file says.
pub(super) struct Wiring {
    pub(super) batteries: Batteries,
    pub(super) control_socket: PathBuf,
    pub(super) rack_line: PathBuf,
}

pub(super) fn quoted(path: impl AsRef<Path>) -> toml::Value {
    toml::Value::from(path.as_ref().to_string_lossy().as_ref())
}

impl Wiring {
    /// The text of the file. Port 0 is any that is free.
    pub(super) fn configuration(&self, port: u16, http_port: Option<u16>) -> String {
        let http =
            http_port.map(|port| format!("\n[http]\nlisten = \"127.0.0.1:{port}\"\n")).unwrap_or_default();
        format!(
            "control_socket = {}\n\n[shelf]\nrack_address = {}\n{}\n[rack_bus]\ndevice = {}\n\n\
             [modbus_tcp]\nlisten = \"127.0.0.1:{port}\"\nwritable = true\n{http}",
            quoted(&self.control_socket),
            self.batteries.rack_address.get(),
            self.batteries.sections,
            quoted(&self.rack_line),
        )
    }
}

/// Makes a socket that stands in for a device. Also returns its path, as the configuration needs it.
pub(super) fn listen<T>(folder: &mut Folder, name: String) -> Result<(Connection<T>, toml::Value)> {
    let path = folder.reserve(&name)?;
    let listener = UnixListener::bind(&path)
        .with_context(|| format!("cannot listen on {}; try a shorter --dir", path.display()))?;
    listener.set_nonblocking(true)?;
    Ok((Connection { listener: Some(listener), peer: None }, quoted(path)))
}

impl KernelDevices {
    pub(super) fn are_given(&self) -> bool {
        !(self.can.is_empty() && self.chain_can.is_empty() && self.gpio.is_empty())
    }

    pub(super) fn check(&self, shelves: usize) -> Result<()> {
        ensure!(
            [0, shelves].contains(&self.can.len()),
            "--can needs {shelves} interfaces, one for each shelf"
        );
        ensure!(
            [0, 1, shelves].contains(&self.chain_can.len()),
            "--chain-can needs one interface, or one for each shelf"
        );
        ensure!([0, shelves].contains(&self.gpio.len()), "--gpio needs {shelves} chips, one for each shelf");
        Ok(())
    }

    /// Makes the CAN ports and lines of a shelf's PMC, and the sections of its configuration that name them.
    ///
    /// Where no kernel device is given, a socket in the folder stands in.
    pub(super) fn connect(
        &self,
        shelf: usize,
        peers: &[u8],
        folder: &mut Folder,
    ) -> Result<(PmcConnections, String)> {
        let (segment, segment_name) = match self.can.get(shelf) {
            Some(name) => {
                let port = CanPort::open(&CanDevice::Interface(name.clone()))
                    .map_err(|error| anyhow!("--can {name}: {error}"))?;
                (Connection { listener: None, peer: Some(port) }, quoted(name))
            }
            None => listen(folder, format!("shelf{shelf}.can"))?,
        };
        let (chain, chain_name) = match self.chain_can.get(shelf).or(self.chain_can.first()) {
            Some(name) => (None, quoted(name)),
            None => {
                let (connection, name) = listen(folder, format!("shelf{shelf}-chain.can"))?;
                (Some(connection), name)
            }
        };
        // gpio-sim does not show the release of an open-drain line.
        let (lines, lines_key) = match self.gpio.get(shelf) {
            Some(chip) => (
                GpioLines::Kernel(GpioSim::open(chip)?),
                format!("chip = {}\npush_pull = true", quoted(std::path::absolute(chip)?)),
            ),
            None => {
                let (connection, name) = listen(folder, format!("shelf{shelf}.gpio"))?;
                (GpioLines::Virtual(Box::new(connection)), format!("socket = {name}"))
            }
        };
        let fru = quoted(fru::write(folder, shelf)?);
        let text = format!(
            "peers = {peers:?}\n\n[can]\nshelf = {segment_name}\nchain = {chain_name}\n\n[gpio]\n{lines_key}\n\n[fru]\ndevice = {fru}\n"
        );
        Ok((PmcConnections { segment, chain, lines }, text))
    }
}
