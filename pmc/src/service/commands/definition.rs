//! What an operator can tell a BBU to do, and the writes that do it.

use orv3_common::modbus::{Exception, Pdu};
use orv3_common::registers::Register;
use pmc_core::gate::Answer;
use pmc_core::model::map::{Entry, Format};
use pmc_core::model::notation::Target;
use pmc_core::profile::{ModuleKind, Profile};
use pmc_core::shelf::Hazard;
use serde::{Deserialize, Serialize};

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
    pub(super) fn new(exception: Exception, message: impl ToString) -> Self {
        Self { exception, message: message.to_string() }
    }

    /// `None` if the request succeeded.
    pub(super) fn from_answer(answer: Answer, noun: &str) -> Option<Self> {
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
    /// What could drop the rack, if anything.
    pub(crate) const fn hazard(&self) -> Option<Hazard> {
        match self {
            Self::Detach(_) => Some(Hazard::NoBackup),
            Self::Reset => Some(Hazard::Restart),
            _ => None,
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
            Self::Locate(_) => vec![(Register::LedOverride, None)],
            Self::ClearFaults => vec![(Register::ClearFault, Some("1"))],
            Self::SohTest => vec![(Register::FirstSohDelayOverride, Some("0"))],
            Self::Reset => Vec::new(),
        }
    }

    /// The writes to each module, in order.
    pub(super) fn writes(&self, profile: &Profile) -> Result<Vec<Pdu>, CommandError> {
        // The gate has its own words for a module that takes no commands at all.
        if profile.capabilities.takes_commands && !self.is_supported(profile) {
            let message = format!(
                "the {} profile has no setting for that; `pmc registers` lists those that it has",
                profile.name
            );
            return Err(CommandError::new(Exception::ILLEGAL_FUNCTION, message));
        }
        if let (Self::Locate(is_on), Some(span)) = (self, profile.map().span_of(Register::LedOverride)) {
            return Ok(vec![Pdu::write(span.first, &[locator_word(profile, *is_on)])]);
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
}

/// A PSU's bit 0 only takes its LEDs over, and its other flags light them.
pub(super) fn locator_word(profile: &Profile, is_on: bool) -> u16 {
    let mut word = u16::from(is_on);
    if is_on
        && profile.kind == ModuleKind::Supply
        && let Some(Entry { format: Format::Flags(flags), .. }) =
            profile.map().with_role(Register::LedOverride)
    {
        for &(bit, _) in *flags {
            // In an HPR PSU, the high byte tells what the LEDs do.
            if bit < 8 {
                word |= 1 << bit;
            }
        }
    }
    word
}
