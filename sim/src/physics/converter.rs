//! The power stage: analogue loops that follow the firmware's set points within their own limits.

use bbu_fw::Converter;

use super::busbar::Source;
use super::pack::Thevenin;
use super::spread;

/// From enable to full current. The specification allows 2 ms.
const RAMP_SECONDS: f64 = 0.0015;
/// 170 % of the rating, so that the firmware's 160 % tier can see an overload.
const MAX_OUTPUT_AMPS: f64 = 107.4;
const MAX_INPUT_AMPS: f64 = 190.0;
const DISCHARGE_EFFICIENCY: f64 = 0.975;
const CHARGE_EFFICIENCY: f64 = 0.96;
/// The charger stops by itself below this.
const CHARGER_LOWEST_VOLTS: f64 = 46.5;
/// Tolerances: the discharger's set point, and the charger's voltage and current.
const OUTPUT_SPREAD_VOLTS: f64 = 0.015;
const CHARGE_SPREAD_VOLTS: f64 = 0.030;
const CHARGE_SPREAD: f64 = 0.01;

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

#[derive(Debug)]
pub(crate) struct PowerStage {
    /// From 0 when off to 1 at full strength.
    ramp: f64,
    output_error: f64,
    charge_volts_error: f64,
    charge_gain: f64,
}

impl PowerStage {
    pub(crate) fn new(random: &mut fastrand::Rng) -> Self {
        Self {
            ramp: 0.0,
            output_error: spread(random, OUTPUT_SPREAD_VOLTS),
            charge_volts_error: spread(random, CHARGE_SPREAD_VOLTS),
            charge_gain: 1.0 + spread(random, CHARGE_SPREAD),
        }
    }

    pub(crate) fn is_ramping(&self, order: Converter) -> bool {
        order.is_discharging() && self.ramp < 1.0
    }

    pub(crate) fn source(&self, order: Converter, pack: Thevenin) -> Option<Source> {
        let Converter::Discharge { voltage, droop, power_limit, .. } = order else { return None };
        // Beyond half its short-circuit current, a pack gives less power, not more.
        let input_amps = MAX_INPUT_AMPS.min(pack.volts / (2.0 * pack.ohms));
        let available = input_amps * pack.terminal(-input_amps) * DISCHARGE_EFFICIENCY;
        Some(Source {
            volts: f64::from(voltage.0) / 1e3 + self.output_error,
            droop_ohms: f64::from(droop.0) / 1e6,
            max_amps: MAX_OUTPUT_AMPS * self.ramp,
            max_watts: power_limit.map_or(available, |limit| available.min(limit.0.into())),
        })
    }

    /// The charger's current into the pack.
    fn charge_amps(&self, order: Converter, pack: Thevenin, bus_volts: f64) -> f64 {
        match order {
            Converter::Charge { current, voltage } if bus_volts >= CHARGER_LOWEST_VOLTS => {
                let at_constant_voltage =
                    (f64::from(voltage.0) / 1e3 + self.charge_volts_error - pack.volts) / pack.ohms;
                at_constant_voltage.min(f64::from(current.0) / 1e3 * self.charge_gain).max(0.0)
            }
            _ => 0.0,
        }
    }

    /// What the charger takes from the bus.
    pub(crate) fn charge_watts(&self, order: Converter, pack: Thevenin, bus_volts: f64) -> f64 {
        let amps = self.charge_amps(order, pack, bus_volts);
        amps * pack.terminal(amps) / CHARGE_EFFICIENCY
    }

    /// The flow during a step that ended at `bus_volts`.
    pub(crate) fn step(&mut self, order: Converter, pack: Thevenin, bus_volts: f64, seconds: f64) -> Flow {
        let source = self.source(order, pack);
        self.ramp = source.map_or(0.0, |_| (self.ramp + seconds / RAMP_SECONDS).min(1.0));
        let Some(source) = source else {
            let charger_heat = self.charge_watts(order, pack, bus_volts) * (1.0 - CHARGE_EFFICIENCY);
            return Flow {
                pack_amps: self.charge_amps(order, pack, bus_volts),
                charger_heat,
                ..Flow::default()
            };
        };
        let output_amps = source.amps(bus_volts);
        let input_watts = output_amps * bus_volts / DISCHARGE_EFFICIENCY;
        let discriminant = (pack.volts.powi(2) - 4.0 * pack.ohms * input_watts).max(0.0);
        Flow {
            output_amps,
            output_volts: source.volts.min(bus_volts),
            pack_amps: (discriminant.sqrt() - pack.volts) / (2.0 * pack.ohms),
            discharger_heat: input_watts * (1.0 - DISCHARGE_EFFICIENCY),
            charger_heat: 0.0,
        }
    }
}
