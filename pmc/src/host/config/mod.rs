//! The daemon's configuration file. `docs/configuration.md` describes each key.

pub mod devices;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use orv3_common::address::{RackAddress, Slot};
use orv3_common::rtu::Baud;
use orv3_common::time::Micros;
use pmc_core::bridge::Layout;
use pmc_core::controller::{self, BridgeSettings};
use pmc_core::gate::{LineSettings, RackSettings, Settings};
use pmc_core::model::signals::Signal;
use pmc_core::profile::{self, Link, Profile};
use pmc_core::shelf;
use serde::Deserialize;

pub use super::files::toml_file::FileError;
use super::files::toml_file::{TomlFile, Within};
use devices::{Can, CanDevice, FruChip, Gpio, Thermometer, V2Battery};

const DEFAULT_CONTROL_SOCKET: &str = "/run/pmc/control.sock";
/// What fits in a Unix socket's address.
const LONGEST_SOCKET_PATH: usize = 107;

/// A configuration that has been read and checked.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub(crate) control_socket: Option<PathBuf>,
    pub(crate) state_dir: Option<PathBuf>,
    #[serde(default)]
    shelf: Shelf,
    pub(crate) bbu_bus: Option<Serial>,
    #[serde(default)]
    pub(crate) v2_battery: Vec<V2Battery>,
    pub(crate) rack_bus: Option<Serial>,
    #[serde(default)]
    mirror: Mirror,
    #[serde(default)]
    policy: Policy,
    pub(crate) modbus_tcp: Option<ModbusTcp>,
    pub(crate) can: Option<Can>,
    pub(crate) gpio: Option<Gpio>,
    pub(crate) fru: Option<FruChip>,
    pub(crate) temperature: Option<Thermometer>,
    history: Option<History>,
    pub(crate) http: Option<Http>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section")]
struct Shelf {
    rack_address: Option<Within<0, 7>>,
    slots: Option<Vec<Within<0, 5>>>,
    #[serde(default)]
    peers: Vec<Within<0, 7>>,
    design_load_w: Option<Within<0, 30_000>>,
    #[serde(default)]
    raised_output: bool,
    set_clocks: Option<bool>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section")]
struct History {
    max_mb: Option<Within<4, 128>>,
    sample_period_s: Option<Within<1, 86_400>>,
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

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section")]
#[cfg_attr(not(feature = "web"), expect(dead_code))]
pub(crate) struct Http {
    pub(crate) listen: SocketAddr,
    tls: Option<bool>,
    #[serde(default)]
    pub(crate) anonymous_read: bool,
    session_timeout_s: Option<Within<1, 86_400>>,
}

/// Where the history's store is, and how large it may grow.
#[derive(Clone, Debug)]
pub struct HistorySettings {
    pub(crate) folder: PathBuf,
    pub(crate) limit_bytes: u64,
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
        let socket =
            |device| if let &mut CanDevice::Socket(ref mut path) = device { Some(path) } else { None };
        let (can_shelf, can_chain) =
            config.can.as_mut().map(|can| (&mut can.shelf, can.chain.as_mut())).unzip();
        let mut paths = vec![
            ("control_socket", config.control_socket.as_mut()),
            ("state_dir", config.state_dir.as_mut()),
            ("bbu_bus.device", config.bbu_bus.as_mut().map(|serial| &mut serial.device)),
            ("rack_bus.device", config.rack_bus.as_mut().map(|serial| &mut serial.device)),
            ("can.shelf", can_shelf.and_then(socket)),
            ("can.chain", can_chain.flatten().and_then(socket)),
            ("fru.device", config.fru.as_mut().map(|chip| &mut chip.device)),
            ("temperature.device", config.temperature.as_mut().map(|chip| &mut chip.device)),
        ];
        paths.extend(config.v2_battery.iter_mut().map(|battery| ("v2_battery", Some(&mut battery.device))));
        if let Some(gpio) = &mut config.gpio {
            paths.extend([("gpio.chip", gpio.chip.as_mut()), ("gpio.socket", gpio.socket.as_mut())]);
            paths.extend(gpio.lines.values_mut().map(|line| ("gpio.lines", line.0.chip.as_mut())));
        }
        for (key, value) in paths.into_iter().filter_map(|(key, value)| Some((key, value?))) {
            if value.as_os_str().is_empty() {
                return Err(file.error_at(key, "the path is empty"));
            }
            *value = path.parent().unwrap_or(path).join(&*value);
        }
        if let Link::Modbus(link) = config.profile().link
            && let Some(bbu_bus) = &mut config.bbu_bus
        {
            bbu_bus.baud.get_or_insert(Within(link.baud.get()));
        }
        let conflict = config.conflict().map(|(key, problem)| (key.into(), problem.into()));
        match conflict.or(config.gpio.as_ref().and_then(Gpio::conflict)) {
            Some((key, problem)) => Err(file.error_at(&key, problem)),
            None => Ok(config),
        }
    }

    fn conflict(&self) -> Option<(&'static str, &'static str)> {
        let place = |battery: &V2Battery| {
            (battery.device.clone(), battery.address.map_or(orv3_common::sbs::ADDRESS.into(), |it| it.0))
        };
        let places: std::collections::BTreeSet<_> = self.v2_battery.iter().map(place).collect();
        if self.bbu_bus.is_none() && self.v2_battery.is_empty() {
            Some(("", "`bbu_bus` is missing"))
        } else if !self.v2_battery.is_empty() && (self.bbu_bus.is_some() || self.can.is_some()) {
            Some(("v2_battery", "a V2 shelf has no [bbu_bus] and no [can]"))
        } else if self.v2_battery.len() > self.profile().slots.len() || places.len() < self.v2_battery.len() {
            Some(("v2_battery", "a V2 shelf has at most three, each with a bus or an address of its own"))
        } else if self
            .rack_bus
            .as_ref()
            .zip(self.bbu_bus.as_ref())
            .is_some_and(|(rack, bbu)| rack.device == bbu.device)
        {
            Some(("rack_bus.device", "it is also bbu_bus.device; the two lines need a device each"))
        } else if self.bbu_bus.as_ref().is_some_and(|bbu| bbu.probe_timeout_ms.is_some()) {
            Some(("bbu_bus.probe_timeout_ms", "this key belongs in [rack_bus]"))
        } else if self.control_socket().as_os_str().len() > LONGEST_SOCKET_PATH {
            Some(("control_socket", "a socket's path can have at most 107 bytes"))
        } else if self.can.as_ref().is_some_and(|can| can.chain.as_ref() == Some(&can.shelf)) {
            Some(("can.chain", "it is also can.shelf; the two segments need a device each"))
        } else if !self.shelf.peers.is_empty() && self.can.as_ref().is_none_or(|can| can.chain.is_none()) {
            Some(("shelf.peers", "other shelves are heard on can.chain, which is missing"))
        } else if !self.has_address_pins()
            && self.shelf.peers.contains(&Within(self.rack_address().get().into()))
        {
            Some(("shelf.peers", "it holds this shelf's own rack address"))
        } else if self.history.is_some() && self.state_dir.is_none() {
            Some(("history", "the history is kept in state_dir, which is missing"))
        } else {
            None
        }
    }

    /// The kind of module that the shelf holds.
    pub(crate) fn profile(&self) -> &'static Profile {
        if self.v2_battery.is_empty() { &profile::ORV3 } else { &profile::V2 }
    }

    fn has_address_pins(&self) -> bool {
        self.gpio.as_ref().is_some_and(Gpio::has_address_pins)
    }

    #[doc(hidden)]
    pub fn controller(&self) -> controller::Settings {
        let bridge = self
            .can
            .as_ref()
            .map(|can| BridgeSettings { layout: can.frames, has_chain: can.chain.is_some() });
        controller::Settings { gate: self.gate(), shelf: self.shelf(), bridge }
    }

    pub(crate) fn shelf(&self) -> shelf::Settings {
        let profile = self.profile();
        let reachable_slots = match profile.link {
            Link::Modbus(_) => profile.slots.len(),
            Link::Smbus(_) => self.v2_battery.len(),
        };
        let is_planned = |slot: Slot| {
            let is_listed =
                self.shelf.slots.as_ref().is_none_or(|slots| slots.contains(&Within(slot.get().into())));
            is_listed && slot.index() < reachable_slots
        };
        let sample_period = self.history.as_ref().and_then(|history| history.sample_period_s);
        shelf::Settings {
            profile,
            rack_address: self.rack_address(),
            has_address_pins: self.has_address_pins(),
            planned: Slot::ALL.map(is_planned),
            peers: self.shelf.peers.iter().map(|peer| peer.0 as u8).collect(),
            design_load_w: self
                .shelf
                .design_load_w
                .map_or(profile.rating.shelf_design_load_w, |watts| watts.0 as u16),
            raised_output: self.shelf.raised_output,
            set_clocks: profile.capabilities.has_clock && self.shelf.set_clocks.unwrap_or(true),
            expects_can: self.can.as_ref().is_some_and(|can| can.frames == Layout::Ours),
            sample_period: Micros::from_secs(sample_period.map_or(300, |seconds| seconds.0).into()),
        }
    }

    #[doc(hidden)]
    pub fn history(&self) -> Option<HistorySettings> {
        let megabytes = self.history.as_ref().and_then(|history| history.max_mb).map_or(32, |limit| limit.0);
        let folder = self.state_dir.as_ref().filter(|_| cfg!(feature = "history"))?.join("history");
        Some(HistorySettings { folder, limit_bytes: u64::from(megabytes) * 1_000_000 })
    }

    #[doc(hidden)]
    pub fn state_dir(&self) -> Option<&Path> {
        self.state_dir.as_deref()
    }

    /// Where the command line finds the daemon.
    pub fn control_socket(&self) -> &Path {
        self.control_socket.as_deref().unwrap_or(Path::new(DEFAULT_CONTROL_SOCKET))
    }

    /// What is valid, but has no effect or is unwise.
    pub fn warnings(&self) -> Vec<&'static str> {
        let unused = [
            (self.shelf.raised_output
                && self.gpio.as_ref().is_none_or(|gpio| !gpio.lines.contains_key(&Signal::VOUT_SEL)))
            .then_some("shelf.raised_output has no effect without a vout_sel line in [gpio]"),
            (self.http.is_some() && !cfg!(feature = "web"))
                .then_some("[http] has no effect: this pmc was built without `web`"),
            (self.history.is_some() && !cfg!(feature = "history"))
                .then_some("[history] has no effect: this pmc was built without `history`"),
            (self.http.as_ref().is_some_and(|http| !http.is_secure() && !http.listen.ip().is_loopback()))
                .then_some("http.tls is off, so passwords cross the network in the clear"),
        ];
        unused.into_iter().flatten().collect()
    }

    /// The settings for this shelf's gate.
    pub fn gate(&self) -> Settings {
        Settings {
            rack_address: self.rack_address(),
            profile: self.profile(),
            bbu_line: self
                .bbu_bus
                .as_ref()
                .map_or(LineSettings { baud: Baud::DEFAULT, local_echo: false }, Serial::line),
            reply_timeout: millis(self.bbu_bus.as_ref().and_then(|serial| serial.reply_timeout_ms), 250),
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

impl Http {
    pub(crate) fn is_secure(&self) -> bool {
        self.tls.unwrap_or(true)
    }

    #[cfg(feature = "web")]
    pub(crate) fn session_timeout(&self) -> Micros {
        Micros::from_secs(self.session_timeout_s.map_or(1800, |limit| limit.0).into())
    }
}
