//! Boils the readings down to a sample now and then.

use orv3_common::address::Slot;
use orv3_common::time::{Instant, Micros};

use crate::model::records::{Sample, UnitSample};
use crate::profile::Quantity;
use crate::shelf::view::ShelfView;

const DISCHARGE_PERIOD: Micros = Micros::from_secs(2);

/// The least, greatest and mean of what was known during a period.
#[derive(Clone, Copy, Default)]
struct Spread(Option<(f64, f64, f64, u32)>);

impl Spread {
    fn add(&mut self, value: Option<f64>) {
        if let Some(value) = value {
            let (least, most, sum, count) = self.0.unwrap_or((value, value, 0.0, 0));
            self.0 = Some((least.min(value), most.max(value), sum + value, count + 1));
        }
    }

    fn figures(self) -> [Option<f32>; 3] {
        let all = self.0.map(|(least, most, sum, count)| [least, most, sum / f64::from(count)]);
        [0, 1, 2].map(|which| all.map(|all| ((all[which] * 100.0).round() / 100.0) as f32))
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
        let (now, discharging) = (view.taken, view.output_watts.is_some_and(|watts| watts > 0.0));
        let period = if self.discharging { DISCHARGE_PERIOD.min(idle_period) } else { idle_period };
        let is_over = now - self.began >= period || discharging != self.discharging;
        let finished = is_over.then(|| std::mem::replace(self, Self { discharging, ..Self::new(now) }));
        self.bus.add(view.bus_volts);
        self.output.add(view.output_watts);

        let finished = finished?;
        let ([bus_v_min, _, bus_v], [_, output_w_max, output_w]) =
            (finished.bus.figures(), finished.output.figures());
        let slots = Slot::ALL.map(|slot| {
            let measure = |quantity| view.slot(slot).measure(quantity).map(|value| value as f32);
            UnitSample {
                charge_percent: measure(Quantity::Charge),
                health_percent: measure(Quantity::Health),
                pack_v: measure(Quantity::PackVoltage),
                cell_temp_c: measure(Quantity::CellTemperature),
            }
        });
        let span_s = ((now - finished.began).as_millis() as f32) / 1000.0;
        Some(Sample { time_ms: 0, span_s, bus_v, bus_v_min, output_w, output_w_max, slots })
    }
}
