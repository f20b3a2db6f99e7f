//! How a gate behaves.

use orv3_common::address::RackAddress;
use orv3_common::rtu::{AddressSet, Baud};
use orv3_common::time::Micros;

use super::interface::Source;
use crate::profile::Profile;

/// How long a request from the network or the command line may wait for the line.
pub(super) const QUEUE_TIMEOUT: Micros = Micros::from_secs(2);

/// How a gate behaves. `pmc::config::Config::gate` makes one.
// The fields are public only so that `pmc` can fill them in. Hiding them keeps them out of its promise.
#[derive(Clone, Debug)]
pub struct Settings {
    #[doc(hidden)]
    pub profile: &'static Profile,
    #[doc(hidden)]
    pub rack_address: RackAddress,
    #[doc(hidden)]
    pub bbu_line: LineSettings,
    #[doc(hidden)]
    pub reply_timeout: Micros,
    #[doc(hidden)]
    pub rack: Option<RackSettings>,
    /// Zero turns the mirror off.
    #[doc(hidden)]
    pub max_age: Micros,
    #[doc(hidden)]
    pub tcp_writable: bool,
    #[doc(hidden)]
    pub extra_functions: Vec<u8>,
    #[doc(hidden)]
    pub extra_writable: Vec<u16>,
}

impl Settings {
    /// The addresses that the gate answers to on the rack line.
    pub(super) fn own_addresses(&self) -> AddressSet {
        let modules =
            self.profile.slots.iter().map(|&slot| self.profile.addresses.of(self.rack_address, slot));
        modules.chain([self.rack_address.controller()]).collect()
    }

    pub(super) const fn is_read_only(&self, source: Source) -> bool {
        matches!(source, Source::Tcp(_)) && !self.tcp_writable
    }
}

/// One serial line.
#[derive(Clone, Copy, Debug)]
pub struct LineSettings {
    pub baud: Baud,
    pub local_echo: bool,
}

/// The rack line, and how long its monitor waits for a reply.
#[derive(Clone, Copy, Debug)]
pub struct RackSettings {
    pub line: LineSettings,
    pub monitor_timeout: Micros,
    pub probe_timeout: Micros,
}
