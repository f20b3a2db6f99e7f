//! The power stage: analogue loops that follow the firmware's set points within their own limits.

use bbu_fw::Converter;

use super::busbar::Source;
use super::cell::Thevenin;
use super::defects::{Defect, Defects};
use super::tolerance::{Tolerances, spread};

pub(crate) const RATED_AMPS: f64 = 63.2;
/// From no load to full load, and the error at half load (table 2).
const DROOP_VOLTS: (f64, f64) = (0.45, 0.55);
const OUTPUT_ERROR_VOLTS: f64 = 0.050;
/// What is left of the ripple once a step has averaged it.
const OUTPUT_NOISE_VOLTS: f64 = 0.0005;
/// From enable to full current. The specification allows 2 ms.
const RAMP_SECONDS: (f64, f64) = (0.001, 0.002);
/// How fast the output follows a new set point. Trims are too small to wait for.
const SLEW_VOLTS_PER_SECOND: (f64, f64) = (7000.0, 13_000.0);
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
    /// Before the ORing device.
    pub(crate) output_volts: f64,
    /// Positive when charging.
    pub(crate) pack_amps: f64,
    pub(crate) discharger_heat: f64,
    pub(crate) charger_heat: f64,
}

/// What has become of a stage that is weak, and not dead.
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
    pub(crate) fn new(tolerances: &mut Tolerances<'_>) -> Self {
        let droop_volts = tolerances.between(DROOP_VOLTS);
        let nominal_droop = DROOP_VOLTS.0.midpoint(DROOP_VOLTS.1);
        Self {
            ramp: 0.0,
            reached_volts: None,
            noise: tolerances.random.fork(),
            noise_volts: 0.0,
            droop_ohms: droop_volts / RATED_AMPS,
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

    /// Whether it is on its way to what it was told, which takes short steps.
    pub(crate) fn is_ramping(&self, setting: Converter) -> bool {
        let Converter::Discharge { voltage, .. } = setting else { return false };
        self.ramp < 1.0 || self.set_point(voltage.0) != f64::from(voltage.0) / 1e3
    }

    fn set_point(&self, millivolts: i32) -> f64 {
        let wanted = f64::from(millivolts) / 1e3;
        self.reached_volts.filter(|reached| (wanted - reached).abs() > SMALL_STEP_VOLTS).unwrap_or(wanted)
    }

    pub(crate) fn source(&self, setting: Converter, pack: Thevenin) -> Option<Source> {
        let Converter::Discharge { voltage, power_limit, .. } = setting else { return None };
        // Beyond half its short-circuit current, a pack gives less power, not more.
        let input_amps = MAX_INPUT_AMPS.min(pack.volts / (2.0 * pack.ohms));
        let available = input_amps * pack.terminal(-input_amps) * self.discharge_efficiency;
        let allowed = power_limit.map_or(f64::INFINITY, |limit| f64::from(limit.0) * self.power_gain);
        Some(Source {
            volts: self.set_point(voltage.0)
                + self.no_load_error
                + self.degradation.output_volts
                + self.noise_volts,
            droop_ohms: self.droop_ohms,
            max_amps: self.degradation.most_amps.unwrap_or(self.most_amps) * self.ramp,
            max_watts: available.min(allowed),
        })
    }

    /// The charger's current into the pack.
    fn charge_amps(&self, setting: Converter, pack: Thevenin, bus_volts: f64) -> f64 {
        match setting {
            Converter::Charge { current, voltage } if bus_volts >= CHARGER_LOWEST_VOLTS => {
                let volts =
                    f64::from(voltage.0) / 1e3 + self.charge_volts_error + self.degradation.charge_volts;
                let amps = f64::from(current.0) / 1e3 + self.charge_amps_error;
                ((volts - pack.volts) / pack.ohms)
                    .min(amps * self.degradation.charge_share.unwrap_or(1.0))
                    .max(0.0)
            }
            _ => 0.0,
        }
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
        let reach = self.slew * seconds;
        self.reached_volts = Some(reached + (f64::from(voltage.0) / 1e3 - reached).clamp(-reach, reach));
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
