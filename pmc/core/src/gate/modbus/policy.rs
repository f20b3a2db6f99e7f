//! What may reach the BBUs. The rules are the same for every front end.

use orv3_common::address::Slot;
use orv3_common::modbus::{Pdu, Request, Span};
use orv3_common::registers::lease::{self, LEASED_RATE};
use orv3_common::registers::{Register, mailbox};
use orv3_common::rtu::Baud;
use orv3_common::time::{Instant, Micros, Tick};

use crate::gate::interface::{Answer, Refusal, Source};
use crate::gate::requests::{mailbox_write, only_reads};
use crate::gate::settings::Settings;
use crate::model::snapshots::ShelfUpdate;
use crate::profile::ModbusLink;

/// An update with no write for this long is abandoned. Updaters pause for up to 100 s.
const UPDATE_TIMEOUT: Micros = Micros::from_secs(120);
/// An update needs the line for this long after each of its writes.
const TRANSFER_PAUSE: Micros = Micros::from_secs(2);
/// A CAN status is believed for 0.9 s, so none is as old as this.
const STATUS_LAG: Micros = Micros::from_secs(2);

/// The shelf's one firmware update.
struct Update {
    slot: Slot,
    last_write: Instant,
    /// Whether the BBU has accepted any of it.
    begun: bool,
    /// When the BBU entered its bootloader. Only from then on does its CAN status show the update.
    entered: Option<Instant>,
}

impl Update {
    /// Whether the BBU has dropped it, as a reset makes it do.
    fn is_forgotten(&self, shelf_update: &ShelfUpdate) -> bool {
        shelf_update.activity.units_updating[self.slot.index()] == Some(false)
            && self.entered.is_some_and(|entered| shelf_update.taken > entered + STATUS_LAG)
    }
}

pub(super) struct Policy {
    settings: Settings,
    link: &'static ModbusLink,
    update: Option<Update>,
}

impl Policy {
    pub(super) fn new(settings: &Settings, link: &'static ModbusLink) -> Self {
        Self { settings: settings.clone(), link, update: None }
    }

    pub(super) fn updating(&self) -> Option<Slot> {
        self.update.as_ref().map(|update| update.slot)
    }

    /// Whether an update's blocks are flowing.
    pub(super) fn is_transferring(&self, tick: &mut Tick) -> bool {
        self.update.as_ref().is_some_and(|update| !tick.reached(update.last_write + TRANSFER_PAUSE))
    }

    /// Judges a request to `slot`, or to every slot if that is `None`. `busy` is why no update may go on.
    pub(super) fn check(
        &self,
        source: Source,
        slot: Option<Slot>,
        pdu: &Pdu,
        busy: Option<Refusal>,
    ) -> Result<(), Refusal> {
        let request = pdu.request().map_err(Refusal::Malformed)?;
        if only_reads(pdu) {
            return if slot.is_some() { Ok(()) } else { Err(Refusal::BroadcastRead) };
        }
        match request {
            Request::Other(function)
                if !self.settings.extra_functions.contains(&function) && !self.link.is_private(pdu) =>
            {
                Err(Refusal::Function)
            }
            _ if self.settings.is_read_only(source) => Err(Refusal::TcpIsReadOnly),
            Request::Write(span, values) => {
                // A block of the image is one value, however many addresses it covers.
                let span = if span.first == mailbox::IMAGE_BLOCK { Span::new(span.first, 1) } else { span };
                for address in span.addresses() {
                    self.check_writable(address)?;
                }
                for (address, value) in span.addresses().zip(values.iter()) {
                    self.check_value(address, value)?;
                }
                self.check_update(slot, span, busy)
            }
            Request::Read(_) | Request::Other(_) => Ok(()),
        }
    }

    fn check_writable(&self, address: u16) -> Result<(), Refusal> {
        if self.settings.extra_writable.contains(&address) {
            return Ok(());
        }
        let writable = match (self.link.map.at(address), address) {
            (Some(entry), _) => entry.write.is_some(),
            (None, mailbox::LOG_STATUS | mailbox::UPDATE_STATUS) => false,
            (None, _) => address >= self.link.map_end && !mailbox::LOG_RECORD.contains(address),
        };
        if writable { Ok(()) } else { Err(Refusal::ReadOnly(address)) }
    }

    fn check_value(&self, address: u16, value: u16) -> Result<(), Refusal> {
        if address == LEASED_RATE && lease::decode(value).is_some() {
            return Err(Refusal::BaudRate);
        }
        let Some(entry) = self.link.map.at(address) else { return Ok(()) };
        if let Some((min, max)) = entry.write.and_then(|write| write.limits)
            && !(min..=max).contains(&value.into())
        {
            return Err(Refusal::OutOfRange { register: address, min, max });
        }
        // A BBU at another rate would be lost to us.
        if entry.role == Some(Register::BaudRate)
            && Baud::from_code(value) != Some(self.settings.bbu_line.baud)
        {
            return Err(Refusal::BaudRate);
        }
        Ok(())
    }

    fn check_update(&self, slot: Option<Slot>, span: Span, busy: Option<Refusal>) -> Result<(), Refusal> {
        if !span.overlaps(mailbox::UPDATE) {
            return Ok(());
        }
        let Some(slot) = slot else { return Err(Refusal::BroadcastUpdate) };
        if let Some(updating) = self.updating() {
            if updating != slot {
                return Err(Refusal::UpdateRunning(updating));
            }
            // Leaving the bootloader returns a unit to service. To any other unit it is a reset.
            if span == Span::new(mailbox::LEAVE_BOOT, 1) {
                return Ok(());
            }
        }
        match busy {
            Some(refusal) => Err(refusal),
            None => Ok(()),
        }
    }

    /// Notes a request that was queued. A write to the mailbox claims the update.
    pub(super) fn admitted(&mut self, slot: Option<Slot>, pdu: &Pdu, now: Instant) {
        if let Some(slot) = slot
            && mailbox_write(pdu).is_some()
        {
            let update =
                self.update.get_or_insert(Update { slot, last_write: now, begun: false, entered: None });
            update.last_write = now;
        }
    }

    /// Notes how a request ended. Returns the slot whose update that ends.
    pub(super) fn answered(
        &mut self,
        slot: Option<Slot>,
        pdu: &Pdu,
        answer: &Answer,
        now: Instant,
    ) -> Option<Slot> {
        let register = mailbox_write(pdu)?;
        let update = self.update.as_mut().filter(|update| Some(update.slot) == slot)?;
        let is_over = match answer {
            Answer::Refused(_) => false,
            Answer::Reply { pdu, .. } if pdu.exception().is_some() => !update.begun,
            Answer::Reply { .. } => {
                update.begun = true;
                if register == mailbox::ENTER_BOOT {
                    update.entered = Some(now);
                }
                register == mailbox::LEAVE_BOOT
            }
            // Some real units restart without acknowledging the last write.
            Answer::NoReply | Answer::Broadcast => !update.begun || register == mailbox::LEAVE_BOOT,
        };
        if is_over { self.end_update() } else { None }
    }

    /// Returns the slot whose update has been abandoned, by its updater or by its BBU.
    pub(super) fn expire(&mut self, shelf_update: Option<&ShelfUpdate>, tick: &mut Tick) -> Option<Slot> {
        let update = self.update.as_ref()?;
        let is_abandoned = tick.reached(update.last_write + UPDATE_TIMEOUT)
            || shelf_update.is_some_and(|shelf| update.is_forgotten(shelf));
        if is_abandoned { self.end_update() } else { None }
    }

    fn end_update(&mut self) -> Option<Slot> {
        self.update.take().map(|update| update.slot)
    }
}
