//! When a V3 rack had mains, and which stretches without them the units may count as one outage.

use bbu_fw::Converter;
use orv3_common::time::Micros;

use crate::bbu::v3::Module;
use crate::checks::timing::{is_recent, track_since};
use crate::rack::Rack;

/// Units leave a backup 200 ms after AC returns, and vote first. Outages with less AC between them are one.
const SAME_OUTAGE: Micros = Micros::from_millis(700);
/// The same where the BBUs hold the bus high, and look for AC twice a second.
const SAME_RAISED_OUTAGE: Micros = Micros::from_millis(1000);
/// Above any output that 48 V and its tolerance give.
const HIGH_BUS_VOLTS: f64 = 49.0;
/// Under what lowered PSUs give. The BBUs go there only in a forced discharge and its handover.
const DIP_MILLIVOLTS: i32 = 47_500;
/// Between the dips of a forced discharge the BBUs hold the bus high. A bus that stays low for longer is no dip.
const LONGEST_DIP: Micros = Micros::from_millis(400);

#[derive(Clone, Copy, Debug)]
pub(super) struct Outage {
    pub(super) began: Micros,
    /// When AC was last away.
    pub(super) last: Micros,
}

pub(super) struct MainsHistory {
    pub(super) has_ac: bool,
    /// The latest outage, with any short returns of AC left out.
    pub(super) outage: Option<Outage>,
    /// The same, counting from when lowered PSUs began to look like one.
    pub(super) apparent_outage: Option<Outage>,
    pub(super) without_ac_since: Option<Micros>,
    pub(super) with_ac_since: Option<Micros>,
    /// The BBUs were feeding the bus when AC went, so the bus did not fall by itself.
    pub(super) outage_was_hidden: bool,
    /// When a forced discharge was last ordered, or seen on the bus after that.
    pub(super) last_shave: Option<Micros>,
    pub(super) have_flapped: bool,
    /// When the BBUs last held the bus high. Zero if they never have.
    last_held_high: Micros,
    last_dip: Option<Micros>,
}

impl MainsHistory {
    pub(super) const fn new() -> Self {
        Self {
            has_ac: true,
            outage: None,
            apparent_outage: None,
            without_ac_since: None,
            with_ac_since: Some(Micros::ZERO),
            outage_was_hidden: false,
            last_shave: None,
            have_flapped: false,
            last_held_high: Micros::ZERO,
            last_dip: None,
        }
    }

    /// Catches up with a step, or with a command.
    pub(super) fn follow(&mut self, rack: &Rack, now: Micros) {
        let had_ac = self.has_ac;
        self.has_ac = rack.has_ac();
        track_since(&mut self.without_ac_since, !self.has_ac, now);
        track_since(&mut self.with_ac_since, self.has_ac, now);

        self.follow_bus(rack, now);
        let was_ever_held_high = self.last_held_high > Micros::ZERO;
        let was_held_high = was_ever_held_high && now - self.last_held_high < SAME_RAISED_OUTAGE;
        if had_ac && !self.has_ac {
            self.outage_was_hidden = was_held_high || is_recent(self.last_dip, SAME_RAISED_OUTAGE, now);
        }

        let gap = if was_held_high { SAME_RAISED_OUTAGE } else { SAME_OUTAGE };
        let still_running =
            |outage: Option<Outage>| outage.filter(|outage| !had_ac || now - outage.last < gap);
        let extend = |outage: Option<Outage>| {
            let began = still_running(outage).map_or(now, |outage| outage.began);
            Some(Outage { began, last: now })
        };
        let lacked_ac = !self.has_ac || !had_ac;
        if lacked_ac {
            self.outage = extend(self.outage);
        }

        let psus_look_dead = rack.psus.are_lowered() && now - self.last_held_high > LONGEST_DIP;
        if psus_look_dead && had_ac && still_running(self.apparent_outage).is_none() {
            let low_since =
                if was_ever_held_high { self.last_held_high.max(now - SAME_RAISED_OUTAGE) } else { now };
            self.apparent_outage = Some(Outage { began: low_since - SAME_RAISED_OUTAGE, last: now });
        } else if psus_look_dead || lacked_ac {
            self.apparent_outage = extend(self.apparent_outage);
        }
    }

    /// Notes when the BBUs hold the bus high, and when they dip under the PSUs.
    fn follow_bus(&mut self, rack: &Rack, now: Micros) {
        let bbus_feed_the_bus = rack.modules.iter().any(|module| module.flow.output_amps > 0.0);
        if bbus_feed_the_bus && rack.bus.volts > HIGH_BUS_VOLTS {
            self.last_held_high = now;
            if is_recent(self.last_shave, SAME_RAISED_OUTAGE, now) {
                self.last_shave = Some(now);
            }
        }
        if rack.modules.iter().any(is_dipping) {
            self.last_dip = Some(now);
        }
    }
}

fn is_dipping(module: &Module) -> bool {
    matches!(module.converter(), Converter::Discharge { voltage, .. } if voltage.0 < DIP_MILLIVOLTS)
}
