//! Takes a rack through a scenario's steps, and shows each step of the physics to all that follow the run.

use anyhow::{Context, Result, bail};
use orv3_common::time::Micros;
use pmc_core::model::alarm::AlarmKind;
use pmc_core::model::text::printable;
use serde_json::json;

use super::bus::BusWatch;
use super::printer::Printer;
use super::trace::Trace;
use crate::command::{Action, Command};
use crate::observe::text::format_time;
use crate::programs::assertions::{Happening, Judge};
use crate::programs::scenario::Scenario;
use crate::rack::AnyRack;

pub(super) struct Player<'a> {
    scenario: &'a Scenario,
    pub(super) rack: Box<dyn AnyRack>,
    pub(super) trace: Trace,
    pub(super) printer: Printer,
    pub(super) judge: Judge<'a>,
    pub(super) bus: BusWatch,
    /// The alarms that stand: whether of a PSU shelf, and by shelf, kind and slot.
    alarms: Vec<(bool, usize, AlarmKind, Option<u8>)>,
}

impl<'a> Player<'a> {
    pub(super) fn new(scenario: &'a Scenario, rack: Box<dyn AnyRack>, trace: Trace, json: bool) -> Self {
        Self {
            scenario,
            trace,
            printer: Printer::new(json, !scenario.assertions.is_empty()),
            judge: Judge::new(&scenario.assertions, scenario.duration),
            bus: BusWatch::new(scenario.shelf_type, rack.bus_volts()),
            alarms: Vec::new(),
            rack,
        }
    }

    pub(super) fn play(&mut self) -> Result<()> {
        let scenario = self.scenario;
        self.printer.title(&scenario.title)?;
        for (index, (at, command)) in scenario.steps.iter().enumerate() {
            self.run_until(*at)?;
            self.carry_out(index, command)?;
        }
        self.run_until(scenario.duration)?;
        self.judge.after_commands(&*self.rack);
        self.print_new_failures()?;
        self.print_end()
    }

    fn carry_out(&mut self, index: usize, command: &Command) -> Result<()> {
        let now = self.rack.time();
        self.printer.line(now, &format!("> {command}"), json!({ "command": command.to_string() }))?;
        // The time that `advance` takes is in the steps after it.
        if matches!(command.action, Action::Advance(_)) {
            return Ok(());
        }
        let outputs = self.rack.apply(command).map_err(|error| self.scenario.error_in_step(index, error))?;
        for output in outputs {
            let mut fields = json!({ "output": output });
            if matches!(command.action, Action::State) {
                fields["state"] = json!(self.rack.state());
            }
            self.printer.line(now, &output, fields)?;
        }
        Ok(())
    }

    fn run_until(&mut self, time: Micros) -> Result<()> {
        while self.rack.time() < time {
            self.judge.after_commands(&*self.rack);
            self.print_new_failures()?;
            let stop = self.judge.next_moment(self.rack.time()).unwrap_or(time).min(time);
            while self.rack.step_towards(stop) {
                self.follow_step()?;
            }
        }
        Ok(())
    }

    fn follow_step(&mut self) -> Result<()> {
        let now = self.rack.time();
        let events = self.rack.take_events();
        self.trace.record(&*self.rack, &events).context("cannot write the CSV file")?;
        let mut happenings: Vec<Happening> = events.iter().map(Happening::of_event).collect();
        self.printer.events(events, now, self.scenario.duration)?;
        self.follow_alarms(&mut happenings)?;
        if let Some(is_up) = self.bus.note(self.rack.bus_volts(), now) {
            happenings.push(Happening::of_bus(is_up, now));
            let (text, word) = if is_up { ("the bus is back", "up") } else { ("THE BUS IS DOWN", "down") };
            self.printer.line(now, text, json!({ "bus": word }))?;
        }
        self.judge.after_step(&*self.rack, &happenings);
        self.print_new_failures()?;
        if let Some(refusal) = self.rack.take_refused_update() {
            bail!("at {}, {refusal}", format_time(now));
        }
        Ok(())
    }

    fn follow_alarms(&mut self, happenings: &mut Vec<Happening>) -> Result<()> {
        let now = self.rack.time();
        let before = std::mem::take(&mut self.alarms);
        for (is_psu_shelf, alarms) in [(false, self.rack.alarms()), (true, self.rack.psu_alarms())] {
            for (shelf, alarm) in alarms {
                let name = (is_psu_shelf, shelf, alarm.kind, alarm.slot);
                self.alarms.push(name);
                if before.contains(&name) {
                    continue;
                }
                happenings.push(Happening::of_alarm(alarm, shelf, is_psu_shelf, now));
                let place = if is_psu_shelf { "PSU shelf" } else { "shelf" };
                let text = format!("{place} {shelf}: ALARM: {}", alarm.message);
                self.printer.line(now, &text, json!({ "alarm": text }))?;
            }
        }
        Ok(())
    }

    fn print_new_failures(&mut self) -> Result<()> {
        for failure in self.judge.take_new_failures() {
            let text = format!("ASSERTION FAILED: {}", printable(&failure.message));
            let fields = json!({ "failed": failure.message, "assertion": failure.index });
            self.printer.line(self.rack.time(), &text, fields)?;
        }
        Ok(())
    }

    fn print_end(&mut self) -> Result<()> {
        let bus = &self.bus;
        let summary =
            format!("the bus was lowest at {}, with {:.2} V", format_time(bus.lowest_at), bus.lowest_volts);
        let assertions = self.scenario.assertions.len();
        let failed = self.judge.failures().len();
        let fields = json!({
            "end": summary,
            "state": self.rack.state(),
            "lowest_bus_v": crate::observe::state::rounded(bus.lowest_volts),
            "bus_down_s": bus.first_down.map(Micros::as_secs_f64),
            "assertions": assertions,
            "assertions_failed": failed,
        });
        let mut text = format!("end: {summary}");
        if assertions > 0 {
            text += &format!("; {} of {assertions} assertions held", assertions - failed);
        }
        self.printer.line(self.rack.time(), &text, fields)
    }
}
