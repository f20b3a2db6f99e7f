//! How a gate behaves.

use orv3_common::address::{RackAddress, Slot};
use orv3_common::rtu::{AddressSet, Baud};
use orv3_common::time::Micros;

use super::interface::Source;
use crate::model::behaviour::RefusalStyle;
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
    /// The longest that a reply may take to begin. With `None`, the gate goes by what it learns of each unit.
    #[doc(hidden)]
    pub reply_timeout: Option<Micros>,
    /// Only a host that follows [`crate::controller::GateStep::bbu_baud`] may turn this on.
    #[doc(hidden)]
    pub fast_baud: FastBaud,
    #[doc(hidden)]
    pub units: [UnitSettings; Slot::COUNT],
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
        modules.chain([self.profile.controller_address(self.rack_address)]).collect()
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
    /// A network lies between the gate and the line, and joins, splits and delays the frames.
    pub is_stream: bool,
}

/// Which units are moved to a rate above the BBU line's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FastBaud {
    Off,
    /// Those that run our firmware, to the highest rate.
    Auto,
    /// Every unit that accepts this rate.
    All(Baud),
}

/// What the gate is told of a unit, and so need not learn.
#[derive(Clone, Copy, Debug, Default)]
pub struct UnitSettings {
    /// The longest that it takes to begin a reply.
    pub turnaround: Option<Micros>,
    /// The silence that it needs before a request.
    pub pause: Option<Micros>,
    pub longest_read: Option<u16>,
    pub refusal: Option<RefusalStyle>,
}

/// The rack line, and how long its monitor waits for a reply.
#[derive(Clone, Copy, Debug)]
pub struct RackSettings {
    pub line: LineSettings,
    pub monitor_timeout: Micros,
    pub probe_timeout: Micros,
}
