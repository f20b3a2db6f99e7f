//! V2 shelves: three power modules in 2+1, each with its own battery, and the shelf's queue for tests.
//!
//! The modules are not ours, so they are modelled from what the battery's specification says of them.
//! Each shelf has a 12 V bus of its own, and an equal share of the load.

use bbu_fw::v2::Outputs;
use orv3_common::address::{RackAddress, Slot};
use orv3_common::time::{Instant, Micros};
use pmc::v2::SLOTS;

use super::WARM_UP;
use crate::bbu::v2::{BUS_VOLTS, Bay, EFFICIENCY, FINE_STEP, MODULE_WATTS};
use crate::command::Action;
use crate::observe::state::{ShelfState, bay_state, rounded};
use crate::observe::timeline::Timeline;
use crate::physics::supply::Supply;
use crate::physics::tolerance::Tolerances;
use crate::setup::AMBIENT_CELSIUS;
use crate::{Command, CommandError, Event, RackState, Setup};

const WATTS_PER_SHELF: f64 = 4400.0;
const LEAST_TEST_WATTS: f64 = 700.0;
/// A test begins once its conditions have held this long.
const TEST_DELAY: Micros = Micros::from_mins(1);

#[derive(Debug, Default)]
struct Shelf {
    bus_is_up: bool,
    /// The slots that have asked for a test, the earliest first.
    queue: Vec<usize>,
    clear_since: Option<Instant>,
    under_test: Option<usize>,
}

/// A simulated rack of V2 shelves, at rack addresses from 0 up.
#[derive(Debug)]
pub struct V2Rack {
    /// Shelf by shelf, three each.
    pub(crate) bays: Vec<Bay>,
    shelves: Vec<Shelf>,
    pub(crate) supply: Supply,
    lowest_bus_volts: f64,
    ambient: f64,
    ageing: f64,
    now: Instant,
    next_step: Micros,
    timeline: Timeline,
}

impl V2Rack {
    /// With AC on, 4.4 kW for each shelf, and every battery charged. Of `setup`, it uses the shelves, the seed, the parts and the first test.
    pub fn new(setup: &Setup) -> Self {
        let (shelves, mut random) =
            (setup.shelves.clamp(1, RackAddress::COUNT), fastrand::Rng::with_seed(setup.seed));
        let racks = (0..shelves as u8).filter_map(RackAddress::new);
        let addresses = racks.flat_map(|rack| {
            Slot::ALL.into_iter().take(SLOTS).map(move |slot| pmc::v2::modbus_address(rack, slot))
        });
        let tolerances = &mut Tolerances { random: &mut random, parts: setup.parts, is_first_unit: true };
        let mut bays = Vec::new();
        for address in addresses {
            bays.push(Bay::new(address, setup, tolerances));
            tolerances.is_first_unit = false;
        }
        let mut rack = Self {
            bays,
            shelves: (0..shelves).map(|_| Shelf::default()).collect(),
            supply: Supply::new(WATTS_PER_SHELF * shelves as f64),
            lowest_bus_volts: BUS_VOLTS,
            ambient: AMBIENT_CELSIUS,
            ageing: 1.0,
            now: Instant::ZERO,
            next_step: FINE_STEP,
            timeline: Timeline::default(),
        };
        while rack.step_until(Instant::ZERO + WARM_UP) {}
        rack.take_events();
        rack
    }

    /// The simulated time since the rack was built.
    pub fn time(&self) -> Micros {
        self.now - (Instant::ZERO + WARM_UP)
    }

    /// Runs this much simulated time.
    pub fn advance(&mut self, span: Micros) {
        let end = self.now + span;
        while self.step_until(end) {}
    }

    /// Takes one step, no further than `time`. Returns `false` if the rack is already there.
    pub fn step_towards(&mut self, time: Micros) -> bool {
        self.step_until(Instant::ZERO + WARM_UP + time)
    }

    /// What has happened since this was last called: the latest 10,000 events.
    pub fn take_events(&mut self) -> Vec<Event> {
        self.timeline.take()
    }

    /// A battery's pins and LEDs.
    pub fn signals(&self, shelf: usize, slot: usize) -> Option<Outputs> {
        Some(*self.bays.chunks(SLOTS).nth(shelf)?.get(slot)?.firmware.outputs())
    }

    /// Writes to a battery's SMBus, and if `reads`, gives its reply. `None` is no acknowledgement.
    pub fn smbus(&mut self, shelf: usize, slot: usize, bytes: &[u8], reads: bool) -> Option<Vec<u8>> {
        self.bays.chunks_mut(SLOTS).nth(shelf)?.get_mut(slot)?.smbus(bytes, reads)
    }

    pub(crate) const fn shorten_steps(&mut self) {
        self.next_step = FINE_STEP;
    }

    pub(crate) fn bus_volts(&self) -> f64 {
        if self.shelves.iter().all(|shelf| shelf.bus_is_up) { BUS_VOLTS } else { 0.0 }
    }

    /// A V2 shelf has no controller in simulated time.
    pub(crate) const fn alarms(&self) -> Vec<(usize, &pmc::alarm::Alarm)> {
        Vec::new()
    }

    pub(crate) fn bus_is_up(&self, shelf: usize) -> bool {
        self.shelves[shelf].bus_is_up
    }

    /// Whether the mains can carry the load.
    pub(crate) fn has_ac(&self) -> bool {
        self.supply.mains_share(self.now) * MODULE_WATTS * self.bays.len() as f64 > self.supply.mean_watts()
    }

    /// What each shelf carries now.
    pub(crate) fn shelf_watts(&self) -> f64 {
        self.supply.watts(self.now) / self.shelves.len() as f64
    }

    fn step_until(&mut self, end: Instant) -> bool {
        if self.now >= end {
            return false;
        }
        let now = self.now;
        let load = self.shelf_watts();
        let has_ac = self.has_ac();
        for (shelf, bays) in self.shelves.iter_mut().zip(self.bays.chunks_mut(SLOTS)) {
            shelf.schedule_tests(bays, has_ac, load, now);
            shelf.share_load(bays, has_ac, load);
        }
        self.lowest_bus_volts = self.lowest_bus_volts.min(self.bus_volts());
        let longest = |(index, bay): (usize, &Bay)| {
            bay.longest_step(self.shelves[index / SLOTS].clear_since.is_some(), now)
        };
        let allowed =
            self.bays.iter().enumerate().map(longest).fold(self.next_step, Micros::min).max(Micros(1));
        let until_change = self.supply.until_change(now);
        let length = allowed.min(end - now).min(until_change.unwrap_or(allowed));
        (self.now, self.next_step) = (now + length, (allowed * 2).max(FINE_STEP));
        let mut changed = until_change == Some(length);
        for (index, bay) in self.bays.iter_mut().enumerate() {
            bay.step_hardware(has_ac, self.ambient, self.ageing, length);
            changed |= bay.step_firmware(self.shelves[index / SLOTS].bus_is_up, self.now);
        }
        let (time, lines) = (self.time(), vec![(false, false); self.shelves.len()]);
        if self.timeline.observe(&mut self.bays, &lines, time) || changed {
            self.shorten_steps();
        }
        true
    }

    /// Carries out a command. Returns the lines that it prints, which most have none of.
    pub fn apply(&mut self, command: &Command) -> Result<Vec<String>, CommandError> {
        command.check_shelf(self.shelves.len())?;
        self.shorten_steps();
        let has_no_meaning = || CommandError(format!("`{command}` has no meaning in a V2 shelf"));
        match command.action {
            Action::Ac(mains) => {
                self.supply.set_mains(mains, self.now);
                self.lowest_bus_volts = self.bus_volts();
            }
            Action::Load(watts) => self.supply.load_watts = watts,
            Action::Peaks(peaks) => self.supply.set_peaks(peaks, self.now),
            Action::Advance(span) => self.advance(span),
            Action::Ambient(celsius) => self.ambient = celsius,
            Action::Ageing(factor) => self.ageing = factor,
            Action::State => return Ok(vec![serde_json::to_string(&self.state()).unwrap_or_default()]),
            Action::Bbus(selection, _) | Action::Update(selection, _) if selection.slot >= Some(SLOTS) => {
                return Err(CommandError("a V2 shelf has slots 0 to 2".into()));
            }
            Action::Bbus(selection, ref action) => {
                let mut chosen = self
                    .bays
                    .iter_mut()
                    .enumerate()
                    .filter(|(index, _)| selection.holds(index / SLOTS, index % SLOTS));
                chosen.try_for_each(|(_, bay)| bay.apply(action, self.now)).ok_or_else(has_no_meaning)?;
            }
            Action::Update(selection, whole) => {
                for (index, bay) in self.bays.iter_mut().enumerate() {
                    if selection.holds(index / SLOTS, index % SLOTS) {
                        bay.update(whole);
                    }
                }
            }
            Action::LowerPsus(_)
            | Action::VoutSel(..)
            | Action::Wire(..)
            | Action::Chain(..)
            | Action::Pmc(..)
            | Action::Noise(..)
            | Action::Clock(..) => {
                return Err(has_no_meaning());
            }
        }
        Ok(Vec::new())
    }

    /// The rack as it is now. The battery has no siren or redundancy line, so those are never asserted.
    pub fn state(&self) -> RackState {
        let shelf = |(rack_address, bays): (u8, &[Bay])| ShelfState {
            rack_address,
            pls: false,
            redundancy_lost: false,
            redundancy_reasons: Vec::new(),
            alarms: Vec::new(),
            bbus: bays.iter().map(bay_state).collect(),
        };
        let carried = self.shelves.iter().filter(|shelf| shelf.bus_is_up).count() as f64 * self.shelf_watts();
        RackState {
            time_s: self.time().as_secs_f64(),
            ac: self.has_ac(),
            load_w: self.supply.watts(self.now),
            bus_v: self.bus_volts(),
            min_bus_v: self.lowest_bus_volts,
            psu_a: rounded((carried - self.bays.iter().map(|bay| bay.backup_watts).sum::<f64>()) / BUS_VOLTS),
            shelves: (0..).zip(self.bays.chunks(SLOTS)).map(shelf).collect(),
            emulated: None,
        }
    }
}

impl Shelf {
    /// One test at a time, with AC on, and all three batteries sound and charged.
    fn schedule_tests(&mut self, bays: &[Bay], has_ac: bool, load: f64, now: Instant) {
        let asks = |slot: &usize| bays[*slot].firmware.outputs().soh_check;
        self.queue.retain(asks);
        let newcomers: Vec<usize> =
            (0..SLOTS).filter(|slot| asks(slot) && !self.queue.contains(slot)).collect();
        self.queue.extend(newcomers);
        let all_sound = has_ac && bays.iter().all(Bay::can_back_up);
        self.under_test.take_if(|slot| !all_sound || !asks(slot));
        let enough_load = load / SLOTS as f64 / EFFICIENCY >= LEAST_TEST_WATTS;
        let is_clear =
            all_sound && enough_load && self.under_test.is_none() && bays.iter().all(Bay::is_charged);
        self.clear_since = is_clear.then(|| self.clear_since.unwrap_or(now));
        if self.clear_since.is_some_and(|since| now - since >= TEST_DELAY) {
            self.under_test = self.queue.first().copied();
        }
    }

    /// Without AC, a bus that has fallen stays down.
    fn share_load(&mut self, bays: &mut [Bay], has_ac: bool, load: f64) {
        let supplies = |bay: &Bay| if has_ac { bay.module_works } else { bay.can_back_up() };
        let count = bays.iter().filter(|bay| supplies(bay)).count() as f64;
        self.bus_is_up = count > 0.0 && load <= count * MODULE_WATTS && (has_ac || self.bus_is_up);
        for (slot, bay) in bays.iter_mut().enumerate() {
            let on_battery = self.bus_is_up && supplies(bay) && (!has_ac || self.under_test == Some(slot));
            bay.backup_watts = if on_battery { load / count } else { 0.0 };
        }
    }
}
