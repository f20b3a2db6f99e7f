//! Whether the unit could give a whole backup now, and in an outage, whether the rack's time is running out.

use orv3_common::can::Trouble;
use orv3_common::registers::Register;
use orv3_common::time::{Instant, Micros, Tick};
use orv3_common::units::{Milliamps, Millivolts};

use super::Bbu;
use crate::battery::pack::{self, volts};
use crate::protection::Fault;
use crate::timer::lag;
use crate::v3::ratings::RATED_CURRENT;
use crate::v3::soh;

/// The time between forecasts. The pack changes slowly, and a forecast takes too long for every step.
const PERIOD: Micros = Micros::from_millis(200);
/// The bus at full load, and with the output raised. A reading outside these says nothing of the power
/// to come.
const FULL_LOAD_BUS: Millivolts = Millivolts(47_500);
const RAISED_BUS: Millivolts = Millivolts(51_000);
/// The siren takes a moment to reach the rack.
const SIREN_PATH_SECONDS: f32 = 1.0;
/// Long enough to take in the peaks of 4.3.1.
const LOAD_LAG: Micros = Micros::from_millis(300);
/// Just under the lowest over-current tier.
const MOST_CURRENT: Milliamps = Milliamps(RATED_CURRENT.0 * 118 / 100);
/// Allows for the peaks of the load, which another unit's frame may have missed.
const UNEVEN_SHARING: Milliamps = Milliamps(8000);

#[derive(Debug, Default)]
pub(crate) struct Readiness {
    next_forecast: Instant,
    shortfall: Option<Trouble>,
    /// At full power, as far as [`pack::Pack::backup`] looks.
    promised_seconds: f32,
    /// The output current, smoothed, in µA.
    load: i64,
    /// The pack would not last for the warning, at this unit's share of the load.
    pack_runs_out: bool,
    /// This unit would not last for the warning, for that or any other reason.
    is_running_out: bool,
    /// The units together would not last, so the siren is due.
    rack_runs_out: bool,
}

impl Readiness {
    /// Whether the pack is too empty, too cold or too hot for a whole backup.
    pub(crate) const fn pack_falls_short(&self) -> bool {
        self.shortfall.is_some()
    }

    pub(crate) const fn promises(&self, seconds: f32) -> bool {
        self.promised_seconds >= seconds
    }

    pub(crate) const fn is_running_out(&self) -> bool {
        self.is_running_out
    }

    pub(crate) const fn rack_runs_out(&self) -> bool {
        self.rack_runs_out
    }
}

impl Bbu {
    pub(crate) fn update_readiness(&mut self, elapsed: Micros, tick: &mut Tick) {
        let forecast_is_due = self.now >= self.readiness.next_forecast;
        let time_left =
            self.settings.seconds(Register::MaxDischargeTime) - self.modes.backed_up_for(self.now);
        let temperatures = &self.readings.cell_temperatures;
        if forecast_is_due {
            self.readiness.next_forecast = self.now + PERIOD;
            let fell_short = self.readiness.pack_falls_short();
            let backup = self.pack.backup(time_left);
            self.readiness.shortfall = pack::shortfall(backup, time_left, fell_short, temperatures);
            self.readiness.promised_seconds = backup.map_or(0.0, |backup| backup.seconds);
            self.pack.rate(&soh::backup_requirement(&self.settings));
        }
        if !self.modes.is_in_outage() {
            self.readiness.load = 0;
            self.readiness.pack_runs_out = false;
            self.readiness.is_running_out = false;
            self.readiness.rack_runs_out = false;
            return;
        }
        self.check_running_out(forecast_is_due, time_left, elapsed, tick);
    }

    /// In an outage: whether this unit, and the rack, would last for the warning that the siren promises.
    fn check_running_out(
        &mut self,
        forecast_is_due: bool,
        time_left: Micros,
        elapsed: Micros,
        tick: &mut Tick,
    ) {
        let output = i64::from(self.readings.power.output_current.0) * 1000;
        self.readiness.load = lag(self.readiness.load, output, elapsed, LOAD_LAG);
        let own = Milliamps((self.readiness.load / 1000) as i32);

        // One weak pack is no reason to stop the servers, if the others can take its share.
        let mut lasting_peers = 0;
        let mut left_by_peers = Milliamps(0);
        let mut busiest = None;
        for (_, peer) in self.peers.iter().filter(|(_, peer)| peer.discharging) {
            // A unit that sends no measurements is taken to carry as much as this one.
            let current = peer.measurements().map_or(own, |(_, current)| current);
            if !peer.running_out {
                lasting_peers += 1;
                busiest = busiest.max(Some(current));
            } else if peer.trouble != Trouble::Sensor as u8 {
                left_by_peers = left_by_peers + current.min(own);
            }
        }
        let taken_over = Milliamps(left_by_peers.0 / (lasting_peers + 1));
        let share = own + taken_over;
        // A unit whose output is too high carries far more than the others, who still have room.
        let usual_share = busiest.map_or(own, |busiest| own.min(busiest + UNEVEN_SHARING)) + taken_over;

        let warning = self.settings.warning();
        if forecast_is_due {
            let bus = volts(self.readings.bus.clamp(FULL_LOAD_BUS, RAISED_BUS));
            let current = share.min(MOST_CURRENT).max(own);
            let load = bus / volts(FULL_LOAD_BUS) * current.0 as f32 / RATED_CURRENT.0 as f32;
            let needed = pack::seconds(warning.min(time_left)) + SIREN_PATH_SECONDS;
            self.readiness.pack_runs_out = self.pack.falls_short(load, needed);
        }
        let would_be_overloaded = left_by_peers > Milliamps(0) && usual_share > MOST_CURRENT;
        let is_cut_short =
            self.settings.siren_is_too_late() && tick.reached(self.now + (time_left - warning));
        self.readiness.is_running_out = self.readiness.pack_runs_out
            || is_cut_short
            || !self.may_discharge()
            || self.faults.overload_is_near(tick);
        let nobody_lasts =
            self.readiness.is_running_out && lasting_peers == 0 && self.has_heard_the_others(tick);
        self.readiness.rack_runs_out =
            nobody_lasts || (would_be_overloaded && !self.readiness.is_running_out);
    }

    /// Whether a sensor has a fault, so that nothing may be learnt of the pack.
    pub(crate) fn has_sensor_fault(&self) -> bool {
        self.faults().any(|fault| trouble_of(fault) == Some(Trouble::Sensor))
    }

    /// Why a unit that would still discharge is not ready, or failing that, which wire it cannot trust.
    pub(crate) fn trouble(&self) -> Option<Trouble> {
        if !self.can_discharge() {
            return None;
        }
        let mut wire = None;
        for trouble in self.faults().filter_map(trouble_of) {
            if !trouble.is_a_wire() {
                return Some(trouble);
            }
            wire = Some(trouble);
        }
        self.readiness.shortfall.or(wire)
    }
}

/// The reason that CAN gives for a fault that leaves the discharger running.
const fn trouble_of(fault: Fault) -> Option<Trouble> {
    Some(match fault {
        Fault::CanSilent | Fault::PackProfile => return None,
        Fault::CellImbalance | Fault::Leak => Trouble::Leaking,
        Fault::ThermalSensor
        | Fault::BusMismatch
        | Fault::FalseStarts
        | Fault::CurrentMismatch
        | Fault::VoltageMismatch
        | Fault::ThermalMismatch
        | Fault::BoardMismatch => Trouble::Sensor,
        Fault::Memory => Trouble::Memory,
        Fault::DischargerWeak | Fault::SelfTest | Fault::FanSlow | Fault::AuxiliaryLow => Trouble::Weak,
        Fault::SyncLine => Trouble::SyncLine,
        Fault::SohLine => Trouble::SohLine,
        Fault::ShareBus => Trouble::ShareBus,
        _ => Trouble::CannotCharge,
    })
}
