//! A rack monitor on the rack line in simulated time, so that its timeouts are exact.

use std::collections::BTreeMap;

use orv3_common::modbus::Pdu;
use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::Micros;
use rack_tests::gate_rig::{Got, ms, read};
use rack_tests::rack_rig::RackRig;
use shelf_sim::Generation;

pub(crate) const CLASSIC_BAUD: Baud = Baud::new(19_200).unwrap();
pub(crate) const HPR_BAUD: Baud = Baud::new(115_200).unwrap();
pub(crate) const RACKMON_PROBE_TIMEOUT: Micros = ms(70);
/// rackmon's pause after a good reply, which is shorter than phosphor-modbus's.
const GAP: Micros = ms(2);

/// One shelf of each of these generations, with real controllers that have had time to read their units.
pub(crate) fn controlled_rack(generations: &[Generation], psus: bool) -> RackRig {
    let mut rig = RackRig::with(|setup| {
        setup.shelves = generations.len();
        setup.generations = generations.to_vec();
        setup.psus = psus;
        setup.pmc = true;
    });
    rig.play("advance 5s");
    rig
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Device {
    pub(crate) address: u8,
    pub(crate) is_hpr: bool,
}

impl Device {
    const fn baud(self) -> Baud {
        if self.is_hpr { HPR_BAUD } else { CLASSIC_BAUD }
    }

    /// phosphor-modbus's, or rackmon's at the rate that only rackmon uses.
    const fn timeout(self) -> Micros {
        if self.is_hpr { ms(100) } else { ms(300) }
    }
}

/// What a poll has read, by register.
pub(crate) struct Registers(BTreeMap<u16, u16>);

impl Registers {
    pub(crate) fn word(&self, address: u16) -> u16 {
        self.0[&address]
    }

    pub(crate) fn unsigned(&self, address: u16) -> f64 {
        self.word(address).into()
    }

    pub(crate) fn signed(&self, address: u16) -> f64 {
        (self.word(address) as i16).into()
    }

    /// As phosphor-modbus takes it: without NUL bytes, but with any spaces.
    pub(crate) fn text(&self, first: u16, count: u16) -> String {
        let bytes = (first..first + count).flat_map(|address| self.word(address).to_be_bytes());
        bytes.filter(|&byte| byte != 0).map(char::from).collect()
    }
}

pub(crate) struct Monitor {
    pub(crate) rig: RackRig,
    /// From the start of a request to the end of its reply, by baud rate and timeout in milliseconds.
    pub(crate) slowest: BTreeMap<(u32, u64), Micros>,
}

impl Monitor {
    pub(crate) fn new(rig: RackRig) -> Self {
        Self { rig, slowest: BTreeMap::new() }
    }

    /// Asks once. The timeout counts from the start of the request, which is stricter than either monitor.
    #[track_caller]
    pub(crate) fn ask(&mut self, device: Device, pdu: Pdu, timeout: Micros) -> Got {
        let rack = &mut self.rig.rack;
        assert_eq!(rack.take_from_rack_line(), [0u8; 0], "bytes that nobody asked for, before {device:x?}");
        let start = rack.time();
        rack.send_on_rack_line(&Frame { address: device.address, pdu: pdu.clone() }.encode(), device.baud());
        let mut heard = Vec::new();
        while rack.step_towards(start + timeout) {
            heard.extend(rack.take_from_rack_line());
            let Some(reply) = Frame::decode(&heard) else { continue };
            assert!(reply.address == device.address && reply.pdu.answers(&pdu), "{reply:x?} to {pdu:x?}");
            let slowest = self.slowest.entry((device.baud().get(), timeout.as_millis())).or_default();
            *slowest = (*slowest).max(rack.time() - start);
            rack.advance(GAP);
            assert!(!rack.rack_line_collided());
            return Got::from(Some(reply.pdu));
        }
        assert_eq!(heard, [0u8; 0], "part of a reply from {device:x?} to {pdu:x?}");
        Got::Nothing
    }

    /// Every read must be answered at the first try.
    #[track_caller]
    pub(crate) fn poll(&mut self, device: Device, spans: &[(u16, u16)]) -> Registers {
        let mut registers = BTreeMap::new();
        for &(first, count) in spans {
            match self.ask(device, read(device.address, first, count).pdu, device.timeout()) {
                Got::Values(words) => registers.extend((first..).zip(words)),
                other => panic!("{first}+{count} of {device:x?} at {:?}: {other:?}", self.rig.rack.time()),
            }
        }
        Registers(registers)
    }

    /// Both monitors write with function 0x10, even one register.
    #[track_caller]
    pub(crate) fn write(&mut self, device: Device, first: u16, words: &[u16]) {
        let got = self.ask(device, Pdu::write_many(first, words), device.timeout());
        assert_eq!(got, Got::Done, "a write to {first} of {device:x?}");
    }
}
