//! Draws a rack, and what happens to it, from a seed.
//!
//! A seed names the same plan only while the draws keep their order.

use fastrand::Rng;
use orv3_common::time::Micros;

use crate::checks::Plan;
use crate::checks::catalogue::{self, Fault, aim};
use crate::setup::ShelfType;
use crate::{Parts, Setup};

/// The campaign is for double faults. Outages, pulls, resets, updates and orders come on top.
const MOST_FAULTS: usize = 2;

/// A command, and the one that ends it.
struct Incident {
    cause: String,
    repair: Option<String>,
}

impl Incident {
    fn once(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), repair: None }
    }

    fn temporary(cause: impl Into<String>, repair: impl Into<String>) -> Self {
        Self { cause: cause.into(), repair: Some(repair.into()) }
    }
}

pub(super) fn draw(seed: u64) -> Plan {
    let random = &mut Rng::with_seed(seed);
    let shelf_type = if random.u8(..6) == 0 { ShelfType::V2 } else { ShelfType::V3 };
    let setup = Setup {
        shelves: random.usize(1..=2),
        seed,
        pmc: shelf_type == ShelfType::V3,
        raised_output: shelf_type == ShelfType::V3 && random.u8(..6) == 0,
        parts: Parts::draw(random),
        ..Setup::default()
    };
    // Each command, with its time in milliseconds.
    let mut texts = Vec::new();
    let window = match shelf_type {
        ShelfType::V2 => 0..150_000,
        ShelfType::V3 => prepare_v3(random, &mut texts),
    };
    // A V2 plan runs for much longer, so its long incidents do too.
    let scale = if shelf_type == ShelfType::V2 { 15 } else { 1 };

    let faults = catalogue::faults(shelf_type);
    let mut incidents = Vec::new();
    for _ in 0..MOST_FAULTS {
        incidents.push(fault(random, &faults, shelf_type, setup.shelves));
    }
    for _ in 0..random.u8(3..=16) {
        incidents.push(match shelf_type {
            ShelfType::V2 => v2_event(random, setup.shelves),
            ShelfType::V3 => v3_event(random, setup.shelves),
        });
    }
    for (index, Incident { cause, repair }) in incidents.into_iter().enumerate() {
        // Faults come early and mostly stay, so that they meet each other and the rest.
        let is_fault = index < MOST_FAULTS;
        let at = if is_fault {
            random.u64(window.start..window.start.midpoint(window.end))
        } else {
            random.u64(window.clone())
        };
        let length = match random.u8(..4) {
            0 | 1 if is_fault => window.end,
            0 | 1 => random.u64(1..300),
            _ => random.u64(300..7000) * scale,
        };
        texts.push((at, cause));
        if let Some(repair) = repair {
            texts.push(((at + length).min(window.end), repair));
        }
    }

    texts.sort_by_key(|&(at, _)| at);
    let mut steps = Vec::new();
    for (at, text) in texts {
        if let Ok(command) = text.parse() {
            steps.push((Micros::from_millis(at), command));
        }
    }
    Plan { shelf_type, setup, steps, duration: Micros::from_millis(window.end) }
}

/// Adds the commands that set a V3 rack up. Returns the milliseconds in which the incidents come.
fn prepare_v3(random: &mut Rng, texts: &mut Vec<(u64, String)>) -> std::ops::Range<u64> {
    let siren = random.u8(1..=4);
    texts.push((0, format!("write all all Configurable_Power_Loss_Siren_Timing {siren}")));
    texts.push((0, "write all all Charge_Delay_Time 1".into()));
    if random.bool() {
        let limit = siren + random.u8(2..=6);
        texts.push((0, format!("write all all Configurable_BBU_Maximum_Discharge_Time {limit}")));
    }
    match random.u8(..20) {
        // An SOH test begins after two minutes or more. Passive PMIs pass that time faster.
        0 | 1 => {
            texts.push((0, "pmc all remove".into()));
            texts.push((0, "write all all Override_Random_Number_Of_SOH_Test 0".into()));
            let start = random.u64(110_000..600_000);
            texts.push((start - 4000, "pmc all on".into()));
            start..start + 16_000
        }
        2 | 3 => {
            texts.push((100, format!("charge all all {}", random.u8(3..40))));
            1000..13_000
        }
        _ => 0..12_000,
    }
}

/// Draws a shelf and a slot. Half of all incidents strike one of two units, so that they meet.
fn place(random: &mut Rng, shelves: usize, slots: u8) -> (usize, u8) {
    if random.bool() {
        return (0, random.u8(..2));
    }
    let shelf = random.usize(..shelves);
    (shelf, random.u8(..slots))
}

fn fault(random: &mut Rng, faults: &[Fault], shelf_type: ShelfType, shelves: usize) -> Incident {
    let slots = if shelf_type == ShelfType::V2 { 3 } else { 6 };
    let (shelf, slot) = place(random, shelves, slots);
    loop {
        let fault = &faults[random.usize(..faults.len())];
        // The catalogue has many sizes of each sensor's faults, which would crowd out the wires.
        if fault.text.starts_with("sensor") && random.u8(..3) != 0 {
            continue;
        }
        if let Some(repair) = fault.repair() {
            return Incident::temporary(aim(&fault.text, shelf, slot), aim(&repair, shelf, slot));
        }
    }
}

fn update_event(random: &mut Rng, unit: &str) -> Incident {
    let how = if random.bool() { "whole" } else { "begin" };
    Incident::once(format!("update {unit} {how}"))
}

fn mains_event(random: &mut Rng) -> Incident {
    let cause = match random.u8(..6) {
        0 => format!("flap {}ms {}ms", random.u16(5..1500), random.u16(5..1500)),
        1 => format!("sag {}", random.u8(5..80)),
        _ => "ac off".into(),
    };
    Incident::temporary(cause, "ac on")
}

fn v3_event(random: &mut Rng, shelves: usize) -> Incident {
    let (shelf, slot) = place(random, shelves, 6);
    let unit = format!("{shelf} {slot}");
    let order = |mode| format!("write {unit} System_Control_Mode {mode}");
    match random.u8(..20) {
        0..6 => mains_event(random),
        6..8 => Incident::once(format!("load {}", random.usize(500..=15_000 * shelves))),
        8 if random.bool() => Incident::temporary(
            format!("load {}", random.usize(18_000..=26_000) * shelves),
            format!("load {}", 12_000 * shelves),
        ),
        8 => Incident::temporary(
            format!("peaks {} {}ms 600ms", random.usize(12_000..=22_000) * shelves, random.u8(1..=100)),
            "peaks off",
        ),
        9 => Incident::temporary(format!("pull {unit}"), format!("insert {unit}")),
        10 => Incident::once(format!("reset {unit}")),
        11 => Incident::temporary(format!("pmc {shelf} off"), format!("pmc {shelf} on")),
        12 if random.bool() => {
            let time = [0, 1_800_000_000, u64::from(u32::MAX) - 1][random.usize(..3)];
            Incident::once(format!("clock {shelf} {time}"))
        }
        12 => Incident::once(format!("write {unit} Wall_Clock_Time {}", u32::MAX - 1)),
        13 => Incident::temporary(
            format!("tear {unit} {}", random.u8(..128)),
            format!("write {unit} Charge_Delay_Time 2"),
        ),
        14..16 => update_event(random, &unit),
        16..19 => Incident::temporary(order("forced-discharge"), order("normal")),
        _ => Incident::temporary(order("forced-detach"), order("normal")),
    }
}

fn v2_event(random: &mut Rng, shelves: usize) -> Incident {
    let (shelf, slot) = place(random, shelves, 3);
    let unit = format!("{shelf} {slot}");
    match random.u8(..12) {
        0..5 => mains_event(random),
        5..7 => Incident::once(format!("load {}", random.usize(500..=6600 * shelves))),
        7 => Incident::temporary(format!("pull {unit}"), format!("insert {unit}")),
        8 => Incident::once(format!("reset {unit}")),
        9 => Incident::once(format!("charge {unit} {}", random.u8(5..100))),
        _ => update_event(random, &unit),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Command;

    #[test]
    fn every_incident_is_a_command() {
        let random = &mut Rng::with_seed(1);
        for shelf_type in [ShelfType::V2, ShelfType::V3] {
            let faults = catalogue::faults(shelf_type);
            for _ in 0..2000 {
                for incident in
                    [fault(random, &faults, shelf_type, 2), v2_event(random, 2), v3_event(random, 2)]
                {
                    for text in incident.repair.iter().chain([&incident.cause]) {
                        assert!(text.parse::<Command>().is_ok(), "{text}");
                    }
                }
            }
        }
    }
}
