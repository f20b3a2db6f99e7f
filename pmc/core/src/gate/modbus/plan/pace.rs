//! How often each kind of register is read.

use orv3_common::time::Micros;

use crate::profile::Tier;

const IDENTITY_PERIOD: Micros = Micros::from_secs(30);
/// Polling slows no further when the mirror's limit is raised beyond this.
const SLOWEST_BEAT: Micros = Micros::from_secs(1);
/// During an update, at the faster rate. It is often enough to renew the lease.
const FAST_PERIOD_IN_UPDATE: Micros = Micros::from_millis(400);
/// During an update, at the base rate. The status words are still read every second.
const LIVE_PERIOD_IN_UPDATE: Micros = Micros::from_secs(5);
pub(super) const STATUS_PERIOD_IN_UPDATE: Micros = Micros::from_secs(1);
const SLOWDOWN_IN_UPDATE: u64 = 10;

#[derive(Clone, Copy)]
pub(in crate::gate::modbus) struct Pace {
    /// The mirror's limit, or zero.
    pub(in crate::gate::modbus) max_age: Micros,
    /// The unit is at the faster rate.
    pub(in crate::gate::modbus) is_fast: bool,
    /// An update needs the line.
    pub(in crate::gate::modbus) gives_way: bool,
}

impl Pace {
    /// The time that the other periods are reckoned from.
    pub(super) fn beat(self) -> Micros {
        if self.is_mirrored() { self.max_age.min(SLOWEST_BEAT) } else { SLOWEST_BEAT }
    }

    /// Whether the live registers are read so seldom that the status words need reads of their own.
    pub(super) fn needs_status_reads(self) -> bool {
        self.is_mirrored() && self.gives_way && !self.is_fast
    }

    /// `None` stands for the pack report, which lies beyond the map.
    pub(in crate::gate::modbus) fn period(self, tier: Option<Tier>) -> Micros {
        let period = match tier {
            Some(Tier::Live) => return self.live_period(),
            Some(Tier::Slow) | None => self.beat() * 6,
            Some(Tier::Identity | Tier::Gap) => IDENTITY_PERIOD,
        };
        if self.gives_way { period * SLOWDOWN_IN_UPDATE } else { period }
    }

    fn live_period(self) -> Micros {
        if !self.is_mirrored() {
            return self.beat();
        }
        match (self.gives_way, self.is_fast) {
            (true, true) => FAST_PERIOD_IN_UPDATE,
            (true, false) => LIVE_PERIOD_IN_UPDATE,
            // So that a read which has to wait its turn still keeps the data under a quarter of the limit.
            (false, true) => self.beat() * 3 / 16,
            (false, false) => self.beat() / 4,
        }
    }

    fn is_mirrored(self) -> bool {
        self.max_age > Micros::ZERO
    }
}
