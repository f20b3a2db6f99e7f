//! One SMBus message, byte by byte: which bytes to acknowledge, and which to send.

use orv3_common::sbs::{ADDRESS, MAX_BLOCK, pec};

use super::Battery;
use super::smbus::{Reply, write_len};

/// What a byte reads as when nothing drives the line.
const NOTHING: u8 = 0xFF;

#[derive(Default)]
pub(super) struct Message {
    /// A command, a length, a block, a PEC, and room to see one byte too many.
    written: heapless::Vec<u8, { MAX_BLOCK + 4 }>,
    /// What is left of the reply, last byte first.
    reply: Reply,
    is_refused: bool,
    /// It has turned out to be a read, or its write has been carried out.
    is_settled: bool,
}

impl Message {
    /// Returns whether to acknowledge the byte.
    pub(super) fn receive(&mut self, byte: u8, battery: &mut Battery) -> bool {
        let is_accepted = !self.is_refused && self.written.push(byte).is_ok() && self.judge(battery);
        self.is_refused = !is_accepted;
        is_accepted
    }

    fn judge(&mut self, battery: &mut Battery) -> bool {
        let Some(&command) = self.written.first() else { return false };
        if self.written.len() == 1 {
            return self.prepare_reply(command, battery) || write_len(command).is_some();
        }
        if !battery.admits_write(&self.written) {
            return false;
        }
        // Nothing can follow a PEC, so the write is done now, while it can still be refused.
        let ends_in_pec = write_len(command) == Some(self.written.len() - 1);
        self.is_settled = ends_in_pec;
        !ends_in_pec || battery.smbus_write(&self.written)
    }

    /// The command is the last byte of a read that the battery can refuse. Returns whether it has a value.
    fn prepare_reply(&mut self, command: u8, battery: &mut Battery) -> bool {
        let reply = battery.smbus_read(command);
        let has_value = reply.is_some();
        // A host may read all the same, if the command can be written or the board cannot refuse a byte.
        self.reply = reply.unwrap_or_else(|| {
            let wrong_pec = !pec(&[&[ADDRESS << 1, command, ADDRESS << 1 | 1, NOTHING, NOTHING]]);
            [NOTHING, NOTHING, wrong_pec].into_iter().collect()
        });
        self.reply.reverse();
        has_value
    }

    pub(super) const fn begin_read(&mut self) {
        self.is_settled = true;
    }

    pub(super) fn next_reply_byte(&mut self) -> u8 {
        // The peripheral asks for each byte ahead, so a request can be left from the last message.
        if !self.is_settled {
            return NOTHING;
        }
        self.reply.pop().unwrap_or(NOTHING)
    }

    /// Only the stop shows that a write has no PEC.
    pub(super) fn finish(self, battery: &mut Battery) {
        if !self.is_settled && !self.is_refused && !self.written.is_empty() {
            battery.smbus_write(&self.written);
        }
    }
}
