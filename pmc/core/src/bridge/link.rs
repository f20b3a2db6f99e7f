//! One port: the state of its device, and getting frames out of it.

use std::collections::VecDeque;

use orv3_common::time::{Instant, Micros, Tick};

use super::interface::{Devices, Layout, Packet, Port};
use super::outbox::{LIFETIME, Outbox};
use crate::model::snapshots::Counters;

/// About what a full queue of ten frames takes to drain.
const RETRY: Micros = Micros::from_millis(2);
/// A queue that stays full this long has nobody to acknowledge it, and holds only stale frames.
const JAMMED_AFTER: Micros = Micros::from_millis(500);
const FIRST_BACKOFF: Micros = Micros::from_millis(100);
const LONGEST_BACKOFF: Micros = Micros::from_secs(10);
const CARRIED_LIMIT: usize = 128;
/// A foreign frame names no origin. The same one again within this time is taken to have come round a ring.
pub(super) const ROUND_TRIP: Micros = Micros::from_millis(8);

#[derive(Clone, PartialEq, Eq)]
pub(super) enum LinkFault {
    Down(String),
    BusOff,
    Jammed,
}

pub(super) struct Link {
    port: Port,
    layout: Layout,
    pub(super) outbox: Outbox,
    pub(super) counters: Counters,
    fault: Option<LinkFault>,
    /// Frames that this segment has just had, and until when it must not get them again.
    carried: VecDeque<(Packet, Instant)>,
    full_since: Option<Instant>,
    retry_at: Instant,
    restart_at: Instant,
    last_restart: Instant,
    backoff: Micros,
    restart_error: Option<String>,
}

impl Link {
    pub(super) fn new(port: Port, layout: Layout) -> Self {
        Self {
            port,
            layout,
            outbox: Outbox::new(),
            counters: Counters::default(),
            fault: None,
            carried: VecDeque::new(),
            full_since: None,
            retry_at: Instant::ZERO,
            restart_at: Instant::NEVER,
            last_restart: Instant::ZERO,
            backoff: FIRST_BACKOFF,
            restart_error: None,
        }
    }

    pub(super) const fn is_down(&self) -> bool {
        matches!(self.fault, Some(LinkFault::Down(_)))
    }

    pub(super) fn set_fault(&mut self, fault: Option<LinkFault>, now: Instant) {
        if self.fault == fault {
            return;
        }
        match fault {
            Some(LinkFault::Down(_)) if !self.is_down() => self.counters.link_down += 1,
            Some(LinkFault::BusOff) => self.counters.bus_off += 1,
            _ => {}
        }
        if now - self.last_restart > LONGEST_BACKOFF * 3 {
            self.backoff = FIRST_BACKOFF;
        }
        let restart_helps = matches!(fault, Some(LinkFault::BusOff | LinkFault::Jammed));
        self.restart_at = if restart_helps { now + self.backoff } else { Instant::NEVER };
        self.fault = fault;
        self.full_since = None;
        self.restart_error = None;
    }

    pub(super) fn problem(&self) -> Option<String> {
        let what = match self.fault.as_ref()? {
            LinkFault::Down(reason) => format!("is down: {reason}"),
            LinkFault::BusOff => "is bus-off; check its wiring, termination and bit rate".into(),
            LinkFault::Jammed => "cannot send: nothing on it acknowledges".into(),
        };
        let restart = self.restart_error.as_ref().map(|error| format!("; it cannot be restarted: {error}"));
        Some(format!("{} {what}{}", self.port, restart.unwrap_or_default()))
    }

    pub(super) fn note_carried(&mut self, packet: Packet, until: Instant) {
        self.carried.truncate(CARRIED_LIMIT - 1);
        self.carried.push_front((packet, until));
    }

    pub(super) fn step(&mut self, devices: &mut impl Devices, tick: &mut Tick) {
        if tick.reached(self.restart_at) {
            self.restart(devices, tick);
        }
        self.outbox.expire(&mut self.counters, tick);
        let can_send = matches!(self.fault, None | Some(LinkFault::Jammed));
        if can_send && !self.outbox.is_empty() && tick.reached(self.retry_at) {
            self.flush(devices, tick);
        }
    }

    /// Sends the frames that are due, until the device's queue is full.
    fn flush(&mut self, devices: &mut impl Devices, tick: &mut Tick) {
        let now = tick.now();
        let mut sent = Vec::new();
        let is_full = self.outbox.flush(tick, |packet| {
            if self.carried.iter().any(|(carried, until)| carried == packet && now < *until) {
                self.counters.duplicates += 1;
                return true;
            }
            let accepted = devices.send(self.port, packet);
            if accepted {
                sent.push(*packet);
            }
            accepted
        });
        self.counters.sent += sent.len() as u64;
        if !sent.is_empty() {
            self.full_since = None;
        }
        if self.layout == Layout::Foreign {
            for packet in sent {
                self.note_carried(packet, now + ROUND_TRIP);
            }
        }
        if is_full {
            self.counters.queue_full += 1;
            let full_since = *self.full_since.get_or_insert(now);
            if now - full_since >= JAMMED_AFTER {
                self.set_fault(Some(LinkFault::Jammed), now);
            }
            self.retry_at = now + if self.fault.is_some() { LIFETIME } else { RETRY };
            tick.wake_at(self.retry_at);
        }
    }

    fn restart(&mut self, devices: &mut impl Devices, tick: &mut Tick) {
        self.counters.restarts += 1;
        self.backoff = (self.backoff * 2).min(LONGEST_BACKOFF);
        self.last_restart = tick.now();
        self.restart_at = tick.now() + self.backoff;
        tick.wake_at(self.restart_at);
        self.restart_error = devices.restart(self.port).err();
        // An emptied queue takes frames again, so only a received frame shows that a jam is over.
        if self.restart_error.is_none() && self.fault == Some(LinkFault::BusOff) {
            self.set_fault(None, tick.now());
        }
    }
}
