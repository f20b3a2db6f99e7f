//! One step of the unit: each stage in turn, with the inputs that it takes from the others.

use orv3_common::address::{RackAddress, Slot};
use orv3_common::registers::Register;
use orv3_common::time::{Instant, Micros, Tick};
use orv3_common::units::DeciCelsius;

use super::Bbu;
use crate::battery::pack::PackInputs;
use crate::battery::{balancer, gauge};
use crate::options::Policy;
use crate::protection::{CellSignals, Fault};
use crate::update::UpdateInputs;
use crate::v3::io::{Converter, Inputs, Outputs};
use crate::v3::mode::{Mode, ModeInputs, ModeOutputs};
use crate::v3::peers::Peers;
use crate::v3::power::charger::{ChargeCause, ChargerInputs};
use crate::v3::power::discharger::Output;
use crate::v3::protection::cross_check::CrossCheckInputs;
use crate::v3::protection::table::FaultInputs;
use crate::v3::sensing::readings::Readings;
use crate::v3::settings::Control;
use crate::v3::soh::SohInputs;

/// The reference design backs up again only with this many seconds left, and cells this cool.
const SECOND_BACKUP_SECONDS: f32 = 90.0;
const SECOND_BACKUP_WARMEST: DeciCelsius = DeciCelsius::from_degrees(65);

impl Bbu {
    /// Takes new measurements, and decides what to drive.
    ///
    /// A takeover is as punctual as the calls are frequent: every 50 µs keeps it within 2 ms ± 0.1.
    pub fn step(&mut self, inputs: &Inputs, now: Instant) -> &Outputs {
        let elapsed = now - self.now;
        self.now = now;
        let tick = &mut Tick::new(now);
        self.measure(inputs, elapsed, tick);
        self.protect(elapsed, tick);
        self.step_soh(tick);
        self.update_readiness(elapsed, tick);
        let mode_outputs = self.step_modes(tick);
        let converter = self.step_converter(&mode_outputs, elapsed, tick);
        self.drive(converter, &mode_outputs, tick);
        self.step_logbook(mode_outputs.outage_began, tick);
        self.outputs.restart |= self.step_update(tick);
        self.outputs.deadline = tick.deadline();
        &self.outputs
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
            are_trusted: !self.has_sensor_fault(),
            service_time: self.logbook.service_time,
        };
        self.pack.step(&pack_inputs, elapsed);
        if self.is_discharging() {
            let for_test = matches!(self.modes.mode(), Mode::Test | Mode::Assist);
            let cause = if for_test { ChargeCause::Routine } else { ChargeCause::Discharge };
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
        let discrepancies = self.cross_check.step(&inputs, elapsed, tick);
        let fault_inputs = FaultInputs {
            discrepancies,
            checks_ac: self.modes.is_checking_ac(tick),
            rested: self.gauge.rested() >= gauge::REST_TIME,
            leaks: self.leak.step(self.readings.cells.as_ref(), &self.gauge, &self.pack, self.now),
            readings: &self.readings,
            driven: &self.outputs,
            pack: CellSignals {
                cells: self.readings.cells.as_ref(),
                settled: balancer::settled(self.readings.cells.as_ref(), &self.gauge),
                temperatures: &self.readings.cell_temperatures,
            },
            charge_offered: self.charger.offered(),
            design_capacity: self.gauge.design_capacity(),
            misfits: self.pack.does_not_fit(),
            hears_no_peer: expects_peers && self.peers.len() == 0,
            memory_failed: self.memory.has_failed(),
        };
        let tripped = self.faults.step(&fault_inputs, elapsed, tick);
        self.log_failures(tripped);
    }

    fn step_soh(&mut self, tick: &mut Tick) {
        let inputs = SohInputs {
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
        self.soh.step(&inputs, &mut self.gauge, &mut self.pack, &mut self.charger, tick);
    }

    fn step_modes(&mut self, tick: &mut Tick) -> ModeOutputs {
        let overload_is_near = self.is_discharging() && self.faults.overload_is_near(tick);
        // At 51 V too few units may carry the whole rack, and a trip would lose them to a backup.
        let shaves_too_much = self.modes.mode() == Mode::Shave && overload_is_near;
        let inputs = ModeInputs {
            readings: &self.readings,
            settings: &self.settings,
            peers: &self.peers,
            pulled: self.outputs.pulls,
            out_of_service: self.faults.out_of_service(),
            only_overloaded: self.faults.only_overloaded(),
            overload_is_near,
            misses_a_shelf: self.misses_a_shelf(),
            rack_runs_out: self.readiness.rack_runs_out(),
            may_discharge: self.may_discharge(),
            may_shave: self.may_shave() && !shaves_too_much,
            may_back_up_again: self.options.policy == Policy::ReferenceDesign
                && self.readiness.promises(SECOND_BACKUP_SECONDS)
                && self.readings.hottest_cell().is_some_and(|hottest| hottest <= SECOND_BACKUP_WARMEST),
            wants_test: self.soh.wants_discharge(),
        };
        let was_asleep = self.modes.mode() == Mode::Sleep;
        let mode_outputs = self.modes.step(&inputs, tick);
        if self.modes.mode() == Mode::Sleep {
            self.address = None;
            self.peers = Peers::default();
        } else if was_asleep {
            self.wake();
        }
        if mode_outputs.join_retry {
            self.faults.join_retry(tick);
        }
        // A forced discharge that was refused, or is over, must not start later.
        if self.settings.control() == Control::ForcedDischarge && self.modes.mode() != Mode::Shave {
            self.settings.release_control();
        }
        mode_outputs
    }

    fn wake(&mut self) {
        let pins = self.readings.pins;
        self.address = Slot::from_pins(pins.slot_address)
            .map(|slot| RackAddress::from_pins(pins.rack_address).bbu(slot));
        self.woke = self.now;
        self.charger.check_soon();
        self.self_test.run_soon(self.now);
    }

    fn step_converter(&mut self, mode_outputs: &ModeOutputs, elapsed: Micros, tick: &mut Tick) -> Converter {
        // At 51 V the other BBUs look like PSUs, and charging from them would waste the rack's backup.
        let peers_hold_bus = self.peers.any(|peer| peer.backup || peer.shave_order);
        let inputs = ChargerInputs {
            readings: &self.readings,
            settings: &self.settings,
            gauge: &self.gauge,
            allowed: self.modes.mode() == Mode::Standby
                && self.faults.stopping_charge().is_empty()
                && !self.soh.is_relaxing()
                && !peers_hold_bus,
            is_weak: self.faults.active().contains(Fault::ChargerWeak),
        };
        let (charge, completed) = self.charger.step(&inputs, elapsed, tick);
        if completed {
            self.gauge.charge_ended();
        }
        let is_idle = self.modes.mode() == Mode::Standby && charge == Converter::Off && self.can_discharge();
        let output = if self.self_test.step(is_idle, &self.readings, tick) {
            Some(Output::Idle)
        } else {
            mode_outputs.output
        };
        let output = self.level_change.step(output, &self.pack, tick);
        // A unit whose current reading is in doubt would only trim itself away from the others.
        let may_trim = !self.faults.active().contains(Fault::CurrentMismatch);
        match self.discharger.step(output, may_trim, &self.readings, &self.peers, elapsed, tick) {
            Converter::Off => charge,
            discharge => discharge,
        }
    }

    fn step_update(&mut self, tick: &mut Tick) -> bool {
        let update_inputs = UpdateInputs {
            discharging: self.is_discharging(),
            is_awake: self.modes.mode() != Mode::Sleep,
            reads_cells: self.readings.cells.is_some(),
            memory: &self.memory,
        };
        self.updater.as_mut().is_some_and(|updater| updater.step(&update_inputs, tick))
    }
}
