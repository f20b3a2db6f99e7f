//! The V3 rack: shelves on one busbar, and the passing of time.
//!
//! A step is 50 µs while anything moves fast, and doubles while nothing does, up
//! to a limit that depends on what the converters are doing. It never passes a
//! timer of the firmware's, and is cut short if the bus would move more than 25 mV.
//! Controllers run within a step, and end it as soon as they do anything that the rack can see.
//!
//! `connector` works out the wires, and `can` carries the frames. `pmc` joins a controller to those wires, and
//! `controllers` runs them. `commands` acts on the rack, and `state` reads it. `psu_shelves` adds the PSUs, and
//! `monitor` gives a rack monitor its place on the rack line. `configuration` tells each controller what it has, and
//! `updates` has one update a unit.

mod can;
mod commands;
mod configuration;
mod connector;
mod controllers;
mod monitor;
mod pmc;
mod psu_shelves;
mod state;
mod updates;

use std::mem::{Discriminant, discriminant};

use bbu_fw::{Converter, Pulls, State};
use orv3_common::address::{RackAddress, Slot};
use orv3_common::modbus::Pdu;
use orv3_common::registers::Register;
use orv3_common::time::{Instant, Micros};

use self::pmc::Pmc;
pub(crate) use can::have_same_status;
use connector::Connector;
pub(crate) use psu_shelves::NO_PSU_SHELVES;
use updates::OrderedWrite;

use super::rack_line::RackLine;
use super::spares::Spares;
use super::{WARM_UP, wires};
use crate::bbu::firmware::{Firmware, Stm32Board};
use crate::bbu::v3::{Backplane, Module};
use crate::command::PmcAction;
use crate::observe::timeline::{Event, ShelfSignals, Timeline};
use crate::physics::busbar::{Busbar, Source};
use crate::physics::environment::Environment;
use crate::physics::psu::Psus;
use crate::physics::sensors::INTERMITTENT_PERIOD;
use crate::physics::tolerance::Tolerances;
use crate::psu::Psu;
use crate::setup::{Generation, LONGEST_STEP, Setup};

/// The firmware's sampling period on a board.
const FINE_STEP: Micros = Micros(50);
const PSU_TRANSITION_STEP: Micros = Micros(200);
const DISCHARGE_STEP: Micros = Micros::from_millis(100);
const CHARGE_STEP: Micros = Micros::from_secs(5);
/// A controller needs its BBUs to keep sending their routine frames.
const CONTROLLED_STEP: Micros = Micros::from_millis(20);
/// For this long after a unit may have gone, steps stay short, so that the others miss it on time.
const SETTLING_TIME: Micros = Micros::from_secs(2);
const SETTLING_STEP: Micros = Micros::from_millis(100);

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
    controllers: Vec<Option<Pmc>>,
    /// Shelf by shelf, six each, or none at all.
    pub(crate) psu_units: Vec<Psu>,
    /// One for each PSU shelf, or none at all.
    psu_controllers: Vec<Option<Pmc>>,
    pub(crate) bus: Busbar,
    pub(crate) psus: Psus,
    pub(crate) environment: Environment,
    pub(crate) rack_line: RackLine,
    pub(crate) lowest_bus_volts: f64,
    raised_output: bool,
    now: Instant,
    time_zero: Instant,
    /// The length of the next step, if nothing limits it.
    next_step: Micros,
    longest_step: Micros,
    /// Until then, no step is longer than [`SETTLING_STEP`].
    settled_at: Instant,
    timeline: Timeline,
    spares: Spares,
    /// The writes of updates that a controller has not answered yet.
    ordered_writes: Vec<OrderedWrite>,
}

impl Rack {
    /// A rack with AC on, 9 kW of load for each shelf, and every BBU charged and in standby.
    pub fn new(setup: &Setup) -> Self {
        let shelves = setup.shelves.clamp(1, RackAddress::COUNT);
        let tolerances = &mut Tolerances::new(setup.seed, setup.parts);
        let racks = RACK_ADDRESSES[..shelves].iter().filter_map(|&rack| RackAddress::new(rack));
        let places =
            racks.enumerate().flat_map(|(shelf, rack)| Slot::ALL.map(|slot| (shelf, rack.bbu(slot))));
        let modules = tolerances.build_units(places, |(shelf, address), tolerances| {
            Module::new(address, setup.generation(shelf), setup, tolerances, Instant::ZERO)
        });
        let mut connectors: Vec<Connector> = (0..shelves).map(|_| Connector::default()).collect();
        for connector in &mut connectors {
            connector.wires.seed = tolerances.random.u64(..u64::MAX / 2);
        }
        let mut rack = Self {
            modules,
            connectors,
            controllers: Vec::new(),
            psu_units: Vec::new(),
            psu_controllers: Vec::new(),
            bus: Busbar::new(shelves, tolerances),
            psus: Psus::new(shelves, setup.hold_up.as_secs_f64(), setup.hold_up_volts, tolerances),
            environment: Environment::new(WATTS_PER_SHELF * shelves as f64),
            rack_line: RackLine::default(),
            lowest_bus_volts: 0.0,
            raised_output: setup.raised_output,
            now: Instant::ZERO,
            time_zero: Instant::ZERO,
            next_step: FINE_STEP,
            longest_step: setup.longest_step.max(FINE_STEP),
            settled_at: Instant::ZERO + WARM_UP,
            timeline: Timeline::default(),
            spares: Spares::new(setup),
            ordered_writes: Vec::new(),
        };
        for index in 0..rack.modules.len() {
            rack.commission(index);
        }
        if setup.psus {
            rack.psu_units = rack.build_psus(setup);
        }
        if setup.pmc {
            for shelf in 0..shelves {
                rack.controllers.push(None);
                rack.switch_controller(shelf, PmcAction::On);
            }
            for shelf in 0..rack.psu_shelves().len() {
                rack.psu_controllers.push(None);
                rack.switch_psu_controller(shelf, true);
            }
        }
        rack.warm_up();
        rack
    }

    /// Puts the cross-compiled image in `build` into the first slot of the first shelf, in an emulator.
    ///
    /// Time starts again from zero, once it is in standby.
    pub fn emulate(&mut self, build: &std::path::Path) -> anyhow::Result<()> {
        anyhow::ensure!(
            self.generation(0) == Generation::Classic,
            "an image has only the classic map, so the first shelf cannot be HPR"
        );
        let address = self.modules[0].modbus_address();
        self.modules[0].firmware.emulate(build, address, self.now)?;
        if self.stm32().is_some() && matches!(self.controllers.first(), Some(Some(_))) {
            // Its configuration now has to allow for the image.
            self.switch_controller(0, PmcAction::On);
        }
        self.shorten_steps();
        self.warm_up();
        Ok(())
    }

    /// The first unit's board, if it runs the `stm32g474` images.
    #[doc(hidden)]
    pub fn stm32(&mut self) -> Option<&mut Stm32Board> {
        match &mut self.modules[0].firmware {
            Firmware::Stm32(board) => Some(board),
            Firmware::Hosted(_) | Firmware::Emulated(_) => None,
        }
    }

    pub(crate) fn violations(&mut self) -> Vec<String> {
        self.stm32().map(|board| board.stm32.violations()).unwrap_or_default()
    }

    /// Tells a unit how many the chain has, as whoever installs it would.
    fn commission(&mut self, index: usize) {
        let planned = Pdu::write(Register::PlannedUnits.address(), &[self.modules.len() as u16]);
        self.modules[index].firmware.serve(&planned);
    }

    fn warm_up(&mut self) {
        self.advance(WARM_UP);
        self.take_events();
        self.time_zero = self.now;
        self.lowest_bus_volts = self.bus.volts;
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
        let volts = self.move_clock(time - self.time());
        self.step_hardware(volts, (self.now - start).as_secs_f64());
        let supply_changed =
            self.environment.supply.until_change(start).is_some_and(|span| start + span <= self.now);
        let wiring_changed = self.step_firmware();
        self.step_controllers();

        let something_happened = self.record_events();
        if something_happened && self.modules.iter().any(|module| module.firmware.state() == State::Sleep) {
            // A unit may just have gone.
            self.shorten_steps();
        } else if something_happened || wiring_changed || supply_changed {
            self.next_step = FINE_STEP;
        }
        true
    }

    /// Chooses a step of at most `longest`, and moves the clock to its end. Returns the bus voltage there.
    fn move_clock(&mut self, longest: Micros) -> f64 {
        let start = self.now;
        let allowed = self.next_step.min(self.step_limit());
        let wanted = allowed.min(self.until_next_event()).min(longest);
        let supply = &self.environment.supply;
        self.psus.feed(supply.mains_share(start), supply.mean_watts());
        let sources = self.sources();
        let load = self.total_load_watts();
        let (length, volts) = self.bus.choose_step(&sources, load, wanted, FINE_STEP);
        // Only a moving bus slows the doubling. A step that merely ends at a timer does not.
        self.next_step = if length < wanted { length * 2 } else { allowed * 2 };

        self.run_controllers_until(start + length);
        if self.now < start + length {
            // A controller has ended the step early.
            let seconds = (self.now - start).as_secs_f64();
            return self.bus.part_of_step(&sources, load, seconds).unwrap_or(volts);
        }
        volts
    }

    /// Adds what the step has changed to the timeline. Returns whether there was anything.
    fn record_events(&mut self) -> bool {
        let mut storage = [ShelfSignals::default(); RackAddress::COUNT];
        let signals = &mut storage[..self.connectors.len()];
        for (shelf, signals) in signals.iter_mut().enumerate() {
            *signals = self.lines_to_rack(shelf);
        }
        let time = self.time();
        self.timeline.observe(&mut self.modules, signals, time)
    }

    /// What has happened since this was last called: the latest 10,000 events.
    pub fn take_events(&mut self) -> Vec<Event> {
        self.timeline.take()
    }

    /// Asks a BBU's firmware directly, with no line in between, and so by the classic map.
    ///
    /// `None` if it is absent or asleep.
    pub fn ask(&mut self, shelf: usize, slot: usize, request: &Pdu) -> Option<Pdu> {
        let module = self.modules.chunks_mut(Slot::COUNT).nth(shelf)?.get_mut(slot)?;
        let reply = module.ask(request);
        // A write must take effect at once, not at the end of a long step.
        if request.function() != orv3_common::modbus::READ_REGISTERS {
            self.shorten_steps();
        }
        reply
    }

    pub(crate) const fn bus_volts(&self) -> f64 {
        self.bus.volts
    }

    /// Whether the mains can carry the load.
    pub(crate) fn has_ac(&self) -> bool {
        let supply = &self.environment.supply;
        self.psus.available_watts(supply.mains_share(self.now)) > supply.mean_watts()
    }

    pub(crate) fn load_watts(&self) -> f64 {
        self.environment.supply.watts(self.now)
    }

    pub(crate) fn shelves(&self) -> std::slice::Chunks<'_, Module> {
        self.modules.chunks(Slot::COUNT)
    }

    /// Makes the next steps short, because something may have changed.
    pub(crate) fn shorten_steps(&mut self) {
        self.next_step = FINE_STEP;
        self.settled_at = self.now + SETTLING_TIME;
    }

    /// The longest step that the rack's present activity allows.
    fn step_limit(&self) -> Micros {
        let mut limit = self.longest_step;
        for module in &self.modules {
            limit = limit.min(step_limit_of(module));
        }
        if self.psus.in_transition() {
            limit = limit.min(PSU_TRANSITION_STEP);
        }
        if self.now < self.settled_at {
            limit = limit.min(SETTLING_STEP);
        }
        if self.has_running_controller() {
            limit = limit.min(CONTROLLED_STEP);
        }
        if self.connectors.iter().any(|connector| connector.wires.babble()) {
            limit = limit.min(wires::BABBLE_PERIOD);
        }
        limit
    }

    /// The time until a firmware's next timer, or the next edge of the mains or the load.
    fn until_next_event(&self) -> Micros {
        let deadline = self.modules.iter().map(|module| module.firmware.outputs().deadline).min();
        // A board samples only this often, so timers that are closer share a step.
        let timer = (deadline.unwrap_or(Instant::NEVER) - self.now).max(FINE_STEP);
        match self.environment.supply.until_change(self.now) {
            Some(edge) => edge.min(timer),
            None => timer,
        }
    }

    /// All that feeds the bus: the units that discharge, and the PSUs.
    fn sources(&self) -> Vec<Source> {
        self.modules.iter().filter_map(Module::source).chain([self.psus.source()]).collect()
    }

    /// The rack's load, and what the units take to run and to charge.
    fn total_load_watts(&self) -> f64 {
        let inserted = self.modules.iter().filter(|module| module.inserted);
        let units_watts: f64 = inserted.map(|module| module.load_watts(self.bus.volts)).sum();
        self.load_watts() + units_watts
    }

    /// Moves the hardware through a step that ends with the bus at `volts`.
    fn step_hardware(&mut self, volts: f64, seconds: f64) {
        self.bus.volts = volts;
        self.lowest_bus_volts = self.lowest_bus_volts.min(volts);
        self.psus.step(volts, seconds);
        self.step_psus(seconds);
        for module in &mut self.modules {
            module.step_hardware(volts, &self.environment, seconds);
            module.step_hpr_records(volts, self.psus.has_ac, seconds);
        }
    }

    /// Returns whether any unit changed what the others see of it.
    fn step_firmware(&mut self) -> bool {
        self.exchange_can_frames();
        // Every unit reads the wires as they were before any unit's step.
        let backplanes: Vec<Backplane> =
            (0..self.connectors.len()).map(|shelf| self.backplane(shelf)).collect();
        let mut outputs_changed = false;
        for (shelf, backplane) in self.modules.chunks_mut(Slot::COUNT).zip(backplanes) {
            for module in shelf {
                let before = visible_outputs(module);
                module.step_firmware(&backplane, self.now);
                outputs_changed |= visible_outputs(module) != before;
            }
        }
        let status_changed = self.exchange_can_frames();
        outputs_changed || status_changed
    }
}

fn step_limit_of(module: &Module) -> Micros {
    if module.is_ramping() {
        return FINE_STEP;
    }
    if module.defects.are_intermittent() {
        return INTERMITTENT_PERIOD / 2;
    }
    match module.firmware.outputs().converter {
        Converter::Discharge { .. } => DISCHARGE_STEP,
        Converter::Charge { .. } => CHARGE_STEP,
        Converter::Off => LONGEST_STEP,
    }
}

/// What the other units notice of this one at once: its wires, its converter's mode, and whether it shares.
fn visible_outputs(module: &Module) -> (Pulls, Discriminant<Converter>, bool) {
    let converter = module.firmware.outputs().converter;
    let shares = matches!(converter, Converter::Discharge { share: true, .. });
    (module.pulls(), discriminant(&converter), shares)
}
