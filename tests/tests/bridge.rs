//! Real bridges on modelled CAN segments, in simulated time.
#![allow(clippy::unwrap_used, clippy::panic)]

use orv3_common::address::{BbuAddress, RackAddress};
use orv3_common::can::{Heartbeat, Status};
use orv3_common::time::{Instant, Micros};
use pmc_core::bridge::{Bridge, Devices, Incoming, Layout, Packet, Port};
use pmc_core::model::alarm::AlarmKind;
use pmc_core::model::snapshots::Counters;
use rack_tests::frames::status;
use rack_tests::gate_rig::ms;

const CHAIN: usize = 9;

#[derive(Default)]
struct Ports {
    sent: Vec<(Port, Packet)>,
    /// Frames that the chain's device will still take.
    chain_room: Option<usize>,
    restarts: usize,
    restart_error: Option<String>,
}

impl Devices for Ports {
    fn send(&mut self, port: Port, packet: &Packet) -> bool {
        match &mut self.chain_room {
            Some(0) if port == Port::Chain => return false,
            Some(room) if port == Port::Chain => *room -= 1,
            _ => {}
        }
        self.sent.push((port, *packet));
        true
    }

    fn restart(&mut self, _: Port) -> Result<(), String> {
        self.restarts += 1;
        self.restart_error.clone().map_or(Ok(()), Err)
    }
}

struct Node {
    bridge: Bridge,
    address: RackAddress,
    segments: [usize; 2],
    ports: Ports,
}

struct Net {
    nodes: Vec<Node>,
    now: Instant,
    /// Every frame that a segment has carried, and when.
    carried: Vec<(usize, Packet, Instant)>,
}

impl Net {
    /// Each bridge's rack address, and the segments of its shelf port and its chain port.
    fn wired(layout: Layout, wiring: &[(u8, usize, usize)]) -> Self {
        let node = |&(address, shelf, chain)| {
            let address = RackAddress::new(address).unwrap();
            Node {
                bridge: Bridge::new(address, layout, true),
                address,
                segments: [shelf, chain],
                ports: Ports::default(),
            }
        };
        let mut net =
            Self { nodes: wiring.iter().map(node).collect(), now: Instant(100_000_000), carried: vec![] };
        net.run(ms(10));
        net
    }

    fn sound(shelves: u8) -> Self {
        Self::wired(Layout::Ours, &(0..shelves).map(|shelf| (shelf, shelf.into(), CHAIN)).collect::<Vec<_>>())
    }

    fn put(&mut self, segment: usize, packet: Packet, sender: Option<(usize, Port)>) {
        self.carried.push((segment, packet, self.now));
        for (index, node) in self.nodes.iter_mut().enumerate() {
            for port in Port::BOTH
                .into_iter()
                .filter(|&it| node.segments[it as usize] == segment && sender != Some((index, it)))
            {
                node.bridge.receive(port, Incoming::Data(packet), self.now);
            }
        }
    }

    fn run(&mut self, span: Micros) {
        let end = self.now + span;
        while self.now < end {
            for index in 0..self.nodes.len() {
                let node = &mut self.nodes[index];
                node.bridge.announce(node.address, Heartbeat::default().encode(node.address), self.now);
                assert!(node.bridge.step(&mut node.ports, self.now) > self.now, "it would spin");
                for (port, packet) in std::mem::take(&mut node.ports.sent) {
                    self.put(self.nodes[index].segments[port as usize], packet, Some((index, port)));
                }
            }
            self.now = self.now + Micros(250);
        }
    }

    fn times(&self, segment: usize, packet: Packet) -> Vec<Instant> {
        self.carried.iter().filter(|it| (it.0, it.1) == (segment, packet)).map(|it| it.2).collect()
    }

    /// Every shelf's first BBU sends for two seconds. Checks that each of these segments gets each frame once.
    #[track_caller]
    fn assert_each_frame_arrives_once(&mut self, segments: &[usize]) {
        for mark in 0..8 {
            let frames: Vec<_> = self
                .nodes
                .iter()
                .map(|it| (it.segments[0], status(0x40 + 8 * it.address.get(), mark)))
                .collect();
            for &(segment, frame) in &frames {
                self.put(segment, frame, None);
            }
            self.run(ms(250));
            for (&segment, (_, frame)) in
                segments.iter().flat_map(|it| frames.iter().map(move |frame| (it, frame)))
            {
                assert_eq!(self.times(segment, *frame).len(), 1, "{frame:x?} on segment {segment}");
            }
        }
    }

    fn alarms(&self, node: usize) -> Vec<AlarmKind> {
        self.nodes[node].bridge.snapshot(self.now).alarms.iter().map(|alarm| alarm.kind).collect()
    }

    fn counters(&self, node: usize, port: Port) -> Counters {
        self.nodes[node].bridge.snapshot(self.now).counters[port as usize].unwrap()
    }
}

#[test]
fn two_to_eight_shelves_each_get_every_frame_once() {
    for shelves in 2..=8 {
        let mut net = Net::sound(shelves);
        net.assert_each_frame_arrives_once(&(0..shelves.into()).chain([CHAIN]).collect::<Vec<_>>());
        assert_eq!(net.alarms(0), []);
    }
}

#[test]
fn two_joined_shelf_segments_make_no_duplicates_even_of_a_third_shelfs_frames() {
    let mut net = Net::wired(Layout::Ours, &[(5, 0, CHAIN), (1, 0, CHAIN), (2, 2, CHAIN)]);
    net.assert_each_frame_arrives_once(&[0, 2, CHAIN]);
    assert_eq!(
        [net.alarms(0), net.alarms(1), net.alarms(2)],
        [vec![AlarmKind::CanWiring], vec![AlarmKind::CanWiring], vec![]]
    );
}

#[test]
fn a_shelf_segment_wired_to_the_chain_makes_no_duplicates() {
    let mut net = Net::wired(Layout::Ours, &[(0, CHAIN, CHAIN), (1, 1, CHAIN)]);
    net.assert_each_frame_arrives_once(&[1, CHAIN]);
    assert_eq!(net.alarms(0), [AlarmKind::CanWiring]);
}

#[test]
fn a_ring_of_bridges_each_plugged_into_the_next_shelf_does_not_loop() {
    let mut net = Net::wired(Layout::Ours, &[(0, 0, 1), (1, 1, 2), (2, 2, 0)]);
    net.assert_each_frame_arrives_once(&[0, 1, 2]);
    assert_eq!(net.alarms(1), [AlarmKind::CanWiring]);
}

#[test]
fn a_duplicate_address_is_an_alarm_on_both_shelves_until_it_is_mended() {
    let mut net = Net::wired(Layout::Ours, &[(3, 0, CHAIN), (3, 1, CHAIN)]);
    assert_eq!([net.alarms(0), net.alarms(1)], [[AlarmKind::DuplicateAddress]; 2]);
    net.nodes[1].address = RackAddress::new(4).unwrap();
    net.run(ms(2500));
    assert_eq!([net.alarms(0), net.alarms(1)], [[]; 2]);
}

#[test]
fn a_flood_neither_delays_another_units_frame_nor_fills_the_shelfs_segment() {
    let mut net = Net::sound(3);
    for turn in 0..4000 {
        let future_message = Packet { id: 0x7C8 + u32::from(turn % 6), ..status(0x48, turn) };
        for packet in [status(0x48, turn), future_message, Packet { id: 0, length: 1, data: [0; 8] }] {
            net.put(CHAIN, packet, None);
        }
        if turn % 400 == 0 {
            net.put(CHAIN, status(0x49, turn), None);
            let sent = net.now;
            net.run(Micros(250));
            assert_eq!(net.times(0, status(0x49, turn)), [sent]);
        } else {
            net.run(Micros(250));
        }
    }
    net.run(ms(10));
    assert_eq!(net.times(0, status(0x48, 3999)).len(), 1, "the flooder's last word gets through");
    assert!(net.carried.iter().filter(|it| it.0 == 0).count() < 1300, "of 12,000 in a second");
    assert_eq!(net.alarms(0), [AlarmKind::CanFlood]);
    assert_eq!(net.counters(0, Port::Chain).unknown, 4000);
}

#[test]
fn a_full_queue_is_retried_with_statuses_first() {
    let mut net = Net::sound(2);
    net.nodes[0].ports.chain_room = Some(0);
    for mark in 0..10 {
        net.put(0, Packet { id: 0x7C0, ..status(0x40, mark) }, None);
    }
    net.put(0, status(0x41, 7), None);
    net.run(ms(20));
    net.nodes[0].ports.chain_room = Some(1);
    net.run(ms(200));
    assert_eq!(net.times(1, status(0x41, 7)).len(), 1);
    let counters = net.counters(0, Port::Chain);
    assert!(counters.queue_full > 10 && counters.expired == 10, "{counters:?}");
}

#[test]
fn frames_expire_while_the_link_is_down() {
    let mut net = Net::sound(2);
    net.nodes[0].bridge.set_connected(Port::Chain, Err("Network is down".into()), net.now);
    net.put(0, status(0x40, 1), None);
    net.run(ms(150));
    assert_eq!(net.alarms(0), [AlarmKind::ChainCan]);
    net.nodes[0].bridge.set_connected(Port::Chain, Ok(()), net.now);
    net.put(0, status(0x41, 2), None);
    net.run(ms(50));
    assert_eq!([net.times(1, status(0x40, 1)).len(), net.times(1, status(0x41, 2)).len()], [0, 1]);
    assert_eq!((net.alarms(0), net.counters(0, Port::Chain).link_down), (vec![], 1));
}

#[test]
fn what_a_returning_shelf_had_queued_is_kept_out() {
    let mut net = Net::sound(1);
    for (mark, pause) in [(1, 510), (2, 1), (3, 250), (4, 1)] {
        net.put(CHAIN, status(0x48, mark), None);
        net.run(ms(pause));
    }
    assert_eq!([1, 2, 3, 4].map(|mark| net.times(0, status(0x48, mark)).len()), [1, 0, 0, 1]);
}

#[test]
fn frames_that_waited_out_a_stall_of_the_daemon_are_dropped() {
    let mut net = Net::sound(1);
    net.now = net.now + ms(160);
    net.put(0, status(0x40, 1), None);
    net.run(ms(10));
    assert_eq!((net.times(CHAIN, status(0x40, 1)).len(), net.counters(0, Port::Shelf).expired), (0, 1));
}

#[test]
fn bus_off_is_an_alarm_and_is_restarted_with_a_growing_pause() {
    let mut net = Net::sound(1);
    net.nodes[0].ports.restart_error = Some("not permitted".into());
    net.nodes[0].bridge.receive(Port::Chain, Incoming::BusOff, net.now);
    net.run(ms(3200));
    assert_eq!(net.nodes[0].ports.restarts, 5, "after 0.1, 0.3, 0.7, 1.5 and 3.1 s");
    assert!(
        net.nodes[0].bridge.snapshot(net.now).alarms[0]
            .message
            .ends_with("cannot be restarted: not permitted")
    );
    net.nodes[0].ports.restart_error = None;
    net.run(ms(3200));
    assert_eq!((net.alarms(0), net.counters(0, Port::Chain).bus_off), (vec![], 1));
}

#[test]
fn a_queue_that_nobody_drains_is_emptied_by_a_restart() {
    let mut net = Net::sound(1);
    net.nodes[0].ports.chain_room = Some(0);
    net.run(ms(1000));
    assert_eq!((net.alarms(0), net.nodes[0].ports.restarts > 0), (vec![AlarmKind::ChainCan], true));
    net.put(CHAIN, status(0x48, 1), None);
    assert_eq!(net.alarms(0), []);
}

#[test]
fn foreign_frames_cross_unchanged_only_by_configuration_and_do_not_circle_a_ring() {
    let extended = Packet { id: 0x8000_0000 | 0x18FF_50E5, length: 3, data: [0x10, 2, 3, 0, 0, 0, 0, 0] };
    let lookalike = Packet { id: 0x208, length: 8, data: [0xFF; 8] };
    for (layout, second_segment, expected) in
        [(Layout::Ours, 1, 0), (Layout::Foreign, 1, 1), (Layout::Foreign, 0, 1)]
    {
        let mut net = Net::wired(layout, &[(0, 0, CHAIN), (4, second_segment, CHAIN)]);
        for packet in [extended, lookalike] {
            net.put(0, packet, None);
        }
        net.run(ms(500));
        assert_eq!(
            [extended, lookalike].map(|packet| net.times(second_segment, packet).len()),
            [expected; 2]
        );
    }
}

#[test]
fn a_changed_measurement_is_forwarded_but_is_no_news() {
    let mut net = Net::sound(2);
    let mut is_news = |bus, current, trouble| {
        let before = net.nodes[1].bridge.snapshot(net.now);
        let mut status = Status::default();
        status.bus = bus;
        status.current = current;
        status.trouble = trouble;
        let packet = status.encode(BbuAddress::from_modbus(0x40).unwrap()).into();
        net.put(0, packet, None);
        net.run(ms(50));
        assert_eq!(net.times(1, packet).len(), 1);
        net.nodes[1].bridge.snapshot(net.now).differs_from(&before)
    };
    assert!(is_news(0, 0, 0));
    assert!(is_news(40, 0, 0), "its firmware is now one that measures");
    assert!(!is_news(41, 0, 0));
    assert!(!is_news(41, 9, 0));
    assert!(is_news(41, 9, 2));
}
