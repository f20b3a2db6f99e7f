//! What the unit shows after each step: its pins, its LEDs and its status on CAN.

use orv3_common::can::{Status, Trouble};
use orv3_common::registers::Register;
use orv3_common::time::{Instant, Micros, Tick};
use orv3_common::units::Percent;

use super::Bbu;
use crate::battery::balancer;
use crate::state::State;
use crate::v3::io::{Converter, Outputs, Pulls};
use crate::v3::leds::{LedInputs, Leds};
use crate::v3::mode::{Mode, ModeOutputs, StopReason};
use crate::v3::power::discharger::TAKEOVER;
use crate::v3::settings::Control;

/// Below this the LOW V LED is lit (8.5).
const LOW_CHARGE: Percent = Percent(30);
/// How long the CHK button lights the LEDs (4.14).
const HEALTH_CHECK_TIME: Micros = Micros::from_secs(10);
/// A pulse on BBU_Reset counts if it is this long (4.12), so neither a glitch nor a stuck line does.
const RESET_PULSE: core::ops::RangeInclusive<Micros> = Micros::from_secs(1)..=Micros::from_secs(2);

impl Bbu {
    pub(super) fn drive(&mut self, converter: Converter, mode_outputs: &ModeOutputs, tick: &mut Tick) {
        self.outputs.converter = converter;
        self.status = self.compose_status(mode_outputs);
        let awake = self.modes.mode() != Mode::Sleep;
        // A failed pack may be on fire, and is given no air (4.10).
        let running = awake && self.faults.permanent().is_empty();
        let least_duty = Percent(self.settings.get(Register::FanOverride) as i32);
        let may_bleed = running && self.modes.mode() == Mode::Standby && !self.soh.is_relaxing();
        let cells = self.readings.cells.as_ref();
        let bleed = if may_bleed { balancer::bleed(cells, &self.gauge, self.outputs.bleed) } else { 0 };
        let working = if self.self_test.is_running() { Converter::Off } else { converter };
        self.outputs = Outputs {
            converter,
            on_outage: matches!(self.state(), State::Standby | State::Charge).then_some(TAKEOVER),
            isolate_pack: !self.faults.permanent().is_empty(),
            pulls: Pulls {
                sync_start: mode_outputs.sync_start,
                sync_stop: mode_outputs.sync_stop,
                soh: self.soh.pulls_soh_line(),
                siren: mode_outputs.siren,
                redundancy_lost: awake && !self.is_redundant(tick),
            },
            alert: !self.status.ready,
            bleed,
            fan: if running { self.fan.duty(&self.readings, working, least_duty) } else { Percent(0) },
            leds: self.leds(awake, tick),
            restart: self.reset_pulse_ended(),
            deadline: Instant::NEVER,
        };
    }

    fn compose_status(&self, mode_outputs: &ModeOutputs) -> Status {
        let mode = self.modes.mode();
        let mut status = Status::default();
        let trouble = self.trouble();
        status.ready = self.can_discharge() && trouble.is_none_or(Trouble::is_a_wire);
        status.trouble = trouble.map_or(0, |trouble| trouble as u8);
        status.discharging = self.is_discharging();
        status.charging = self.outputs.converter.is_charging();
        status.siren = mode_outputs.siren;
        status.soh_test = self.soh.pulls_soh_line();
        status.faulted = self.is_faulted();
        status.end_of_life = self.is_end_of_life();
        status.updating = self.is_updating();
        status.standby = matches!(self.state(), State::Standby | State::Assist) && !self.soh.is_relaxing();
        status.charged = self.charger.is_charged();
        status.backup = self.modes.is_in_outage();
        status.normal_output = !self.readings.pins.vout_sel || self.modes.has_fallen_back_to_48_volts();
        status.running_out = self.readiness.is_running_out();
        status.shave_order = mode == Mode::Shave && self.settings.control() == Control::ForcedDischarge;
        status.handover = mode == Mode::Handover;
        status.stop_vote = mode_outputs.vote.is_some();
        status.time_up = mode_outputs.vote == Some(StopReason::TimeUp);
        status.charge = self.gauge.relative().map_or(u8::MAX, |charge| charge.0 as u8);
        status.soh_ticket = self.soh.ticket();
        status.set_measurements(self.readings.bus, self.readings.power.output_current);
        status
    }

    /// Whether this unit and every other that is planned could give a whole backup (4.13.11).
    fn is_redundant(&self, tick: &mut Tick) -> bool {
        let sound = |status: &Status| status.ready && !status.end_of_life;
        let planned = self.settings.get(Register::PlannedUnits) as usize;
        let enough = self.peers.count(sound) + 1 >= planned;
        sound(&self.status) && (enough || !self.has_heard_the_others(tick))
    }

    fn leds(&mut self, awake: bool, tick: &mut Tick) -> Leds {
        let shown = LedInputs {
            ready: self.status.ready,
            updating: self.status.updating,
            charging: self.status.charging,
            discharging: self.status.discharging,
            low_charge: self.gauge.relative().is_some_and(|charge| charge < LOW_CHARGE),
            end_of_life: self.status.end_of_life,
            permanent_fault: !self.faults.permanent().is_empty(),
            other_fault: !self.faults.active().is_empty(),
            locate: self.settings.get(Register::LedOverride) != 0,
        };
        if self.check_button.rose(self.readings.pins.check_button) && !awake {
            self.health_check.start(HEALTH_CHECK_TIME, self.now);
        }
        match (awake, self.health_check.is_on(tick)) {
            (true, _) => shown.leds(),
            (false, true) => shown.health_check(),
            (false, false) => Leds::default(),
        }
    }

    fn reset_pulse_ended(&mut self) -> bool {
        if self.readings.pins.reset {
            self.reset_rose.get_or_insert(self.now);
            return false;
        }
        let Some(rose) = self.reset_rose.take() else { return false };
        RESET_PULSE.contains(&(self.now - rose))
    }
}
