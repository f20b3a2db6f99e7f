//! Puts into words what the gate has learnt of each unit.

use pmc_core::model::behaviour::{Behaviour, RefusalStyle};
use pmc_core::model::map::RegisterMap;
use pmc_core::model::notation::Target;

use super::findings::Findings;
use crate::service::status::ShelfStatus;

/// A longer list of missing registers is cut short.
const MOST_NAMES: usize = 6;

pub(super) fn report(map: &RegisterMap, status: &ShelfStatus, findings: &mut Findings) {
    for slot in &status.slots {
        let Some(behaviour) = &slot.behaviour else { continue };
        let subject = format!("slot {}", slot.slot);
        findings.ok(&subject, describe(map, behaviour));
        if behaviour.fast_baud_failed {
            findings.warning(
                &subject,
                "it keeps falling back from the faster rate",
                "Check the termination and the adapter's highest rate, or set bbu_bus.fast_baud = \"off\".",
            );
        }
    }
}

fn describe(map: &RegisterMap, behaviour: &Behaviour) -> String {
    let mut parts = vec![
        format!("{} baud", behaviour.baud),
        format!(
            "turnaround {} ms ({} to {})",
            behaviour.usual_turnaround_ms, behaviour.shortest_turnaround_ms, behaviour.longest_turnaround_ms
        ),
        match behaviour.pause_ms {
            0 => "needs no pause".into(),
            millis => format!("needs a pause of {millis} ms"),
        },
        match behaviour.longest_read {
            Some(count) => format!("longest read {count} registers"),
            None => "no read was too long".into(),
        },
    ];
    parts.extend(behaviour.refusal.map(|style| match style {
        RefusalStyle::Exception(code) => format!("refuses with exception {code:02X}"),
        RefusalStyle::Silence => "refuses with silence".into(),
        RefusalStyle::Filler(value) => format!("refuses with the filler {value:#06X}"),
    }));
    if !behaviour.missing.is_empty() {
        let named = behaviour.missing.iter().take(MOST_NAMES);
        let mut names: Vec<String> = named.map(|&address| Target::at(map, address).to_string()).collect();
        if behaviour.missing.len() > MOST_NAMES {
            names.push(format!("and {} more", behaviour.missing.len() - MOST_NAMES));
        }
        parts.push(format!("lacks {}", names.join(", ")));
    }
    parts.join("; ")
}
