//! [`Bbu`], which owns every part of a V3 unit and wires them together.
//!
//! `step` runs the parts in turn, `readiness` judges whether a whole backup can be given, `drive` sets
//! the outputs, and `logbook` decides what is stored.

mod drive;
mod logbook;
mod readiness;
mod step;

use embedded_storage::Storage;
use embedded_storage::nor_flash::NorFlash;
use orv3_common::address::{BbuAddress, Slot};
use orv3_common::can::{Frame, STATUS_TIMEOUT, Status};
use orv3_common::pack::report::{Flags, Report};
use orv3_common::registers::Register;
use orv3_common::time::{Instant, Tick};

use logbook::Logbook;
pub(super) use logbook::RecordKind;
use readiness::Readiness;

use crate::battery::design;
use crate::battery::gauge::Gauge;
use crate::battery::leak::LeakWatch;
use crate::battery::pack::{Pack, SHAVE_RESERVE_SECONDS};
use crate::identity::Identity;
use crate::memory::Memory;
use crate::options::Options;
use crate::protection::Fault;
use crate::state::State;
use crate::timer::{Edge, Pulse};
use crate::update::Updater;
use crate::v3::io::Outputs;
use crate::v3::leds::Leds;
use crate::v3::mode::{Mode, Modes};
use crate::v3::peers::Peers;
use crate::v3::power::charger::Charger;
use crate::v3::power::discharger::Discharger;
use crate::v3::power::fan::Fan;
use crate::v3::power::level_change::LevelChange;
use crate::v3::power::self_test::SelfTest;
use crate::v3::protection::cross_check::CrossCheck;
use crate::v3::protection::table::V3Faults;
use crate::v3::sensing::offsets::Offsets;
use crate::v3::sensing::readings::Readings;
use crate::v3::settings::{Control, Settings};
use crate::v3::soh::{self, Soh};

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
        let mut pack = Pack::new(&design::V3);
        let (memory, stored) = Memory::open(storage, &mut pack, now);
        let mut gauge = Gauge::default();
        stored.life.apply_to(&mut pack, &mut gauge);
        // A board sends this to the pack before the first step.
        let isolate_pack = !stored.life.permanent.is_empty();
        Self {
            identity: stored.identity,
            settings: Settings::decode(stored.settings.as_ref()),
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
            outputs: Outputs { isolate_pack, ..Outputs::default() },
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

    /// What the last step decided.
    pub const fn outputs(&self) -> &Outputs {
        &self.outputs
    }

    /// Takes a frame from the CAN bus.
    pub fn receive_can(&mut self, frame: &Frame, now: Instant) {
        if let Some(own) = self.address {
            self.peers.receive(frame, own, now);
        }
    }

    /// The frame to send now, if there is one.
    pub fn transmit_can(&mut self, now: Instant) -> Option<Frame> {
        self.peers.frame_to_send(self.status, self.address?, now)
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

    /// The block that a board leaves for a debugger.
    #[doc(hidden)]
    pub fn debug_status(&self) -> [u32; 4] {
        let Leds { ok, low_voltage, end_of_life, fault } = self.outputs.leds;
        self.state()
            .debug_status([ok as u8, low_voltage as u8, end_of_life as u8, fault as u8], self.faults.active())
    }

    pub(crate) const fn may_discharge(&self) -> bool {
        self.faults.stopping_discharge().is_empty()
    }

    pub(crate) fn is_faulted(&self) -> bool {
        !self.may_discharge() || !self.faults.stopping_charge().is_empty()
    }

    /// Whether the unit would take part in a backup, even if it could not give a whole one.
    pub(crate) fn can_discharge(&self) -> bool {
        !matches!(
            self.state(),
            State::Sleep | State::Fault | State::Spent | State::Detached | State::NotReady
        )
    }

    /// Whether the discharger is on. The self-test gives the bus nothing, and does not count.
    #[cfg_attr(target_os = "none", inline(never))]
    pub(crate) const fn is_discharging(&self) -> bool {
        self.outputs.converter.is_discharging() && !self.self_test.is_running()
    }

    pub(crate) fn is_end_of_life(&self) -> bool {
        match self.settings.overridden(Register::EolThreshold) {
            Some(threshold) => self.soh.record.count > 0 && self.gauge.health().0 < threshold as i32,
            None => self.pack.is_rated_under(soh::backup_requirement(&self.settings).seconds),
        }
    }

    pub(crate) fn pack_report(&self) -> [u16; Report::WORDS] {
        let mut report = self.pack.report(&soh::backup_requirement(&self.settings));
        report.flags.set(Flags::SAVING, self.memory.is_saving_profile());
        report.encode()
    }

    pub(crate) fn is_updating(&self) -> bool {
        self.updater.as_ref().is_some_and(Updater::is_under_way)
    }

    /// Whether the unit may join a forced discharge. Units that do not hear each other cannot
    /// tell who holds the bus at 51 V.
    pub(crate) fn may_shave(&self) -> bool {
        self.readiness.promises(SHAVE_RESERVE_SECONDS)
            && !self.readiness.pack_falls_short()
            && !self.misses_a_shelf()
            && !self.faults.active().contains(Fault::CanSilent)
    }

    /// Whether the unit has been awake for long enough to have heard every other on CAN.
    pub(crate) fn has_heard_the_others(&self, tick: &mut Tick) -> bool {
        tick.reached(self.woke + STATUS_TIMEOUT)
    }

    /// Whether a shelf's worth of the planned units is silent. A unit that hears nobody at all knows only
    /// that its own CAN has failed.
    fn misses_a_shelf(&self) -> bool {
        let heard = self.peers.len();
        let planned = self.settings.get(Register::PlannedUnits) as usize;
        heard > 0 && heard + 1 + Slot::COUNT <= planned
    }
}
