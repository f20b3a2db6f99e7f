//! Has a controller in simulated time update a unit, and notices if that is refused.

use std::sync::LazyLock;

use orv3_common::address::Slot;
use orv3_common::image::records::FILE_UNIT;
use orv3_common::modbus::Pdu;
use orv3_common::registers::mailbox;
use orv3_common::rtu::Frame;
use pmc_core::gate::{Answer, Ticket};

use super::Rack;
use crate::bbu::memory::small_image;
use crate::command::CommandError;

/// Only a scenario asks for the answers, so no more than these wait to be asked for.
const MOST_ORDERED_WRITES: usize = 1024;

#[derive(Debug)]
pub(super) struct OrderedWrite {
    module: usize,
    ticket: Ticket,
}

impl Rack {
    /// Queues an updater's writes, without waiting for their outcomes.
    pub(super) fn order_update(&mut self, module: usize, whole: bool) {
        static FILE: LazyLock<Vec<u8>> =
            LazyLock::new(|| small_image("updated").map(|image| image.to_file()).unwrap_or_default());
        let mut writes = vec![
            Pdu::write(mailbox::UNLOCK, &[mailbox::KEY]),
            Pdu::write(mailbox::ENTER_BOOT, &[mailbox::BOOT_KEY]),
        ];
        if whole {
            let (pairs, _) = FILE.as_chunks();
            let words: Vec<u16> = pairs.iter().copied().map(u16::from_be_bytes).collect();
            for block in words.chunks(FILE_UNIT / 2) {
                writes.push(Pdu::write(mailbox::IMAGE_BLOCK, block));
            }
            writes.push(Pdu::write(mailbox::VERIFY, &[mailbox::KEY]));
            writes.push(Pdu::write(mailbox::LEAVE_BOOT, &[mailbox::KEY]));
        }
        let address = self.modules[module].modbus_address();
        for pdu in writes {
            if let Some(ticket) = self.submit(module / Slot::COUNT, Frame { address, pdu })
                && self.ordered_writes.len() < MOST_ORDERED_WRITES
            {
                self.ordered_writes.push(OrderedWrite { module, ticket });
            }
        }
    }

    /// A controller's tickets end with it.
    pub(super) fn forget_updates(&mut self, shelf: usize) {
        self.ordered_writes.retain(|write| write.module / Slot::COUNT != shelf);
    }

    /// Takes the answers that have come, and returns the first that refuses a write.
    ///
    /// Silence is no refusal: a scenario may pull or reset the unit on purpose.
    pub(crate) fn take_refused_update(&mut self) -> Option<CommandError> {
        let mut refusal = None;
        for write in std::mem::take(&mut self.ordered_writes) {
            let shelf = write.module / Slot::COUNT;
            let exception = match self.controller(shelf).and_then(|it| it.take_answer(write.ticket)) {
                Some(Answer::Reply { pdu, .. }) => pdu.exception(),
                Some(Answer::Refused(refusal)) => Some(refusal.exception()),
                Some(Answer::NoReply | Answer::Broadcast) => None,
                None => {
                    self.ordered_writes.push(write);
                    continue;
                }
            };
            if let Some(exception) = exception {
                let slot = write.module % Slot::COUNT;
                refusal.get_or_insert(format!(
                    "shelf {shelf} slot {slot}: the update was refused with {exception}"
                ));
            }
        }
        refusal.map(CommandError)
    }
}
