//! The controller on the stand-in's registers, with CAN frames and levels that a test makes itself.

use orv3_common::address::{RackAddress, Slot};
use orv3_common::can::{Heartbeat, Status};
use orv3_common::units::{Milliamps, Millivolts};
use pmc_core::bridge::{Incoming, Layout, Port};
use pmc_core::controller::BridgeSettings;
use pmc_core::model::alarm::AlarmKind;
use pmc_core::model::records::Kind;
use pmc_core::model::signals::{Levels, Signal};
use pmc_core::shelf::ShelfView;
use rack_tests::gate_rig::{BOTH_LINES, GateRig, ms, settings};
use rack_tests::stand_in::StandIn;

pub(crate) const IN_BACKUP: [(u16, u16); 3] = [(107, 0b10), (146, 3000), (147, 47_800)];
pub(crate) const ON_AC: [(u16, u16); 3] = [(107, 0), (146, 0), (147, 50_750)];
const STEP_MS: u64 = 10;

pub(crate) struct Rig {
    pub(crate) modbus: GateRig,
    pub(crate) can: [Option<Status>; 6],
    /// Shelf 1.
    pub(crate) peer: Option<(Heartbeat, [Option<Status>; 6])>,
    pub(crate) levels: Levels,
}

/// A ready unit at rest, whose VOUT_SEL is low.
pub(crate) fn sound() -> Status {
    let mut status = Status::default();
    status.ready = true;
    status.normal_output = true;
    status.set_measurements(Millivolts(50_750), Milliamps(0));
    status
}

pub(crate) fn troubled(code: u8) -> Status {
    let mut status = sound();
    status.ready = code >= 13;
    status.trouble = code;
    status
}

pub(crate) const fn decikelvin(celsius: i16) -> u16 {
    (2732 + celsius * 10) as u16
}

impl Rig {
    pub(crate) fn new(config: &str, can: Option<Status>) -> Self {
        let mut units = StandIn::default();
        for unit in units.units.iter_mut().flatten() {
            unit.registers.extend([(131, 11_000), (163, 6), (290, 45), (307, 6)]);
            unit.registers.extend((122..126).map(|sensor| (sensor, decikelvin(25))));
        }
        // The shelf hears CAN but does not expect it, so that a test can leave it silent without an alarm.
        let mut settings = settings(&format!("{BOTH_LINES}{config}"));
        settings.bridge = Some(BridgeSettings { layout: Layout::Ours, has_chain: true });
        let modbus = GateRig::new(settings, units).warmed_up();
        let mut rig = Self { modbus, can: [can; 6], peer: None, levels: Levels::default() };
        rig.levels.set(Signal::PLS_IN, Some(false));
        rig.run(4000);
        rig
    }

    pub(crate) fn with_can() -> Self {
        Self::new("", Some(sound()))
    }

    pub(crate) fn without_can() -> Self {
        Self::new("", None)
    }

    pub(crate) fn run(&mut self, millis: u64) -> &mut Self {
        for _ in 0..millis / STEP_MS {
            self.modbus.levels = self.levels;
            self.send_frames();
            self.modbus.run(ms(STEP_MS));
        }
        self
    }

    fn send_frames(&mut self) {
        let [own, other] = [0, 1].map(|address| RackAddress::new(address).unwrap());
        let mut frames = Vec::new();
        for slot in Slot::ALL {
            if let Some(status) = self.can[slot.index()] {
                frames.push((Port::Shelf, status.encode(own.bbu(slot))));
            }
            if let Some(status) = self.peer.and_then(|peer| peer.1[slot.index()]) {
                frames.push((Port::Chain, status.encode(other.bbu(slot))));
            }
        }
        if let Some((heartbeat, _)) = self.peer {
            frames.push((Port::Chain, heartbeat.encode(other)));
        }
        let bridge = self.modbus.controller.bridge.as_mut().unwrap();
        for (port, frame) in frames {
            bridge.receive(port, Incoming::Data(frame.into()), self.modbus.now);
        }
    }

    pub(crate) fn join_peer(&mut self, units: [Option<Status>; 6], redundancy_lost: bool) -> &mut Self {
        let mut heartbeat = Heartbeat::default();
        heartbeat.ready = 6;
        heartbeat.load = 15_000;
        heartbeat.redundancy_lost = redundancy_lost;
        self.peer = Some((heartbeat, units));
        self
    }

    pub(crate) fn set(&mut self, slot: usize, registers: &[(u16, u16)]) -> &mut Self {
        self.modbus.shelf.unit(slot).registers.extend(registers.iter().copied());
        self
    }

    pub(crate) fn set_all(&mut self, registers: &[(u16, u16)]) -> &mut Self {
        for slot in 0..6 {
            self.set(slot, registers);
        }
        self
    }

    pub(crate) fn all_say(&mut self, change: impl Fn(&mut Status)) -> &mut Self {
        for status in self.can.iter_mut().flatten() {
            change(status);
        }
        self
    }

    pub(crate) fn line(&mut self, signal: Signal, asserted: bool) -> &mut Self {
        self.levels.set(signal, Some(asserted));
        self
    }

    /// The PLS wire, as both the controller and register 164 see it.
    pub(crate) fn pls(&mut self, asserted: bool) -> &mut Self {
        self.line(Signal::PLS_IN, asserted).set_all(&[(164, if asserted { 0 } else { 0x100 })])
    }

    pub(crate) fn report(&self) -> &ShelfView {
        self.modbus.report.as_ref().unwrap()
    }

    pub(crate) fn why(&self) -> String {
        self.report().redundancy.why()
    }

    pub(crate) fn siren(&self) -> bool {
        self.report().outputs.is_asserted(Signal::PLS_OUT)
    }

    pub(crate) fn alarms(&self) -> Vec<AlarmKind> {
        self.report().alarms.iter().map(|alarm| alarm.kind).collect()
    }

    pub(crate) fn alarm_message(&self) -> &str {
        &self.report().alarms[0].message
    }

    /// How many such events there have been.
    pub(crate) fn count(&self, kind: Kind) -> usize {
        self.modbus.history.iter().filter(|event| event.kind == kind).count()
    }
}
