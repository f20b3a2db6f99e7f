//! One bridge, with the test on both of its segments.

use std::io::Write;

use pmc::host::devices::can::{CanDevice, CanPort};
use pmc_core::bridge::{Incoming, Packet};
use rack_tests::frames::status;
use rack_tests::process::{Pmc, eventually};
use tempfile::TempDir;

use crate::devices::{Undo, lone_pmc, sh, vcan};

struct Bench {
    pmc: Pmc,
    shelf: CanPort,
    chain: CanPort,
    _rest: (TempDir, [Undo; 2]),
}

fn open(name: &str) -> CanPort {
    CanPort::open(&CanDevice::Interface(name.into())).unwrap()
}

fn drain(port: &mut CanPort) -> Vec<Packet> {
    let incoming = std::iter::from_fn(|| port.receive().unwrap());
    incoming.filter_map(|it| if let Incoming::Data(packet) = it { Some(packet) } else { None }).collect()
}

impl Bench {
    fn new() -> Self {
        let interfaces = [vcan("shelf"), vcan("chain")];
        let (pmc, folder) = lone_pmc("[can]\nshelf = 'shelf'\nchain = 'chain'");
        let mut bench = Self { pmc, shelf: open("shelf"), chain: open("chain"), _rest: (folder, interfaces) };
        bench.await_forwarding(0);
        bench
    }

    /// Repeats a frame, as a BBU does, until it has crossed. Returns all that reached the chain.
    fn await_forwarding(&mut self, mark: u16) -> Vec<Packet> {
        let mut arrived = Vec::new();
        eventually("a frame to cross", || {
            self.shelf.send(&status(0x41, mark)).unwrap();
            arrived.extend(drain(&mut self.chain));
            arrived.contains(&status(0x41, mark)).then_some(())
        });
        arrived
    }

    fn await_count(&self, counter: &str) {
        self.pmc.await_status(counter, |status| status["chain_can"][counter].as_u64() > Some(0));
    }

    fn await_recovery(&mut self) {
        eventually("the alarm to clear", || self.pmc.alarm("chain_can").is_none().then_some(()));
        self.chain = open("chain");
    }
}

#[test]
fn fd_frames_are_counted_among_classic_ones() {
    let mut bench = Bench::new();
    sh("cansend chain 208##1112233445566778899AABBCC; cansend chain 123#R");
    bench.await_count("fd");
    bench.await_count("unknown");
    bench.await_forwarding(1);
}

#[test]
fn a_frame_from_while_the_link_was_down_never_goes_out() {
    let mut bench = Bench::new();
    sh("ip link set chain down");
    assert!(bench.pmc.await_alarm("chain_can").contains("Network is down"));
    let expired = |pmc: &Pmc| pmc.json("status")["chain_can"]["expired"].as_u64().unwrap();
    let before = expired(&bench.pmc);
    bench.shelf.send(&status(0x40, 77)).unwrap();
    eventually("the frame to expire", || (expired(&bench.pmc) > before + 3).then_some(()));
    // The socket is bound while the link is down, so that it misses nothing.
    bench.chain.receive().unwrap_err();
    sh("ip link set chain up");
    assert!(!bench.await_forwarding(1).contains(&status(0x40, 77)));
}

#[test]
fn an_interface_that_is_deleted_is_found_again() {
    let mut bench = Bench::new();
    sh("ip link delete chain");
    bench.pmc.await_alarm("chain_can");
    sh("ip link add chain type vcan; ip link set chain up");
    bench.await_recovery();
    bench.await_forwarding(1);
}

#[test]
fn bus_off_is_counted_and_the_interface_restarted() {
    let mut bench = Bench::new();
    let CanPort::Kernel(socket) = &mut bench.chain else { panic!() };
    socket.write_all(&[&0x2000_0040u32.to_ne_bytes()[..], &[8], &[0; 11]].concat()).unwrap();
    bench.await_count("bus_off");
    bench.await_count("restarts");
    bench.await_recovery();
    bench.await_forwarding(1);
}

#[test]
fn a_burst_into_a_short_queue_meets_enobufs_and_is_survived() {
    let mut bench = Bench::new();
    sh("tc qdisc add dev chain root tbf rate 8kbit burst 160 limit 160");
    for turn in 0..100 {
        bench.shelf.send(&Packet { id: 0x400 + 64 * (turn % 16) + turn % 6, ..status(0x40, 1) }).unwrap();
    }
    bench.await_count("queue_full");
    bench.await_count("expired");
    bench.await_forwarding(1);
}

#[test]
fn a_ring_carries_each_frame_once_and_a_twin_address_is_an_alarm() {
    let mut bench = Bench::new();
    let (second, _folder) = lone_pmc("[shelf]\nrack_address = 4\n[can]\nshelf = 'shelf'\nchain = 'chain'");
    let mut watcher = open("shelf");
    for mark in 1..20 {
        bench.await_forwarding(mark);
    }
    second.await_alarm("can_wiring");
    bench.shelf.send(&status(0x42, 1)).unwrap();
    bench.await_forwarding(99);
    second.json("status");
    assert_eq!(drain(&mut watcher).iter().filter(|&&packet| packet == status(0x42, 1)).count(), 1);

    let _spare = vcan("spare");
    let (twin, _folder) = lone_pmc("[can]\nshelf = 'spare'\nchain = 'chain'");
    for pmc in [&twin, &bench.pmc] {
        assert_eq!(pmc.await_alarm("duplicate_address"), "another shelf in the chain has rack address 0");
    }
}
