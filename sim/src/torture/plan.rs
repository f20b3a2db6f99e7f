//! What a seed does to a rack.

use fastrand::Rng;
use orv3_common::time::Micros;

use crate::command::Order;
use crate::play::scenario::Scenario;
use crate::{Command, Setup};

/// Takes every cause away.
const HEALING: [&str; 8] = [
    "ac on",
    "psu normal",
    "insert all all",
    "fault all all clear",
    "chain all join",
    "noise all 0",
    "pmc all on",
    "load 4000",
];
/// And once every unit is awake, what an operator would do.
const TIDYING: [&str; 2] = ["write all all System_Control_Mode normal", "write all all BBU_Clear_Fault 1"];
const DEFECTS: [&str; 16] = [
    "cell-voltage 4.3",
    "cell-voltage 2.4",
    "cell-voltage 0",
    "cell-temp 80",
    "cell-temp 90",
    "fan",
    "fuse",
    "can",
    "share",
    "charger",
    "discharger",
    "cell-monitor",
    "cell-sensor",
    "board-sensors",
    "auxiliary 14",
    "memory",
];

pub(super) type Step = (Micros, Command);

pub(super) struct Plan {
    pub(super) setup: Setup,
    pub(super) steps: Vec<Step>,
    pub(super) duration: Micros,
}

impl From<Scenario> for Plan {
    fn from(scenario: Scenario) -> Self {
        // The time that an `advance` takes is in the steps after it.
        let steps =
            scenario.steps.into_iter().filter(|step| !matches!(step.1.order, Order::Advance(_))).collect();
        Self { setup: Setup { pmc: true, ..scenario.setup }, steps, duration: scenario.duration }
    }
}

fn step(millis: u64, text: &str) -> Option<Step> {
    Some((Micros::from_millis(millis), text.parse().ok()?))
}

impl Plan {
    pub(super) fn draw(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let (shelves, siren) = (random.usize(1..=2), random.u8(1..=4));
        let mut texts = vec![
            (0, format!("write all all Configurable_Power_Loss_Siren_Timing {siren}")),
            (0, "write all all Charge_Delay_Time 1".into()),
        ];
        // A few are long enough for SOH tests, which begin after two or three minutes.
        let is_long = random.u8(..50) == 0;
        if is_long {
            texts.push((0, "write all all Override_Random_Number_Of_SOH_Test 0".into()));
        }
        let (start, end) = if is_long { (100_000, 420_000) } else { (0, 12_000) };
        for _ in 0..random.u8(4..=20) {
            let (at, length) = (
                random.u64(start..end),
                if random.bool() { random.u64(1..300) } else { random.u64(300..7000) },
            );
            let (cause, cure) = mishap(random, shelves);
            texts.push((at, cause));
            texts.extend(cure.map(|cure| ((at + length).min(end), cure)));
        }
        texts.sort_by_key(|text| text.0);
        let steps = texts.iter().filter_map(|(at, text)| step(*at, text)).collect();
        Self {
            setup: Setup { shelves, seed, pmc: true, ..Setup::default() },
            steps,
            duration: Micros::from_millis(end),
        }
    }

    /// The steps that follow every plan, and when the rack must be back in standby.
    pub(super) fn healing(&self) -> (Vec<Step>, Micros) {
        let end = self.duration.as_millis() + 1;
        let steps =
            HEALING.map(|text| step(end, text)).into_iter().chain(TIDYING.map(|text| step(end + 1000, text)));
        (steps.flatten().collect(), Micros::from_millis(end + 8000))
    }

    pub(super) fn to_scenario(&self, check: &str) -> String {
        let steps: String = self
            .steps
            .iter()
            .map(|(at, command)| format!("    {{ at = \"{}ms\", do = \"{command}\" }},\n", at.as_millis()))
            .collect();
        let (Setup { shelves, seed, .. }, duration) = (&self.setup, self.duration.as_millis());
        format!(
            "title = \"The check `{check}` fails\"\nshelves = {shelves}\nseed = {seed}\npmc = true\nduration = \"{duration}ms\"\n\nstep = [\n{steps}]\n"
        )
    }
}

/// A command, and the one that ends it.
fn mishap(random: &mut Rng, shelves: usize) -> (String, Option<String>) {
    // Half of them strike one of two units, so that they meet.
    let (shelf, slot) =
        if random.bool() { (0, random.u8(..2)) } else { (random.usize(..shelves), random.u8(..6)) };
    let unit = format!("{shelf} {slot}");
    let order = |mode| format!("write {unit} System_Control_Mode {mode}");
    match random.u8(..20) {
        0..5 => ("ac off".into(), Some("ac on".into())),
        5..7 => (format!("load {}", random.usize(500..=15_000 * shelves)), None),
        7 => (format!("pull {unit}"), Some(format!("insert {unit}"))),
        8 => (format!("reset {unit}"), None),
        9 => (format!("pmc {shelf} off"), Some(format!("pmc {shelf} on"))),
        10..12 => (
            format!("fault {unit} {}", DEFECTS[random.usize(..DEFECTS.len())]),
            Some(format!("fault {unit} clear")),
        ),
        12 => (format!("noise {shelf} {}", random.u8(1..60)), Some(format!("noise {shelf} 0"))),
        13 => (format!("chain {shelf} cut"), Some(format!("chain {shelf} join"))),
        14 if random.bool() => (
            format!("clock {shelf} {}", [0, 1_800_000_000, u64::from(u32::MAX) - 1][random.usize(..3)]),
            None,
        ),
        14 => (format!("write {unit} Wall_Clock_Time {}", u32::MAX - 1), None),
        15 => {
            (format!("tear {unit} {}", random.u8(..128)), Some(format!("write {unit} Charge_Delay_Time 2")))
        }
        16..18 => (format!("update {unit} {}", if random.bool() { "whole" } else { "begin" }), None),
        18 => (order("forced-discharge"), Some(order("normal"))),
        _ => (order("forced-detach"), Some(order("normal"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_step_is_a_command() {
        let random = &mut Rng::with_seed(1);
        let mishaps =
            (0..2000).map(|_| mishap(random, 2)).flat_map(|(cause, cure)| cure.into_iter().chain([cause]));
        for text in mishaps.chain(HEALING.into_iter().chain(TIDYING).map(String::from)) {
            assert!(step(0, &text).is_some(), "{text}");
        }
    }
}
