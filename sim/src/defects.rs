//! What is wrong with one unit's hardware.

use crate::command::Defect;

/// At most one of each kind.
#[derive(Debug, Default)]
pub(crate) struct Defects(Vec<(Defect, f64)>);

impl Defects {
    /// Adds a defect, or with `None` removes them all.
    pub(crate) fn set(&mut self, defect: Option<(Defect, f64)>) {
        self.0.retain(|old| defect.is_some_and(|new| new.0 != old.0));
        self.0.extend(defect);
    }

    pub(crate) fn value(&self, defect: Defect) -> Option<f64> {
        self.0.iter().find(|entry| entry.0 == defect).map(|entry| entry.1)
    }

    pub(crate) fn has(&self, defect: Defect) -> bool {
        self.value(defect).is_some()
    }
}
