//! A rack and its timed commands, which can be written as a scenario.

use std::fmt::Write;

use bbu_fw::Policy;
use orv3_common::time::Micros;

use crate::command::Command;
use crate::setup::{Setup, ShelfType};

#[derive(Clone)]
pub(crate) struct Plan {
    pub(crate) shelf_type: ShelfType,
    pub(crate) setup: Setup,
    pub(crate) steps: Vec<(Micros, Command)>,
    pub(crate) duration: Micros,
}

impl Plan {
    pub(crate) fn to_scenario(&self, title: &str) -> String {
        let Setup { shelves, seed, parts, pmc, raised_output, policy, .. } = self.setup;
        let mut text = format!("title = {}\n", toml::Value::from(title));
        if self.shelf_type == ShelfType::V2 {
            text += "shelf_type = \"v2\"\n";
        }
        if policy == Policy::ReferenceDesign {
            text += "policy = \"reference-design\"\n";
        }
        if raised_output {
            text += "raised_output = true\n";
        }
        if let Some(hours) = self.setup.first_test_hours {
            writeln!(text, "first_test_hours = {hours}").ok();
        }
        let parts = parts.name();
        writeln!(text, "shelves = {shelves}\nseed = {seed}\nparts = \"{parts}\"\npmc = {pmc}").ok();
        writeln!(text, "duration = \"{}\"\n\nstep = [", exact(self.duration)).ok();
        for (at, command) in &self.steps {
            writeln!(text, "    {{ at = \"{}\", do = \"{command}\" }},", exact(*at)).ok();
        }
        text + &format!("]\n\n[cell]\nname = \"{}\"\n", self.setup.cells.name)
    }
}

/// A time that parses back to the same microsecond.
fn exact(time: Micros) -> String {
    if time.0.is_multiple_of(1000) { format!("{}ms", time.as_millis()) } else { format!("{}us", time.0) }
}
