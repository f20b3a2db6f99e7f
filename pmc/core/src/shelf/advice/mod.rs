//! What is wrong with the shelf, and what to do about each thing. Every front end gives these same sentences.

mod alarms;

use orv3_common::address::Slot;
use serde::{Deserialize, Serialize};

pub use alarms::advice_on_alarm;

use super::fault_advice::{FaultAdvice, causes};
use super::overrides::OverrideKind;
use super::slot_view::SlotView;
use super::status::{Cause, PowerState, Reason};
use super::view::ShelfView;
use crate::profile::ModuleKind;

/// By the words in which `readiness` says why a unit is not ready. The first that fits is taken.
const NOT_READY: &[(&str, &str)] = &[
    ("detached", "End the detach with `pmc resume`, or wait for its time to run out."),
    ("backup time", "Restore the mains. It then recharges by itself."),
    ("too worn", "Check that the inlet air is over 10 °C. If it is, replace the unit."),
    ("too little charge", "Let it recharge. If it does not, check for a charge limit."),
    ("too empty", "Let it recharge, and check the inlet air's temperature."),
    ("too cold", "Raise the inlet air's temperature."),
    ("too hot", "Check the inlet air and the airflow, and let it cool."),
    ("overheat", "Lower the inlet air's temperature. If that is cool already, replace the unit."),
    ("leaking", "Replace the unit."),
];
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
        for alarm in &self.alarms {
            let advice = advice_on_alarm(alarm.kind).into();
            problems.push(Problem {
                slot: alarm.slot,
                rack_address: None,
                message: alarm.message.clone(),
                advice,
            });
        }
        problems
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
        if reason.cause == Cause::Missing && self.power == PowerState::Dead {
            "Restore the mains. A BBU sleeps after 10 min on a dead bus, and wakes with it.".into()
        } else if may_not_charge && reason.message.contains("charge") {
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
            let known = NOT_READY.iter().find(|(words, _)| reason.message.contains(words));
            known.map_or(OTHERWISE, |&(_, advice)| advice).into()
        }
        Cause::Wire | Cause::Can | Cause::Modbus if kind == ModuleKind::Battery => {
            "They hear fewer sound units than register 307 plans. Check that, and the CAN wiring.".into()
        }
        Cause::Wire | Cause::Can | Cause::Modbus => "Check the wire, pull-up and polarity of bkp_in.".into(),
    }
}
