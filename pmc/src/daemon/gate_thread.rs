//! Runs the gate between its serial lines and the front ends. It never waits for a device or for another thread.

use std::collections::HashMap;
use std::num::NonZeroU64;
use std::os::fd::AsFd;

use orv3_common::address::Slot;
use orv3_common::rtu::Frame;
use orv3_common::time::Instant;
use pmc_core::controller::GateTask;
use pmc_core::gate::{Action, Answer, Event, Line, Ticket};
use pmc_core::model::notation::Target;
use pmc_core::profile::{Link, Profile};
use tokio::sync::mpsc::error::TryRecvError;
use tokio::sync::oneshot;

use crate::host::clock::{now, wait};
use crate::host::config::Config;
use crate::host::devices::serial::SerialLine;
use crate::service::gate_handle::{GateInbox, GateStatus, MESSAGE_LIMIT, Message};
use crate::service::state::DaemonState;

pub(super) fn run(mut gate: GateTask, inbox: GateInbox, config: &Config, state: &DaemonState) {
    // By default a timer may be 50 µs late, and every transaction waits for one.
    rustix::thread::set_current_timer_slack(NonZeroU64::new(1)).ok();
    gate.start(now());
    let thread = GateThread {
        gate,
        profile: config.profile(),
        bbu: config.bbu_bus.clone().map(|serial| SerialLine::new(Line::Bbu, serial)),
        rack: config.rack_bus.clone().map(|serial| SerialLine::new(Line::Rack, serial)),
        waiting: HashMap::new(),
        state,
    };
    thread.run(inbox);
}

struct GateThread<'a> {
    gate: GateTask,
    profile: &'static Profile,
    bbu: Option<SerialLine>,
    rack: Option<SerialLine>,
    /// Bounded by the gate's queue.
    waiting: HashMap<Ticket, oneshot::Sender<Answer>>,
    state: &'a DaemonState,
}

impl GateThread<'_> {
    fn run(mut self, mut inbox: GateInbox) {
        loop {
            inbox.waker.clear();
            let reopen_at = self.reopen_lines();
            self.read(Line::Rack);
            self.read(Line::Bbu);
            // The limit keeps a flood of messages from holding up the lines.
            for _ in 0..MESSAGE_LIMIT {
                match inbox.messages.try_recv() {
                    Ok(Message::Ask(source, request, reply)) => {
                        let ticket = self.gate.submit(source, *request, now());
                        self.waiting.insert(ticket, reply);
                    }
                    Ok(Message::Status(reply)) => {
                        reply.send(self.status()).ok();
                    }
                    Ok(Message::Stop) | Err(TryRecvError::Disconnected) => return,
                    Err(TryRecvError::Empty) => break,
                }
            }
            let deadline = self.step().min(reopen_at);

            let bbu = if self.gate.bbu_line_can_wait(now()) { None } else { self.bbu.as_ref() };
            let lines = self.rack.iter().chain(bbu).filter_map(SerialLine::descriptor);
            wait(lines.chain([inbox.waker.as_fd()]), deadline);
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

    fn read(&mut self, line: Line) {
        let Some(serial) = self.serial(line) else { return };
        let mut buffer = [0; Frame::MAX_LEN];
        match serial.read(&mut buffer) {
            Ok(0) => {}
            Ok(count) => {
                self.gate.receive(line, &buffer[..count], now());
                self.state.tap.serial(line, false, &buffer[..count]);
            }
            Err(error) => {
                serial.close(error.to_string(), now());
                self.gate.set_connected(line, false, now());
            }
        }
    }

    /// Returns when the gate is next due.
    fn step(&mut self) -> Instant {
        let step = self.gate.step(now());
        for action in step.actions {
            match action {
                Action::Send(line, bytes) => {
                    if let Some(serial) = self.serial(line) {
                        serial.write(&bytes);
                    }
                    self.state.tap.serial(line, true, &bytes);
                }
                Action::Answer(ticket, answer) => {
                    if let Some(reply) = self.waiting.remove(&ticket) {
                        reply.send(*answer).ok();
                    }
                }
                Action::Report(event) => log(&event),
            }
        }
        if let Some(address) = step.new_address {
            tracing::info!("the rack address is now {}", address.get());
        }
        for _ in 0..step.lost_events {
            tracing::warn!("writes and refusals are coming faster than they can be recorded");
        }
        if step.wake_shelf {
            let alarms = self.rack.iter().chain(&self.bbu).filter_map(SerialLine::alarm).collect();
            self.state.line_alarms.send_replace(alarms);
            self.state.shelf_waker.wake();
        }
        step.deadline
    }

    fn status(&self) -> GateStatus {
        let now = now();
        let readings = match self.profile.link {
            Link::Modbus(_) => None,
            Link::Smbus(_) => Some(Box::new(Slot::ALL.map(|slot| self.gate.readings(slot, now)))),
        };
        GateStatus {
            profile: self.profile,
            rack_address: self.gate.rack_address(),
            bbu_bus: self.bbu.as_ref().map(SerialLine::status),
            rack_bus: self.rack.as_ref().map(SerialLine::status),
            slots: self.gate.slots(now),
            readings,
        }
    }
}

/// The other events reach the log through the shelf and the history.
fn log(event: &Event) {
    match event {
        Event::Hole(slot, span) => tracing::info!("slot {slot} does not serve {}", Target::at(span.first)),
        Event::EchoDetected(line) => {
            tracing::warn!("{line} echoes what is sent; set local_echo = true there")
        }
        _ => {}
    }
}
