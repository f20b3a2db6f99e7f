//! Runs the bridge between its CAN devices, which may come and go.

use std::io;
use std::os::fd::AsFd;

use orv3_common::address::RackAddress;
use orv3_common::can::STATUS_PERIOD;
use orv3_common::time::{Instant, Micros};

use super::clock::{now, wait};
use super::hub::Hub;
use crate::bridge::{Bridge, Devices, Packet, Port};
use crate::config::devices::{Can, CanDevice};
use crate::devices::can::{self, CanPort};

const REOPEN_PERIOD: Micros = Micros::from_millis(250);
/// More than a socket holds, so that all that is stale goes in one turn, but a flood still ends the turn.
const FRAMES_PER_TURN: usize = 512;

struct Device {
    name: CanDevice,
    port: Option<CanPort>,
    /// News of the device that the bridge has not had yet.
    news: Option<Result<(), String>>,
    reopen_at: Instant,
}

impl Device {
    fn settle(&mut self, opened: io::Result<CanPort>) {
        self.news = Some(opened.as_ref().map(drop).map_err(|error| format!("{}: {error}", self.name)));
        self.port = opened.ok();
        self.reopen_at = if self.port.is_some() { Instant::NEVER } else { now() + REOPEN_PERIOD };
    }

    fn serve(&mut self, port: Port, bridge: &mut Bridge, hub: &Hub) {
        if now() >= self.reopen_at {
            self.settle(CanPort::open(&self.name));
        }
        for _ in 0..FRAMES_PER_TURN {
            match self.port.as_mut().map_or(Ok(None), CanPort::receive) {
                Ok(Some(incoming)) => {
                    bridge.receive(port, incoming, now());
                    hub.tap.can(port, incoming);
                }
                Ok(None) => break,
                Err(error) => self.settle(Err(error)),
            }
        }
        if let Some(news) = self.news.take() {
            bridge.set_connected(port, news, now());
        }
    }
}

struct Pair([Option<Device>; 2]);

impl Devices for Pair {
    fn send(&mut self, port: Port, packet: &Packet) -> bool {
        let Some(device) = &mut self.0[port as usize] else { return false };
        let sent = device.port.as_mut().map_or(Ok(false), |port| port.send(packet));
        sent.map_err(|error| device.settle(Err(error))).unwrap_or(false)
    }

    fn restart(&mut self, port: Port) -> Result<(), String> {
        let Some(device) = &mut self.0[port as usize] else { return Ok(()) };
        can::restart(&device.name)?;
        device.settle(CanPort::open(&device.name));
        Ok(())
    }
}

pub(super) fn run(config: &Can, address: RackAddress, hub: &Hub) {
    let mut bridge = Bridge::new(address, config.frames, config.chain.is_some());
    let device =
        |name: &CanDevice| Device { name: name.clone(), port: None, news: None, reopen_at: Instant::ZERO };
    let mut pair = Pair([Some(device(&config.shelf)), config.chain.as_ref().map(device)]);
    let mut post_at = Instant::ZERO;
    while hub.is_running() {
        hub.bridge_bell.silence();
        if let Some((address, heartbeat, at)) = *hub.heartbeat.borrow() {
            bridge.announce(address, heartbeat, at);
        }
        for (port, device) in Port::BOTH.into_iter().zip(&mut pair.0) {
            device.iter_mut().for_each(|device| device.serve(port, &mut bridge, hub));
        }
        let deadline = bridge.step(&mut pair, now());

        let hearing = bridge.hearing(now());
        let is_news = hearing.differs_from(&hub.hearing.borrow());
        if is_news || now() >= post_at {
            post_at = now() + STATUS_PERIOD;
            hub.hearing.send_replace(hearing);
        }
        if is_news {
            hub.shelf_bell.ring();
        }
        let devices = || pair.0.iter().flatten();
        let ports = devices().filter_map(|device| device.port.as_ref()).map(AsFd::as_fd);
        wait(
            ports.chain([hub.bridge_bell.as_fd()]),
            devices().map(|it| it.reopen_at).fold(deadline, Instant::min),
        );
    }
}
