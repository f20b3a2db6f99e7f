//! The loop of a running rack: serial lines, commands and physics, on one thread.
//!
//! The lines always keep the wall clock. The physics keeps it too, unless the clock is manual.

use std::os::fd::BorrowedFd;
use std::sync::mpsc::{Receiver, SyncSender, TrySendError};

use orv3_common::time::{Instant, Micros};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::control::{Caller, Response};
use super::line::Line;
use crate::bbu::v3::Module;
use crate::command::{Action, Command};
use crate::observe::text::{EventFormatter, format_line};
use crate::rack::AnyRack;

/// How often the physics catches up, and commands and newly opened ptys are noticed.
const TICK: Micros = Micros::from_millis(2);
/// The physics yields to the lines after this long, which is about half a character.
const PHYSICS_SLICE: Micros = Micros(300);
/// A rack that has fallen further behind than this, as after a suspend, lets the time go.
const LONGEST_LAG: Micros = Micros::from_secs(1);
const PROGRESS_PERIOD: Micros = Micros::from_millis(200);

/// How long `replace` leaves a slot empty. A PMC takes up to 2 s to miss a unit, and until it has, it keeps the
/// old one's identity.
const SWAP_TIME: Micros = Micros::from_secs(3);

/// A `replace` in progress.
struct Swap {
    command: Command,
    caller: Caller,
    due: Instant,
}

/// An `advance` in progress.
struct Advance {
    from: Micros,
    caller: Caller,
    next_report: Instant,
}

/// What joins a kind of rack to its controllers.
pub(super) trait Cabling {
    type Rack: AnyRack;

    /// Moves the bytes that are due.
    fn service(&mut self, rack: &mut Self::Rack, now: Instant);
    /// When `service` is next due, and the descriptors that could call for it sooner.
    fn awaited(&self, rack: &Self::Rack) -> (Instant, Vec<BorrowedFd<'_>>);
    /// Sets the lines up as the commands so far have ordered.
    fn follow_commands(&mut self, _: &Self::Rack, _rack_line: &mut Line) {}
    /// Runs at every tick.
    fn tick(&mut self, _: &mut Self::Rack, _is_advancing: bool, _: Instant) {}
    /// Runs after every step of the physics, to pass on what has changed.
    fn pass_on(&mut self, _: &mut Self::Rack, _: Instant) {}
    /// Whether an `advance` should wait for the controllers.
    fn is_behind(&self, _: Instant) -> bool {
        false
    }
}

pub(super) struct Engine<C: Cabling> {
    rack: C::Rack,
    rack_line: Line,
    cabling: C,
    commands: Receiver<(Command, Caller)>,
    /// Takes the commands that stop and start PMCs, once the rack is ready.
    supervisor: Option<SyncSender<(Command, Caller)>>,
    printer: SyncSender<String>,
    formatter: EventFormatter,
    real_time: bool,
    started: std::time::Instant,
    last_tick: Instant,
    /// The simulated time that the physics is to reach.
    target: Micros,
    advance: Option<Advance>,
    swap: Option<Swap>,
}

impl<C: Cabling> Engine<C> {
    pub(super) fn new(
        rack: C::Rack,
        mut rack_line: Line,
        mut cabling: C,
        commands: Receiver<(Command, Caller)>,
        printer: SyncSender<String>,
        real_time: bool,
    ) -> Self {
        cabling.follow_commands(&rack, &mut rack_line);
        Self {
            target: rack.time(),
            rack,
            rack_line,
            cabling,
            commands,
            supervisor: None,
            printer,
            formatter: EventFormatter::default(),
            real_time,
            started: std::time::Instant::now(),
            last_tick: Instant::ZERO,
            advance: None,
            swap: None,
        }
    }

    pub(super) fn send_pmc_commands_to(&mut self, supervisor: SyncSender<(Command, Caller)>) {
        self.supervisor = Some(supervisor);
    }

    /// Runs for as long as `go_on` says.
    pub(super) fn run(&mut self, go_on: impl Fn() -> bool) {
        while go_on() {
            self.service_lines(self.now());
            if self.now() >= self.last_tick + TICK {
                self.tick();
            }
            self.run_physics();
            let now = self.now();
            if let Some(swap) = self.swap.take_if(|swap| now >= swap.due) {
                self.apply(&swap.command, swap.caller);
            }
            if self.advance.is_none() && self.swap.is_none() {
                self.take_command();
            }
            self.wait();
        }
    }

    fn now(&self) -> Instant {
        Instant::ZERO + Micros::from(self.started.elapsed())
    }

    fn service_lines(&mut self, now: Instant) {
        self.rack_line.service::<Module>(&mut [], now);
        self.cabling.service(&mut self.rack, now);
    }

    fn tick(&mut self) {
        let now = self.now();
        let elapsed = now - std::mem::replace(&mut self.last_tick, now);
        match &mut self.advance {
            Some(advance) if now >= advance.next_report => {
                advance.next_report = now + PROGRESS_PERIOD;
                let done = self.rack.time() - advance.from;
                if advance.caller.respond(&Response::Progress(done.0)).is_err() {
                    // The caller was interrupted, so the advance is too.
                    self.advance = None;
                    self.target = self.rack.time();
                }
            }
            None if self.real_time => {
                self.target = (self.target + elapsed).min(self.rack.time() + LONGEST_LAG)
            }
            _ => {}
        }
        self.cabling.tick(&mut self.rack, self.advance.is_some(), now);
        let lines = self.formatter.complete_lines(self.rack.take_events(), self.rack.time());
        self.print(lines);
    }

    fn run_physics(&mut self) {
        let stop = self.now() + PHYSICS_SLICE;
        while self.now() < stop && !self.waits_for_pmcs() && self.rack.step_towards(self.target) {
            let now = self.now();
            self.cabling.pass_on(&mut self.rack, now);
        }
        let is_there = self.rack.time() >= self.target && !self.waits_for_pmcs();
        if is_there && let Some(mut advance) = self.advance.take() {
            advance.caller.respond(&Response::Done(Vec::new())).ok();
        }
    }

    fn waits_for_pmcs(&self) -> bool {
        self.advance.is_some() && self.cabling.is_behind(self.now())
    }

    fn take_command(&mut self) {
        let Ok((command, caller)) = self.commands.try_recv() else { return };
        let from = self.rack.time();
        if !matches!(command.action, Action::State) {
            let mut lines = self.formatter.finish(self.rack.take_events());
            lines.push(format_line(from, format!("> {command}")));
            self.print(lines);
        }
        match command.action {
            Action::Advance(span) => {
                // A write may have come over a line since the last step, and must act at the start of this one.
                self.rack.shorten_steps();
                self.target = from + span;
                self.advance = Some(Advance { from, caller, next_report: self.now() + PROGRESS_PERIOD });
                self.tick();
            }
            Action::Pmc { .. } | Action::PsuPmc { .. } => self.pass_to_supervisor(command, caller),
            _ => self.begin(command, caller),
        }
    }

    /// On the real clock a swap takes time, as it does by hand. Every other command is done at once.
    fn begin(&mut self, command: Command, caller: Caller) {
        if self.real_time
            && let Some(removal) = command.removal()
            && self.rack.check(&command).is_ok()
            && self.rack.force(&removal).is_ok()
        {
            self.swap = Some(Swap { command, caller, due: self.now() + SWAP_TIME });
        } else {
            self.apply(&command, caller);
        }
    }

    fn apply(&mut self, command: &Command, mut caller: Caller) {
        let outcome = self.rack.apply(command);
        self.cabling.follow_commands(&self.rack, &mut self.rack_line);
        caller.respond(&outcome.into()).ok();
    }

    fn pass_to_supervisor(&self, command: Command, mut caller: Caller) {
        let Some(supervisor) = &self.supervisor else {
            caller.respond(&Response::Failed("the rack is not ready yet".into())).ok();
            return;
        };
        if let Err(TrySendError::Full((_, mut caller))) = supervisor.try_send((command, caller)) {
            caller.respond(&Response::Failed("too many commands wait for the PMCs".into())).ok();
        }
    }

    /// A reader that has fallen behind misses lines rather than stalling the rack.
    fn print(&self, lines: Vec<String>) {
        for line in lines {
            self.printer.try_send(line).ok();
        }
    }

    /// Sleeps until a line or the next tick needs the thread, unless the physics has work to do.
    fn wait(&self) {
        let physics_is_behind = self.advance.is_some() || self.rack.time() < self.target;
        if physics_is_behind && !self.waits_for_pmcs() {
            return;
        }
        let (deadline, descriptors) = self.cabling.awaited(&self.rack);
        let deadline = deadline.min(self.rack_line.deadline::<Module>(&[])).min(self.last_tick + TICK);
        let mut ptys: Vec<PollFd<'_>> = descriptors
            .into_iter()
            .chain(self.rack_line.to_wait_on())
            .map(|descriptor| PollFd::from_borrowed_fd(descriptor, PollFlags::IN))
            .collect();
        let timeout = Timespec { tv_sec: 0, tv_nsec: ((deadline - self.now()).0 * 1000) as _ };
        // A signal ends the wait early, which is all that it needs to do.
        poll(&mut ptys, Some(&timeout)).ok();
    }
}
