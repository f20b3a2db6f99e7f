//! Watches SYNC_START_L and SYNC_STOP_L for a wire that is stuck, open or noisy.
//!
//! Every unit also watches the bus, so a backup needs neither wire. Holding the
//! bus at 51 V does need SYNC_START_L, for the AC checks.

use orv3_common::time::{Held, Micros, Tick};

use crate::timer::{Edge, Pulse, RepeatCounter};
use crate::v3::io::Pulls;

/// Units pull a line for 100 ms.
const STUCK_LOW_TIME: Micros = Micros::from_secs(2);
const READ_BACK_TIME: Micros = Micros::from_millis(50);
/// No unit's pulses come this close together.
const NOISE_GAP: Micros = Micros::from_millis(90);
const NOISE_EDGES: u8 = 5;
const NEEDLESS_START_GAP: Micros = Micros::from_mins(1);
const NEEDLESS_STARTS: u8 = 5;
/// SYNC_START_L is ignored for this long after it last misbehaved.
const IGNORE_TIME: Micros = Micros::from_secs(5);
/// A unit pulls both lines as its SOH discharge begins, and by now they must have been seen.
const LINE_TEST_TIME: Micros = Micros::from_secs(1);

#[derive(Debug, Default)]
struct Line {
    edge: Edge,
    edges: RepeatCounter,
    low: Held,
    not_following: Held,
    /// Whether the line has fallen since the line test was announced.
    has_fallen: bool,
}

impl Line {
    /// Returns whether the line has just fallen, and whether it misbehaves.
    fn step(&mut self, is_low: bool, pulled: bool, tick: &mut Tick) -> (bool, bool) {
        let fell = self.edge.rose(is_low);
        self.has_fallen |= fell;
        let is_noisy = fell && self.edges.note(NOISE_GAP, tick.now()) >= NOISE_EDGES;
        let is_stuck_low = self.low.after(STUCK_LOW_TIME, is_low, tick);
        let is_stuck_high = self.not_following.after(READ_BACK_TIME, pulled && !is_low, tick);
        (fell, is_noisy || is_stuck_low || is_stuck_high)
    }
}

/// How far another unit's SOH test has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PeerTest {
    None,
    Announced,
    Discharging,
}

#[derive(Debug, Default)]
pub(super) struct SyncLines {
    start: Line,
    stop: Line,
    needless_starts: RepeatCounter,
    awaits_line_test: bool,
    line_test: Held,
    ignore_start: Pulse,
    report_fault: Pulse,
}

impl SyncLines {
    /// Returns whether SYNC_START_L has just fallen, and can be believed.
    pub(super) fn step(&mut self, wires: Pulls, pulled: Pulls, test: PeerTest, tick: &mut Tick) -> bool {
        let (start_fell, mut start_is_bad) = self.start.step(wires.sync_start, pulled.sync_start, tick);
        let (_, mut stop_is_bad) = self.stop.step(wires.sync_stop, pulled.sync_stop, tick);

        // In an outage every unit pulls, so only this test shows a line that is open.
        if test == PeerTest::Announced && !self.awaits_line_test {
            self.start.has_fallen = false;
            self.stop.has_fallen = false;
        }
        match test {
            PeerTest::None => self.awaits_line_test = false,
            PeerTest::Announced => self.awaits_line_test = true,
            PeerTest::Discharging => {}
        }
        let should_have_fallen = self.awaits_line_test && test == PeerTest::Discharging;
        if self.line_test.after(LINE_TEST_TIME, should_have_fallen, tick) {
            self.awaits_line_test = false;
            start_is_bad |= !self.start.has_fallen;
            stop_is_bad |= !self.stop.has_fallen;
        }

        if start_is_bad {
            self.ignore_start.start(IGNORE_TIME, tick.now());
        }
        if start_is_bad || stop_is_bad {
            self.report_fault.start(IGNORE_TIME, tick.now());
        }
        start_fell && self.start_works(tick)
    }

    /// SYNC_START_L began a backup in which the bus never fell.
    pub(super) fn note_needless_start(&mut self, tick: &mut Tick) {
        if self.needless_starts.note(NEEDLESS_START_GAP, tick.now()) >= NEEDLESS_STARTS {
            self.ignore_start.start(NEEDLESS_START_GAP / 2, tick.now());
            self.report_fault.start(IGNORE_TIME, tick.now());
        }
    }

    pub(super) fn start_works(&self, tick: &mut Tick) -> bool {
        !self.ignore_start.is_on(tick)
    }

    pub(super) fn misbehave(&self, tick: &mut Tick) -> bool {
        self.report_fault.is_on(tick)
    }
}
