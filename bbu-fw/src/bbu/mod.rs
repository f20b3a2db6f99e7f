//! The unit as a whole: one step runs each part in turn.

mod drive;

use embedded_storage::Storage;
use embedded_storage::nor_flash::NorFlash;
use orv3_common::address::{BbuAddress, RackAddress, Slot};
use orv3_common::can::{Frame, STATUS_TIMEOUT, Status};
use orv3_common::pack::report::{Flags, Report};
use orv3_common::registers::Register;
use orv3_common::time::{Instant, Micros, Tick};
use orv3_common::units::DeciCelsius;

use crate::balancer;
use crate::charger::{Cause, Charger, Conditions};
use crate::cross_check::{CrossCheck, CrossCheckInputs};
use crate::discharger::{Discharger, Output};
use crate::fan::Fan;
use crate::faults::{Evidence, Fault, V3Faults};
use crate::gauge::{self, Gauge};
use crate::identity::{Identity, Options, Policy};
use crate::io::{Converter, Inputs, Outputs};
use crate::leak::LeakWatch;
use crate::level_change::LevelChange;
use crate::logbook::Logbook;
use crate::memory::Memory;
use crate::mode::{Decision, Mode, Modes, Situation};
use crate::offsets::Offsets;
use crate::pack::{Pack, PackInputs, SHAVE_RESERVE_SECONDS};
use crate::peers::Peers;
use crate::readiness::Readiness;
use crate::readings::Readings;
use crate::self_test::SelfTest;
use crate::settings::{Control, Settings};
use crate::soh::{self, Soh, Surroundings};
use crate::timer::{Edge, Pulse};
use crate::update::{Circumstances, Updater};

/// The reference design backs up again only with this many seconds left, and cells this cool.
const SECOND_BACKUP: (f32, DeciCelsius) = (90.0, DeciCelsius::from_degrees(65));

/// What the unit is doing, as register 106 reports it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "link", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum State {
    /// Off the bus, and silent.
    Sleep = 0,
    /// Ready.
    Standby = 1,
    /// Ready, and charging.
    Charge = 2,
    /// Carrying the rack through an outage.
    Backup = 3,
    /// The backup time is used up, and AC is still away.
    Spent = 4,
    /// In a forced discharge.
    Shave = 5,
    /// Handing the load back after a forced discharge.
    Handover = 6,
    /// Discharging for its SOH test.
    SohTest = 7,
    /// On, but carrying nothing, during an SOH test.
    Assist = 8,
    /// Told not to discharge.
    Detached = 9,
    /// A fault that will clear by itself forbids discharging.
    NotReady = 10,
    /// A permanent or latched fault forbids discharging.
    Fault = 11,
}

/// One battery backup unit.
#[derive(Debug)]
pub struct Bbu {
    pub(crate) options: Options,
    pub(crate) identity: Identity,
    pub(crate) settings: Settings,
    pub(crate) memory: Memory,
    pub(crate) logbook: Logbook,
    pub(crate) readings: Readings,
    pub(crate) gauge: Gauge,
    pub(crate) faults: V3Faults,
    pub(crate) peers: Peers,
    offsets: Offsets,
    pub(crate) modes: Modes,
    pub(crate) charger: Charger,
    pub(crate) soh: Soh,
    pub(crate) updater: Option<Updater>,
    pub(crate) outputs: Outputs,
    pub(crate) now: Instant,
    pub(crate) pack: Pack,
    pub(crate) readiness: Readiness,
    pub(crate) self_test: SelfTest,
    cross_check: CrossCheck,
    leak: LeakWatch,
    discharger: Discharger,
    level_change: LevelChange,
    fan: Fan,
    /// Read from the pins on waking. `None` while asleep, and outside a shelf.
    address: Option<BbuAddress>,
    woke: Instant,
    pub(crate) status: Status,
    check_button: Edge,
    health_check: Pulse,
    reset_rose: Option<Instant>,
}

impl Bbu {
    /// Starts asleep, with what its memory holds.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn boot(options: Options, storage: &mut impl Storage, now: Instant) -> Self {
        let mut pack = Pack::new(&crate::design::V3);
        let (memory, stored) = Memory::open(storage, &mut pack, now);
        let mut gauge = Gauge::default();
        stored.life.apply_to(&mut pack, &mut gauge);
        Self {
            identity: stored.identity,
            settings: stored.settings,
            memory,
            logbook: Logbook::new(stored.life),
            readings: Readings::default(),
            gauge,
            faults: V3Faults::new(stored.life.permanent),
            peers: Peers::default(),
            offsets: Offsets::default(),
            modes: Modes::default(),
            charger: Charger::new(options.policy),
            soh: Soh::new(stored.life.soh),
            updater: options.installed.map(|installed| Updater::new(installed, now)),
            outputs: Outputs::default(),
            now,
            pack,
            readiness: Readiness::default(),
            self_test: SelfTest::default(),
            cross_check: CrossCheck::default(),
            leak: LeakWatch::default(),
            discharger: Discharger::default(),
            level_change: LevelChange::default(),
            fan: Fan::default(),
            address: None,
            woke: now,
            status: Status::default(),
            check_button: Edge::default(),
            health_check: Pulse::default(),
            reset_rose: None,
            options,
        }
    }

    /// Takes new measurements, and decides what to drive.
    ///
    /// A takeover is as punctual as the calls are frequent: every 50 µs keeps it within 2 ms ± 0.1.
    pub fn step(&mut self, inputs: &Inputs, now: Instant) -> &Outputs {
        let elapsed = now - core::mem::replace(&mut self.now, now);
        let tick = &mut Tick::new(now);
        self.measure(inputs, elapsed, tick);
        self.protect(elapsed, tick);
        self.step_soh(tick);
        self.judge_reserve(elapsed, tick);
        let decision = self.step_modes(tick);
        let converter = self.step_converter(&decision, elapsed, tick);
        self.drive(converter, &decision, tick);
        self.keep_logbook(decision.outage_began, tick);
        self.outputs.restart |= self.step_update(tick);
        self.outputs.deadline = tick.deadline();
        &self.outputs
    }

    /// What the last step decided.
    pub const fn outputs(&self) -> &Outputs {
        &self.outputs
    }

    /// Takes a frame from the CAN bus.
    pub fn receive_can(&mut self, frame: &Frame, now: Instant) {
        if let Some(own) = self.address {
            self.peers.hear(frame, own, now);
        }
    }

    /// The frame to send now, if there is one.
    pub fn transmit_can(&mut self, now: Instant) -> Option<Frame> {
        self.peers.announce(self.status, self.address?, now)
    }

    /// Reads or writes at most one page of the EEPROM. Returns whether to call again.
    ///
    /// An EEPROM that could not be read at the start is tried again, and then read all at once.
    pub fn service_memory(&mut self, storage: &mut impl Storage) -> bool {
        if !self.is_discharging()
            && let Some(stored) = self.memory.read_again(storage, &mut self.pack, self.now)
        {
            self.adopt(stored);
            return true;
        }
        self.memory.service(storage, &self.pack.profile, self.now)
    }

    /// Does a little of an update's work on the flash. Returns whether to call again.
    pub fn service_flash(&mut self, flash: &mut impl NorFlash) -> bool {
        self.updater.as_mut().is_some_and(|updater| updater.service(flash))
    }

    /// Where the unit answers. `None` while it sleeps.
    pub const fn address(&self) -> Option<BbuAddress> {
        self.address
    }

    /// What the unit is doing.
    pub fn state(&self) -> State {
        match self.modes.mode() {
            Mode::Sleep => State::Sleep,
            Mode::Fault => State::Fault,
            _ if self.faults.out_of_service() => State::Fault,
            Mode::Spent => State::Spent,
            _ if self.settings.control() == Control::ForcedDetach => State::Detached,
            _ if !self.may_discharge() => State::NotReady,
            Mode::Standby if self.outputs.converter.is_charging() => State::Charge,
            Mode::Standby => State::Standby,
            Mode::Backup => State::Backup,
            Mode::Shave => State::Shave,
            Mode::Handover => State::Handover,
            Mode::Test => State::SohTest,
            Mode::Assist => State::Assist,
        }
    }

    /// The faults that are active.
    pub fn faults(&self) -> impl Iterator<Item = Fault> + use<> {
        self.faults.active().iter()
    }

    pub(crate) const fn may_discharge(&self) -> bool {
        self.faults.stopping_discharge().is_empty()
    }

    pub(crate) fn is_faulted(&self) -> bool {
        !self.may_discharge() || !self.faults.stopping_charge().is_empty()
    }

    /// Whether it would take part in a backup, even if it could not give a whole one.
    pub(crate) fn can_discharge(&self) -> bool {
        !matches!(
            self.state(),
            State::Sleep | State::Fault | State::Spent | State::Detached | State::NotReady
        )
    }

    /// The self-test gives the bus nothing, and does not count.
    #[cfg_attr(target_os = "none", inline(never))]
    pub(crate) const fn is_discharging(&self) -> bool {
        self.outputs.converter.is_discharging() && !self.self_test.is_running()
    }

    pub(crate) fn is_end_of_life(&self) -> bool {
        match self.settings.overridden(Register::EolThreshold) {
            Some(threshold) => self.soh.record.count > 0 && self.gauge.health().0 < threshold as i32,
            None => self.pack.is_rated_under(soh::duty(&self.settings).seconds),
        }
    }

    pub(crate) fn pack_report(&self) -> [u16; Report::WORDS] {
        let mut report = self.pack.report(&soh::duty(&self.settings));
        report.flags.set(Flags::SAVING, self.memory.is_saving_profile());
        report.encode()
    }

    pub(crate) fn is_updating(&self) -> bool {
        self.updater.as_ref().is_some_and(Updater::is_under_way)
    }

    fn step_update(&mut self, tick: &mut Tick) -> bool {
        let circumstances = Circumstances {
            discharging: self.is_discharging(),
            works: self.modes.mode() != Mode::Sleep
                && self.readings.cells.is_some()
                && !self.memory.has_failed(),
            all_saved: self.memory.is_idle(),
        };
        self.updater.as_mut().is_some_and(|updater| updater.step(&circumstances, tick))
    }

    /// Units that do not hear each other cannot tell who holds the bus at 51 V.
    pub(crate) fn may_shave(&self) -> bool {
        self.readiness.promises(SHAVE_RESERVE_SECONDS)
            && !self.readiness.pack_falls_short()
            && !self.misses_a_shelf()
            && !self.faults.active().contains(Fault::CanSilent)
    }

    /// A unit that has just woken has not heard the others yet.
    pub(crate) fn has_heard_the_others(&self, tick: &mut Tick) -> bool {
        tick.reached(self.woke + STATUS_TIMEOUT)
    }

    /// A unit that hears nobody at all knows only that its own CAN has failed.
    fn misses_a_shelf(&self) -> bool {
        let heard = self.peers.len();
        heard > 0 && heard + 1 + Slot::COUNT <= self.settings.get(Register::PlannedUnits) as usize
    }

    fn measure(&mut self, inputs: &Inputs, elapsed: Micros, tick: &mut Tick) {
        let mut corrected = *inputs;
        let all_are_idle = !self.is_discharging() && !self.peers.any(|peer| peer.discharging);
        self.offsets.correct(&mut corrected.power, all_are_idle);
        self.readings = Readings::check(&corrected);
        let converter_ran = self.is_discharging() || self.outputs.converter.is_charging();
        self.gauge.step(self.readings.cells.as_mut(), converter_ran, &self.pack, elapsed);
        let is_fan_slow = self.faults.active().contains(Fault::FanSlow);
        let pack_inputs = PackInputs {
            cells: self.readings.cells.as_ref(),
            temperatures: &self.readings.cell_temperatures,
            inlet: if is_fan_slow { None } else { self.readings.board.map(|board| board.inlet) },
            are_trusted: !self.doubts_a_sensor(),
            service_time: self.logbook.service_time,
        };
        self.pack.step(&pack_inputs, elapsed);
        if self.is_discharging() {
            let for_test = matches!(self.modes.mode(), Mode::Test | Mode::Assist);
            let cause = if for_test { Cause::Routine } else { Cause::Discharge };
            self.charger.discharged(cause, &self.readings, elapsed, self.now);
        }
        if self.modes.mode() != Mode::Sleep {
            self.logbook.service_time += elapsed;
        }
        self.settings.expire(tick);
        self.peers.expire(tick);
    }

    fn protect(&mut self, elapsed: Micros, tick: &mut Tick) {
        let expects_peers = self.address.is_some() && self.settings.get(Register::PlannedUnits) > 1;
        let inputs = CrossCheckInputs {
            readings: &self.readings,
            driven: &self.outputs,
            peers: &self.peers,
            rack: self.address.unwrap_or_default().rack,
            modes: &self.modes,
            share_is_broken: self.discharger.share_is_broken(),
            is_trimmed_fully_up: self.discharger.is_trimmed_fully_up(),
            failed_self_test: self.self_test.has_just_failed(),
        };
        let doubts = self.cross_check.step(&inputs, elapsed, tick);
        let evidence = Evidence {
            doubts,
            checks_ac: self.modes.is_checking_ac(tick),
            rested: self.gauge.rested() >= gauge::REST_TIME,
            leaks: self.leak.step(self.readings.cells.as_ref(), &self.gauge, &self.pack, self.now),
            readings: &self.readings,
            driven: &self.outputs,
            settled: balancer::settled(self.readings.cells.as_ref(), &self.gauge),
            charge_offered: self.charger.offered(),
            design_capacity: self.gauge.design_capacity(),
            misfits: self.pack.does_not_fit(),
            hears_no_peer: expects_peers && self.peers.len() == 0,
            memory_failed: self.memory.has_failed(),
        };
        let tripped = self.faults.step(&evidence, elapsed, tick);
        self.log_failures(tripped);
    }

    fn step_soh(&mut self, tick: &mut Tick) {
        let surroundings = Surroundings {
            readings: &self.readings,
            settings: &self.settings,
            peers: &self.peers,
            address: self.address.unwrap_or_default(),
            mode: self.modes.mode(),
            awake_for: self.now - self.woke,
            service_time: self.logbook.service_time,
            faulted: self.is_faulted(),
            can_is_silent: self.faults.active().contains(Fault::CanSilent),
            end_of_life: self.is_end_of_life(),
            updating: self.is_updating(),
        };
        self.soh.step(&surroundings, &mut self.gauge, &mut self.pack, &mut self.charger, tick);
    }

    fn step_modes(&mut self, tick: &mut Tick) -> Decision {
        let (enough, cool) = SECOND_BACKUP;
        // At 51 V too few units may carry the whole rack, and a trip would lose them to a backup.
        let overload_looms = self.is_discharging() && self.faults.overload_looms(tick);
        let shaves_too_much = self.modes.mode() == Mode::Shave && overload_looms;
        let situation = Situation {
            readings: &self.readings,
            settings: &self.settings,
            peers: &self.peers,
            pulled: self.outputs.pulls,
            out_of_service: self.faults.out_of_service(),
            only_overloaded: self.faults.only_overloaded(),
            overload_looms,
            misses_a_shelf: self.misses_a_shelf(),
            rack_runs_out: self.readiness.rack_runs_out(),
            may_discharge: self.may_discharge(),
            may_shave: self.may_shave() && !shaves_too_much,
            may_back_up_again: self.options.policy == Policy::ReferenceDesign
                && self.readiness.promises(enough)
                && self.readings.hottest_cell().is_some_and(|hottest| hottest <= cool),
            wants_test: self.soh.wants_discharge(),
        };
        let was_asleep = self.modes.mode() == Mode::Sleep;
        let decision = self.modes.step(&situation, tick);
        match self.modes.mode() {
            Mode::Sleep => (self.address, self.peers) = (None, Peers::default()),
            _ if was_asleep => self.wake(),
            _ => {}
        }
        if decision.join_retry {
            self.faults.join_retry(tick);
        }
        // An order that was not taken up, or is over, must not start a discharge later.
        if self.settings.control() == Control::ForcedDischarge && self.modes.mode() != Mode::Shave {
            self.settings.release_control();
        }
        decision
    }

    fn wake(&mut self) {
        let pins = self.readings.pins;
        self.address = Slot::from_pins(pins.slot_address)
            .map(|slot| RackAddress::from_pins(pins.rack_address).bbu(slot));
        self.woke = self.now;
        self.charger.check_soon();
        self.self_test.run_soon(self.now);
    }

    fn step_converter(&mut self, decision: &Decision, elapsed: Micros, tick: &mut Tick) -> Converter {
        // At 51 V the other BBUs look like PSUs, and charging from them would waste the rack's backup.
        let bus_is_borrowed = self.peers.any(|peer| peer.backup || peer.shave_order);
        let conditions = Conditions {
            readings: &self.readings,
            settings: &self.settings,
            gauge: &self.gauge,
            allowed: self.modes.mode() == Mode::Standby
                && self.faults.stopping_charge().is_empty()
                && !self.soh.is_relaxing()
                && !bus_is_borrowed,
            is_weak: self.faults.active().contains(Fault::ChargerWeak),
        };
        let (charge, completed) = self.charger.step(&conditions, elapsed, tick);
        if completed {
            self.gauge.charge_ended();
        }
        let is_idle = self.modes.mode() == Mode::Standby && charge == Converter::Off && self.can_discharge();
        let output = if self.self_test.step(is_idle, &self.readings, tick) {
            Some(Output::Idle)
        } else {
            decision.output
        };
        let output = self.level_change.step(output, &self.pack, tick);
        // A unit whose current reading is in doubt would only trim itself away from the others.
        let may_trim = !self.faults.active().contains(Fault::CurrentMismatch);
        match self.discharger.step(output, may_trim, &self.readings, &self.peers, elapsed, tick) {
            Converter::Off => charge,
            discharge => discharge,
        }
    }
}
