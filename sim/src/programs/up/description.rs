//! Every path, port and credential of a running rack. `up --json` prints it, and the rack's folder holds it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::wiring::Wiring;

pub(super) const FILE: &str = "shelf-sim.json";
pub(super) const VERSION: u32 = 1;
pub(super) const WRITER: &str = "shelf-sim";
pub(super) const HOST: &str = "127.0.0.1";

#[derive(Serialize, Deserialize)]
pub(crate) struct Description {
    pub(super) version: u32,
    /// Marks the file as one that the simulator may replace.
    pub(super) written_by: String,
    pub(super) pid: u32,
    pub(super) dir: PathBuf,
    /// Only a detached rack has one.
    pub(super) log: Option<PathBuf>,
    pub(super) host: String,
    pub(super) rack_tty: PathBuf,
    pub(super) user: Option<String>,
    pub(super) password: Option<String>,
    pub(super) shelves: Vec<ShelfDescription>,
    pub(super) psu_shelves: Vec<ShelfDescription>,
    /// All that the rack has made in its folder and will remove, by name.
    pub(crate) files: BTreeMap<String, PathBuf>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct ShelfDescription {
    pub(super) shelf_type: String,
    rack_address: u8,
    pub(super) baud: u32,
    /// Its units' Modbus addresses, by slot.
    pub(super) addresses: Vec<u8>,
    pub(super) config: PathBuf,
    control_socket: PathBuf,
    pub(super) modbus_port: Option<u16>,
    http_port: Option<u16>,
    pub(super) url: Option<String>,
    certificate: Option<PathBuf>,
    state_dir: Option<PathBuf>,
    /// The line to its units, and its tap on the rack line, where no PMC of ours has them.
    pub(super) unit_tty: Option<PathBuf>,
    rack_tty: Option<PathBuf>,
}

impl Description {
    pub(crate) fn read(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE);
        let cannot_read = || format!("cannot read {}", path.display());
        let bytes = std::fs::read(&path).with_context(cannot_read)?;
        let description: Self = serde_json::from_slice(&bytes).with_context(cannot_read)?;
        ensure!(description.version == VERSION, "{} is from another release", path.display());
        Ok(description)
    }

    /// Whether these bytes are a description, of any version.
    pub(super) fn is_one(bytes: &[u8]) -> bool {
        serde_json::from_slice::<serde_json::Value>(bytes).is_ok_and(|json| json["written_by"] == WRITER)
    }

    pub(super) const fn has_pmcs(&self) -> bool {
        self.user.is_some()
    }
}

impl ShelfDescription {
    pub(super) fn of(wiring: &Wiring, has_pmc: bool) -> Self {
        let units = &wiring.units;
        let (first, last) = units.addresses;
        let is_v2 = units.line.is_none();
        Self {
            shelf_type: if is_v2 { "v2" } else { units.generation.name() }.into(),
            rack_address: units.rack_address.get(),
            baud: units.generation.baud().get(),
            addresses: (first..=last).collect(),
            config: wiring.config_file.clone(),
            control_socket: wiring.control_socket.clone(),
            modbus_port: wiring.ports.modbus.as_ref().map(|port| port.number),
            http_port: wiring.ports.http.as_ref().map(|port| port.number),
            url: wiring.url(),
            certificate: wiring.certificate(),
            state_dir: wiring.state_dir.clone(),
            unit_tty: if has_pmc { None } else { units.line.clone() },
            rack_tty: if has_pmc { None } else { Some(wiring.rack_line.clone()) },
        }
    }
}
