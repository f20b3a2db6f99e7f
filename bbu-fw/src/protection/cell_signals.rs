//! The signals of the pack that both generations' fault tables watch. Only their limits differ.

use super::rule::yes_if;
use crate::battery::balancer;
use crate::battery::cells::{CellTemperatures, Cells};

/// Each method gives a rule's signal, in mV, mA or tenths of a degree, or `None` if it is unknown.
pub(crate) struct CellSignals<'a, const N: usize> {
    pub(crate) cells: Option<&'a Cells<N>>,
    /// The same cells, if they have been at rest for a while.
    pub(crate) settled: Option<&'a Cells<N>>,
    pub(crate) temperatures: &'a CellTemperatures,
}

impl<const N: usize> CellSignals<'_, N> {
    pub(crate) fn highest_cell(&self) -> Option<i32> {
        Some(self.cells?.highest.0)
    }

    pub(crate) fn lowest_cell(&self) -> Option<i32> {
        Some(self.cells?.lowest.0)
    }

    pub(crate) fn voltage(&self) -> Option<i32> {
        Some(self.cells?.pack.0)
    }

    /// Positive when charging.
    pub(crate) fn current(&self) -> Option<i32> {
        Some(self.cells?.current.0)
    }

    pub(crate) fn hottest_cell(&self) -> Option<i32> {
        Some(self.temperatures.hottest()?.0)
    }

    /// Yes if the cells' voltages are unknown, or all of their temperatures.
    pub(crate) fn is_unreadable(&self) -> Option<i32> {
        yes_if(self.cells.is_none() || self.temperatures.hottest().is_none())
    }

    pub(crate) fn voltage_mismatch(&self) -> Option<i32> {
        Some(self.cells?.mismatch().0)
    }

    pub(crate) fn temperature_spread(&self) -> Option<i32> {
        Some(self.temperatures.spread()?.0)
    }

    /// How far the furthest group of a charged, resting pack is from the mean.
    pub(crate) fn deviation(&self) -> Option<i32> {
        Some(balancer::deviation(self.settled?)?.0)
    }

    /// That deviation, in thousandths of the mean.
    pub(crate) fn imbalance_when_charged(&self) -> Option<i32> {
        balancer::imbalance_when_charged(self.settled?)
    }
}
