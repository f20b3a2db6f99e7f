//! The logic of the V2 BBU (OCP's 3600 W module): a 13S4P pack, with signal pins and SMBus.
//!
//! It has no converter. It only tells its power module what it wants and what it forbids.
//!
//! Start at [`Battery::step`]. `charging` decides Charge Enable, `soh` runs the battery test, `fault_table`
//! has the protections, `smbus` answers the host, `message` follows its bytes, and [`board`] is the main loop.
//!
//! ```text
//! Sleep ─E1─► Idle ─E4─► Charge ─E5─► Idle          E2, E16: back to Sleep
//!              ├──E6─► Discharge ─E7─► Idle         E14, E15: Stop Discharge
//!              └──E8─► TestPhase ─E9─► Estimation ─► Idle, or E10: EoL      E11 to E13: Fail
//! ```
//!
//! Numbers such as "6.2" are sections of its specification, and E1 to E16 events of its state diagram.

pub mod board;
mod charging;
mod fault_table;
mod message;
mod smbus;
mod soh;

use embedded_storage::Storage;
use embedded_storage::nor_flash::NorFlash;
use orv3_common::can::Trouble;
use orv3_common::sbs::CELL_GROUPS;
use orv3_common::time::{Held, Instant, Micros, Tick};
use orv3_common::units::{DeciCelsius, Milliamps};

use charging::Charging;
use fault_table::{FaultInputs, THERMAL_MISMATCH, V2Faults};
use soh::TestPhase;

use crate::battery::cells::{CellTemperatures, Cells, PackReadings};
use crate::battery::gauge::Gauge;
use crate::battery::leak::LeakWatch;
use crate::battery::pack::{self, Pack, PackInputs};
use crate::battery::soh_measurement::Measurement;
use crate::battery::{balancer, design};
use crate::memory::{Contents, LifeRecord, Memory};
use crate::options::Options;
use crate::protection::CellSignals;
use crate::state::State;
use crate::update::{UpdateInputs, Updater};
use crate::{Fault, Identity};

/// Contacts bounce, and the 12 V may blink when a module takes over.
const SETTLING: Micros = Micros::from_millis(100);
const DISCHARGING: Milliamps = Milliamps(-1000);
/// The Protection pin acts after the other protections (3).
const PROTECTION_TRIP: DeciCelsius = DeciCelsius(800);
const PROTECTION_RELEASE: DeciCelsius = DeciCelsius(650);
const PROTECTION_DELAY: Micros = Micros::from_secs(1);
/// The power module ends a backup after this long.
const BACKUP_TIME: Micros = Micros::from_secs(90);
const SAVE_PERIOD: Micros = Micros::from_hours(1);

/// The latest measurements.
#[derive(Clone, Copy, Debug, Default)]
pub struct Inputs {
    /// Insert is low.
    pub inserted: bool,
    /// The power module's 12 V is there.
    pub has_12_volts: bool,
    /// The cell monitor, unless it does not answer.
    pub pack: Option<PackReadings<CELL_GROUPS>>,
}

/// What the shell must apply after a step. A signal is `true` when asserted: low, but for Sleep.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs)] // Each is the pin or LED of that name.
pub struct Outputs {
    pub sleep: bool,
    pub charge_enable: bool,
    pub stop_discharge: bool,
    pub end_of_life: bool,
    pub fail: bool,
    pub soh_check: bool,
    pub protection: bool,
    pub green: bool,
    pub red: bool,
    pub amber: bool,
    /// The switch in the charge line is closed.
    pub charge_switch: bool,
    /// The cell groups to bleed, one bit each.
    pub bleed: u16,
    /// The microcontroller is to restart.
    pub restart: bool,
    /// When the next timer runs out.
    pub deadline: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SleepState {
    Asleep,
    /// Asleep because the charger gave nothing (E16). Insert or the 12 V must go before
    /// the battery wakes again.
    ChargerFailed,
    Awake,
}

/// One V2 battery. Like [`crate::Bbu`], it does no I/O and reads no clock.
#[derive(Debug)]
pub struct Battery {
    options: Options,
    identity: Identity,
    memory: Memory,
    life: LifeRecord,
    saved: LifeRecord,
    gauge: Gauge,
    pack: Pack,
    /// Whether the pack is too empty, too cold or too hot for a whole backup.
    shortfall: Option<Trouble>,
    /// There is a `shortfall`, the temperature sensors disagree, or the memory has failed.
    falls_short: bool,
    leak: LeakWatch,
    faults: V2Faults,
    updater: Option<Updater>,
    cells: Option<Cells<CELL_GROUPS>>,
    temperatures: CellTemperatures,
    sleep_state: SleepState,
    powered: Held,
    unpowered: Held,
    removed: Held,
    is_out: bool,
    overheated: Held,
    charging: Charging,
    test: TestPhase,
    /// What the test started from, if the cells were at rest then.
    measurement: Option<Measurement<CELL_GROUPS>>,
    port: smbus::Port,
    outputs: Outputs,
    now: Instant,
}

impl Battery {
    /// Starts asleep, with what its memory holds. The policy in `options` is not used.
    pub fn boot(options: Options, storage: &mut impl Storage, now: Instant) -> Self {
        let mut pack = Pack::new(&design::V2);
        let (memory, stored) = Memory::open(storage, &mut pack, now);
        let mut gauge = Gauge::default();
        stored.life.apply_to(&mut pack, &mut gauge);
        Self {
            identity: stored.identity,
            memory,
            life: stored.life,
            saved: stored.life,
            gauge,
            pack,
            shortfall: None,
            falls_short: false,
            leak: LeakWatch::default(),
            faults: V2Faults::new(stored.life.permanent),
            updater: options.installed.map(|installed| Updater::new(installed, now)),
            cells: None,
            temperatures: CellTemperatures::default(),
            sleep_state: SleepState::Asleep,
            powered: Held::default(),
            unpowered: Held::default(),
            removed: Held::default(),
            is_out: false,
            overheated: Held::default(),
            charging: Charging::default(),
            test: TestPhase::default(),
            measurement: None,
            port: smbus::Port::default(),
            outputs: Outputs { sleep: true, ..Outputs::default() },
            now,
            options,
        }
    }

    /// Takes new measurements, and decides what to drive. Every 20 ms is often enough.
    pub fn step(&mut self, inputs: &Inputs, now: Instant) -> &Outputs {
        let elapsed = now - self.now;
        self.now = now;
        let tick = &mut Tick::new(now);
        self.cells = inputs.pack.as_ref().and_then(Cells::check);
        self.temperatures = CellTemperatures::check(inputs.pack.as_ref());
        self.gauge.step(self.cells.as_mut(), self.outputs.charge_switch, &self.pack, elapsed);
        self.update_readiness(elapsed);
        if self.is_awake() {
            self.life.service_time += elapsed;
        }
        self.wake_or_sleep(inputs, tick);
        self.protect(inputs, elapsed, tick);
        self.step_test(elapsed, tick);
        self.step_charging(tick);
        self.save();
        self.drive(tick);
        &self.outputs
    }

    /// What the last step decided.
    pub const fn outputs(&self) -> &Outputs {
        &self.outputs
    }

    /// Reads or writes at most one page of the EEPROM. Returns whether to call again.
    ///
    /// An EEPROM that could not be read at the start is tried again, and then read all at once.
    pub fn service_memory(&mut self, storage: &mut impl Storage) -> bool {
        if let Some(stored) = self.memory.read_again(storage, &mut self.pack, self.now) {
            self.adopt(stored);
            return true;
        }
        self.memory.service(storage, &self.pack.profile, self.now)
    }

    /// Does a little of an update's work on the flash. Returns whether to call again.
    pub fn service_flash(&mut self, flash: &mut impl NorFlash) -> bool {
        self.updater.as_mut().is_some_and(|updater| updater.service(flash))
    }

    /// What the battery is doing, in the terms of a V3 unit. The estimation time counts as standby.
    pub fn state(&self) -> State {
        match self.outputs {
            Outputs { sleep: true, .. } => State::Sleep,
            Outputs { fail: true, .. } => State::Fault,
            Outputs { stop_discharge: true, .. } => State::NotReady,
            Outputs { soh_check: true, .. } if self.is_discharging() => State::SohTest,
            _ if self.is_discharging() => State::Backup,
            Outputs { charge_enable: true, .. } => State::Charge,
            _ => State::Standby,
        }
    }

    /// The faults that are active.
    pub fn faults(&self) -> impl Iterator<Item = Fault> + use<> {
        self.faults.active().iter()
    }

    /// Takes on a memory that could not be read at the start. What has happened since then counts on top.
    fn adopt(&mut self, stored: Contents) {
        self.identity = stored.identity;
        self.faults.adopt(stored.life.permanent);
        stored.life.apply_to(&mut self.pack, &mut self.gauge);
        self.life =
            LifeRecord { service_time: stored.life.service_time + self.life.service_time, ..stored.life };
        self.saved = stored.life;
        self.test = TestPhase::default();
        self.outputs.deadline = self.now;
    }

    fn update_readiness(&mut self, elapsed: Micros) {
        let inputs = PackInputs {
            cells: self.cells.as_ref(),
            temperatures: &self.temperatures,
            inlet: None,
            are_trusted: !self.faults.has_latched(),
            service_time: self.life.service_time,
        };
        self.pack.step(&inputs, elapsed);
        if self.pack.has_just_updated() || self.cells.is_none() {
            let backup = self.pack.backup(BACKUP_TIME);
            self.shortfall = pack::shortfall(backup, BACKUP_TIME, self.falls_short, &self.temperatures);
            self.pack.rate(&soh::REQUIREMENT);
        }
        // The forecast rests on these sensors, and their fault takes minutes to latch.
        let sensors_disagree = self.temperatures.spread().is_some_and(|apart| apart >= THERMAL_MISMATCH);
        // A permanent fault could be in a memory that cannot be read.
        self.falls_short = self.shortfall.is_some() || sensors_disagree || self.memory.has_failed();
    }

    fn protect(&mut self, inputs: &Inputs, elapsed: Micros, tick: &mut Tick) {
        let fault_inputs = FaultInputs {
            pack: CellSignals {
                cells: self.cells.as_ref(),
                settled: balancer::settled(self.cells.as_ref(), &self.gauge),
                temperatures: &self.temperatures,
            },
            monitor: inputs.pack.as_ref(),
            driven: &self.outputs,
            charged_for: self.charging.flowed_for(self.now),
            memory_failed: self.memory.has_failed(),
            leaks: self.leak.step(self.cells.as_ref(), &self.gauge, &self.pack, self.now),
        };
        self.faults.step(&fault_inputs, elapsed, tick);
    }

    fn step_charging(&mut self, tick: &mut Tick) {
        let may_charge = self.is_awake()
            && !self.faults.has_latched()
            && self.faults.stopping_charge().is_empty()
            && !self.memory.has_failed()
            && !self.temperatures.is_too_cold(DeciCelsius(0))
            && !self.is_discharging()
            && !self.test.is_under_way();
        let cells = if may_charge { self.cells } else { None };
        if self.charging.step(cells, tick).is_err() {
            self.sleep_state = SleepState::ChargerFailed;
        }
    }

    fn is_awake(&self) -> bool {
        self.sleep_state == SleepState::Awake
    }

    fn is_discharging(&self) -> bool {
        self.cells.is_some_and(|cells| cells.current <= DISCHARGING)
    }

    fn stops_discharge(&self) -> bool {
        self.faults.has_latched() || !self.faults.stopping_discharge().is_empty()
    }

    fn wake_or_sleep(&mut self, inputs: &Inputs, tick: &mut Tick) {
        let is_powered = inputs.inserted && inputs.has_12_volts;
        let powered = self.powered.after(SETTLING, is_powered, tick);
        let unpowered = self.unpowered.after(SETTLING, !is_powered, tick);
        self.sleep_state = match self.sleep_state {
            _ if unpowered => SleepState::Asleep,
            SleepState::Asleep if powered => SleepState::Awake,
            unchanged => unchanged,
        };
        let is_out = self.removed.after(SETTLING, !inputs.inserted, tick);
        let is_back_in = self.is_out && !is_out;
        self.is_out = is_out;
        // Faults are cleared only when the battery is put back, so that their delays can
        // run out while it is out.
        if is_back_in {
            self.faults.clear_all_but_permanent();
        }
        // The first test is scheduled while the battery is out, since no service time
        // passes until it is back in (6.8, 10).
        if is_out {
            self.charging = Charging::default();
            self.test = TestPhase::default();
            self.life.soh.due =
                self.life.service_time + Micros::from_hours(self.identity.first_soh_delay.into());
        }
    }

    /// The counters are worth a page of their own only hourly.
    fn save(&mut self) {
        self.life.permanent = self.faults.permanent();
        self.life.delivered = self.gauge.delivered();
        self.life.pack = self.pack.record;
        let but_for_counters = LifeRecord {
            service_time: self.saved.service_time,
            delivered: self.saved.delivered,
            ..self.life
        };
        let has_changed = but_for_counters != self.saved;
        let is_due = self.life.service_time - self.saved.service_time >= SAVE_PERIOD;
        if has_changed || is_due {
            self.saved = self.life;
            self.memory.save_life(self.life);
        }
    }

    fn drive(&mut self, tick: &mut Tick) {
        let awake = self.is_awake();
        let fail = self.faults.has_latched();
        let end_of_life = self.life.end_of_life;
        let limit = if self.outputs.protection { PROTECTION_RELEASE } else { PROTECTION_TRIP };
        let is_hot = self.temperatures.hottest().map_or(self.outputs.protection, |hottest| hottest >= limit);
        let protection = self.overheated.after(PROTECTION_DELAY, is_hot, tick);
        let may_bleed = awake && !fail && !self.test.is_under_way();
        let bleed =
            if may_bleed { balancer::bleed(self.cells.as_ref(), &self.gauge, self.outputs.bleed) } else { 0 };
        let update_inputs = UpdateInputs {
            discharging: self.is_discharging(),
            is_awake: awake,
            reads_cells: self.cells.is_some(),
            memory: &self.memory,
        };
        self.memory.wake_for_retry(tick);
        self.outputs = Outputs {
            sleep: !awake,
            charge_enable: awake && self.charging.is_enabled(),
            charge_switch: self.charging.switch_is_closed(tick) && awake,
            stop_discharge: awake && self.stops_discharge(),
            end_of_life: awake && end_of_life,
            fail: awake && fail,
            soh_check: awake && self.test.is_requested(),
            protection,
            green: awake && !fail,
            red: awake && fail,
            amber: awake && end_of_life && !fail,
            bleed,
            restart: self.updater.as_mut().is_some_and(|updater| updater.step(&update_inputs, tick)),
            deadline: tick.deadline(),
        };
    }
}
