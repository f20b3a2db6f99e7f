//! What to do about a module's fault flags.
//!
//! Makers spell the same few faults in many ways, and a user's profile adds more. So a flag is known by the words
//! in its name.

use serde::{Deserialize, Serialize};

const PERMANENT: &str = "The fault is permanent: replace the unit.";
const EFFECT: &str = "It does not say why. Let it rest with mains, and replace the unit if it stays so.";
const UNKNOWN: &str = "Look this flag up in the maker's manual.";

/// Parts of a name in lower case, and the advice. The first row that fits is taken.
const BY_WORDS: &[(&[&str], &str)] = &[
    (&["not_allowed", "fault_mode"], EFFECT),
    (&["eol"], "It is worn out: replace the unit, while the others can carry the load."),
    (
        &["sensor", "afe_", "bms_"],
        "A measurement is wrong. Clear its faults once, and replace the unit if that returns.",
    ),
    (
        &["temp", "otp", "too_hot", "thermal"],
        "Check the inlet air and that nothing blocks the airflow, and let it cool. If the air is cool, replace the unit.",
    ),
    (&["fan"], "Check that nothing blocks its fan, and replace the unit if nothing does."),
    (&["canbus"], "It hears no other unit. Reseat it, and check the shelf's CAN wiring and terminators."),
    (&["sync"], "Reseat it. If other units report the same, check the SYNC wires and the chain's cable."),
    (
        &["communication", "mcu", "micro"],
        "Its own controller has a fault. Reseat it, and replace the unit if that returns.",
    ),
    (&["balancing"], "A cell group leaks or is out of balance: replace the unit."),
    (&["fuse", "fet_", "permanent", "bbu_fail"], "A part has failed for good: replace the unit."),
    (
        &["charger_input", "charge_input"],
        "The bus is outside the range for charging. Check the PSUs' output voltage.",
    ),
    (
        &["charger_output", "charge_over_current", "timeout"],
        "Its charger misbehaves. Clear its faults once, and replace the unit if that returns.",
    ),
    (
        &["ocp", "scp", "sckt", "over_current"],
        "Lower the load, and check the busbar for a short. Then clear its faults.",
    ),
    (
        &["under_voltage", "empty", "discharge_input"],
        "It is empty. Let it recharge with no charge limit, and replace the unit if it does not.",
    ),
    (&["over_voltage", "too_high"], "Its voltage is too high to charge. Replace the unit if that lasts."),
    (&["ac_", "freq_", "input_relay", "bulk_"], "Check its AC feed and that feed's breaker."),
    (&["psu_failure"], "Replace the power module in front of this battery."),
    (
        &["ovp", "uvp", "_fail", "_mode_fault"],
        "Its converter is out of range. Clear its faults or reseat it once, and replace the unit if that returns.",
    ),
];

/// One thing to do, and the flags that call for it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FaultAdvice {
    pub faults: Vec<String>,
    pub advice: String,
}

impl FaultAdvice {
    /// Whether the flags say only what the unit will not do, and not why.
    pub(super) fn is_only_an_effect(&self) -> bool {
        self.advice == EFFECT
    }
}

/// Every fault is in one entry. Those that are only an effect go with the first cause.
pub fn advice_on_faults(faults: Vec<String>, is_permanent: bool) -> Vec<FaultAdvice> {
    let mut entries: Vec<FaultAdvice> = Vec::new();
    let first_cause = faults.iter().map(|fault| advice_on(fault)).find(|&advice| advice != EFFECT);
    for fault in faults {
        let advice = match advice_on(&fault) {
            _ if is_permanent => PERMANENT,
            EFFECT => first_cause.unwrap_or(EFFECT),
            advice => advice,
        };
        match entries.iter_mut().find(|entry| entry.advice == advice) {
            Some(entry) => entry.faults.push(fault),
            None => entries.push(FaultAdvice { faults: vec![fault], advice: advice.into() }),
        }
    }
    entries
}

/// The faults that say why, or all of them if none does.
pub(super) fn causes(faults: Vec<String>) -> Vec<String> {
    let causes: Vec<String> = faults.iter().filter(|fault| advice_on(fault) != EFFECT).cloned().collect();
    if causes.is_empty() { faults } else { causes }
}

fn advice_on(fault: &str) -> &'static str {
    // "Discharge_Over_Current" must not pass for the charger's.
    let name = fault.to_lowercase().replace("discharge_over", "over");
    let row = BY_WORDS.iter().find(|(words, _)| words.iter().any(|word| name.contains(word)));
    row.map_or(UNKNOWN, |&(_, advice)| advice)
}
