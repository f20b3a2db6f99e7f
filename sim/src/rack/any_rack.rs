//! What the programs and the checks need of a rack, whichever shelves it has.

use orv3_common::time::Micros;
use pmc_core::model::alarm::Alarm;

use super::{Rack, V2Rack};
use crate::{Command, CommandError, Event, RackState};

pub(crate) trait AnyRack {
    fn time(&self) -> Micros;
    fn bus_volts(&self) -> f64;
    fn state(&self) -> RackState;
    fn step_towards(&mut self, time: Micros) -> bool;
    fn take_events(&mut self) -> Vec<Event>;
    fn apply(&mut self, command: &Command) -> Result<Vec<String>, CommandError>;
    /// The first half of `apply`: refuses a command that cannot happen to the units that it names.
    fn check(&self, command: &Command) -> Result<(), CommandError>;
    /// The second half.
    fn force(&mut self, command: &Command) -> Result<Vec<String>, CommandError>;
    /// What has gone wrong with an `update` since it was ordered, if anything.
    fn take_refused_update(&mut self) -> Option<CommandError>;
    /// The alarms of the controllers in simulated time, each with its shelf.
    fn alarms(&self) -> Vec<(usize, &Alarm)>;
    /// The same for the PSU shelves.
    fn psu_alarms(&self) -> Vec<(usize, &Alarm)>;
    /// What an STM32 image has done that is not modelled, or that the chip forbids.
    fn violations(&mut self) -> Vec<String>;
    /// Makes the next steps short, because something may have changed.
    fn shorten_steps(&mut self);
}

/// Both racks have each of these as a method of their own, which the trait only calls.
macro_rules! impl_any_rack {
    ($($rack:ty),*) => {$(
        impl AnyRack for $rack {
            fn time(&self) -> Micros {
                self.time()
            }
            fn bus_volts(&self) -> f64 {
                self.bus_volts()
            }
            fn state(&self) -> RackState {
                self.state()
            }
            fn step_towards(&mut self, time: Micros) -> bool {
                self.step_towards(time)
            }
            fn take_events(&mut self) -> Vec<Event> {
                self.take_events()
            }
            fn apply(&mut self, command: &Command) -> Result<Vec<String>, CommandError> {
                self.apply(command)
            }
            fn check(&self, command: &Command) -> Result<(), CommandError> {
                self.check(command)
            }
            fn force(&mut self, command: &Command) -> Result<Vec<String>, CommandError> {
                self.force(command)
            }
            fn take_refused_update(&mut self) -> Option<CommandError> {
                self.take_refused_update()
            }
            fn alarms(&self) -> Vec<(usize, &Alarm)> {
                self.alarms()
            }
            fn psu_alarms(&self) -> Vec<(usize, &Alarm)> {
                self.psu_alarms()
            }
            fn violations(&mut self) -> Vec<String> {
                Self::violations(self)
            }
            fn shorten_steps(&mut self) {
                self.shorten_steps();
            }
        }
    )*};
}

impl_any_rack!(Rack, V2Rack);
