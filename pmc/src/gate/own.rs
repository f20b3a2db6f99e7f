//! The controller's own address. Its registers come from the shelf's latest bulletin.

use orv3_common::address::Slot;
use orv3_common::modbus::{Pdu, Request, Span, Words};
use orv3_common::registers::join_words;
use orv3_common::time::{Instant, Micros};

use super::{Answer, Bulletin, Refusal};
use crate::own_map::{END, RESET_SLOT, STOP_POLLING, UNIX_TIME};

/// The shelf renews its bulletin ten times as often.
const BULLETIN_LIFETIME: Micros = Micros::from_secs(1);

#[derive(Default)]
pub(super) struct OwnRegisters {
    pub(super) bulletin: Option<Bulletin>,
    /// The Unix time that the rack monitor wrote, and when.
    clock: Option<(u32, Instant)>,
    stop_polling: u16,
    /// Ordered since the last step.
    pub(super) resets: Vec<Slot>,
}

impl OwnRegisters {
    pub(super) fn current(&self, now: Instant) -> Option<&Bulletin> {
        self.bulletin.as_ref().filter(|bulletin| now - bulletin.taken <= BULLETIN_LIFETIME)
    }

    pub(super) fn monitor_time(&self, now: Instant) -> Option<u32> {
        self.clock.map(|(time, at)| time.wrapping_add((now - at).as_secs() as u32))
    }

    /// `busy` is why no BBU may be reset just now.
    pub(super) fn serve(
        &mut self,
        pdu: &Pdu,
        busy: Option<Refusal>,
        now: Instant,
    ) -> Result<Answer, Refusal> {
        let Some(bulletin) = self.current(now) else { return Ok(Answer::NoReply) };
        let age = now - bulletin.taken;
        match pdu.request().map_err(Refusal::Malformed)? {
            Request::Read(span) if span.range().end > END.into() => Err(Refusal::NoSuchRegister),
            Request::Read(span) => {
                let word = |address| match self.monitor_time(now) {
                    Some(time) if address == UNIX_TIME.first => (time >> 16) as u16,
                    Some(time) if UNIX_TIME.contains(address) => time as u16,
                    _ if address == STOP_POLLING.first => self.stop_polling,
                    _ => bulletin.registers[usize::from(address)],
                };
                Ok(Answer::Reply {
                    pdu: Pdu::read_reply(&span.addresses().map(word).collect::<Vec<_>>()),
                    age,
                })
            }
            Request::Write(span, values) => {
                self.write(span, values, busy, now)?;
                Ok(Answer::Reply { pdu: pdu.acknowledgement(), age: Micros::ZERO })
            }
            Request::Other(_) => Err(Refusal::Function),
        }
    }

    fn write(
        &mut self,
        span: Span,
        values: Words<'_>,
        busy: Option<Refusal>,
        now: Instant,
    ) -> Result<(), Refusal> {
        let value = join_words(values.iter());
        let out_of_range = |max| Refusal::OutOfRange { register: span.first, min: 0, max };
        match span {
            UNIX_TIME => self.clock = Some((value, now)),
            STOP_POLLING if value > 1 => return Err(out_of_range(1)),
            STOP_POLLING => self.stop_polling = value as u16,
            RESET_SLOT => {
                let slot = u8::try_from(value).ok().and_then(Slot::new).ok_or(out_of_range(5))?;
                if !self.current(now).is_some_and(|bulletin| bulletin.can_reset[slot.index()]) {
                    return Err(Refusal::NoResetLine(slot));
                }
                busy.map_or(Ok(()), Err)?;
                self.resets.push(slot);
            }
            _ => return Err(Refusal::ReadOnly(span.first)),
        }
        Ok(())
    }
}
