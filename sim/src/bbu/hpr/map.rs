//! The HPR BBU's registers, and where each comes from. The numbers are written out, so that this
//! table and the controller's profile can be wrong only one at a time.

use bbu_fw::State;
use orv3_common::modbus::{Exception, Pdu, Request, Span, Words};

use super::records::Records;
use crate::bbu::firmware::Firmware;
use crate::bbu::server::{UNKNOWN, half, read_words, scaled};

/// The black box, the pack's report and the update's mailbox, which pass through unchanged.
const PASSED_THROUGH: std::ops::Range<u16> = 0x200..0x1000;
/// One of the two values that rackmon's probe accepts.
const MODULE_ID: u16 = 0x1002;

const BAUD_RATE: u16 = 288;
const CODE_FOR_115200: u16 = 4;
/// Our firmware's lease of a faster rate belongs to its UART, so it is answered here.
const LEASED_RATE: u16 = 0x2F2;
const LEASE_OF_115200: u16 = 0xFA04;

/// In register 107. Ours enables VOUT_SEL there, and HPR's enables pulse management.
const PIN_ENABLE: u16 = 1 << 15;
/// In register 164, where a line that is not asserted reads 1.
const PULSE_MANAGEMENT_L: u16 = 1 << 0;
const AC_LOSS_L: u16 = 1 << 9 | 1 << 10;
const SYNC_START2_L: u16 = 1 << 15;

/// `None` if the firmware would not answer on its own UART either.
pub(super) fn serve(request: &Pdu, firmware: &mut Firmware, records: &Records) -> Option<Pdu> {
    if firmware.state() == State::Sleep {
        return None;
    }
    let outcome = match request.request() {
        Ok(Request::Read(span)) if span == Span::new(LEASED_RATE, 1) => {
            Ok(Pdu::read_reply(&[LEASE_OF_115200]))
        }
        Ok(Request::Read(span)) if !PASSED_THROUGH.contains(&span.first) => {
            read_words(span, |address| word(address, firmware, records))
        }
        Ok(Request::Write(span, values)) if span == Span::new(LEASED_RATE, 1) => {
            keep_rate(values.iter().next(), LEASE_OF_115200).map(|()| request.acknowledgement())
        }
        Ok(Request::Write(span, values)) if !PASSED_THROUGH.contains(&span.first) => {
            write(span, values, firmware).map(|()| request.acknowledgement())
        }
        _ => return firmware.serve(request),
    };
    Some(outcome.unwrap_or_else(|exception| request.refusal(exception)))
}

/// Where the firmware has a register that HPR has too, with the same encoding.
const fn classic_address(address: u16) -> Option<u16> {
    match address {
        // Identity.
        0..=31 | 48..=49 | 52..=80 => Some(address),
        // Temperatures, charge, voltage, currents and capacities.
        90..=100 => Some(address + 32),
        // The clock.
        101..=102 => Some(address + 201),
        104..=106 | 108..=119 | 121 | 133..=160 | 162..=163 | 165..=168 | 179..=223 => Some(address),
        // The BBUs on CAN.
        169 => Some(163),
        // The two longer serial numbers.
        263..=278 => Some(address - 263 + 64),
        279..=286 => Some(address - 279 + 64),
        // Settings.
        288..=291 | 293..=296 | 298..=301 | 304..=308 | 310..=313 => Some(address),
        _ => None,
    }
}

fn word(address: u16, firmware: &mut Firmware, records: &Records) -> Option<u16> {
    let mut classic = |address| firmware.serve(&Pdu::read(Span::new(address, 1)))?.values()?.iter().next();
    let millivolts = |volts| scaled(volts, 1000.0);
    Some(match address {
        107 => classic(107)? & !PIN_ENABLE,
        // The service time counts in twos.
        161 => classic(161)? / 2,
        164 => hardware_signals(classic(164)?, records),
        224 => records.bus_volts.map_or(UNKNOWN, |(_, highest)| millivolts(highest)),
        225 => records.bus_volts.map_or(UNKNOWN, |(lowest, _)| millivolts(lowest)),
        228 | 229 => records.ac_losses,
        234 => records.shelf.get().into(),
        // The hottest sensor, which is unknown if any is.
        235 => classic(122)?.max(classic(123)?).max(classic(124)?).max(classic(125)?),
        236 => records.can_id.unwrap_or(UNKNOWN),
        256..=257 => half(records.amp_hours as u32, address - 256),
        258..=259 => half(records.watt_hours as u32, address - 258),
        BAUD_RATE => CODE_FOR_115200,
        4096 => MODULE_ID,
        // The lead plates, cells 12 and 13, and the map's size.
        88..=89 | 120 | 122..=123 => UNKNOWN,
        // The shelves on CAN, the bus "over a period", pulse management and the power-off time.
        170 | 226..=227 | 230..=232 | 237..=238 => UNKNOWN,
        // Deep discharges, hours at extreme temperatures, and the vendor's ID.
        260..=262 | 4097 => UNKNOWN,
        _ => classic(classic_address(address)?)?,
    })
}

/// The slot's and the shelf's pins, SYNC_START_L, PLS_L and the rest keep their places.
const fn hardware_signals(classic: u16, records: &Records) -> u16 {
    let nothing_asserted = classic | PULSE_MANAGEMENT_L | AC_LOSS_L | SYNC_START2_L;
    if records.ac_is_lost { nothing_asserted & !AC_LOSS_L } else { nothing_asserted }
}

fn write(span: Span, values: Words<'_>, firmware: &mut Firmware) -> Result<(), Exception> {
    let first = classic_address(span.first).ok_or(Exception::ILLEGAL_ADDRESS)?;
    for (offset, address) in (0..).zip(span.addresses()) {
        if classic_address(address) != Some(first + offset) {
            return Err(Exception::ILLEGAL_ADDRESS);
        }
    }
    let values: Vec<u16> = values.iter().collect();
    if span.first == BAUD_RATE {
        keep_rate(values.first().copied(), CODE_FOR_115200)?;
    }
    let reply = firmware.serve(&Pdu::write_many(first, &values)).ok_or(Exception::BUSY)?;
    reply.exception().map_or(Ok(()), Err)
}

/// The unit has only one rate.
fn keep_rate(written: Option<u16>, own: u16) -> Result<(), Exception> {
    if written == Some(own) { Ok(()) } else { Err(Exception::ILLEGAL_VALUE) }
}
