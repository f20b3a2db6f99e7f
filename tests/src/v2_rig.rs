//! A V2 battery on exact inputs, and one in the simulated shelf.

use std::io::ErrorKind;

use bbu_fw::v2::{Battery, Inputs, Outputs};
use bbu_fw::{Identity, Options, PackReadings};
use orv3_common::time::{Instant, Micros};
use orv3_common::units::{DeciCelsius, Milliamps, Millivolts};
use pmc_core::gate::smbus::{RawSmbus, Smbus};
use shelf_sim::{Eeprom, Setup, V2Rack};

pub struct BatteryRig {
    pub battery: Battery,
    pub inputs: Inputs,
    eeprom: Eeprom,
    now: Instant,
}

impl Default for BatteryRig {
    /// Awake and at rest, at 3.95 V and 25 °C. Its first test is due in 100 h.
    fn default() -> Self {
        let mut eeprom = Eeprom::default();
        bbu_fw::provision(&mut eeprom, &Identity { first_soh_delay: 100, ..Identity::default() }).unwrap();
        let inputs = Inputs { inserted: true, has_12_volts: true, pack: Some(PackReadings::default()) };
        let mut rig = Self {
            battery: Battery::boot(Options::default(), &mut eeprom, Instant::ZERO),
            inputs,
            eeprom,
            now: Instant::ZERO,
        };
        rig.cells(3950).celsius(25.0).run(1000);
        rig
    }
}

impl BatteryRig {
    pub fn pack(&mut self) -> &mut PackReadings<13> {
        self.inputs.pack.as_mut().unwrap()
    }

    pub fn cells(&mut self, millivolts: i32) -> &mut Self {
        self.pack().cells.fill(Millivolts(millivolts));
        self.cell(millivolts)
    }

    /// Sets the last cell's voltage.
    pub fn cell(&mut self, millivolts: i32) -> &mut Self {
        let pack = self.pack();
        pack.cells[12] = Millivolts(millivolts);
        pack.voltage = Millivolts(pack.cells.iter().map(|cell| cell.0).sum());
        self
    }

    pub fn celsius(&mut self, degrees: f64) -> &mut Self {
        self.pack().temperatures = [250, 250, 250, (degrees * 10.0).round() as i32].map(DeciCelsius);
        self
    }

    pub fn milliamps(&mut self, current: i32) -> &mut Self {
        self.pack().current = Milliamps(current);
        self
    }

    /// Runs for `millis` in 1000 steps, or in steps of 20 ms if that makes fewer.
    pub fn run(&mut self, millis: u64) -> Outputs {
        let end = self.now + Micros::from_millis(millis);
        let step = Micros(millis.max(20_000));
        self.battery.step(&self.inputs, self.now);
        while self.now < end {
            self.now = (self.now + step).min(end);
            self.battery.step(&self.inputs, self.now);
            while self.battery.service_memory(&mut self.eeprom) {}
        }
        *self.battery.outputs()
    }

    pub fn reinsert(&mut self) -> Outputs {
        self.inputs.inserted = false;
        self.run(1000);
        self.inputs.inserted = true;
        self.run(200)
    }

    pub fn restart(&mut self) -> Outputs {
        self.battery = Battery::boot(Options::default(), &mut self.eeprom, self.now);
        self.run(200)
    }
}

pub struct V2Rig(pub V2Rack);

impl V2Rig {
    pub fn after(commands: &str) -> Self {
        let mut setup = Setup::default();
        setup.shelves = 1;
        let mut rig = Self(V2Rack::new(&setup));
        rig.play(commands);
        rig
    }

    pub fn play(&mut self, commands: &str) -> &mut Self {
        for command in commands.split("; ") {
            self.0.apply(&command.parse().unwrap()).unwrap();
        }
        self
    }

    pub fn pins(&self, slot: usize) -> Outputs {
        self.0.signals(0, slot).unwrap()
    }

    /// Runs until `done` is true, and returns how long that took.
    #[track_caller]
    pub fn until(&mut self, within: Micros, mut done: impl FnMut(&mut Self) -> bool) -> Micros {
        let start = self.0.time();
        while !done(self) {
            assert!(self.0.step_towards(start + within), "it did not happen in time");
        }
        self.0.time() - start
    }

    pub fn bus(&mut self, slot: usize) -> impl Smbus {
        RawSmbus(move |bytes: &[u8], reads| {
            self.0.smbus(0, slot, bytes, reads).ok_or(ErrorKind::NotFound.into())
        })
    }

    pub fn word(&mut self, slot: usize, command: u8) -> u16 {
        self.bus(slot).read_word(command).unwrap()
    }
}
