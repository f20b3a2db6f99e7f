//! A chain that is connected runs one SOH test at a time, and one update.

use bbu_fw::Converter;
use orv3_common::modbus::{Pdu, Span};
use orv3_common::registers::mailbox;
use orv3_common::time::Micros;

use super::truth::GroundTruth;
use crate::bbu::v3::Module;
use crate::checks::timing::{is_recent, track_since};
use crate::rack::Rack;

/// A chain may take this long to hear of everybody.
const CONNECTING: Micros = Micros::from_secs(3);
const POLL_PERIOD: Micros = Micros::from_millis(100);

pub(super) struct TurnsCheck {
    /// Since when each unit has been in an update.
    updating_since: Vec<Option<Micros>>,
    /// When some unit last could not be counted on to hear the others.
    last_apart: Option<Micros>,
    next_poll: Micros,
}

fn is_updating(module: &mut Module) -> bool {
    let reply = module.ask(&Pdu::read(Span::new(mailbox::UPDATE_STATUS, 1)));
    let status = reply.as_ref().and_then(|reply| reply.values()?.iter().next());
    status.is_some_and(|status| ![mailbox::status::NORMAL, mailbox::status::FAILED].contains(&status))
}

/// An SOH test shows as a discharge that is limited to less than the unit's rating.
fn is_testing(module: &Module) -> bool {
    matches!(module.converter(), Converter::Discharge { power_limit: Some(limit), .. } if limit.0 < 3000)
}

impl TurnsCheck {
    pub(super) fn new(rack: &Rack) -> Self {
        Self { updating_since: vec![None; rack.modules.len()], last_apart: None, next_poll: Micros::ZERO }
    }

    /// Returns what is wrong, if anything.
    pub(super) fn check(&mut self, rack: &mut Rack, truth: &GroundTruth) -> Option<String> {
        let now = truth.now;
        if truth.units.iter().any(|unit| unit.history.is_damaged || unit.sound_since.is_none()) {
            self.last_apart = Some(now);
        }
        let is_connected = !is_recent(self.last_apart, CONNECTING, now)
            && !is_recent(truth.last_wiring_fault, CONNECTING, now)
            && truth.controller_since.iter().all(|&since| since == Micros::ZERO || now - since >= CONNECTING);
        let tests = rack.modules.iter().filter(|module| is_testing(module)).count();
        let second_update = self.poll_updates(rack, truth);
        if !is_connected {
            return None;
        }
        if tests > 1 { Some(format!("{tests} SOH tests run")) } else { second_update }
    }

    fn poll_updates(&mut self, rack: &mut Rack, truth: &GroundTruth) -> Option<String> {
        let now = truth.now;
        if now < self.next_poll || truth.last_update.is_none() {
            return None;
        }
        self.next_poll = now + POLL_PERIOD;
        // Two updates that begin before either has heard of the other are allowed, since only one of them can go on.
        let is_taken = self.updating_since.iter().flatten().any(|&since| now - since > CONNECTING / 2);
        let mut second = None;
        for (since, module) in self.updating_since.iter_mut().zip(&mut rack.modules) {
            let is_updating = is_updating(module);
            if is_updating && is_taken && since.is_none() {
                second = Some(format!("{:#04x} began a second update", module.address.modbus()));
            }
            track_since(since, is_updating, now);
        }
        second
    }
}
