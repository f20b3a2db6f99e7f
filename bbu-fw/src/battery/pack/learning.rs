//! Learns the pack's wear from each discharge and the rest after it, and from each SOH test.

use orv3_common::pack::Wear;
use orv3_common::pack::report::Outcome;

use super::estimator::{Estimator, Load};
use super::record::{MISFIT, OTHER_PROFILE, StoredWear, UNSURE_DRAIN, WAS_MISFIT};
use super::{IDLE_AMPS, LEARNING_AMPS, MEAN, Pack, WEAKEST, promise};
use crate::battery::soh_record::{Health, NoResult, ROUGH_ERROR};

/// The rest after a discharge is learnt from too, for this long.
const LEARNING_REST_SECONDS: f32 = 2100.0;
/// A discharge has shown the resistance after this long.
const TELLING_SECONDS: f32 = 10.0;
/// What a discharge has shown is stored this soon after its end.
const STORING_SECONDS: f32 = 2.0;

/// A discharge that is being learnt from, and the rest after it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lesson {
    loaded_seconds: f32,
    rested_seconds: f32,
    pub(super) celsius: f32,
    is_stored: bool,
}

impl Pack {
    pub(super) fn follow_lesson(&mut self, load: &Load, is_trusted: bool) {
        let is_loaded = load.amps >= LEARNING_AMPS;
        let Some(lesson) = &mut self.lesson else {
            if is_loaded && is_trusted && self.has_been_idle {
                self.begin_lesson();
            }
            return;
        };
        if !is_trusted {
            self.forget_lesson();
            return;
        }
        if is_loaded {
            lesson.loaded_seconds += load.seconds;
            lesson.rested_seconds = 0.0;
            lesson.is_stored = false;
            return;
        }
        lesson.rested_seconds += load.seconds;
        // A charge would bring in the cells' hysteresis, which the model does not have.
        let is_over = load.amps < -IDLE_AMPS / 10.0 || lesson.rested_seconds >= LEARNING_REST_SECONDS;
        let is_due_to_store = !lesson.is_stored && lesson.rested_seconds >= STORING_SECONDS;
        if is_over || is_due_to_store {
            self.store_lesson();
        }
        if is_over {
            self.forget_lesson();
        }
    }

    fn begin_lesson(&mut self) {
        self.lesson = Some(Lesson {
            loaded_seconds: 0.0,
            rested_seconds: 0.0,
            celsius: self.celsius,
            is_stored: false,
        });
        for estimator in &mut self.estimators {
            estimator.begin_learning(self.record.has(UNSURE_DRAIN));
        }
    }

    fn store_lesson(&mut self) {
        let is_unsure = self.is_unsure_of_drain();
        let Some(lesson) = &mut self.lesson else { return };
        lesson.is_stored = true;
        // A brief discharge is not worth an EEPROM write, unless it has shown a large change.
        let least_seconds = if is_unsure { STORING_SECONDS } else { TELLING_SECONDS };
        if lesson.loaded_seconds < least_seconds {
            return;
        }
        for (stored, estimator) in self.record.learnt.iter_mut().zip(&self.estimators) {
            *stored = StoredWear::new(estimator.cautious_wear(), &self.profile);
        }
        self.record.learnt_celsius = lesson.celsius as u16;
        self.record.learnt_day = self.day;
        self.record.set(UNSURE_DRAIN, is_unsure);
    }

    /// Goes back to the wear that is stored.
    pub(super) fn forget_lesson(&mut self) {
        self.lesson = None;
        let presumed = self.presumed_wear();
        for (estimator, stored) in self.estimators.iter_mut().zip(self.record.learnt) {
            estimator.stop_learning();
            estimator.group.wear = stored.wear(&self.profile).unwrap_or(presumed);
        }
    }

    /// The wear of a pack whose resistance has never been measured.
    pub(super) fn presumed_wear(&self) -> Wear {
        Wear::NEW.faded((1.0 - self.health.unwrap_or(1.0)).max(0.0))
    }

    pub(super) fn has_just_measured(&self) -> bool {
        self.lesson.is_some_and(|lesson| lesson.loaded_seconds >= TELLING_SECONDS)
    }

    pub(super) fn is_unsure_of_drain(&self) -> bool {
        match self.lesson {
            Some(_) => self.estimators.iter().any(Estimator::is_unsure_of_drain),
            None => self.record.has(UNSURE_DRAIN),
        }
    }

    /// Takes a capacity that is too rough for a result, at its worst.
    fn note_rough_health(&mut self, health: Health) {
        // The promise adds its usual margin, which is a part of that error.
        let margin = (1.0 + ROUGH_ERROR) / promise::MEASURED.drain;
        for (estimator, found) in self.estimators.iter_mut().zip([health.mean, health.pack]) {
            estimator.settle_drain(margin / found);
        }
    }

    /// Takes the end of an SOH test that nothing interrupted.
    pub(crate) fn conclude_test(&mut self, result: Result<Health, NoResult>) {
        let outcome = match result {
            Ok(_) => Outcome::Measured,
            Err(no_result) => no_result.outcome,
        };
        self.record.outcome = outcome as u16;
        if outcome == Outcome::TooCold {
            return;
        }
        if let Err(NoResult { rough: Some(health), .. }) = result {
            self.note_rough_health(health);
        }
        self.store_lesson();
        if let Ok(Health { mean, pack }) = result {
            for (index, measured) in [(MEAN, mean), (WEAKEST, pack)] {
                let wear = Wear { drain: 1.0 / measured, ..self.estimators[index].group.wear };
                self.record.learnt[index] = StoredWear::new(wear, &self.profile);
            }
            if !self.has_fitted() {
                self.record.first = self.record.learnt[MEAN];
                self.record.first_day = self.day;
            }
            self.health = Some(pack);
            self.record.result_day = self.day;
            self.record.set(MISFIT | WAS_MISFIT | UNSURE_DRAIN | OTHER_PROFILE, false);
        }
        if outcome == Outcome::Misfit {
            self.record.set(MISFIT, true);
        } else {
            self.record.tested = self.record.learnt;
        }
        self.rated = None;
        self.forget_lesson();
    }
}
