//! What an operator can tell a BBU to do, and the writes that do it. Every front end goes by this.

use orv3_common::address::Slot;
use orv3_common::modbus::{Exception, Pdu};
use orv3_common::registers::Register;
use orv3_common::rtu::Frame;
use pmc_core::gate::pmm::RESET_SLOT;
use pmc_core::gate::{Answer, Refusal, Source};
use pmc_core::model::notation::Target;
use pmc_core::model::records::Kind;
use pmc_core::profile::Profile;
use serde::{Deserialize, Serialize};

use super::gate_handle::GateStatus;
use super::handles::Handles;

/// Values are as a person writes them, such as `90`, `2min` or `1.5A`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum BbuCommand {
    /// A forced discharge, for this long or for as long as is set.
    Shave(Option<String>),
    Detach(Option<String>),
    /// Ends either of those.
    Normal,
    ChargeLimit(String),
    Locate(bool),
    ClearFaults,
    SohTest,
    /// A pulse on the RESET line.
    Reset,
}

/// Why a BBU did not do as it was told.
pub(crate) struct CommandError {
    /// As Modbus would put it.
    pub(crate) exception: Exception,
    pub(crate) message: String,
}

impl CommandError {
    fn new(exception: Exception, message: impl ToString) -> Self {
        Self { exception, message: message.to_string() }
    }

    /// `None` if the request succeeded.
    fn from_answer(answer: Answer, noun: &str) -> Option<Self> {
        match answer {
            Answer::Reply { pdu, .. } => {
                let exception = pdu.exception()?;
                Some(Self::new(exception, format!("the {noun} answered {exception}")))
            }
            Answer::Refused(refusal) => Some(Self::new(refusal.exception(), format!("refused: {refusal}"))),
            Answer::NoReply | Answer::Broadcast => {
                Some(Self::new(Exception::NO_RESPONSE, "it is empty or silent"))
            }
        }
    }
}

impl BbuCommand {
    /// A slot that fails does not keep the others from being told. The last one's exception stands for all.
    pub(crate) async fn carry_out(
        &self,
        handles: &Handles,
        source: Source,
        slots: &[Slot],
    ) -> Result<(), CommandError> {
        let Some(gate) = handles.gate.status().await else {
            return Err(CommandError::new(Exception::NO_RESPONSE, "the gate has stopped"));
        };
        let writes = self.writes(gate.profile)?;
        for slot in slots {
            gate.slot(slot.get()).map_err(|why| CommandError::new(Exception::ILLEGAL_VALUE, why))?;
        }
        self.check_ac(handles, source)?;
        let mut messages = Vec::new();
        let mut last_exception = None;
        for &slot in slots {
            for request in self.requests(&writes, &gate, slot) {
                let answer = handles.gate.ask_up_to(gate.tries_for(slot), source, request).await;
                if let Some(error) = CommandError::from_answer(answer, gate.profile.kind.noun()) {
                    messages.push(format!("slot {slot}: {}", error.message));
                    last_exception = Some(error.exception);
                    break;
                }
            }
        }
        match last_exception {
            Some(exception) => Err(CommandError::new(exception, messages.join("; "))),
            None => Ok(()),
        }
    }

    /// Whether this kind of module has every setting that the command needs.
    pub(crate) fn is_supported(&self, profile: &Profile) -> bool {
        let can_be_written = |role| profile.map().with_role(role).is_some_and(|entry| entry.write.is_some());
        profile.capabilities.takes_commands
            && self.settings().into_iter().all(|(role, _)| can_be_written(role))
    }

    /// Each setting by its role, with the value if there is one to write.
    fn settings(&self) -> Vec<(Register, Option<&str>)> {
        match self {
            Self::Shave(time) => {
                vec![
                    (Register::ForcedDischargeTime, time.as_deref()),
                    (Register::ControlMode, Some("forced-discharge")),
                ]
            }
            Self::Detach(time) => {
                vec![
                    (Register::DetachTimeout, time.as_deref()),
                    (Register::ControlMode, Some("forced-detach")),
                ]
            }
            Self::Normal => vec![(Register::ControlMode, Some("normal"))],
            Self::ChargeLimit(current) => vec![(Register::ChargeOverride, Some(current))],
            Self::Locate(true) => vec![(Register::LedOverride, Some("1"))],
            Self::Locate(false) => vec![(Register::LedOverride, Some("0"))],
            Self::ClearFaults => vec![(Register::ClearFault, Some("1"))],
            Self::SohTest => vec![(Register::FirstSohDelayOverride, Some("0"))],
            Self::Reset => Vec::new(),
        }
    }

    /// The writes to each module, in order.
    fn writes(&self, profile: &Profile) -> Result<Vec<Pdu>, CommandError> {
        // The gate has its own words for a module that takes no commands at all.
        if profile.capabilities.takes_commands && !self.is_supported(profile) {
            let message = format!(
                "the {} profile has no setting for that; `pmc registers` lists those that it has",
                profile.name
            );
            return Err(CommandError::new(Exception::ILLEGAL_FUNCTION, message));
        }
        let mut writes = Vec::new();
        for (role, value) in self.settings() {
            if let (Some(entry), Some(value)) = (profile.map().with_role(role), value) {
                let words = Target::from(entry)
                    .encode(value)
                    .map_err(|error| CommandError::new(Exception::ILLEGAL_VALUE, error))?;
                writes.push(Pdu::write(entry.span.first, &words));
            }
        }
        Ok(writes)
    }

    fn requests(&self, writes: &[Pdu], gate: &GateStatus, slot: Slot) -> Vec<Frame> {
        // The RESET lines are the controller's, so a reset is a write to its own registers.
        if matches!(self, Self::Reset) {
            let pdu = Pdu::write(RESET_SLOT.first, &[slot.get().into()]);
            return vec![Frame { address: gate.controller_address(), pdu }];
        }
        writes.iter().map(|pdu| Frame { address: gate.address_of(slot), pdu: pdu.clone() }).collect()
    }

    /// An outage outranks everything but a detach, and the gate cannot tell these writes from routine ones.
    fn check_ac(&self, handles: &Handles, source: Source) -> Result<(), CommandError> {
        let what = match self {
            Self::Shave(_) => "a forced discharge",
            Self::SohTest => "an SOH test",
            _ => return Ok(()),
        };
        if handles.state.shelf_view().is_some_and(|shelf| shelf.chain_has_outage()) {
            let message = format!("{what} from {source}: refused, {}", Refusal::InBackup);
            handles.history.record_now(Kind::Refusal, &message);
            return Err(CommandError::new(Exception::BUSY, Refusal::InBackup));
        }
        Ok(())
    }
}
