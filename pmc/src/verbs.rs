//! What an operator can tell a BBU to do, and the writes that do it. Every front end goes by this.

use orv3_common::address::Slot;
use orv3_common::modbus::{Exception, Pdu};
use orv3_common::registers::Register;
use orv3_common::rtu::Frame;
use serde::{Deserialize, Serialize};

use crate::daemon::Parts;
use crate::gate::{Answer, Refusal, Source};
use crate::history::Kind;
use crate::notation::{NotationError, Target};

/// Values are as a person writes them, such as `90`, `2min` or `1.5A`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Verb {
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

/// Why a BBU did not do as it was told, as Modbus would put it and in words.
pub(crate) type Objection = (Exception, String);

impl Verb {
    fn writes(&self) -> Result<Vec<(Register, Vec<u16>)>, NotationError> {
        let timed = |timer, time: &Option<String>, mode| {
            vec![(timer, time.clone()), (Register::ControlMode, Some(String::from(mode)))]
        };
        let one = |register, value: &str| vec![(register, Some(value.to_owned()))];
        let writes = match self {
            Self::Shave(time) => timed(Register::ForcedDischargeTime, time, "forced-discharge"),
            Self::Detach(time) => timed(Register::DetachTimeout, time, "forced-detach"),
            Self::Normal => one(Register::ControlMode, "normal"),
            Self::ChargeLimit(current) => one(Register::ChargeOverride, current),
            Self::Locate(on) => one(Register::LedOverride, if *on { "1" } else { "0" }),
            Self::ClearFaults => one(Register::ClearFault, "1"),
            Self::SohTest => one(Register::FirstSohDelayOverride, "0"),
            Self::Reset => Vec::new(),
        };
        (writes.into_iter())
            .filter_map(|(register, value)| {
                Some(Target::from(register).encode(&value?).map(|words| (register, words)))
            })
            .collect()
    }

    /// One slot's objection does not keep the others from being told. The last one's code stands for all.
    pub(crate) async fn carry_out(
        &self,
        parts: &Parts,
        source: Source,
        slots: &[Slot],
    ) -> Result<(), Objection> {
        let writes = self.writes().map_err(|error| (Exception::ILLEGAL_VALUE, error.to_string()))?;
        let shelf = parts
            .gate
            .snapshot()
            .await
            .ok_or((Exception::NO_RESPONSE, "the gate has stopped".into()))?
            .rack_address;
        // An outage outranks everything but a detach, and the gate cannot tell these writes from routine ones.
        let waits_for_ac = match self {
            Self::Shave(_) => Some("a forced discharge"),
            Self::SohTest => Some("an SOH test"),
            _ => None,
        };
        if let Some(what) =
            waits_for_ac.filter(|_| parts.hub.report().is_some_and(|it| it.chain_has_outage()))
        {
            parts
                .history
                .record_now(Kind::Refusal, &format!("{what} from {source}: refused, {}", Refusal::InBackup));
            return Err((Exception::BUSY, Refusal::InBackup.to_string()));
        }
        let mut objections = Vec::new();
        for &slot in slots {
            let reset = matches!(self, Self::Reset).then(|| Frame {
                address: shelf.controller(),
                pdu: Pdu::write(crate::own_map::RESET_SLOT.first, &[slot.get().into()]),
            });
            let write = |(register, words): &(Register, Vec<u16>)| Frame {
                address: shelf.bbu(slot).modbus(),
                pdu: Pdu::write(register.address(), words),
            };
            for request in reset.into_iter().chain(writes.iter().map(write)).collect::<Vec<_>>() {
                if let Some((code, text)) = objection(parts.gate.ask(source, request).await) {
                    objections.push((code, format!("slot {slot}: {text}")));
                    break;
                }
            }
        }
        let text = objections.iter().map(|it| it.1.as_str()).collect::<Vec<_>>().join("; ");
        objections.last().map_or(Ok(()), |last| Err((last.0, text)))
    }
}

fn objection(answer: Answer) -> Option<Objection> {
    match answer {
        Answer::Reply { pdu, .. } => {
            pdu.exception().map(|exception| (exception, format!("the BBU answered {exception}")))
        }
        Answer::Refused(refusal) => Some((refusal.exception(), format!("refused: {refusal}"))),
        Answer::NoReply | Answer::Broadcast => Some((Exception::NO_RESPONSE, "it is empty or silent".into())),
    }
}
