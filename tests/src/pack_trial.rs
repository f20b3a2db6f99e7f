//! Takes one simulated pack through an SOH test and a whole discharge, to compare its reports with the truth.

use bbu_fw::State;
use orv3_common::modbus::Pdu;
use orv3_common::pack::report::{LOAD_PERCENTS, Outcome, REPORT, Report};
use orv3_common::time::Micros;
use shelf_sim::{Cells, Parts};

use crate::bbu_rig::{hours, secs};
use crate::rack_rig::RackRig;

/// The power that the unit and the busbar consume themselves.
const OVERHEAD_WATTS: u32 = 20;
/// A backup ends after 240 s, so a longer discharge restores mains for a moment at this interval.
const OUTAGE_LENGTH: Micros = Micros::from_secs(200);

/// One unit of a shelf.
pub struct PackTrial {
    pub rig: RackRig,
    slot: usize,
}

impl PackTrial {
    /// With `Parts::Opposed`, slot 0 has every part at its upper limit, and slot 1 at its lower.
    pub fn new(cells: &Cells, parts: Parts, seed: u64, slot: usize) -> Self {
        let mut rig = RackRig::with(|setup| {
            setup.cells = cells.clone();
            setup.parts = parts;
            setup.seed = seed;
        });
        rig.play("write 0 all 295 2159; write 0 all 296 65535");
        Self { rig, slot }
    }

    /// Runs commands, in which `UNIT` stands for this unit's shelf and slot.
    #[track_caller]
    pub fn play(&mut self, commands: &str) -> &mut Self {
        self.rig.play(&commands.replace("UNIT", &format!("0 {}", self.slot)));
        self
    }

    pub fn report(&mut self) -> Report {
        let reply = self.rig.rack.ask(0, self.slot, &Pdu::read(REPORT)).expect("the unit answers");
        Report::decode(&reply.values().unwrap().iter().collect::<Vec<_>>()).unwrap()
    }

    pub fn word(&mut self, register: u16) -> u16 {
        self.rig.word(self.slot, register)
    }

    pub fn is_in(&self, state: State) -> bool {
        self.rig.bbu(self.slot).state == state
    }

    /// Runs an SOH test to its end.
    #[track_caller]
    pub fn test(&mut self) -> Outcome {
        self.play("write UNIT 295 0");
        // The bit stays set until the test has ended.
        for _ in 0..24 * 12 {
            if self.play("advance 5m").word(107) >> 8 & 1 == 0 {
                return Outcome::from_code(self.report().outcome).expect("the test has an outcome");
            }
        }
        panic!("the test did not end: {:?}", self.rig.events);
    }

    /// Register 142 less the true capacity, in points.
    pub fn health_error(&mut self) -> f64 {
        f64::from(self.word(142)) - self.rig.bbu(self.slot).capacity_percent
    }

    pub fn recharge(&mut self) -> &mut Self {
        self.rig.rack.advance(hours(8));
        self
    }

    pub fn promised_seconds(&mut self, percent: u8) -> f64 {
        let report = self.report();
        let index = LOAD_PERCENTS.iter().position(|&load| load == percent).unwrap();
        report.seconds[index].into()
    }

    /// Pulls the other units, and times how long this one carries `percent` of 3 kW without mains.
    pub fn delivered_seconds(&mut self, percent: u8) -> f64 {
        self.play(&format!("write UNIT 289 240; load {}", 30 * u32::from(percent) - OVERHEAD_WATTS));
        for other in 0..6 {
            if other != self.slot && self.rig.bbu(other).inserted {
                self.rig.play(&format!("pull 0 {other}"));
            }
        }
        let mut delivered = Micros::ZERO;
        loop {
            let start = self.rig.play("ac off").rack.time();
            while self.rig.rack.time() < start + OUTAGE_LENGTH {
                let lasted = self.rig.rack.time() - start;
                self.rig.rack.advance(secs(1) / 2);
                if !self.is_in(State::Backup) {
                    return (delivered + lasted).as_secs_f64();
                }
            }
            delivered += OUTAGE_LENGTH;
            self.play("ac on; advance 300ms");
        }
    }
}
