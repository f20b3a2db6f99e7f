//! The V3 rack: shelves on one busbar, and the passing of time.
//!
//! A step is 50 µs while anything moves fast, and doubles while nothing does, up
//! to a ceiling that depends on what the converters are doing. It never passes a
//! timer of the firmware's, and is cut short if the bus would move more than 25 mV.
//! Controllers run within a step, and end it as soon as they do anything that shows.

mod commands;
mod connector;
mod state;

use bbu_fw::{Converter, State};
use orv3_common::address::{RackAddress, Slot};
use orv3_common::modbus::Pdu;
use orv3_common::registers::Register;
use orv3_common::time::{Instant, Micros};

use connector::Connector;
pub(crate) use connector::have_same_status;

use super::controller::Controller;
use super::rack_line::RackLine;
use super::{WARM_UP, wires};
use crate::bbu::firmware::{Emulated, Firmware};
use crate::bbu::v3::{Backplane, Module};
use crate::command::PmcAction;
use crate::observe::timeline::{Event, Timeline};
use crate::physics::busbar::{Busbar, Source};
use crate::physics::psu::Psus;
use crate::physics::sensors::INTERMITTENT_PERIOD;
use crate::physics::supply::Supply;
use crate::physics::tolerance::Tolerances;
use crate::setup::{AMBIENT_CELSIUS, LONGEST_STEP, Setup};

/// The firmware's sampling period on a board.
pub(super) const FINE_STEP: Micros = Micros(50);
const PSU_TRANSITION_STEP: Micros = Micros(200);
const DISCHARGE_STEP: Micros = Micros::from_millis(100);
const CHARGE_STEP: Micros = Micros::from_secs(5);
/// A controller needs its BBUs to keep sending their routine frames.
const CONTROLLED_STEP: Micros = Micros::from_millis(20);
/// For this long after a unit may have gone, steps are this short, so that it is missed on time.
const SETTLING: (Micros, Micros) = (Micros::from_secs(2), Micros::from_millis(100));

/// Shelves are added in this order, so that the first two are a chained pair.
const RACK_ADDRESSES: [u8; RackAddress::COUNT] = [0, 4, 1, 5, 2, 6, 3, 7];
const WATTS_PER_SHELF: f64 = 9000.0;

/// A simulated rack.
#[derive(Debug)]
pub struct Rack {
    /// Shelf by shelf, six each.
    pub(crate) modules: Vec<Module>,
    pub(crate) connectors: Vec<Connector>,
    /// One for each shelf, or none at all.
    pub(super) controllers: Vec<Option<Controller>>,
    pub(crate) bus: Busbar,
    pub(crate) psus: Psus,
    pub(crate) supply: Supply,
    pub(crate) rack_line: RackLine,
    pub(crate) lowest_bus_volts: f64,
    ambient: f64,
    ageing: f64,
    pub(super) raised_output: bool,
    pub(super) now: Instant,
    time_zero: Instant,
    next_step: Micros,
    longest_step: Micros,
    settled_at: Instant,
    timeline: Timeline,
}

impl Rack {
    /// A rack with AC on, 9 kW of load for each shelf, and every BBU charged and in standby.
    pub fn new(setup: &Setup) -> Self {
        let shelves = setup.shelves.clamp(1, RackAddress::COUNT);
        let mut random = fastrand::Rng::with_seed(setup.seed);
        let tolerances = &mut Tolerances { random: &mut random, parts: setup.parts, is_first_unit: true };
        let mut modules = Vec::new();
        for rack in RACK_ADDRESSES[..shelves].iter().filter_map(|&rack| RackAddress::new(rack)) {
            for slot in Slot::ALL {
                modules.push(Module::new(rack.bbu(slot), setup, tolerances));
                tolerances.is_first_unit = false;
            }
        }
        let mut connectors: Vec<Connector> = (0..shelves).map(|_| Connector::default()).collect();
        for connector in &mut connectors {
            connector.wires.seed = tolerances.random.u64(..u64::MAX / 2);
        }
        let mut rack = Self {
            modules,
            connectors,
            controllers: Vec::new(),
            bus: Busbar::new(shelves, tolerances),
            psus: Psus::new(shelves, setup.hold_up.as_secs_f64(), setup.hold_up_volts, tolerances),
            supply: Supply::new(WATTS_PER_SHELF * shelves as f64),
            rack_line: RackLine::default(),
            lowest_bus_volts: 0.0,
            ambient: AMBIENT_CELSIUS,
            ageing: 1.0,
            raised_output: setup.raised_output,
            now: Instant::ZERO,
            time_zero: Instant::ZERO,
            next_step: FINE_STEP,
            longest_step: setup.longest_step.max(FINE_STEP),
            settled_at: Instant::ZERO + WARM_UP,
            timeline: Timeline::default(),
        };
        let planned = Pdu::write(Register::PlannedUnits.address(), &[rack.modules.len() as u16]);
        rack.modules.iter_mut().for_each(|module| drop(module.firmware.serve(&planned)));
        for shelf in (0..shelves).filter(|_| setup.pmc) {
            rack.controllers.push(None);
            rack.switch_controller(shelf, PmcAction::On);
        }
        rack.warm_up();
        rack
    }

    /// Puts the cross-compiled image in `build` into the first slot of the first shelf, under QEMU.
    ///
    /// Time starts again from zero, once it is in standby.
    pub fn emulate(&mut self, build: &std::path::Path) -> anyhow::Result<()> {
        if let Firmware::Hosted(hosted) = &self.modules[0].firmware {
            self.modules[0].firmware =
                Firmware::Emulated(Box::new(Emulated::replacing(hosted, build, self.now)?));
        }
        self.shorten_steps();
        self.warm_up();
        Ok(())
    }

    fn warm_up(&mut self) {
        self.advance(WARM_UP);
        self.take_events();
        (self.time_zero, self.lowest_bus_volts) = (self.now, self.bus.volts);
    }

    /// The simulated time since the rack was built.
    pub fn time(&self) -> Micros {
        self.now - self.time_zero
    }

    /// Runs this much simulated time.
    pub fn advance(&mut self, span: Micros) {
        let end = self.time() + span;
        while self.step_towards(end) {}
    }

    /// Takes one step, no further than `time`. Returns `false` if the rack is already there.
    pub fn step_towards(&mut self, time: Micros) -> bool {
        if self.time() >= time {
            return false;
        }
        let start = self.now;
        let allowed = self.next_step.min(self.step_limit());
        let wanted = allowed.min(self.until_next_event()).min(time - self.time());
        self.psus.feed(self.supply.mains_share(start), self.supply.mean_watts());
        let (sources, load) = self.sources_and_load();
        let (length, mut volts) = self.bus.choose_step(&sources, load, wanted, FINE_STEP);
        self.next_step = if length < wanted { length } else { allowed } * 2;
        self.run_controllers_until(start + length);
        let seconds = (self.now - start).as_secs_f64();
        if self.now < start + length {
            volts = self.bus.part_of_step(&sources, load, seconds).unwrap_or(volts);
        }
        self.step_hardware(volts, seconds);
        let supply_changed = self.supply.until_change(start).is_some_and(|span| start + span <= self.now);
        let wiring_changed = self.step_firmware() || supply_changed;
        self.step_controllers();
        let (time, shelves) = (self.time(), self.connectors.len());
        let lines: [_; RackAddress::COUNT] =
            std::array::from_fn(|it| if it < shelves { self.lines_to_rack(it) } else { (false, false) });
        let something_happened = self.timeline.observe(&mut self.modules, &lines[..shelves], time);
        if something_happened && self.modules.iter().any(|module| module.firmware.state() == State::Sleep) {
            self.shorten_steps();
        } else if something_happened || wiring_changed {
            self.next_step = FINE_STEP;
        }
        true
    }

    /// What has happened since this was last called: the latest 10,000 events.
    pub fn take_events(&mut self) -> Vec<Event> {
        self.timeline.take()
    }

    /// Asks a BBU directly, with no line in between. `None` if it is absent or asleep.
    pub fn ask(&mut self, shelf: usize, slot: usize, request: &Pdu) -> Option<Pdu> {
        let reply = self.modules.chunks_mut(Slot::COUNT).nth(shelf)?.get_mut(slot)?.ask(request);
        self.note_request(request);
        reply
    }

    pub(crate) const fn bus_volts(&self) -> f64 {
        self.bus.volts
    }

    /// Whether the mains can carry the load.
    pub(crate) fn has_ac(&self) -> bool {
        self.supply.mains_share(self.now) * self.psus.rated_watts() > self.supply.mean_watts()
    }

    pub(crate) fn load_watts(&self) -> f64 {
        self.supply.watts(self.now)
    }

    pub(crate) fn shelves(&self) -> std::slice::Chunks<'_, Module> {
        self.modules.chunks(Slot::COUNT)
    }

    /// A write must take effect at once, not at the end of a long step.
    fn note_request(&mut self, request: &Pdu) {
        if request.function() != orv3_common::modbus::READ_REGISTERS {
            self.shorten_steps();
        }
    }

    pub(crate) fn shorten_steps(&mut self) {
        (self.next_step, self.settled_at) = (FINE_STEP, self.now + SETTLING.0);
    }

    /// The longest step that what is going on allows.
    fn step_limit(&self) -> Micros {
        let by_module = |module: &Module| match module.firmware.outputs().converter {
            _ if module.is_ramping() => FINE_STEP,
            _ if module.defects.are_intermittent() => INTERMITTENT_PERIOD / 2,
            Converter::Discharge { .. } => DISCHARGE_STEP,
            Converter::Charge { .. } => CHARGE_STEP,
            Converter::Off => LONGEST_STEP,
        };
        let limits = [
            (self.psus.in_transition(), PSU_TRANSITION_STEP),
            (self.now < self.settled_at, SETTLING.1),
            (self.has_running_controller(), CONTROLLED_STEP),
            (self.connectors.iter().any(|connector| connector.wires.babble()), wires::BABBLE_PERIOD),
        ];
        let limits = limits.into_iter().filter(|limit| limit.0).map(|limit| limit.1);
        self.modules.iter().map(by_module).chain(limits).fold(self.longest_step, Micros::min)
    }

    /// Until a firmware's next timer, or the next edge of the mains or the load.
    fn until_next_event(&self) -> Micros {
        let deadline = self.modules.iter().map(|module| module.firmware.outputs().deadline).min();
        // A board samples only this often, so timers that are closer share a step.
        let timer = (deadline.unwrap_or(Instant::NEVER) - self.now).max(FINE_STEP);
        self.supply.until_change(self.now).map_or(timer, |edge| edge.min(timer))
    }

    fn sources_and_load(&self) -> (Vec<Source>, f64) {
        let sources = self.modules.iter().filter_map(Module::source).chain([self.psus.source()]).collect();
        let inserted = self.modules.iter().filter(|module| module.inserted);
        (sources, self.load_watts() + inserted.map(|module| module.load_watts(self.bus.volts)).sum::<f64>())
    }

    /// Moves the hardware through a step that ends with the bus at `volts`.
    fn step_hardware(&mut self, volts: f64, seconds: f64) {
        (self.bus.volts, self.lowest_bus_volts) = (volts, self.lowest_bus_volts.min(volts));
        self.psus.step(volts, seconds);
        self.modules
            .iter_mut()
            .for_each(|module| module.step_hardware(volts, self.ambient, self.ageing, seconds));
    }

    /// Returns whether any unit changed what the others see of it.
    fn step_firmware(&mut self) -> bool {
        self.exchange_can_frames();
        let backplanes: Vec<Backplane> =
            (0..self.connectors.len()).map(|shelf| self.backplane(shelf)).collect();
        let mut changed = false;
        for (shelf, backplane) in self.modules.chunks_mut(Slot::COUNT).zip(backplanes) {
            for module in shelf {
                let seen = |module: &Module| {
                    let converter = module.firmware.outputs().converter;
                    let shares = matches!(converter, Converter::Discharge { share: true, .. });
                    (module.pulls(), std::mem::discriminant(&converter), shares)
                };
                let before = seen(module);
                module.step_firmware(&backplane, self.now);
                changed |= seen(module) != before;
            }
        }
        self.exchange_can_frames() || changed
    }
}
