//! When an outage begins and ends, and what it took. Tests and forced discharges are not outages.

use orv3_common::time::{Instant, Micros, Tick};

use super::inputs::ShelfInputs;
use super::status::Outage;

/// A unit that follows SYNC_START_L into a forced discharge claims a backup for a moment.
const CAN_PROOF: Micros = Micros::from_millis(100);
/// Over Modbus, six units are read one after another, so a test can show in the wrong one first.
const MODBUS_PROOF: Micros = Micros::from_millis(1500);
/// A shorter lull is a gap in the readings, or AC that did not stay.
const END_PROOF: Micros = Micros::from_secs(1);

struct Episode {
    began: Instant,
    last_sign: Instant,
    proven: bool,
    /// The joules so far, the last power, and when that was known.
    energy: Option<(f64, f64, Instant)>,
}

pub(super) enum OutageChange {
    Began(Instant),
    Ended(Instant, Outage),
}

#[derive(Default)]
pub(super) struct OutageWatch {
    episode: Option<Episode>,
    pub(super) count: u32,
}

impl OutageWatch {
    pub(super) fn current(&self) -> Option<Outage> {
        self.episode.as_ref().filter(|episode| episode.proven).map(Episode::summary)
    }

    /// The seconds so far, unless the outage began before `watching_since`.
    pub(super) fn elapsed(&self, watching_since: Instant) -> Option<f64> {
        match &self.episode {
            Some(episode) if episode.began < watching_since => None,
            episode => Some(episode.as_ref().map_or(0.0, |episode| episode.summary().duration_s)),
        }
    }

    pub(super) fn step(
        &mut self,
        inputs: &ShelfInputs<'_>,
        siren: bool,
        tick: &mut Tick,
    ) -> Option<OutageChange> {
        let now = tick.now();
        let by_can = match inputs.any_on_can(|status| status.siren) {
            Some(true) => Some(true),
            _ => inputs.backup_on_can(),
        };
        let forced = inputs.units.iter().any(|unit| unit.modbus.is_told_to_discharge());
        let by_modbus = inputs.is_discharging() && !forced;
        if !by_can.unwrap_or(by_modbus || (siren && self.episode.is_some())) {
            let over = self.episode.take_if(|it| !it.proven || tick.reached(it.last_sign + END_PROOF))?;
            return over.proven.then(|| OutageChange::Ended(over.last_sign, over.summary()));
        }
        let episode =
            self.episode.get_or_insert(Episode { began: now, last_sign: now, proven: false, energy: None });
        episode.last_sign = now;
        // Readings from before the outage say nothing of it. The first that does stands for the time before it.
        let is_current =
            |taken: Option<Instant>| taken.is_none_or(|taken| by_can.is_none() || taken > episode.began);
        let all_current = inputs.units.iter().all(|unit| is_current(unit.modbus.taken));
        if let Some(watts) = inputs.output_watts().filter(|_| all_current) {
            let (joules, before, since) = episode.energy.unwrap_or((0.0, watts, episode.began));
            episode.energy = Some((joules + before * (now - since).as_secs_f64(), watts, now));
        }
        let proof = if by_can.is_some() { CAN_PROOF } else { MODBUS_PROOF };
        let began = !episode.proven && tick.reached(episode.began + proof);
        episode.proven |= began;
        self.count += u32::from(began);
        began.then_some(OutageChange::Began(episode.began))
    }
}

impl Episode {
    fn summary(&self) -> Outage {
        let tenths = |value: f64| (value * 10.0).round() / 10.0;
        Outage {
            duration_s: tenths((self.last_sign - self.began).as_secs_f64()),
            energy_wh: self.energy.map(|(joules, ..)| tenths(joules / 3600.0)),
        }
    }
}
