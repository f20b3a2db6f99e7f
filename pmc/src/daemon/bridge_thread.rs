//! Runs the bridge between its CAN devices, which may come and go. Restarting one may block it.

use std::io;
use std::os::fd::AsFd;

use orv3_common::time::{Instant, Micros};
use pmc_core::bridge::{Devices, Packet, Port};
use pmc_core::controller::BridgeTask;

use crate::host::clock::{now, wait};
use crate::host::config::devices::{Can, CanDevice};
use crate::host::devices::can::{self, CanPort};
use crate::service::state::DaemonState;

const REOPEN_PERIOD: Micros = Micros::from_millis(250);
/// More than a socket holds, so that all that is stale goes in one turn, but a flood still ends the turn.
const FRAMES_PER_TURN: usize = 512;

pub(super) fn run(mut bridge: BridgeTask, config: &Can, state: &DaemonState) {
    let mut devices =
        CanDevices([config.shelf.as_ref().map(Device::new), config.chain.as_ref().map(Device::new)]);
    while state.is_running() {
        state.bridge_waker.clear();
        bridge.follow_shelf();
        for port in Port::BOTH {
            if let Some(device) = devices.on(port) {
                device.read(port, &mut bridge, state);
            }
        }
        let step = bridge.step(&mut devices, now());
        if step.wake_shelf {
            state.shelf_waker.wake();
        }

        let configured = || devices.0.iter().flatten();
        let deadline = configured().map(|device| device.reopen_at).fold(step.deadline, Instant::min);
        let sockets = configured().filter_map(|device| device.socket.as_ref()).map(AsFd::as_fd);
        wait(sockets.chain([state.bridge_waker.as_fd()]), deadline);
    }
}

struct Device {
    name: CanDevice,
    socket: Option<CanPort>,
    /// That the device has come or gone, until the bridge has been told.
    change: Option<Result<(), String>>,
    reopen_at: Instant,
}

impl Device {
    fn new(name: &CanDevice) -> Self {
        Self { name: name.clone(), socket: None, change: None, reopen_at: Instant::ZERO }
    }

    fn open(&mut self) {
        match CanPort::open(&self.name) {
            Ok(socket) => {
                self.socket = Some(socket);
                self.change = Some(Ok(()));
                self.reopen_at = Instant::NEVER;
            }
            Err(error) => self.close(&error),
        }
    }

    fn close(&mut self, error: &io::Error) {
        self.socket = None;
        self.change = Some(Err(format!("{}: {error}", self.name)));
        self.reopen_at = now() + REOPEN_PERIOD;
    }

    fn read(&mut self, port: Port, bridge: &mut BridgeTask, state: &DaemonState) {
        if now() >= self.reopen_at {
            self.open();
        }
        for _ in 0..FRAMES_PER_TURN {
            let Some(socket) = &mut self.socket else { break };
            match socket.receive() {
                Ok(Some(incoming)) => {
                    bridge.receive(port, incoming, now());
                    state.tap.can(port, incoming);
                }
                Ok(None) => break,
                Err(error) => self.close(&error),
            }
        }
        if let Some(change) = self.change.take() {
            bridge.set_connected(port, change, now());
        }
    }
}

/// By [`Port`].
struct CanDevices([Option<Device>; 2]);

impl CanDevices {
    const fn on(&mut self, port: Port) -> Option<&mut Device> {
        self.0[port as usize].as_mut()
    }
}

impl Devices for CanDevices {
    fn send(&mut self, port: Port, packet: &Packet) -> bool {
        let Some(device) = self.on(port) else { return false };
        let Some(socket) = &mut device.socket else { return false };
        socket.send(packet).unwrap_or_else(|error| {
            device.close(&error);
            false
        })
    }

    fn restart(&mut self, port: Port) -> Result<(), String> {
        if let Some(device) = self.on(port) {
            can::restart(&device.name)?;
            device.open();
        }
        Ok(())
    }
}
