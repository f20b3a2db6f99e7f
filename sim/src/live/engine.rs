//! The loop of a running rack: serial lines, commands and physics, on one thread.
//!
//! The lines always keep the wall clock. The physics keeps it too, unless the clock is manual.

use std::sync::mpsc::{Receiver, SyncSender};

use orv3_common::address::Slot;
use orv3_common::time::{Instant, Micros};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::control::{Caller, Response};
use super::harness::Harness;
use super::line::Line;
use crate::command::{Command, Order};
use crate::rack::Rack;
use crate::timeline::{Narrator, line};

/// How often the physics catches up, and commands and newly opened ptys are noticed.
const TICK: Micros = Micros::from_millis(2);
/// The physics yields to the lines after this long, which is about half a character.
const PHYSICS_SLICE: Micros = Micros(300);
/// A rack that has fallen further behind than this, as after a suspend, lets the time go.
const LONGEST_LAG: Micros = Micros::from_secs(1);
const PROGRESS_PERIOD: Micros = Micros::from_millis(200);

/// An `advance` in progress.
struct Advance {
    from: Micros,
    caller: Caller,
    next_report: Instant,
}

pub(super) struct Engine {
    rack: Rack,
    rack_line: Line,
    shelf_lines: Vec<Line>,
    harness: Harness,
    commands: Receiver<(Command, Caller)>,
    story: SyncSender<String>,
    narrator: Narrator,
    real_time: bool,
    started: std::time::Instant,
    last_tick: Instant,
    /// The simulated time that the physics is to reach.
    target: Micros,
    advance: Option<Advance>,
}

impl Engine {
    pub(super) fn new(
        rack: Rack,
        rack_line: Line,
        shelf_lines: Vec<Line>,
        harness: Harness,
        commands: Receiver<(Command, Caller)>,
        story: SyncSender<String>,
        real_time: bool,
    ) -> Self {
        Self {
            target: rack.time(),
            rack,
            rack_line,
            shelf_lines,
            harness,
            commands,
            story,
            narrator: Narrator::default(),
            real_time,
            started: std::time::Instant::now(),
            last_tick: Instant::ZERO,
            advance: None,
        }
    }

    /// Runs for as long as `go_on` says.
    pub(super) fn run(&mut self, go_on: impl Fn() -> bool) {
        while go_on() {
            self.service_lines(self.now());
            if self.now() >= self.last_tick + TICK {
                self.tick();
            }
            self.run_physics();
            if self.advance.is_none() {
                self.take_command();
            }
            self.wait();
        }
    }

    fn now(&self) -> Instant {
        Instant::ZERO + Micros::from(self.started.elapsed())
    }

    fn service_lines(&mut self, now: Instant) {
        self.rack_line.service(&mut [], now);
        for (line, bbus) in self.shelf_lines.iter_mut().zip(self.rack.modules.chunks_mut(Slot::COUNT)) {
            line.service(bbus, now);
        }
    }

    fn tick(&mut self) {
        let now = self.now();
        let elapsed = now - std::mem::replace(&mut self.last_tick, now);
        match &mut self.advance {
            Some(advance) if now >= advance.next_report => {
                advance.next_report = now + PROGRESS_PERIOD;
                if advance.caller.respond(&Response::Progress((self.rack.time() - advance.from).0)).is_err() {
                    // Its caller was interrupted, so the advance is too.
                    (self.advance, self.target) = (None, self.rack.time());
                }
            }
            None if self.real_time => {
                self.target = (self.target + elapsed).min(self.rack.time() + LONGEST_LAG)
            }
            _ => {}
        }
        self.harness.tick(&mut self.rack, self.advance.is_some(), now);
        let lines = self.narrator.tell(self.rack.take_events(), self.rack.time());
        self.print(lines);
    }

    fn run_physics(&mut self) {
        let stop = self.now() + PHYSICS_SLICE;
        while self.now() < stop && !self.waits_for_pmcs() && self.rack.step_towards(self.target) {
            let now = self.now();
            self.harness.pass_on(&mut self.rack, now);
        }
        let is_there = self.rack.time() >= self.target && !self.waits_for_pmcs();
        if let Some(mut advance) = self.advance.take_if(|_| is_there) {
            advance.caller.respond(&Response::Done(Vec::new())).ok();
        }
    }

    fn waits_for_pmcs(&self) -> bool {
        self.advance.is_some() && self.harness.is_behind(self.now())
    }

    fn take_command(&mut self) {
        let Ok((command, mut caller)) = self.commands.try_recv() else { return };
        let from = self.rack.time();
        if !matches!(command.order, Order::State) {
            let mut lines = self.narrator.finish(self.rack.take_events());
            lines.push(line(from, format!("> {command}")));
            self.print(lines);
        }
        if let Order::Advance(span) = command.order {
            // A write may have come over a line since the last step, and must act at the start of this one.
            self.rack.disturb();
            self.target = from + span;
            self.advance = Some(Advance { from, caller, next_report: self.now() + PROGRESS_PERIOD });
            self.tick();
        } else {
            caller.respond(&self.rack.apply(&command).into()).ok();
        }
    }

    /// A reader that has fallen behind misses lines rather than stalling the rack.
    fn print(&self, lines: Vec<String>) {
        lines.into_iter().for_each(|line| drop(self.story.try_send(line)));
    }

    fn wait(&self) {
        if (self.advance.is_some() || self.rack.time() < self.target) && !self.waits_for_pmcs() {
            return;
        }
        let shelves =
            self.shelf_lines.iter().zip(self.rack.shelves()).map(|(line, bbus)| line.deadline(bbus));
        let deadline = shelves.fold(self.rack_line.deadline(&[]).min(self.last_tick + TICK), Instant::min);
        let lines = self.shelf_lines.iter().chain([&self.rack_line]);
        let mut ptys: Vec<PollFd<'_>> = lines
            .flat_map(Line::to_wait_on)
            .map(|pty| PollFd::from_borrowed_fd(pty, PollFlags::IN))
            .collect();
        let timeout = Timespec { tv_sec: 0, tv_nsec: ((deadline - self.now()).0 * 1000) as _ };
        // A signal ends the wait early, which is all that it needs to do.
        poll(&mut ptys, Some(&timeout)).ok();
    }
}
