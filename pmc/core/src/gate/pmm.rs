//! The controller's own address. Its registers come from the shelf's latest update.

use orv3_common::address::Slot;
use orv3_common::modbus::{Pdu, Request, Span, Words};
use orv3_common::registers::join_words;
use orv3_common::time::{Instant, Micros, Tick};

use super::interface::{Answer, Refusal};
use crate::model::snapshots::ShelfUpdate;

/// The map ends here. Below it, an address with no entry reads 0xFFFF, so every flag word needs an entry.
pub const END: u16 = 512;
pub const UNIX_TIME: Span = Span::new(80, 2);
pub const STOP_POLLING: Span = Span::new(123, 1);
pub const RESET_SLOT: Span = Span::new(496, 1);
/// The module's and the vendor's number. Only a complete PMM has them.
pub const IDS: Span = Span::new(4096, 2);

/// The shelf renews its update ten times as often.
const SHELF_UPDATE_LIFETIME: Micros = Micros::from_secs(1);

/// A pause ends once no module has been written to for this long. Updaters wait for up to 100 s.
const LONGEST_IDLE_PAUSE: Micros = Micros::from_secs(120);

/// Where [`ShelfUpdate::registers`] keeps a register: the IDs follow the rest.
pub(crate) fn index_of(address: u16) -> Option<usize> {
    match address {
        ..END => Some(address.into()),
        _ if IDS.contains(address) => Some(usize::from(END + (address - IDS.first))),
        _ => None,
    }
}

pub(super) struct PmmRegisters {
    pub(super) shelf_update: Option<ShelfUpdate>,
    /// The Unix time that the rack monitor wrote, and when.
    clock: Option<(u32, Instant)>,
    stop_polling: u16,
    /// Whether that register has its effect.
    can_pause: bool,
    pause_ends: Instant,
    /// Ordered since the last step.
    pub(super) resets: Vec<Slot>,
}

impl PmmRegisters {
    pub(super) const fn new(can_pause: bool) -> Self {
        Self {
            shelf_update: None,
            clock: None,
            stop_polling: 0,
            can_pause,
            pause_ends: Instant::ZERO,
            resets: Vec::new(),
        }
    }

    /// A pause blinds the shelf, so it outlasts neither its updater nor the start of an outage.
    pub(super) fn pause_holds(&mut self, is_in_outage: bool, tick: &mut Tick) -> bool {
        if !self.can_pause || self.stop_polling == 0 {
            return false;
        }
        let has_siren = self.current(tick.now()).is_some_and(|shelf| shelf.activity.siren);
        if is_in_outage || has_siren || tick.reached(self.pause_ends) {
            self.stop_polling = 0;
        }
        self.stop_polling != 0
    }

    pub(super) fn prolong_pause(&mut self, now: Instant) {
        self.pause_ends = now + LONGEST_IDLE_PAUSE;
    }

    pub(super) fn current(&self, now: Instant) -> Option<&ShelfUpdate> {
        self.shelf_update.as_ref().filter(|shelf_update| now - shelf_update.taken <= SHELF_UPDATE_LIFETIME)
    }

    pub(super) fn monitor_time(&self, now: Instant) -> Option<u32> {
        self.clock.map(|(time, at)| time.wrapping_add((now - at).as_secs() as u32))
    }

    /// `busy` is why no BBU may be reset, and the polls may not be paused, just now.
    pub(super) fn serve(
        &mut self,
        pdu: &Pdu,
        busy: Option<Refusal>,
        now: Instant,
    ) -> Result<Answer, Refusal> {
        let Some(shelf_update) = self.current(now) else { return Ok(Answer::NoReply) };
        let age = now - shelf_update.taken;
        match pdu.request().map_err(Refusal::Malformed)? {
            Request::Read(span) => {
                let words: Option<Vec<u16>> =
                    span.addresses().map(|address| self.read(address, shelf_update, now)).collect();
                Ok(Answer::Reply { pdu: Pdu::read_reply(&words.ok_or(Refusal::NoSuchRegister)?), age })
            }
            Request::Write(span, values) => {
                self.write(span, values, busy, now)?;
                Ok(Answer::Reply { pdu: pdu.acknowledgement(), age: Micros::ZERO })
            }
            Request::Other(_) => Err(Refusal::Function),
        }
    }

    /// The writable registers read back at once, without waiting for the shelf's next update.
    fn read(&self, address: u16, shelf_update: &ShelfUpdate, now: Instant) -> Option<u16> {
        if UNIX_TIME.contains(address)
            && let Some(time) = self.monitor_time(now)
        {
            let is_high_word = address == UNIX_TIME.first;
            return Some(if is_high_word { (time >> 16) as u16 } else { time as u16 });
        }
        if address == STOP_POLLING.first {
            return Some(self.stop_polling);
        }
        shelf_update.registers.get(index_of(address)?).copied()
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
            STOP_POLLING => {
                if let Some(refusal) = busy
                    && self.can_pause
                    && value == 1
                {
                    return Err(refusal);
                }
                self.stop_polling = value as u16;
                self.prolong_pause(now);
            }
            RESET_SLOT => {
                let slot = u8::try_from(value).ok().and_then(Slot::new).ok_or(out_of_range(5))?;
                if !self.current(now).is_some_and(|shelf_update| shelf_update.can_reset[slot.index()]) {
                    return Err(Refusal::NoResetLine(slot));
                }
                if let Some(refusal) = busy {
                    return Err(refusal);
                }
                self.resets.push(slot);
            }
            _ => return Err(Refusal::ReadOnly(span.first)),
        }
        Ok(())
    }
}
