//! The Smart Battery responder. Every reply ends in a PEC, which a host need not read.

use orv3_common::modbus::{Exception, Pdu, Request};
use orv3_common::registers::flags::BatteryStatus;
use orv3_common::registers::mailbox;
use orv3_common::sbs::{self, Condition, MAX_BLOCK, Summary};
use orv3_common::units::{DeciCelsius, MilliampHours, Milliamps};

use super::charging::{CHARGE_CURRENT, CHARGE_VOLTAGE};
use super::{Battery, fault_table};
use crate::Fault;
use crate::battery::words::{centiamps, flags, from_centiamps, minutes, signed, unsigned};

/// Revision 1.1 with PEC. 132 A does not fit in a word of mA, so currents and capacities are in tens.
const SPECIFICATION: u32 = 0x1031;
/// The battery never broadcasts to a charger or a host.
const BATTERY_MODE: u32 = 0x6000;
const LARGEST_CURRENT: Milliamps = Milliamps(132_000);
const WRITE: u8 = sbs::ADDRESS << 1;

/// A length, a block, and the PEC.
pub(super) type Reply = heapless::Vec<u8, { MAX_BLOCK + 2 }>;

/// How a command ended, in the Smart Battery's codes.
#[derive(Clone, Copy, Debug, Default)]
enum Outcome {
    #[default]
    Ok = 0,
    Busy = 1,
    Unsupported = 3,
    AccessDenied = 4,
    BadSize = 6,
    Unknown = 7,
}

#[derive(Debug, Default)]
pub(super) struct Port {
    at_rate: i16,
    last: Outcome,
}

fn mailbox_register(command: u8) -> Option<u16> {
    sbs::MAILBOX.get(usize::from(command.checked_sub(sbs::FIRST_MAILBOX)?)).copied()
}

/// How long a write of this command is, from the command up to its PEC. `None` if it cannot be written.
pub(super) fn write_len(command: u8) -> Option<usize> {
    match mailbox_register(command) {
        Some(mailbox::IMAGE_BLOCK) => Some(2 + MAX_BLOCK),
        Some(mailbox::UNLOCK | mailbox::ENTER_BOOT | mailbox::VERIFY | mailbox::LEAVE_BOOT) => Some(3),
        _ if command == sbs::AT_RATE => Some(3),
        _ => None,
    }
}

/// Splits what follows a write's command. The PEC is empty if the host sent none. `None`
/// if the size is wrong.
fn split_data_and_pec(bytes: &[u8], is_block: bool) -> Option<(&[u8], &[u8])> {
    if !is_block {
        return bytes.split_at_checked(2);
    }
    let (&length, rest) = bytes.split_first()?;
    if usize::from(length) != MAX_BLOCK {
        return None;
    }
    rest.split_at_checked(MAX_BLOCK)
}

impl Battery {
    /// The bytes of a Read Word or a Block Read. `None` is no acknowledgement: it sleeps,
    /// or has no such value.
    pub fn smbus_read(&mut self, command: u8) -> Option<heapless::Vec<u8, { MAX_BLOCK + 2 }>> {
        if !self.is_awake() {
            return None;
        }
        if let Some(updater) = &mut self.updater {
            updater.note_request();
        }
        let reply = self.block(command).or_else(|| self.word_reply(command));
        self.port.last = if reply.is_some() { Outcome::Ok } else { Outcome::Unsupported };
        let mut reply = reply?;
        reply.push(sbs::pec(&[&[WRITE, command, WRITE | 1], &reply])).ok()?;
        Some(reply)
    }

    /// Takes a Write Word or a Block Write, from its command on, with or without a PEC.
    /// Returns whether it was done.
    pub fn smbus_write(&mut self, bytes: &[u8]) -> bool {
        let outcome = if self.is_awake() { self.write(bytes) } else { Err(Outcome::Busy) };
        self.port.last = outcome.err().unwrap_or_default();
        outcome.is_ok()
    }

    /// Whether a lawful write can begin with these bytes: its command, and at least one more.
    pub(super) fn admits_write(&mut self, bytes: &[u8]) -> bool {
        let [command, first, ..] = *bytes else { return false };
        let is_block = mailbox_register(command) == Some(mailbox::IMAGE_BLOCK);
        self.port.last = match write_len(command) {
            None => Outcome::AccessDenied,
            Some(len) if bytes.len() > len + 1 => Outcome::BadSize,
            Some(_) if is_block && usize::from(first) != MAX_BLOCK => Outcome::BadSize,
            Some(_) => return true,
        };
        false
    }

    fn write(&mut self, bytes: &[u8]) -> Result<(), Outcome> {
        let (&command, rest) = bytes.split_first().ok_or(Outcome::BadSize)?;
        let register = mailbox_register(command);
        let is_block = register == Some(mailbox::IMAGE_BLOCK);
        let (data, pec) = split_data_and_pec(rest, is_block).ok_or(Outcome::BadSize)?;
        let before_pec = &bytes[..bytes.len() - 1];
        if !pec.is_empty() && pec != [sbs::pec(&[&[WRITE], before_pec])] {
            return Err(Outcome::Unknown);
        }
        // An SMBus word has its low byte first. A block of the image keeps its bytes in order, as on Modbus.
        let word = if is_block { u16::from_be_bytes } else { u16::from_le_bytes };
        let words: heapless::Vec<u16, { MAX_BLOCK / 2 }> =
            data.as_chunks().0.iter().copied().map(word).collect();
        if let Some(register) = register {
            return self.write_mailbox(register, &words);
        }
        match words[..] {
            [rate] if command == sbs::AT_RATE => {
                self.port.at_rate = rate as i16;
                Ok(())
            }
            _ => Err(Outcome::AccessDenied),
        }
    }

    /// Passes a write on to the updater, as the Modbus request that a V3 unit would get.
    fn write_mailbox(&mut self, register: u16, words: &[u16]) -> Result<(), Outcome> {
        let discharging = self.is_discharging();
        let Some(updater) = &mut self.updater else { return Err(Outcome::AccessDenied) };
        let pdu = Pdu::write(register, words);
        let Ok(Request::Write(span, values)) = pdu.request() else { return Err(Outcome::AccessDenied) };
        match updater.write(span, values, discharging, self.now) {
            Ok(()) => Ok(()),
            Err(Exception::BUSY) => Err(Outcome::Busy),
            Err(_) => Err(Outcome::AccessDenied),
        }
    }

    fn word_reply(&self, command: u8) -> Option<Reply> {
        let word = self.word(command)? as u16;
        Reply::from_slice(&word.to_le_bytes()).ok()
    }

    fn block(&self, command: u8) -> Option<Reply> {
        let unit = &self.identity;
        let text: &[u8] = match command {
            sbs::MANUFACTURER => &unit.manufacturer,
            sbs::DEVICE_NAME => &unit.model,
            sbs::CHEMISTRY => b"LION",
            sbs::MANUFACTURER_DATA => &[sbs::CELL_GROUPS as u8, 4],
            sbs::UNIT_SERIAL => &unit.serial,
            sbs::FIRMWARE_REVISION => self.options.version(),
            sbs::PART_NUMBER => &unit.part_number,
            sbs::BUILD_REVISION => &unit.build_revision,
            sbs::UNIT_DATE => &unit.date,
            sbs::PACK_REPORT => {
                let bytes = self.pack.report(&super::soh::REQUIREMENT).encode().map(u16::to_be_bytes);
                return Some([MAX_BLOCK as u8].into_iter().chain(bytes.into_iter().flatten()).collect());
            }
            sbs::CONDITION => {
                let result = if self.life.soh.count > 0 { self.gauge.health().0 as u16 } else { 0 };
                let condition = self.condition().bits().to_be_bytes();
                return Some([10].into_iter().chain(condition).chain(result.to_le_bytes()).collect());
            }
            _ => return None,
        };
        // A block has at least one byte.
        let length = text.iter().position(|&byte| byte == 0).unwrap_or(text.len()).clamp(1, MAX_BLOCK);
        Some([length as u8].into_iter().chain(text.iter().copied().take(length)).collect())
    }

    /// The Smart Battery has no code for unknown, so a measurement that is missing is not acknowledged.
    fn word(&self, command: u8) -> Option<u32> {
        let gauge = &self.gauge;
        let cells = self.cells;
        let at_rate = from_centiamps(self.port.at_rate);
        let while_charging = |value: i32| if self.outputs.charge_enable { value } else { 0 };
        let tens = |charge: MilliampHours| charge.0 as u32 / 10;
        let known = |value: i32| unsigned(Some(value));
        let kelvin = |sensor: DeciCelsius| known(sensor.decikelvin());
        Some(match command {
            sbs::SUMMARY => u32::from(self.summary().bits()) | 1 << (8 + self.port.last as u8),
            sbs::BATTERY_MODE => BATTERY_MODE,
            sbs::AT_RATE => (self.port.at_rate as u16).into(),
            sbs::AT_RATE_TIME_TO_FULL => minutes(gauge.time_to_full(at_rate)),
            sbs::AT_RATE_TIME_TO_EMPTY => minutes(gauge.time_to_empty(at_rate, &self.pack)),
            sbs::AT_RATE_OK => (at_rate.0 >= 0 || self.can_supply(cells?.current + at_rate)).into(),
            sbs::TEMPERATURE => kelvin(self.temperatures.hottest()?),
            sbs::VOLTAGE => known(cells?.pack.0),
            sbs::CURRENT => signed(Some(centiamps(cells?.current))),
            sbs::AVERAGE_CURRENT => signed(Some(centiamps(gauge.average_current()?))),
            sbs::MAX_ERROR => known(gauge.max_error().0),
            sbs::RELATIVE_CHARGE => known(gauge.relative()?.0),
            sbs::ABSOLUTE_CHARGE => known(gauge.absolute()?.0),
            sbs::REMAINING_CAPACITY => tens(gauge.remaining()?),
            sbs::FULL_CAPACITY => tens(gauge.capacity()),
            sbs::RUN_TIME_TO_EMPTY => minutes(gauge.time_to_empty(cells?.current, &self.pack)),
            sbs::AVERAGE_TIME_TO_EMPTY => minutes(gauge.time_to_empty(gauge.average_current()?, &self.pack)),
            sbs::CHARGING_CURRENT => known(while_charging(CHARGE_CURRENT.0)),
            sbs::CHARGING_VOLTAGE => known(while_charging(CHARGE_VOLTAGE.0)),
            sbs::BATTERY_STATUS => u32::from(self.status().bits()) | self.port.last as u32,
            sbs::CYCLE_COUNT => known(gauge.cycles()),
            sbs::DESIGN_CAPACITY => tens(gauge.design_capacity()),
            sbs::DESIGN_VOLTAGE => known(self.pack.design.voltage.0),
            sbs::SPECIFICATION => SPECIFICATION,
            sbs::MANUFACTURE_DATE => self.options.pack.date.into(),
            sbs::SERIAL_NUMBER => self.options.pack.serial.into(),
            sbs::FIRST_TEST_DELAY => self.identity.first_soh_delay.into(),
            sbs::TEST_COUNT => self.life.soh.count.into(),
            sbs::FIRST_MAILBOX.. => self.updater.as_ref()?.read(mailbox_register(command)?)?.into(),
            sbs::CELL_TEMPERATURE.. => {
                let sensor = *self.temperatures.0.get(usize::from(command - sbs::CELL_TEMPERATURE))?;
                kelvin(sensor?)
            }
            sbs::CELL_VOLTAGE.. => known(cells?.each.get(usize::from(command - sbs::CELL_VOLTAGE))?.0),
            _ => return None,
        })
    }

    fn can_supply(&self, current: Milliamps) -> bool {
        let lasts = self.gauge.lasts_at_rate(current, &self.pack);
        !self.stops_discharge() && -current <= LARGEST_CURRENT && lasts
    }

    fn summary(&self) -> Summary {
        flags([
            (Summary::FAIL, self.outputs.fail),
            (
                Summary::LOW_VOLTAGE,
                self.condition().intersects(Condition::CELL_EMPTY | Condition::CELL_UNDER_VOLTAGE),
            ),
            (Summary::END_OF_LIFE, self.outputs.end_of_life),
        ])
    }

    fn status(&self) -> BatteryStatus {
        let active = self.faults.active();
        let charge = self.gauge.relative();
        flags([
            (BatteryStatus::INITIALIZED, charge.is_some()),
            (BatteryStatus::DISCHARGING, !self.outputs.charge_enable),
            (BatteryStatus::FULLY_CHARGED, self.charging.ended_full && !self.is_discharging()),
            (BatteryStatus::FULLY_DISCHARGED, self.summary().contains(Summary::LOW_VOLTAGE)),
            (BatteryStatus::REMAINING_CAPACITY_ALARM, self.gauge.has_capacity_alarm()),
            (BatteryStatus::REMAINING_TIME_ALARM, self.falls_short),
            (BatteryStatus::TERMINATE_DISCHARGE_ALARM, self.outputs.stop_discharge),
            (BatteryStatus::TERMINATE_CHARGE_ALARM, !self.faults.stopping_charge().is_empty()),
            (BatteryStatus::OVER_TEMPERATURE_ALARM, active.contains(Fault::CellHot)),
            (BatteryStatus::OVER_CHARGE_ALARM, active.contains(Fault::CellHigh)),
        ])
    }

    fn condition(&self) -> Condition {
        let pins = &self.outputs;
        let own: Condition = flags([
            (Condition::FULL, self.charging.ended_full && !self.is_discharging()),
            (Condition::END_OF_LIFE | Condition::END_OF_LIFE_PIN, pins.end_of_life),
            (Condition::STOP_DISCHARGE_PIN, pins.stop_discharge),
            (Condition::SOH_PIN, pins.soh_check),
            (Condition::CHARGE_ENABLE_PIN, pins.charge_enable),
            (Condition::FAIL_PIN, pins.fail),
            (Condition::END_OF_LIFE_LED, pins.amber),
            (Condition::FAIL_LED, pins.red),
            (Condition::ONLINE_LED, pins.green),
        ]);
        own | fault_table::condition_of(self.faults.active()) | self.test_condition()
    }
}
