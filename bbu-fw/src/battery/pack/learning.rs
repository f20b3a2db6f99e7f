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
const LEAST_LEARNING_SECONDS: f32 = 10.0;
/// What a discharge has shown is stored this soon after its end.
const STORE_DELAY_SECONDS: f32 = 2.0;

/// A discharge that is being learnt from, and the rest after it.
#[derive(Clone, Copy, Debug)]
pub(super) struct LearningRun {
    loaded_seconds: f32,
    rested_seconds: f32,
    pub(super) celsius: f32,
    is_stored: bool,
}

impl Pack {
    pub(super) fn step_learning(&mut self, load: &Load, is_trusted: bool) {
        let is_loaded = load.amps >= LEARNING_AMPS;
        let Some(learning) = &mut self.learning else {
            if is_loaded && is_trusted && self.has_been_idle {
                self.begin_learning();
            }
            return;
        };
        if !is_trusted {
            self.end_learning();
            return;
        }
        if is_loaded {
            learning.loaded_seconds += load.seconds;
            learning.rested_seconds = 0.0;
            learning.is_stored = false;
            return;
        }
        learning.rested_seconds += load.seconds;
        // A charge would bring in the cells' hysteresis, which the model does not have.
        let is_over = load.amps < -IDLE_AMPS / 10.0 || learning.rested_seconds >= LEARNING_REST_SECONDS;
        let is_due_to_store = !learning.is_stored && learning.rested_seconds >= STORE_DELAY_SECONDS;
        if is_over || is_due_to_store {
            self.store_learnt_wear();
        }
        if is_over {
            self.end_learning();
        }
    }

    fn begin_learning(&mut self) {
        self.learning = Some(LearningRun {
            loaded_seconds: 0.0,
            rested_seconds: 0.0,
            celsius: self.celsius,
            is_stored: false,
        });
        for estimator in &mut self.estimators {
            estimator.begin_learning(self.record.has(UNSURE_DRAIN));
        }
    }

    fn store_learnt_wear(&mut self) {
        let is_unsure = self.is_unsure_of_drain();
        let Some(learning) = &mut self.learning else { return };
        learning.is_stored = true;
        // A brief discharge is not worth an EEPROM write, unless it has shown a large change.
        let least_seconds = if is_unsure { STORE_DELAY_SECONDS } else { LEAST_LEARNING_SECONDS };
        if learning.loaded_seconds < least_seconds {
            return;
        }
        for (stored, estimator) in self.record.learnt.iter_mut().zip(&self.estimators) {
            *stored = StoredWear::new(estimator.cautious_wear(), &self.profile);
        }
        self.record.learnt_celsius = learning.celsius as u16;
        self.record.learnt_day = self.day;
        self.record.set(UNSURE_DRAIN, is_unsure);
    }

    /// Goes back to the wear that is stored.
    pub(super) fn end_learning(&mut self) {
        self.learning = None;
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
        self.learning.is_some_and(|learning| learning.loaded_seconds >= LEAST_LEARNING_SECONDS)
    }

    pub(super) fn is_unsure_of_drain(&self) -> bool {
        match self.learning {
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
        self.store_learnt_wear();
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
        self.end_learning();
    }
}
