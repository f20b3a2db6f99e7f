//! One BBU's firmware with perfect sensors that a test sets by hand, so that limits can be met exactly.

use bbu_fw::{
    Bbu, BoardTemperatures, Converter, Identity, Inputs, Options, Outputs, PackReadings, Policy, Pulls, State,
};
use orv3_common::address::BbuAddress;
use orv3_common::can::Status;
use orv3_common::modbus::{Pdu, Span};
use orv3_common::time::{Instant, Micros};
use orv3_common::units::{DeciCelsius, Milliamps, Millivolts, Rpm};
use shelf_sim::Eeprom;

pub const fn secs(secs: u64) -> Micros {
    Micros::from_secs(secs)
}

pub const fn mins(mins: u64) -> Micros {
    Micros::from_mins(mins)
}

pub const fn hours(hours: u64) -> Micros {
    Micros::from_hours(hours)
}

/// A neighbour that is ready, charged and idle.
pub fn sound_peer() -> Status {
    let mut status = Status::default();
    status.ready = true;
    status.standby = true;
    status.charged = true;
    status
}

pub fn read_words(bbu: &mut Bbu, first: u16, count: u16) -> Vec<u16> {
    bbu.serve(&Pdu::read(Span::new(first, count))).values().expect("the read is served").iter().collect()
}

/// The unit in slot 2 of the shelf at rack address 0.
pub struct BbuRig {
    pub bbu: Bbu,
    pub inputs: Inputs,
    /// The other five units, in slots 0, 1, 3, 4 and 5.
    pub peers: Vec<Status>,
    pub eeprom: Eeprom,
    pub now: Instant,
    /// The last status that the unit sent on CAN.
    pub said: Status,
    pub restarts: usize,
    /// The pack's current, in place of the charger's set point or what the output takes.
    pub pack_current: Option<i32>,
    /// The discharger's output, in place of the lower of its set point and the bus.
    pub output_voltage: Option<i32>,
    /// The fan's speed, in place of what its duty gives.
    pub fan_speed: Option<i32>,
    policy: Policy,
}

impl BbuRig {
    /// Just powered, on a dead bus, with its first SOH test 1000 h away.
    pub fn asleep(policy: Policy) -> Self {
        let mut eeprom = Eeprom::default();
        let identity =
            Identity { serial: Identity::text("RIG-1"), first_soh_delay: 1000, ..Identity::default() };
        assert!(bbu_fw::provision(&mut eeprom, &identity).unwrap());
        let warm = DeciCelsius(250);
        let mut inputs = Inputs::default();
        inputs.pins.slot_address = [false, true, false];
        inputs.power.auxiliary = Millivolts(12_000);
        inputs.pack = Some(PackReadings { temperatures: [warm; 4], ..PackReadings::default() });
        inputs.temperatures =
            Some(BoardTemperatures { inlet: warm, outlet: warm, charger: warm, discharger: warm });
        inputs.fan = Some(Rpm(3000));
        let mut rig = Self {
            bbu: Bbu::boot(Options::default(), &mut eeprom, Instant::ZERO),
            inputs,
            peers: vec![sound_peer(); 5],
            eeprom,
            now: Instant::ZERO,
            said: Status::default(),
            restarts: 0,
            pack_current: None,
            output_voltage: None,
            fan_speed: None,
            policy,
        };
        rig.power_cycle();
        rig.cells(4000);
        rig
    }

    /// Awake on a 50.75 V bus, with every cell at this voltage.
    pub fn with(policy: Policy, cells: i32) -> Self {
        let mut rig = Self::asleep(policy);
        rig.cells(cells).bus(50_750).run(secs(5));
        rig
    }

    /// Full, and in standby.
    pub fn standby() -> Self {
        Self::with(Policy::Orv3, 4000)
    }

    /// 10 ms into an outage, giving this many milliamperes.
    pub fn backing_up(output: i32) -> Self {
        let mut rig = Self::standby();
        rig.bus(47_500).run(Micros::from_millis(10)).output(output);
        rig
    }

    pub fn power_cycle(&mut self) -> &mut Self {
        let mut options = Options::default();
        options.policy = self.policy;
        self.bbu = Bbu::boot(options, &mut self.eeprom, self.now);
        self
    }

    pub const fn bus(&mut self, millivolts: i32) -> &mut Self {
        self.inputs.bus = Millivolts(millivolts);
        self
    }

    /// Sets the unit's output current. The share bus shows the same current from every other unit.
    pub const fn output(&mut self, milliamps: i32) -> &mut Self {
        self.inputs.power.output_current = Milliamps(milliamps);
        self.inputs.power.share_bus = Millivolts(milliamps * 70 / 632);
        self
    }

    pub const fn pack(&mut self) -> &mut PackReadings {
        self.inputs.pack.as_mut().unwrap()
    }

    pub const fn board(&mut self) -> &mut BoardTemperatures {
        self.inputs.temperatures.as_mut().unwrap()
    }

    pub fn cells(&mut self, millivolts: i32) -> &mut Self {
        for group in 0..11 {
            self.cell(group, millivolts);
        }
        self
    }

    pub fn cell(&mut self, group: usize, millivolts: i32) -> &mut Self {
        let pack = self.pack();
        pack.cells[group] = Millivolts(millivolts);
        pack.voltage = Millivolts(pack.cells.iter().map(|cell| cell.0).sum());
        self
    }

    /// Sets the first cell sensor, in tenths of a degree.
    pub const fn cell_temperature(&mut self, temperature: i32) -> &mut Self {
        self.pack().temperatures[0] = DeciCelsius(temperature);
        self
    }

    /// Steps the firmware now, at each of its deadlines, and every 1/500 of `span` (at least 50 µs) in between.
    pub fn run(&mut self, span: Micros) -> &mut Self {
        let end = self.now + span;
        let stride = (span / 500).max(Micros(50));
        self.step();
        while self.now < end {
            let mut deadline = self.outputs().deadline;
            if deadline <= self.now {
                deadline = self.now + Micros(50);
            }
            self.now = end.min(deadline).min(self.now + stride);
            self.step();
        }
        self
    }

    fn step(&mut self) {
        for (address, status) in [0x40, 0x41, 0x43, 0x44, 0x45].into_iter().zip(&self.peers) {
            self.bbu.receive_can(&status.encode(BbuAddress::from_modbus(address).unwrap()), self.now);
        }
        let inputs = self.sensed();
        if self.bbu.step(&inputs, self.now).restart {
            self.restarts += 1;
            self.power_cycle();
        }
        while self.bbu.service_memory(&mut self.eeprom) {}
        if let Some(frame) = self.bbu.transmit_can(self.now) {
            self.said = Status::decode(&frame).unwrap().1;
        }
    }

    /// The test's inputs, with the effects of the firmware's own outputs added.
    fn sensed(&self) -> Inputs {
        let mut inputs = self.inputs;
        let pulls = self.pulls();
        let converter = self.outputs().converter;
        let set_point = Millivolts(self.set_point());
        // The ORing device passes nothing to a bus that is well above the output.
        if !self.is_discharging() || inputs.bus > set_point + Millivolts(400) {
            inputs.power.output_current = Milliamps(0);
        }
        if !matches!(converter, Converter::Discharge { share: true, .. })
            || inputs.power.output_current.0 == 0
        {
            inputs.power.share_bus = Millivolts(0);
        }
        if self.is_discharging() {
            inputs.power.output_voltage = self.output_voltage.map_or(set_point.min(inputs.bus), Millivolts);
        }
        if let Some(pack) = &mut inputs.pack {
            let output_watts = i64::from((inputs.bus * inputs.power.output_current).0);
            let drawn = output_watts * 1_030_000 / i64::from(pack.voltage.0.max(1));
            pack.current = Milliamps(self.pack_current.unwrap_or(self.charge_current() - drawn as i32));
        }
        if let Some(fan) = &mut inputs.fan {
            *fan = Rpm(self.fan_speed.unwrap_or(160 * self.outputs().fan.0));
        }
        let wires = &mut inputs.pins.wires;
        wires.sync_start |= pulls.sync_start;
        wires.sync_stop |= pulls.sync_stop;
        wires.soh |= pulls.soh;
        inputs
    }

    pub const fn outputs(&self) -> &Outputs {
        self.bbu.outputs()
    }

    pub const fn pulls(&self) -> Pulls {
        self.outputs().pulls
    }

    pub fn state(&self) -> State {
        self.bbu.state()
    }

    pub const fn is_discharging(&self) -> bool {
        self.outputs().converter.is_discharging()
    }

    /// The charger's set point in milliamperes, or 0 while it is off.
    pub const fn charge_current(&self) -> i32 {
        if let Converter::Charge { current, .. } = self.outputs().converter { current.0 } else { 0 }
    }

    /// The discharger's set point in millivolts, or 0 while it is off.
    pub const fn set_point(&self) -> i32 {
        if let Converter::Discharge { voltage, .. } = self.outputs().converter { voltage.0 } else { 0 }
    }

    pub fn word(&mut self, register: u16) -> u16 {
        read_words(&mut self.bbu, register, 1)[0]
    }

    pub fn bit(&mut self, register: u16, bit: u8) -> bool {
        self.word(register) >> bit & 1 == 1
    }

    /// The exception code, if the write is refused.
    pub fn try_write(&mut self, first: u16, values: &[u16]) -> Option<u8> {
        self.bbu.serve(&Pdu::write(first, values)).exception().map(|exception| exception.0)
    }

    #[track_caller]
    pub fn write(&mut self, register: u16, value: u16) -> &mut Self {
        assert_eq!(self.try_write(register, &[value]), None, "writing {value} to {register}");
        self
    }
}
