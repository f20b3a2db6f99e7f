//! The update's mailbox, over SMBus.

use std::io::{ErrorKind, Result};

use orv3_common::modbus::{Exception, Pdu, Request};
use orv3_common::registers::mailbox;
use orv3_common::sbs::{self, MAX_BLOCK};

use super::bus::Smbus;
use super::session::Session;

/// Reads of the mailbox's status while a block goes into flash.
const BUSY_POLLS: usize = 200;

/// Carries out a Modbus request to the mailbox, and gives the reply that a V3 unit would have. `wait` pauses
/// for a battery that is silent, or returns `false` to give up.
pub fn ask_mailbox(bus: &mut dyn Smbus, request: &Pdu, wait: &mut dyn FnMut() -> bool) -> Result<Pdu> {
    let bus = &mut Session { bus, wait };
    match request.request() {
        Ok(Request::Read(span)) if span.count == 1 => {
            let word = bus.read_word(mailbox_command(span.first)?)?;
            Ok(Pdu::read_reply(&[word]))
        }
        Ok(Request::Write(span, values)) if span.first == mailbox::IMAGE_BLOCK => {
            let bytes: Vec<u8> = values.iter().flat_map(u16::to_be_bytes).collect();
            for block in bytes.chunks(MAX_BLOCK) {
                bus.write_block(mailbox_command(span.first)?, block)?;
                if wait_for_status(bus)? != mailbox::status::ACCEPTED {
                    return Ok(request.refusal(Exception::DEVICE_FAILURE));
                }
            }
            Ok(request.acknowledgement())
        }
        Ok(Request::Write(span, values)) if span.count == 1 => {
            for value in values.iter() {
                bus.write_word(mailbox_command(span.first)?, value)?;
            }
            Ok(request.acknowledgement())
        }
        _ => Ok(request.refusal(Exception::ILLEGAL_ADDRESS)),
    }
}

/// The SMBus command that stands for a register of the mailbox.
fn mailbox_command(register: u16) -> Result<u8> {
    for (command, candidate) in (sbs::FIRST_MAILBOX..).zip(sbs::MAILBOX) {
        if candidate == register {
            return Ok(command);
        }
    }
    Err(ErrorKind::Unsupported.into())
}

/// Reads the mailbox's status until the battery is no longer busy.
fn wait_for_status(bus: &mut dyn Smbus) -> Result<u16> {
    for _ in 0..BUSY_POLLS {
        let status = bus.read_word(sbs::UPDATE_STATUS)?;
        if status != mailbox::status::WAIT {
            return Ok(status);
        }
    }
    Err(ErrorKind::TimedOut.into())
}
