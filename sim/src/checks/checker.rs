//! What a trial asks of the checks for one kind of rack.

use super::findings::Findings;
use crate::Command;
use crate::rack::AnyRack;

/// A rack, and the state of every check on it.
pub(crate) trait Checker {
    fn rack(&mut self) -> &mut dyn AnyRack;
    /// Learns of a command that has just been carried out.
    fn note(&mut self, command: &Command);
    /// Runs the checks, after every step.
    fn check(&mut self, findings: &mut Findings);
    /// Checks that the units work again, once every cause has been taken away and the rack has had time.
    fn check_recovery(&mut self, findings: &mut Findings);
    /// What an operator is being told is wrong, if anything.
    fn report(&mut self) -> Option<String>;
}
