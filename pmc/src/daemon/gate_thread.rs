//! Runs the gate on its own thread, between its serial lines and the other front ends.

use std::collections::HashMap;
use std::io;
use std::num::NonZeroU64;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use orv3_common::address::{RackAddress, Slot};
use orv3_common::rtu::Frame;
use orv3_common::time::Instant;
use tokio::sync::mpsc::error::TryRecvError;
use tokio::sync::{mpsc, oneshot};

use super::clock::{now, wait};
use super::hub::{Bell, Hub};
use super::serial::SerialLine;
use crate::config::Config;
use crate::control::status::LineStatus;
use crate::gate::{Action, Answer, Event, Gate, Line, Settings, SlotReport, Source, Survey, Ticket};
use crate::notation::Target;
use crate::own_map;
use crate::shelf::SURVEY_PERIOD;

/// Commands on their way to the gate. A sender waits when it is full.
const COMMAND_LIMIT: usize = 16;

/// What the daemon knows without asking a BBU.
pub(crate) struct Snapshot {
    pub(crate) rack_address: RackAddress,
    pub(crate) bbu_bus: Option<LineStatus>,
    /// V2 batteries have more to tell than a V3 unit's registers hold.
    pub(crate) v2: Option<Box<Survey>>,
    pub(crate) rack_bus: Option<LineStatus>,
    pub(crate) slots: [SlotReport; Slot::COUNT],
}

enum Command {
    Ask(Source, Box<Frame>, oneshot::Sender<Answer>),
    Snapshot(oneshot::Sender<Snapshot>),
    Stop,
}

/// A front end's way to the gate.
#[derive(Clone)]
pub(crate) struct GateHandle(mpsc::Sender<Command>, Arc<Bell>);

/// The gate's end of that.
pub(super) struct Commands(mpsc::Receiver<Command>, Arc<Bell>);

impl GateHandle {
    pub(super) fn new() -> io::Result<(Self, Commands)> {
        let ((sender, receiver), bell) = (mpsc::channel(COMMAND_LIMIT), Arc::new(Bell::new()?));
        Ok((Self(sender, Arc::clone(&bell)), Commands(receiver, bell)))
    }

    /// Submits a request of the controller's own, if there is room. Its outcome comes back as an event.
    pub(super) fn tell(&self, request: Frame) {
        self.0.try_send(Command::Ask(Source::Controller, Box::new(request), oneshot::channel().0)).ok();
        self.1.ring();
    }

    async fn send(&self, command: Command) {
        self.0.send(command).await.ok();
        self.1.ring();
    }

    async fn call<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> Command) -> Option<T> {
        let (sender, receiver) = oneshot::channel();
        self.send(command(sender)).await;
        receiver.await.ok()
    }

    pub(crate) async fn ask(&self, source: Source, request: Frame) -> Answer {
        self.call(|reply| Command::Ask(source, Box::new(request), reply)).await.unwrap_or(Answer::NoReply)
    }

    /// `None` once the gate has stopped.
    pub(crate) async fn snapshot(&self) -> Option<Snapshot> {
        self.call(Command::Snapshot).await
    }

    pub(super) async fn stop(&self) {
        self.send(Command::Stop).await;
        self.0.closed().await;
    }
}

pub(super) fn run(
    config: &Config,
    rack_address: RackAddress,
    commands: Commands,
    news: SyncSender<Event>,
    hub: &Hub,
) {
    // By default a timer may be 50 µs late, and every transaction waits for one.
    rustix::thread::set_current_timer_slack(NonZeroU64::new(1)).ok();
    let settings = Settings { rack_address, ..config.gate() };
    let shell = Shell {
        gate: Gate::new(settings.clone(), now()),
        settings,
        bbu: config.bbu_bus.clone().map(|serial| SerialLine::new(Line::Bbu, serial)),
        rack: config.rack_bus.clone().map(|serial| SerialLine::new(Line::Rack, serial)),
        waiting: HashMap::new(),
        last_ticket: Ticket(0),
        next_survey: Instant::ZERO,
        news,
        hub,
    };
    shell.run(commands);
}

struct Shell<'a> {
    gate: Gate,
    settings: Settings,
    bbu: Option<SerialLine>,
    rack: Option<SerialLine>,
    /// Bounded by the gate's queue.
    waiting: HashMap<Ticket, oneshot::Sender<Answer>>,
    last_ticket: Ticket,
    next_survey: Instant,
    news: SyncSender<Event>,
    hub: &'a Hub,
}

impl Shell<'_> {
    fn run(mut self, Commands(mut commands, bell): Commands) {
        loop {
            bell.silence();
            let reopen_at = self.reopen_lines();
            [Line::Rack, Line::Bbu].into_iter().for_each(|line| self.read(line));
            for _ in 0..COMMAND_LIMIT {
                match commands.try_recv() {
                    Ok(Command::Ask(source, request, reply)) => self.submit(source, *request, reply),
                    Ok(Command::Snapshot(reply)) => drop(reply.send(self.snapshot())),
                    Ok(Command::Stop) | Err(TryRecvError::Disconnected) => return,
                    Err(TryRecvError::Empty) => break,
                }
            }
            let deadline = reopen_at.min(self.confer()).min(self.step());
            let bbu = self.bbu.as_ref().filter(|_| !self.gate.bbu_line_can_wait(now()));
            let lines = self.rack.iter().chain(bbu).filter_map(SerialLine::descriptor);
            wait(lines.chain([bell.as_fd()]), deadline);
        }
    }

    fn serial(&mut self, line: Line) -> Option<&mut SerialLine> {
        match line {
            Line::Bbu => self.bbu.as_mut(),
            Line::Rack => self.rack.as_mut(),
        }
    }

    /// Tries the closed devices that are due. Returns when to try again.
    fn reopen_lines(&mut self) -> Instant {
        let mut next = Instant::NEVER;
        for serial in [self.bbu.as_mut(), self.rack.as_mut()].into_iter().flatten() {
            if now() >= serial.retry_at() {
                let is_open = serial.reopen(now());
                self.gate.set_connected(serial.line, is_open, now());
            }
            next = next.min(serial.retry_at());
        }
        next
    }

    /// Trades news with the shelf's thread, if that is due. Returns when it is next.
    fn confer(&mut self) -> Instant {
        if now() < self.next_survey {
            return self.next_survey;
        }
        if let Some(report) = self.hub.report() {
            if std::mem::replace(&mut self.settings.rack_address, report.address) != report.address {
                tracing::info!("the rack address is now {}", report.address.get());
                (self.gate, self.waiting) = (Gate::new(self.settings.clone(), now()), HashMap::new());
            }
            self.gate.inform(own_map::bulletin(&report));
        }
        let batteries = self.hub.batteries.borrow().clone();
        self.gate.take_batteries(batteries.each_ref().map(|battery| battery.0.clone()));
        let alarms = self
            .rack
            .iter()
            .chain(&self.bbu)
            .filter_map(SerialLine::alarm)
            .chain(batteries.into_iter().filter_map(|it| it.1))
            .collect();
        self.hub.survey.send_replace((Arc::new(self.gate.survey(now())), alarms));
        self.hub.shelf_bell.ring();
        self.next_survey = now() + SURVEY_PERIOD;
        self.next_survey
    }

    fn pass_on(&self, event: Event) {
        match event {
            Event::Hole(slot, span) => {
                tracing::info!("slot {slot} does not serve {}", Target::at(span.first))
            }
            Event::EchoDetected(line) => {
                tracing::warn!("{line} echoes what is sent; set local_echo = true there")
            }
            event => match self.news.try_send(event) {
                Ok(()) => self.hub.shelf_bell.ring(),
                Err(_) => tracing::warn!("writes and refusals are coming faster than they can be recorded"),
            },
        }
    }

    fn step(&mut self) -> Instant {
        let (actions, deadline) = self.gate.step(now());
        for action in actions {
            match action {
                Action::Send(line, bytes) => {
                    self.serial(line).into_iter().for_each(|serial| serial.write(&bytes));
                    self.hub.tap.serial(line, true, &bytes);
                }
                Action::Answer(ticket, answer) => {
                    if let Some(reply) = self.waiting.remove(&ticket) {
                        reply.send(*answer).ok();
                    }
                }
                Action::Report(event) => self.pass_on(event),
            }
        }
        deadline
    }

    fn read(&mut self, line: Line) {
        let mut buffer = [0; Frame::MAX_LEN];
        match self.serial(line).map_or(Ok(0), |serial| serial.read(&mut buffer)) {
            Ok(0) => {}
            Ok(count) => {
                self.gate.receive(line, &buffer[..count], now());
                self.hub.tap.serial(line, false, &buffer[..count]);
            }
            Err(error) => {
                self.serial(line).into_iter().for_each(|serial| serial.close(error.to_string(), now()));
                self.gate.set_connected(line, false, now());
            }
        }
    }

    fn submit(&mut self, source: Source, request: Frame, reply: oneshot::Sender<Answer>) {
        self.last_ticket.0 += 1;
        self.waiting.insert(self.last_ticket, reply);
        self.gate.submit(self.last_ticket, source, request, now());
    }

    fn snapshot(&self) -> Snapshot {
        Snapshot {
            rack_address: self.settings.rack_address,
            bbu_bus: self.bbu.as_ref().map(SerialLine::status),
            v2: self.settings.is_v2.then(|| Box::new(self.gate.survey(now()))),
            rack_bus: self.rack.as_ref().map(SerialLine::status),
            slots: self.gate.slots(now()),
        }
    }
}
