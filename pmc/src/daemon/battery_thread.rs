//! Reads one battery on SMBus. Each has a thread of its own, so that a stuck bus holds up no other.

use std::sync::mpsc::Receiver;

use orv3_common::address::Slot;
use orv3_common::time::Instant;
use pmc_core::gate::smbus::{SbsReadings, Smbus, ask_mailbox};
use pmc_core::model::alarm::{Alarm, AlarmKind};
use pmc_core::profile::SmbusLink;

use crate::host::clock::now;
use crate::host::config::devices::V2Battery;
use crate::host::devices::smbus;
use crate::service::mailbox::MailboxRequest;
use crate::service::state::DaemonState;

pub(super) struct BatteryThread<'a> {
    pub(super) slot: Slot,
    pub(super) battery: &'a V2Battery,
    pub(super) link: &'static SmbusLink,
    pub(super) state: &'a DaemonState,
}

impl BatteryThread<'_> {
    pub(super) fn run(&self, mailbox: &Receiver<MailboxRequest>) {
        let mut bus = None;
        let mut next_poll = Instant::ZERO;
        while self.state.is_running() {
            if now() >= next_poll {
                next_poll = now() + self.link.poll_period;
                bus = self.poll(bus);
            }
            // A request that is dropped counts as unanswered.
            if let Ok(request) = mailbox.recv_timeout((next_poll - now()).into())
                && let Some(bus) = &mut bus
                && let Ok(reply) = ask_mailbox(&mut **bus, &request.pdu, &mut smbus::wait_for_battery())
            {
                request.reply.send(reply).ok();
            }
        }
    }

    /// Keeps the bus open only if the battery answered. Silence may be an adapter that has gone, which only
    /// opening it again would show.
    fn poll(&self, bus: Option<Box<dyn Smbus>>) -> Option<Box<dyn Smbus>> {
        // Only a battery that answered the last round is waited for.
        let was_there = bus.is_some();
        let mut wait = smbus::wait_for_battery();
        let mut bus = bus.or_else(|| self.open())?;
        let readings = SbsReadings::read_patiently(&mut *bus, now(), &mut || was_there && wait());
        let trouble = readings.as_ref().and_then(SbsReadings::why_faults_are_unknown);
        self.set_alarm(trouble.map(|reason| format!("answers, but {reason}")));
        self.state.controller.post_battery(self.slot, readings?);
        Some(bus)
    }

    fn open(&self) -> Option<Box<dyn Smbus>> {
        let opened = smbus::open(self.battery);
        if let Err(error) = &opened {
            self.set_alarm(Some(format!("is down: {error}")));
        }
        opened.ok()
    }

    fn set_alarm(&self, trouble: Option<String>) {
        let alarm = trouble.map(|trouble| {
            let message = format!("v2_battery {} {trouble}", self.battery.device.display());
            Alarm { slot: Some(self.slot.get()), ..Alarm::new(AlarmKind::BbuLine, message) }
        });
        self.state.battery_alarms.send_modify(|alarms| alarms[self.slot.index()] = alarm);
    }
}
