//! What is wrong with the shelf, and what to do about each thing. Every front end gives these same sentences.

mod alarms;

use orv3_common::address::Slot;
use serde::{Deserialize, Serialize};

pub use alarms::advice_on_alarm;

use super::fault_advice::{FaultAdvice, causes};
use super::overrides::OverrideKind;
use super::readiness;
use super::slot_view::SlotView;
use super::status::{Cause, PowerState, Reason};
use super::view::ShelfView;
use crate::model::alarm::AlarmKind;
use crate::profile::ModuleKind;

/// By why a unit is not ready.
const NOT_READY: &[(&str, &str)] = &[
    (readiness::DETACHED, "End the detach with `pmc resume`, or wait for its time to run out."),
    (readiness::SPENT, "Restore the mains. It then recharges by itself."),
    (readiness::WORN, "Check that the inlet air is over 10 °C. If it is, replace the unit."),
    (readiness::LOW_CHARGE, "Let it recharge. If it does not, check for a charge limit."),
    (readiness::FALLS_SHORT, "Let it recharge, and check the inlet air's temperature."),
    (readiness::COLD, "Raise the inlet air's temperature."),
    (readiness::HOT, "Check the inlet air and the airflow, and let it cool."),
    (
        readiness::WOULD_OVERHEAT,
        "Lower the inlet air's temperature. If that is cool already, replace the unit.",
    ),
    (readiness::LEAKING, "Replace the unit."),
];
const CHECK_THE_MAINS: &str = "Check the mains first, since a module without power falls silent. Then check that it is seated, and its line.";
const OTHERWISE: &str = "Clear its faults once, and replace the unit if it stays so.";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Problem {
    pub slot: Option<u8>,
    /// Of another shelf.
    pub rack_address: Option<u8>,
    pub message: String,
    pub advice: String,
}

impl ShelfView {
    /// The units' problems, then the chain's, then the alarms.
    pub fn problems(&self) -> Vec<Problem> {
        let reasons = &self.redundancy.reasons;
        let mut problems = Vec::new();
        for unit in self.slots() {
            let reason = reasons.iter().find(|reason| reason.slot == Some(unit.slot.get()));
            problems.extend(self.problem_of(&unit, reason));
        }
        for reason in reasons {
            // The wire only repeats what another reason says better.
            let is_repeated = reason.cause == Cause::Wire && reasons.len() > 1;
            if reason.slot.is_none() && !is_repeated {
                problems.push(Problem {
                    slot: None,
                    rack_address: reason.rack_address,
                    message: reason.message.clone(),
                    advice: advice_on_reason(reason, self.profile.kind),
                });
            }
        }
        problems.extend(self.problems_of_psu_shelves());
        for alarm in &self.alarms {
            let psus_are_silent = alarm.kind == AlarmKind::PsuShelf && self.may_lack_power();
            let advice = if psus_are_silent { CHECK_THE_MAINS } else { advice_on_alarm(alarm.kind) }.into();
            problems.push(Problem {
                slot: alarm.slot,
                rack_address: None,
                message: alarm.message.clone(),
                advice,
            });
        }
        problems
    }

    /// That every PSU lacks mains is an outage, and no problem of theirs.
    fn problems_of_psu_shelves(&self) -> Vec<Problem> {
        let mut problems = Vec::new();
        for shelf in self.psu_shelves() {
            let idle = shelf.failed + if self.has_mains == Some(true) { shelf.without_mains } else { 0 };
            if idle > 0 {
                let all = shelf.supplying + shelf.failed + shelf.without_mains + shelf.unknown;
                problems.push(Problem {
                    slot: None,
                    rack_address: Some(shelf.rack_address),
                    message: format!(
                        "PSU shelf {} gets nothing from {idle} of its {all} PSUs",
                        shelf.rack_address
                    ),
                    advice: "See on that shelf which they are, and whether the rest can carry the load."
                        .into(),
                });
            }
        }
        problems
    }

    fn may_lack_power(&self) -> bool {
        matches!(self.power, PowerState::Dead | PowerState::Unknown) && self.outages > 0
    }

    fn problem_of(&self, unit: &SlotView<'_>, reason: Option<&Reason>) -> Option<Problem> {
        let advice_on_faults = unit.advice();
        let names = causes(unit.faults().unwrap_or_default()).join(", ");
        let message = match reason {
            Some(reason) if names.is_empty() => reason.message.clone(),
            Some(reason) => format!("{}: {names}", reason.message),
            None if names.is_empty() => return None,
            None => format!("slot {} reports {names}", unit.slot),
        };
        let advice = match reason {
            Some(reason) if advice_on_faults.iter().all(FaultAdvice::is_only_an_effect) => {
                self.advice_on_slot(unit.slot, reason)
            }
            _ => advice_on_faults.iter().map(|each| each.advice.as_str()).collect::<Vec<_>>().join(" "),
        };
        Some(Problem { slot: Some(unit.slot.get()), rack_address: None, message, advice })
    }

    fn advice_on_slot(&self, slot: Slot, reason: &Reason) -> String {
        let may_not_charge =
            self.overrides[slot.index()].iter().any(|it| it.kind == OverrideKind::ChargeLimit);
        if reason.cause == Cause::Missing && self.may_lack_power() {
            CHECK_THE_MAINS.into()
        } else if may_not_charge && reason.message.ends_with(readiness::LOW_CHARGE) {
            "Lift its charge limit with `pmc charge-limit off`.".into()
        } else {
            advice_on_reason(reason, self.profile.kind)
        }
    }
}

fn advice_on_reason(reason: &Reason, kind: ModuleKind) -> String {
    let noun = kind.noun();
    match reason.cause {
        Cause::Missing => format!("Insert or reseat a {noun}, or leave the slot out of shelf.slots."),
        Cause::Silent => "Reseat it, and check the slot's RS-485 contacts.".into(),
        Cause::PeerLost => {
            "Check the chain's cable and that shelf's controller, or leave it out of shelf.peers.".into()
        }
        Cause::Peer => "See that shelf's page, or run `pmc doctor` there.".into(),
        Cause::Mains => "Check its AC feed and that feed's breaker.".into(),
        Cause::EndOfLife => "Replace the unit, while the others can carry the load.".into(),
        Cause::Updating => "Let the update finish.".into(),
        Cause::Alert => "Reseat it, and replace the unit if the line stays asserted.".into(),
        Cause::Faulted | Cause::NotReady => {
            let known = NOT_READY.iter().find(|(words, _)| reason.message.ends_with(words));
            known.map_or(OTHERWISE, |&(_, advice)| advice).into()
        }
        Cause::Wire | Cause::Can | Cause::Modbus if kind == ModuleKind::Battery => {
            "They hear fewer sound units than register 307 plans. Check that, and the CAN wiring.".into()
        }
        Cause::Wire | Cause::Can | Cause::Modbus => "Check the wire, pull-up and polarity of bkp_in.".into(),
    }
}
