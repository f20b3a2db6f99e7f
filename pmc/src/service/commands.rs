//! What an operator can tell a BBU to do, and the writes that do it. Every front end goes by this.

use orv3_common::address::Slot;
use orv3_common::modbus::{Exception, Pdu};
use orv3_common::registers::Register;
use orv3_common::rtu::Frame;
use pmc_core::gate::pmm::RESET_SLOT;
use pmc_core::gate::{Answer, Refusal, Source};
use pmc_core::model::notation::{NotationError, Target};
use pmc_core::model::records::Kind;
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
    fn from_answer(answer: Answer) -> Option<Self> {
        match answer {
            Answer::Reply { pdu, .. } => {
                let exception = pdu.exception()?;
                Some(Self::new(exception, format!("the BBU answered {exception}")))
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
        let writes = self.writes().map_err(|error| CommandError::new(Exception::ILLEGAL_VALUE, error))?;
        let Some(gate) = handles.gate.status().await else {
            return Err(CommandError::new(Exception::NO_RESPONSE, "the gate has stopped"));
        };
        self.check_ac(handles, source)?;
        let mut messages = Vec::new();
        let mut last_exception = None;
        for &slot in slots {
            for request in self.requests(&writes, &gate, slot) {
                if let Some(error) = CommandError::from_answer(handles.gate.ask(source, request).await) {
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

    /// The writes to each BBU, in order.
    fn writes(&self) -> Result<Vec<Pdu>, NotationError> {
        let settings: &[(Register, Option<&str>)] = match self {
            Self::Shave(time) => &[
                (Register::ForcedDischargeTime, time.as_deref()),
                (Register::ControlMode, Some("forced-discharge")),
            ],
            Self::Detach(time) => {
                &[(Register::DetachTimeout, time.as_deref()), (Register::ControlMode, Some("forced-detach"))]
            }
            Self::Normal => &[(Register::ControlMode, Some("normal"))],
            Self::ChargeLimit(current) => &[(Register::ChargeOverride, Some(current))],
            Self::Locate(true) => &[(Register::LedOverride, Some("1"))],
            Self::Locate(false) => &[(Register::LedOverride, Some("0"))],
            Self::ClearFaults => &[(Register::ClearFault, Some("1"))],
            Self::SohTest => &[(Register::FirstSohDelayOverride, Some("0"))],
            Self::Reset => &[],
        };
        let mut writes = Vec::new();
        for &(register, value) in settings {
            if let Some(value) = value {
                writes.push(Pdu::write(register.address(), &Target::from(register).encode(value)?));
            }
        }
        Ok(writes)
    }

    fn requests(&self, writes: &[Pdu], gate: &GateStatus, slot: Slot) -> Vec<Frame> {
        // The RESET lines are the controller's, so a reset is a write to its own registers.
        if matches!(self, Self::Reset) {
            let pdu = Pdu::write(RESET_SLOT.first, &[slot.get().into()]);
            return vec![Frame { address: gate.rack_address.controller(), pdu }];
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
