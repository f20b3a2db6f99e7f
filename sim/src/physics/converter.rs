//! The power stage: analogue loops that follow the firmware's set points within their own limits.

use bbu_fw::Converter;

use super::busbar::Source;
use super::cell::Thevenin;
use super::defects::{Defect, Defects};
use super::tolerance::{Tolerances, spread};

pub(crate) const RATED_AMPS: f64 = 63.2;
/// The fall from no load to full load (table 2).
const DROOP_VOLTS: (f64, f64) = (0.45, 0.55);
/// The error at half load (table 2).
const OUTPUT_ERROR_VOLTS: f64 = 0.050;
/// What is left of the ripple once a step has averaged it.
const OUTPUT_NOISE_VOLTS: f64 = 0.0005;
/// From enable to full current. The specification allows 2 ms.
const RAMP_SECONDS: (f64, f64) = (0.001, 0.002);
/// How fast the output follows a new set point.
const SLEW_VOLTS_PER_SECOND: (f64, f64) = (7000.0, 13_000.0);
/// A change of the set point up to this, such as a trim, takes effect at once.
const SMALL_STEP_VOLTS: f64 = 0.3;
/// Above 160 % of the rating, so that the firmware's highest tier can see an overload.
const CURRENT_LIMIT: (f64, f64) = (1.65, 1.75);
const MAX_INPUT_AMPS: f64 = 190.0;
const POWER_LIMIT_ERROR: f64 = 0.01;
const DISCHARGE_EFFICIENCY: (f64, f64) = (0.97, 0.98);
const CHARGE_EFFICIENCY: (f64, f64) = (0.95, 0.97);
/// The charger stops by itself below this.
const CHARGER_LOWEST_VOLTS: f64 = 46.5;
/// Table 3.
const CHARGE_ERROR_VOLTS: f64 = 0.1;
const CHARGE_ERROR_AMPS: f64 = 0.1;

/// The power through the stage during a step.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Flow {
    pub(crate) output_amps: f64,
    /// The voltage before the ORing device.
    pub(crate) output_volts: f64,
    /// Positive when charging.
    pub(crate) pack_amps: f64,
    pub(crate) discharger_heat: f64,
    pub(crate) charger_heat: f64,
}

/// How defects have changed a stage that still works.
#[derive(Debug, Default)]
struct Degradation {
    most_amps: Option<f64>,
    output_volts: f64,
    charge_share: Option<f64>,
    charge_volts: f64,
}

#[derive(Debug)]
pub(crate) struct PowerStage {
    /// From 0 when off to 1 at full strength.
    ramp: f64,
    /// The set point that the loop has reached. `None` while it is off.
    reached_volts: Option<f64>,
    noise: fastrand::Rng,
    noise_volts: f64,
    droop_ohms: f64,
    no_load_error: f64,
    ramp_seconds: f64,
    slew: f64,
    most_amps: f64,
    power_gain: f64,
    discharge_efficiency: f64,
    charge_efficiency: f64,
    charge_volts_error: f64,
    charge_amps_error: f64,
    degradation: Degradation,
}

impl PowerStage {
    pub(crate) fn new(tolerances: &mut Tolerances) -> Self {
        let droop_volts = tolerances.between(DROOP_VOLTS);
        let nominal_droop = DROOP_VOLTS.0.midpoint(DROOP_VOLTS.1);
        Self {
            ramp: 0.0,
            reached_volts: None,
            noise: tolerances.random.fork(),
            noise_volts: 0.0,
            droop_ohms: droop_volts / RATED_AMPS,
            // The tolerance holds at half load, so more droop than nominal raises the no-load voltage.
            no_load_error: tolerances.within(OUTPUT_ERROR_VOLTS) + (droop_volts - nominal_droop) / 2.0,
            ramp_seconds: tolerances.between(RAMP_SECONDS),
            slew: tolerances.between(SLEW_VOLTS_PER_SECOND),
            most_amps: tolerances.between(CURRENT_LIMIT) * RATED_AMPS,
            power_gain: tolerances.factor(POWER_LIMIT_ERROR),
            discharge_efficiency: tolerances.between(DISCHARGE_EFFICIENCY),
            charge_efficiency: tolerances.between(CHARGE_EFFICIENCY),
            charge_volts_error: tolerances.within(CHARGE_ERROR_VOLTS),
            charge_amps_error: tolerances.within(CHARGE_ERROR_AMPS),
            degradation: Degradation::default(),
        }
    }

    pub(crate) fn apply_defects(&mut self, defects: &Defects) {
        self.degradation = Degradation {
            most_amps: defects.value(Defect::WeakDischarger).map(|percent| percent / 100.0 * RATED_AMPS),
            output_volts: defects.value(Defect::OutputOffset).unwrap_or(0.0),
            charge_share: defects.value(Defect::WeakCharger).map(|percent| percent / 100.0),
            charge_volts: defects.value(Defect::ChargerOffset).unwrap_or(0.0),
        };
    }

    /// Whether the output has yet to reach its full strength or its set point. That needs short steps.
    pub(crate) fn is_ramping(&self, setting: Converter) -> bool {
        let Converter::Discharge { voltage, .. } = setting else { return false };
        self.ramp < 1.0 || self.set_point(voltage.0) != f64::from(voltage.0) / 1e3
    }

    /// The voltage that the loop regulates to now, when it is asked for `millivolts`.
    fn set_point(&self, millivolts: i32) -> f64 {
        let wanted = f64::from(millivolts) / 1e3;
        match self.reached_volts {
            Some(reached) if (wanted - reached).abs() > SMALL_STEP_VOLTS => reached,
            _ => wanted,
        }
    }

    /// The stage as the busbar sees it. `None` unless it discharges.
    pub(crate) fn source(&self, setting: Converter, pack: Thevenin) -> Option<Source> {
        let Converter::Discharge { voltage, power_limit, .. } = setting else { return None };
        // Beyond half its short-circuit current, a pack gives less power, not more.
        let input_amps = MAX_INPUT_AMPS.min(pack.volts / (2.0 * pack.ohms));
        let available_watts = input_amps * pack.terminal(-input_amps) * self.discharge_efficiency;
        let allowed_watts = power_limit.map_or(f64::INFINITY, |limit| f64::from(limit.0) * self.power_gain);
        Some(Source {
            volts: self.set_point(voltage.0)
                + self.no_load_error
                + self.degradation.output_volts
                + self.noise_volts,
            droop_ohms: self.droop_ohms,
            max_amps: self.degradation.most_amps.unwrap_or(self.most_amps) * self.ramp,
            max_watts: available_watts.min(allowed_watts),
        })
    }

    /// The charger's current into the pack.
    fn charge_amps(&self, setting: Converter, pack: Thevenin, bus_volts: f64) -> f64 {
        let Converter::Charge { current, voltage } = setting else { return 0.0 };
        let has_input = bus_volts >= CHARGER_LOWEST_VOLTS;
        if !has_input {
            return 0.0;
        }
        let volts = f64::from(voltage.0) / 1e3 + self.charge_volts_error + self.degradation.charge_volts;
        let amps = f64::from(current.0) / 1e3 + self.charge_amps_error;
        let at_constant_voltage = (volts - pack.volts) / pack.ohms;
        let at_constant_current = amps * self.degradation.charge_share.unwrap_or(1.0);
        at_constant_voltage.min(at_constant_current).max(0.0)
    }

    /// What the charger takes from the bus.
    pub(crate) fn charge_watts(&self, setting: Converter, pack: Thevenin, bus_volts: f64) -> f64 {
        let amps = self.charge_amps(setting, pack, bus_volts);
        amps * pack.terminal(amps) / self.charge_efficiency
    }

    /// The flow during a step that ended at `bus_volts`.
    pub(crate) fn step(&mut self, setting: Converter, pack: Thevenin, bus_volts: f64, seconds: f64) -> Flow {
        let (Some(source), Converter::Discharge { voltage, .. }) = (self.source(setting, pack), setting)
        else {
            self.ramp = 0.0;
            self.reached_volts = None;
            return Flow {
                pack_amps: self.charge_amps(setting, pack, bus_volts),
                charger_heat: self.charge_watts(setting, pack, bus_volts) * (1.0 - self.charge_efficiency),
                ..Flow::default()
            };
        };
        self.ramp = (self.ramp + seconds / self.ramp_seconds).min(1.0);
        let reached = self.set_point(voltage.0);
        let max_change = self.slew * seconds;
        let wanted = f64::from(voltage.0) / 1e3;
        self.reached_volts = Some(reached + (wanted - reached).clamp(-max_change, max_change));
        self.noise_volts = spread(&mut self.noise, OUTPUT_NOISE_VOLTS);

        let output_amps = source.amps(bus_volts);
        let input_watts = output_amps * bus_volts / self.discharge_efficiency;
        Flow {
            output_amps,
            output_volts: source.volts.min(bus_volts),
            pack_amps: pack.amps_for(input_watts),
            discharger_heat: input_watts * (1.0 - self.discharge_efficiency),
            charger_heat: 0.0,
        }
    }
}
