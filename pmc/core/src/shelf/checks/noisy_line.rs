//! Notices a BBU line that carries mostly noise. Probes can slip through it, so the units still look present.

use orv3_common::time::{Instant, Micros};

use crate::model::alarm::{Alarm, AlarmKind};
use crate::model::snapshots::BytesHeard;

const PERIOD: Micros = Micros::from_millis(500);
/// Less noise than this in a period is stray bytes, or one short reply.
const LEAST_NOISE_BYTES: u64 = 128;
/// The alarm needs this share of noise, in percent, for so many periods in a row.
const RAISING_PERCENT: u64 = 75;
const RAISING_PERIODS: u8 = 5;
/// The gate adapts to noise with shorter reads, so a smaller share keeps the alarm.
const HOLDING_PERCENT: u64 = 25;
const CLEAR_TIME: Micros = Micros::from_secs(10);

#[derive(Default)]
pub(in crate::shelf) struct NoisyLineCheck {
    period_start: Instant,
    heard_at_start: BytesHeard,
    noisy_periods: u8,
    alarm_until: Instant,
}

impl NoisyLineCheck {
    pub(in crate::shelf) fn step(&mut self, heard: BytesHeard, now: Instant) -> Option<Alarm> {
        if now - self.period_start >= PERIOD {
            self.end_period(heard, now);
        }
        let message = "the BBU line is too noisy: many of its bytes belong to no sound frame";
        (now < self.alarm_until).then(|| Alarm::new(AlarmKind::NoisyLine, message))
    }

    fn end_period(&mut self, heard: BytesHeard, now: Instant) {
        let noise = heard.noise.saturating_sub(self.heard_at_start.noise);
        let sound = heard.sound.saturating_sub(self.heard_at_start.sound);
        self.heard_at_start = heard;
        self.period_start = now;

        let percent = if noise < LEAST_NOISE_BYTES { 0 } else { 100 * noise / (noise + sound) };
        if percent >= RAISING_PERCENT {
            self.noisy_periods = self.noisy_periods.saturating_add(1);
        } else {
            self.noisy_periods = 0;
        }
        let is_held = now < self.alarm_until && percent >= HOLDING_PERCENT;
        if is_held || self.noisy_periods >= RAISING_PERIODS {
            self.alarm_until = now + CLEAR_TIME;
        }
    }
}
