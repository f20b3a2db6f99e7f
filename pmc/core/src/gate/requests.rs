//! Tells reads from writes, and a firmware update's requests from others.

use orv3_common::modbus::{Pdu, READ_FILE_RECORD, READ_REGISTERS, Request, Span};
use orv3_common::registers::mailbox;
use orv3_common::time::Micros;

pub(super) fn only_reads(pdu: &Pdu) -> bool {
    [READ_REGISTERS, READ_FILE_RECORD].contains(&pdu.function())
}

pub(super) fn read_span(pdu: &Pdu) -> Option<Span> {
    match pdu.request() {
        Ok(Request::Read(span)) => Some(span),
        _ => None,
    }
}

pub(super) fn is_update(pdu: &Pdu) -> bool {
    matches!(pdu.request(), Ok(Request::Read(span) | Request::Write(span, _)) if span.overlaps(mailbox::UPDATE))
}

/// The first register, if this is a write to the update's mailbox.
pub(super) fn mailbox_write(pdu: &Pdu) -> Option<u16> {
    match pdu.request() {
        Ok(Request::Write(span, _)) if span.overlaps(mailbox::UPDATE) => Some(span.first),
        _ => None,
    }
}

/// How long updaters wait for the reply to this request. Zero for all that is not an update.
pub(super) fn reply_time(pdu: &Pdu, private_functions: &[u8]) -> Micros {
    let seconds = match mailbox_write(pdu) {
        Some(mailbox::VERIFY | mailbox::LEAVE_BOOT) => 10,
        Some(mailbox::ENTER_BOOT) => 5,
        // A guess: any step of a vendor's own may erase the flash.
        _ if private_functions.contains(&pdu.function()) => 5,
        _ if is_update(pdu) => 1,
        _ => 0,
    };
    Micros::from_secs(seconds)
}
