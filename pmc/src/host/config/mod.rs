//! The daemon's configuration file. `docs/configuration.md` describes each key.
//!
//! `sections`, `devices` and `units` give the keys, `paths` resolves relative paths, `checks` finds keys that contradict
//! each other, and `settings` turns the keys into what the controller takes. `server_address` reads `tcp://HOST:PORT`.

mod checks;
pub mod devices;
mod paths;
mod sections;
mod server_address;
mod settings;
mod units;

use std::path::Path;

use pmc_core::profile::{self, Link, Profile};
use pmc_core::{controller, gate, shelf};

pub use super::files::toml_file::FileError;
use super::files::toml_file::{TomlFile, Within};
pub use sections::Config;
#[cfg(feature = "web")]
pub(crate) use sections::Http;
pub(crate) use sections::{ModbusTcp, Parity, Serial};
pub(crate) use server_address::ServerAddress;
pub use settings::HistorySettings;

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
        paths::resolve(&mut config, file, path)?;
        let profile = config.profile();
        if let Link::Modbus(link) = profile.link
            && let Some(bbu_bus) = &mut config.bbu_bus
        {
            bbu_bus.baud.get_or_insert(Within(link.baud.get()));
        }
        checks::check(&config, profile, file)?;
        Ok(config)
    }

    /// The kind of module that the shelf holds.
    pub(crate) fn profile(&self) -> &'static Profile {
        if self.v2_battery.is_empty() { &profile::ORV3 } else { &profile::V2 }
    }

    /// What is valid, but has no effect or is unwise.
    pub fn warnings(&self) -> Vec<&'static str> {
        checks::warnings(self)
    }

    /// The settings for this shelf's gate.
    pub fn gate(&self) -> gate::Settings {
        settings::gate(self, self.profile())
    }

    pub(crate) fn shelf(&self) -> shelf::Settings {
        settings::shelf(self, self.profile())
    }

    #[doc(hidden)]
    pub fn controller(&self) -> controller::Settings {
        // A program that drives a gate by itself knows nothing of changing the line's rate.
        let gate = gate::Settings { fast_baud: settings::fast_baud(self), ..self.gate() };
        controller::Settings { gate, shelf: self.shelf(), bridge: settings::bridge(self) }
    }

    #[doc(hidden)]
    pub fn history(&self) -> Option<HistorySettings> {
        settings::history(self)
    }
}
