//! The daemon's configuration file. `docs/configuration.md` describes each key.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use orv3_common::address::RackAddress;
use orv3_common::rtu::Baud;
use orv3_common::time::Micros;
use serde::Deserialize;

use crate::gate::{LineSettings, RackSettings, Settings};
pub use crate::toml_file::FileError;
use crate::toml_file::{TomlFile, Within};

const DEFAULT_CONTROL_SOCKET: &str = "/run/pmc/control.sock";
/// What fits in a Unix socket's address.
const LONGEST_SOCKET_PATH: usize = 107;

/// A configuration that has been read and checked.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub(crate) control_socket: Option<PathBuf>,
    state_dir: Option<PathBuf>,
    #[serde(default)]
    shelf: Shelf,
    pub(crate) bbu_bus: Serial,
    pub(crate) rack_bus: Option<Serial>,
    #[serde(default)]
    mirror: Mirror,
    #[serde(default)]
    policy: Policy,
    pub(crate) modbus_tcp: Option<ModbusTcp>,
    http: Option<Http>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section")]
struct Shelf {
    rack_address: Option<Within<0, 7>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section")]
pub(crate) struct Serial {
    pub(crate) device: PathBuf,
    baud: Option<Within<1200, 1_000_000>>,
    #[serde(default)]
    pub(crate) parity: Parity,
    #[serde(default)]
    pub(crate) rs485: bool,
    #[serde(default)]
    pub(crate) local_echo: bool,
    reply_timeout_ms: Option<Within<20, 10_000>>,
    probe_timeout_ms: Option<Within<20, 10_000>>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Parity {
    #[default]
    Even,
    Odd,
    None,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section")]
struct Mirror {
    max_age_ms: Option<Within<0, 600_000>>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a section")]
struct Policy {
    extra_functions: Vec<Within<1, 0x7F>>,
    extra_writable: Vec<Within<0, 0xFFFF>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section")]
pub(crate) struct ModbusTcp {
    pub(crate) listen: SocketAddr,
    #[serde(default)]
    writable: bool,
    max_connections: Option<Within<1, 256>>,
    idle_timeout_s: Option<Within<1, 86_400>>,
}

/// Checked, so that a file is valid in every release, but not acted on yet.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section")]
#[expect(dead_code)]
struct Http {
    listen: SocketAddr,
    tls: Option<bool>,
    anonymous_read: Option<bool>,
}

fn millis<const MIN: u32, const MAX: u32>(value: Option<Within<MIN, MAX>>, default: u32) -> Micros {
    Micros::from_millis(value.map_or(default, |value| value.0).into())
}

impl Config {
    /// Reads and checks a file. Relative paths in it start from the file's folder.
    pub fn load(path: &Path) -> Result<Self, FileError> {
        Self::from_file(&TomlFile::open(path)?, path)
    }

    /// As [`Config::load`], for `text` that stands in for the file at `path`.
    pub fn parse(text: &str, path: &Path) -> Result<Self, FileError> {
        Self::from_file(&TomlFile::from_text(path, text), path)
    }

    fn from_file(file: &TomlFile, path: &Path) -> Result<Self, FileError> {
        let mut config: Self = file.parse()?;
        let paths = [
            ("control_socket", config.control_socket.as_mut()),
            ("state_dir", config.state_dir.as_mut()),
            ("bbu_bus.device", Some(&mut config.bbu_bus.device)),
            ("rack_bus.device", config.rack_bus.as_mut().map(|serial| &mut serial.device)),
        ];
        for (key, value) in paths.into_iter().filter_map(|(key, value)| Some((key, value?))) {
            if value.as_os_str().is_empty() {
                return Err(file.error_at(key, "the path is empty"));
            }
            *value = path.parent().unwrap_or(path).join(&*value);
        }
        match config.conflict() {
            Some((key, problem)) => Err(file.error_at(key, problem)),
            None => Ok(config),
        }
    }

    fn conflict(&self) -> Option<(&'static str, &'static str)> {
        if self.rack_bus.as_ref().is_some_and(|rack| rack.device == self.bbu_bus.device) {
            Some(("rack_bus.device", "it is also bbu_bus.device; the two lines need a device each"))
        } else if self.bbu_bus.probe_timeout_ms.is_some() {
            Some(("bbu_bus.probe_timeout_ms", "this key belongs in [rack_bus]"))
        } else if self.control_socket().as_os_str().len() > LONGEST_SOCKET_PATH {
            Some(("control_socket", "a socket's path can have at most 107 bytes"))
        } else {
            None
        }
    }

    /// Where the command line finds the daemon.
    pub fn control_socket(&self) -> &Path {
        self.control_socket.as_deref().unwrap_or(Path::new(DEFAULT_CONTROL_SOCKET))
    }

    /// What is valid but has no effect.
    pub fn warnings(&self) -> Vec<&'static str> {
        let unused = [
            self.state_dir.as_ref().map(|_| "state_dir has no effect: this version keeps no history"),
            self.http.as_ref().map(|_| "[http] has no effect: this version has no web server"),
        ];
        unused.into_iter().flatten().collect()
    }

    /// The settings for this shelf's gate.
    pub fn gate(&self) -> Settings {
        Settings {
            rack_address: self.rack_address(),
            bbu_line: self.bbu_bus.line(),
            reply_timeout: millis(self.bbu_bus.reply_timeout_ms, 250),
            rack: self.rack_bus.as_ref().map(|serial| RackSettings {
                line: serial.line(),
                monitor_timeout: millis(serial.reply_timeout_ms, 300),
                probe_timeout: millis(serial.probe_timeout_ms, 70),
            }),
            max_age: millis(self.mirror.max_age_ms, 1000),
            tcp_writable: self.modbus_tcp.as_ref().is_some_and(|tcp| tcp.writable),
            extra_functions: self.policy.extra_functions.iter().map(|code| code.0 as u8).collect(),
            extra_writable: self.policy.extra_writable.iter().map(|address| address.0 as u16).collect(),
        }
    }

    pub(crate) fn rack_address(&self) -> RackAddress {
        self.shelf.rack_address.and_then(|address| RackAddress::new(address.0 as u8)).unwrap_or_default()
    }
}

impl Serial {
    pub(crate) fn baud(&self) -> Baud {
        self.baud.and_then(|baud| Baud::new(baud.0)).unwrap_or(Baud::DEFAULT)
    }

    fn line(&self) -> LineSettings {
        LineSettings { baud: self.baud(), local_echo: self.local_echo }
    }
}

impl ModbusTcp {
    pub(crate) fn max_connections(&self) -> usize {
        self.max_connections.map_or(16, |limit| limit.0 as usize)
    }

    /// Longer by default than the 180 s between a rack monitor's polls.
    pub(crate) fn idle_timeout(&self) -> Micros {
        Micros::from_secs(self.idle_timeout_s.map_or(300, |limit| limit.0).into())
    }
}
