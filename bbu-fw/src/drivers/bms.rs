//! The pack's own microcontroller, on an I2C port of its own.
//!
//! The reference design's protocol is not public, so this one is ours, and both
//! its ends are here. `docs/boards.md` describes it.

use embedded_hal::i2c::I2c;
use orv3_common::time::{Instant, Micros};
use orv3_common::units::{DeciCelsius, Milliamps, Millivolts};

use super::Error;
use crate::PackIdentity;
use crate::battery::cells::{PACK_SENSORS, PackReadings};

/// The pack's address.
pub const ADDRESS: u8 = 0x2A;

const PROTOCOL: u8 = 1;
const MEASUREMENTS: u8 = 0x01;
const IDENTITY: u8 = 0x02;
const CONTROL: u8 = 0x10;
/// The protocol number and the checksum; the measurements' number and flags; cells and
/// sensors; voltage; current.
const fn measurements_len(groups: usize) -> usize {
    2 + 2 + 2 * (groups + PACK_SENSORS) + 2 + 4
}
/// The protocol number and the checksum; three words; two names.
const IDENTITY_LEN: usize = 2 + 3 * 2 + 2 * 32;
const CHARGE_FUSE: u8 = 1 << 0;
const DISCHARGE_FUSE: u8 = 1 << 1;
const OUT_OF_LIMITS: u8 = 1 << 2;
/// The pack stops bleeding if it is not told again within this time.
const BLEED_TIMEOUT: Micros = Micros::from_secs(2);
/// Outside these limits the pack raises its interrupt. The main controller's own limits decide what follows.
const NORMAL_CELL: core::ops::Range<Millivolts> = Millivolts(2500)..Millivolts(4120);
const NORMAL_BELOW: DeciCelsius = DeciCelsius(780);

fn checksum(command: u8, bytes: &[u8]) -> u8 {
    orv3_common::sbs::pec(&[&[ADDRESS << 1, command], bytes])
}

/// The fields of a message, in order.
struct Fields<I>(I);

impl<I: Iterator<Item = u8>> Fields<I> {
    fn next<const N: usize>(&mut self) -> [u8; N] {
        core::array::from_fn(|_| self.0.next().unwrap_or_default())
    }

    fn word(&mut self) -> u16 {
        u16::from_le_bytes(self.next())
    }
}

fn fetch<B: I2c>(
    bus: &mut B,
    command: u8,
    length: usize,
) -> Result<Fields<impl Iterator<Item = u8> + use<B>>, Error> {
    let mut buffer = [0; IDENTITY_LEN];
    let message = buffer.get_mut(..length).ok_or(Error::Garbled)?;
    bus.write_read(ADDRESS, &[command], message)?;
    match message.split_last() {
        Some((&sum, body @ [PROTOCOL, ..])) if sum == checksum(command, body) => {
            Ok(Fields(buffer.into_iter().skip(1)))
        }
        _ => Err(Error::Garbled),
    }
}

/// The latest measurements, and their number, which changes with each new set. Reading
/// them lowers the interrupt.
pub fn measurements<const GROUPS: usize>(bus: &mut impl I2c) -> Result<(u8, PackReadings<GROUPS>), Error> {
    let mut fields = fetch(bus, MEASUREMENTS, measurements_len(GROUPS))?;
    let [number, flags] = fields.next();
    let readings = PackReadings {
        cells: core::array::from_fn(|_| Millivolts(fields.word().into())),
        temperatures: core::array::from_fn(|_| DeciCelsius((fields.word() as i16).into())),
        voltage: Millivolts(fields.word().into()),
        current: Milliamps(i32::from_le_bytes(fields.next())),
        charge_fuse_blown: flags & CHARGE_FUSE != 0,
        discharge_fuse_blown: flags & DISCHARGE_FUSE != 0,
    };
    Ok((number, readings))
}

/// Who made the pack.
pub fn identity(bus: &mut impl I2c) -> Result<PackIdentity, Error> {
    let mut fields = fetch(bus, IDENTITY, IDENTITY_LEN)?;
    let [firmware_revision, date, serial] = core::array::from_fn(|_| fields.word());
    Ok(PackIdentity { firmware_revision, date, serial, manufacturer: fields.next(), name: fields.next() })
}

/// What the pack is told to do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Control {
    /// The cell groups to bleed, one bit each.
    pub bleed: u16,
    /// Open the pack's own switches.
    pub isolate: bool,
}

/// Must be repeated at least once a second while any cell is to bleed.
pub fn control(bus: &mut impl I2c, control: Control) -> Result<(), Error> {
    let [low, high] = control.bleed.to_le_bytes();
    let isolate = u8::from(control.isolate);
    let sum = checksum(CONTROL, &[low, high, isolate]);
    bus.write(ADDRESS, &[CONTROL, low, high, isolate, sum])?;
    Ok(())
}

/// The pack's end. Its I2C interrupt passes on what it hears, and its main loop what it measures.
#[derive(Clone, Debug, Default)]
pub struct Responder<const GROUPS: usize = { crate::CELL_GROUPS }> {
    /// What it says of itself.
    pub identity: PackIdentity,
    /// The latest measurements, after their number and their flags.
    latest: Option<(u8, u8, PackReadings<GROUPS>)>,
    command: u8,
    control: Control,
    control_received: Instant,
    interrupt: bool,
}

impl<const GROUPS: usize> Responder<GROUPS> {
    /// Takes a new set of measurements.
    pub fn measure(&mut self, readings: PackReadings<GROUPS>) {
        let is_within_limits = readings.cells.iter().all(|cell| NORMAL_CELL.contains(cell))
            && readings.temperatures.iter().all(|&sensor| sensor < NORMAL_BELOW);
        let mut flags = 0;
        if readings.charge_fuse_blown {
            flags |= CHARGE_FUSE;
        }
        if readings.discharge_fuse_blown {
            flags |= DISCHARGE_FUSE;
        }
        if !is_within_limits {
            flags |= OUT_OF_LIMITS;
        }
        let (number, old_flags) = match self.latest {
            Some((number, flags, _)) => (number, flags),
            None => (0, 0),
        };
        self.interrupt |= flags & !old_flags != 0;
        self.latest = Some((number.wrapping_add(1), flags, readings));
    }

    /// The level of the fault pin: high from a new flag until the measurements are read.
    pub const fn interrupt(&self) -> bool {
        self.interrupt
    }

    /// What to do now.
    pub fn control(&self, now: Instant) -> Control {
        Control {
            bleed: if now - self.control_received < BLEED_TIMEOUT { self.control.bleed } else { 0 },
            ..self.control
        }
    }

    /// Takes the bytes of a write. Returns whether to acknowledge the last.
    pub fn write(&mut self, bytes: &[u8], now: Instant) -> bool {
        match *bytes {
            [command @ (MEASUREMENTS | IDENTITY)] => self.command = command,
            [CONTROL, low, high, flags, sum] if sum == checksum(CONTROL, &[low, high, flags]) => {
                self.control = Control { bleed: u16::from_le_bytes([low, high]), isolate: flags & 1 != 0 };
                self.control_received = now;
            }
            _ => return false,
        }
        true
    }

    /// Gives the bytes of a read. With nothing to say they are 0xFF, which is no valid message.
    pub fn read(&mut self, buffer: &mut [u8]) {
        let mut message = heapless::Vec::<u8, IDENTITY_LEN>::new();
        let unsigned = |value: i32| (value.clamp(0, u16::MAX.into()) as u16).to_le_bytes();
        match (self.command, &self.latest) {
            (MEASUREMENTS, Some((number, flags, readings))) => {
                self.interrupt = false;
                message.extend([PROTOCOL, *number, *flags]);
                for cell in readings.cells {
                    message.extend(unsigned(cell.0));
                }
                for sensor in readings.temperatures {
                    let tenths = sensor.0.clamp(-0x8000, 0x7FFF) as i16;
                    message.extend(tenths.to_le_bytes());
                }
                message.extend(unsigned(readings.voltage.0));
                message.extend(readings.current.0.to_le_bytes());
            }
            (IDENTITY, _) => {
                let identity = &self.identity;
                message.extend([PROTOCOL]);
                for word in [identity.firmware_revision, identity.date, identity.serial] {
                    message.extend(word.to_le_bytes());
                }
                message.extend(identity.manufacturer);
                message.extend(identity.name);
            }
            _ => {
                buffer.fill(0xFF);
                return;
            }
        }
        let mut bytes = message.iter().copied().chain([checksum(self.command, &message)]);
        buffer.fill_with(|| bytes.next().unwrap_or(0xFF));
    }
}
