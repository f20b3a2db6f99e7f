//! Runs the gate between its serial lines and the front ends. It never waits for a device or for another thread.

use std::collections::HashMap;
use std::num::NonZeroU64;
use std::os::fd::AsFd;

use orv3_common::address::Slot;
use orv3_common::rtu::Frame;
use orv3_common::time::{Instant, Micros};
use pmc_core::controller::GateTask;
use pmc_core::gate::{Action, Answer, Event, Line, Ticket};
use pmc_core::model::notation::Target;
use pmc_core::profile::Profile;
use tokio::sync::oneshot;

use super::real_time::RealTime;
use crate::host::clock::{now, wait};
use crate::host::config::Config;
use crate::host::devices::serial::SerialLine;
use crate::service::gate_handle::{GateInbox, GateStatus, MESSAGE_LIMIT, Message};
use crate::service::state::DaemonState;

pub(super) fn run(
    mut gate: GateTask,
    inbox: GateInbox,
    real_time: Option<RealTime>,
    config: &Config,
    state: &DaemonState,
) {
    // By default a timer may be 50 µs late, and every transaction waits for one.
    rustix::thread::set_current_timer_slack(NonZeroU64::new(1)).ok();
    gate.start(now());
    gate.share_mirror();
    // Each line starts closed, and a stream takes a while to connect.
    gate.set_connected(Line::Bbu, false, now());
    let thread = GateThread {
        gate,
        profile: config.profile(),
        is_mirrored: config.gate().max_age > Micros::ZERO,
        bbu: config.bbu_bus.clone().map(|serial| SerialLine::new(Line::Bbu, serial, now())),
        rack: config.rack_bus.clone().map(|serial| SerialLine::new(Line::Rack, serial, now())),
        waiting: HashMap::new(),
        state,
    };
    thread.run(inbox, real_time);
}

struct GateThread<'a> {
    gate: GateTask,
    profile: &'static Profile,
    is_mirrored: bool,
    bbu: Option<SerialLine>,
    rack: Option<SerialLine>,
    /// Bounded by the gate's queue.
    waiting: HashMap<Ticket, oneshot::Sender<Answer>>,
    state: &'a DaemonState,
}

impl GateThread<'_> {
    fn run(mut self, mut inbox: GateInbox, mut real_time: Option<RealTime>) {
        loop {
            if let Some(real_time) = &mut real_time {
                real_time.review(now());
            }
            inbox.waker.clear();
            self.maintain_lines();
            self.read(Line::Rack);
            self.read(Line::Bbu);
            // The limit keeps a flood of messages from holding up the lines.
            for _ in 0..MESSAGE_LIMIT {
                match inbox.take() {
                    Some(Message::Ask(source, request, reply)) => {
                        let ticket = self.gate.submit(source, request, now());
                        self.waiting.insert(ticket, reply);
                    }
                    Some(Message::Status(reply)) => {
                        reply.send(self.status()).ok();
                    }
                    Some(Message::Stop) => return,
                    None => break,
                }
            }
            let mut deadline = self.step();
            for serial in self.rack.iter().chain(&self.bbu) {
                deadline = deadline.min(serial.due());
            }

            let bbu = if self.gate.bbu_line_can_wait(now()) { None } else { self.bbu.as_ref() };
            let lines = self.rack.iter().chain(bbu).filter_map(SerialLine::descriptor);
            wait(lines.chain([inbox.waker.as_fd()]), deadline);
        }
    }

    /// Any use of a line may open or close it, and the gate is then told.
    fn use_line(&mut self, line: Line, action: impl FnOnce(&mut SerialLine)) {
        let serial = match line {
            Line::Bbu => self.bbu.as_mut(),
            Line::Rack => self.rack.as_mut(),
        };
        let Some(serial) = serial else { return };
        let was_open = serial.is_open();
        action(serial);
        if serial.is_open() != was_open {
            self.gate.set_connected(line, serial.is_open(), now());
        }
    }

    fn maintain_lines(&mut self) {
        for line in [Line::Bbu, Line::Rack] {
            self.use_line(line, |serial| {
                if now() >= serial.due() {
                    serial.maintain(now());
                }
            });
        }
    }

    fn read(&mut self, line: Line) {
        let mut buffer = [0; Frame::MAX_LEN];
        let mut count = 0;
        self.use_line(line, |serial| count = serial.read(&mut buffer));
        if count > 0 {
            self.gate.receive(line, &buffer[..count], now());
            self.state.tap.serial(line, false, &buffer[..count]);
        }
    }

    /// Returns when the gate is next due.
    fn step(&mut self) -> Instant {
        let step = self.gate.step(now());
        self.use_line(Line::Bbu, |serial| serial.set_baud(step.bbu_baud));
        for action in step.actions {
            match action {
                Action::Send(line, bytes) => {
                    self.use_line(line, |serial| serial.write(&bytes));
                    self.state.tap.serial(line, true, &bytes);
                }
                Action::Answer(ticket, answer) => {
                    if let Some(reply) = self.waiting.remove(&ticket) {
                        reply.send(*answer).ok();
                    }
                }
                Action::Report(event) => log(&event, self.profile),
            }
        }
        if let Some(address) = step.new_address {
            tracing::info!("the rack address is now {}", address.get());
        }
        for _ in 0..step.lost_events {
            tracing::warn!("writes and refusals are coming faster than they can be recorded");
        }
        if step.wake_shelf {
            let alarms = self.rack.iter().chain(&self.bbu).filter_map(|serial| serial.alarm(now())).collect();
            self.state.line_alarms.send_replace(alarms);
            self.state.shelf_waker.wake();
        }
        step.deadline
    }

    fn status(&self) -> GateStatus {
        let now = now();
        GateStatus {
            profile: self.profile,
            rack_address: self.gate.rack_address(),
            bbu_bus: self.bbu.as_ref().map(SerialLine::status),
            rack_bus: self.rack.as_ref().map(SerialLine::status),
            slots: self.gate.slots(now),
            is_mirrored: self.is_mirrored,
            readings: Box::new(Slot::ALL.map(|slot| self.gate.readings(slot, now))),
            behaviours: Slot::ALL.map(|slot| self.gate.behaviour(slot, now)),
        }
    }
}

/// The other events reach the log through the shelf and the history.
fn log(event: &Event, profile: &Profile) {
    match event {
        Event::Hole(slot, span) => {
            tracing::info!("slot {slot} does not serve {}", Target::at(profile.map(), span.first))
        }
        Event::EchoDetected(line) => {
            tracing::warn!("{line} echoes what is sent; set local_echo = true there")
        }
        _ => {}
    }
}
