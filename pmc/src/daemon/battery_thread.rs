//! Reads one V2 battery, on a thread of its own so that a stuck bus holds up no other.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use orv3_common::address::Slot;
use orv3_common::modbus::Pdu;
use orv3_common::time::{Instant, Micros};
use tokio::sync::oneshot;

use super::clock::now;
use super::hub::Hub;
use crate::alarm::{Alarm, AlarmKind};
use crate::config::devices::V2Battery;
use crate::devices::smbus;
use crate::gate::Answer;
use crate::v2::{POLL_PERIOD, Sheet, ask_mailbox};

type Job = (Pdu, oneshot::Sender<Pdu>);

/// An update's way to a battery's mailbox. There is one update at a time, so one request waits at most.
#[derive(Clone)]
pub(crate) struct Mailbox(SyncSender<Job>);

impl Mailbox {
    pub(super) fn new() -> (Self, Receiver<Job>) {
        let (sender, jobs) = sync_channel(1);
        (Self(sender), jobs)
    }

    pub(crate) async fn ask(&self, request: Pdu) -> Answer {
        let (sender, reply) = oneshot::channel();
        self.0.try_send((request, sender)).ok();
        let reply = tokio::time::timeout(Micros::from_secs(10).into(), reply).await.ok().and_then(Result::ok);
        reply.map_or(Answer::NoReply, |pdu| Answer::Reply { pdu, age: Micros::ZERO })
    }
}

pub(super) fn run(slot: Slot, battery: &V2Battery, jobs: &Receiver<Job>, hub: &Hub) {
    let (mut bus, mut next_poll) = (None, Instant::ZERO);
    while hub.is_running() {
        if now() >= next_poll {
            next_poll = now() + POLL_PERIOD;
            let mut opened = bus.take().map_or_else(|| smbus::open(battery), Ok);
            let sheet = opened.as_mut().ok().and_then(|bus| Sheet::read(&mut **bus, now())).map(Arc::new);
            let alarm = opened.as_ref().err().map(|error| {
                let message = format!("v2_battery {} is down: {error}", battery.device.display());
                Alarm { slot: Some(slot.get()), ..Alarm::new(AlarmKind::BbuLine, message) }
            });
            // Silence may be an adapter that has gone, which only opening it again would show.
            bus = opened.ok().filter(|_| sheet.is_some());
            hub.batteries
                .send_modify(|all| all[slot.index()] = (sheet.or(all[slot.index()].0.take()), alarm));
        }
        if let (Ok((request, reply)), Some(bus)) = (jobs.recv_timeout((next_poll - now()).into()), &mut bus) {
            ask_mailbox(&mut **bus, &request).map(|pdu| reply.send(pdu).ok()).ok();
        }
    }
}
