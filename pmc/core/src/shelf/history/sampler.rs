//! Summarises the readings in one sample for each period.

use orv3_common::address::Slot;
use orv3_common::time::{Instant, Micros};

use crate::model::records::{Sample, UnitSample};
use crate::profile::{ModuleKind, Quantity};
use crate::shelf::view::ShelfView;

const DISCHARGE_PERIOD: Micros = Micros::from_secs(2);

/// The least, greatest and mean of what was known during a period.
#[derive(Clone, Copy, Default)]
struct Spread {
    least: f64,
    most: f64,
    sum: f64,
    count: u32,
}

impl Spread {
    fn add(&mut self, value: Option<f64>) {
        let Some(value) = value else { return };
        if self.count == 0 {
            self.least = value;
            self.most = value;
        }
        self.least = self.least.min(value);
        self.most = self.most.max(value);
        self.sum += value;
        self.count += 1;
    }

    fn least(&self) -> Option<f32> {
        self.rounded(self.least)
    }

    fn most(&self) -> Option<f32> {
        self.rounded(self.most)
    }

    fn mean(&self) -> Option<f32> {
        self.rounded(self.sum / f64::from(self.count))
    }

    /// To two decimals. `None` if nothing was known during the period.
    fn rounded(&self, figure: f64) -> Option<f32> {
        if self.count == 0 {
            return None;
        }
        Some(((figure * 100.0).round() / 100.0) as f32)
    }
}

pub(in crate::shelf) struct Sampler {
    began: Instant,
    discharging: bool,
    bus: Spread,
    output: Spread,
}

impl Sampler {
    pub(in crate::shelf) fn new(now: Instant) -> Self {
        Self { began: now, discharging: false, bus: Spread::default(), output: Spread::default() }
    }

    /// A sample never spans the start or the end of a discharge.
    pub(in crate::shelf) fn step(&mut self, view: &ShelfView, idle_period: Micros) -> Option<Sample> {
        let now = view.taken;
        // PSUs give power all the time, and capacitors at every pulse of the load.
        let discharging = match view.profile.kind {
            ModuleKind::Battery => view.output_watts.is_some_and(|watts| watts > 0.0),
            ModuleKind::Capacitor | ModuleKind::Supply => view.outage.is_some(),
        };
        let period = if self.discharging { DISCHARGE_PERIOD.min(idle_period) } else { idle_period };
        let mut sample = None;
        if now - self.began >= period || discharging != self.discharging {
            sample = Some(self.sample(view));
            *self = Self { discharging, ..Self::new(now) };
        }
        self.bus.add(view.bus_volts);
        self.output.add(view.output_watts);
        sample
    }

    /// The period that ends at this view. The sample's time is still to be filled in.
    fn sample(&self, view: &ShelfView) -> Sample {
        let slots = Slot::ALL.map(|slot| {
            let measure = |quantity| view.slot(slot).measure(quantity).map(|value| value as f32);
            UnitSample {
                charge_percent: measure(Quantity::Charge),
                health_percent: measure(Quantity::Health),
                pack_v: measure(Quantity::PackVoltage),
                cell_temp_c: measure(Quantity::CellTemperature).or(measure(Quantity::Temperature)),
            }
        });
        Sample {
            time_ms: 0,
            span_s: (view.taken - self.began).as_millis() as f32 / 1000.0,
            bus_v: self.bus.mean(),
            bus_v_min: self.bus.least(),
            output_w: self.output.mean(),
            output_w_max: self.output.most(),
            slots,
        }
    }
}
