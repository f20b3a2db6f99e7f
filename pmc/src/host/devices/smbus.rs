//! A V2 battery's bus: the kernel's, or the simulator's socket.

use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use i2cdev::core::{I2CDevice, I2CMessage, I2CTransfer};
use i2cdev::linux::{LinuxI2CDevice, LinuxI2CError, LinuxI2CMessage};
use orv3_common::sbs;
use orv3_common::time::Micros;
use pmc_core::gate::smbus::{I2cSmbus, REFUSED, Smbus};

use super::ioctl;
use crate::host::clock::now;
use crate::host::config::devices::V2Battery;

/// In place of a length, from the simulator.
const NO_ACKNOWLEDGEMENT: u8 = 0xFF;

/// Twice as long as our battery is silent for an erase or a signature check.
const LONGEST_SILENCE: Micros = Micros::from_secs(1);
const SILENCE_POLL_PERIOD: Duration = Duration::from_millis(10);

// The kernel's `I2C_FUNC_` bits.
const PLAIN_I2C: libc::c_ulong = 0x0000_0001;
const PEC: libc::c_ulong = 0x0000_0008;
const TRANSACTIONS: [(libc::c_ulong, &str); 4] = [
    (0x0020_0000, "word reads"),
    (0x0040_0000, "word writes"),
    (0x0100_0000, "block reads"),
    (0x0200_0000, "block writes"),
];

/// How an I2C adapter meets a battery's needs.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Adapter {
    /// The parts of SMBus that are needed, and that its driver does not offer.
    pub(crate) lacks: Vec<&'static str>,
    /// Whether plain I2C transfers stand in for them.
    pub(crate) uses_plain_i2c: bool,
}

impl Adapter {
    fn new(functions: libc::c_ulong, needs_pec: bool) -> Self {
        let mut lacks = Vec::new();
        for (bit, name) in TRANSACTIONS {
            if functions & bit == 0 {
                lacks.push(name);
            }
        }
        if needs_pec && functions & PEC == 0 {
            lacks.push("PEC");
        }
        Self { uses_plain_i2c: !lacks.is_empty() && functions & PLAIN_I2C != 0, lacks }
    }

    /// Sends nothing on the bus.
    pub(crate) fn of(battery: &V2Battery) -> io::Result<Self> {
        Ok(open_adapter(battery)?.1)
    }
}

pub(crate) fn open(battery: &V2Battery) -> io::Result<Box<dyn Smbus>> {
    let has_pec = battery.has_pec();
    if battery.device.metadata()?.file_type().is_socket() {
        let mut stream = UnixStream::connect(&battery.device)?;
        stream.set_read_timeout(Some(Duration::from_secs(1)))?;
        let transfer = move |write: &[u8], read: &mut [u8]| socket_transfer(&mut stream, write, read);
        return Ok(Box::new(I2cSmbus { transfer, address: sbs::ADDRESS, has_pec }));
    }
    let (mut device, adapter) = open_adapter(battery)?;
    if adapter.uses_plain_i2c {
        let transfer = move |write: &[u8], read: &mut [u8]| i2c_transfer(&mut device, write, read);
        return Ok(Box::new(I2cSmbus { transfer, address: battery.smbus_address() as u8, has_pec }));
    }
    device.set_smbus_pec(has_pec)?;
    Ok(Box::new(KernelBus(device)))
}

/// Paces the looks at a silent battery, for one round of reads or one request.
pub(crate) fn wait_for_battery() -> impl FnMut() -> bool {
    let mut first_wait = None;
    move || {
        let since = *first_wait.get_or_insert_with(now);
        if now() - since >= LONGEST_SILENCE {
            return false;
        }
        std::thread::sleep(SILENCE_POLL_PERIOD);
        true
    }
}

fn open_adapter(battery: &V2Battery) -> io::Result<(LinuxI2CDevice, Adapter)> {
    let device = LinuxI2CDevice::new(&battery.device, battery.smbus_address())?;
    let adapter = Adapter::new(ioctl::i2c_functions(&device)?, battery.has_pec());
    Ok((device, adapter))
}

/// One transaction on the simulator's socket.
///
/// The request is a length, whether a read follows, and the bytes. The reply is a length and the bytes.
fn socket_transfer(stream: &mut UnixStream, write: &[u8], read: &mut [u8]) -> io::Result<()> {
    stream.write_all(&[&[write.len() as u8, u8::from(!read.is_empty())], write].concat())?;
    let mut length = [0];
    stream.read_exact(&mut length)?;
    let [length] = length;
    if length == NO_ACKNOWLEDGEMENT {
        return Err(REFUSED.into());
    }
    let mut reply = vec![0; length.into()];
    stream.read_exact(&mut reply)?;
    // As on a wire, the host may stop early, and reads ones past the end.
    reply.resize(read.len(), 0xFF);
    read.copy_from_slice(&reply);
    Ok(())
}

fn i2c_transfer(device: &mut LinuxI2CDevice, write: &[u8], read: &mut [u8]) -> io::Result<()> {
    let mut messages = vec![LinuxI2CMessage::write(write)];
    if !read.is_empty() {
        messages.push(LinuxI2CMessage::read(read));
    }
    let done = device.transfer(&mut messages).map_err(explain)?;
    if done as usize != messages.len() {
        return Err(io::Error::other("the adapter ended the transfer early"));
    }
    Ok(())
}

/// Tells a battery's refusal from a failure of the bus.
fn explain(error: LinuxI2CError) -> io::Error {
    let error = io::Error::from(error);
    match error.raw_os_error() {
        // Drivers differ in their code for no acknowledgement. EPROTO is a length that no block can have.
        Some(libc::ENXIO | libc::EREMOTEIO | libc::EIO | libc::EPROTO) => REFUSED.into(),
        Some(libc::EBADMSG) => ErrorKind::InvalidData.into(),
        Some(libc::EOPNOTSUPP) => ErrorKind::Unsupported.into(),
        _ => error,
    }
}

struct KernelBus(LinuxI2CDevice);

impl Smbus for KernelBus {
    fn read_word(&mut self, command: u8) -> io::Result<u16> {
        self.0.smbus_read_word_data(command).map_err(explain)
    }

    fn read_block(&mut self, command: u8) -> io::Result<Vec<u8>> {
        self.0.smbus_read_block_data(command).map_err(explain)
    }

    fn write_word(&mut self, command: u8, word: u16) -> io::Result<()> {
        self.0.smbus_write_word_data(command, word).map_err(explain)
    }

    fn write_block(&mut self, command: u8, block: &[u8]) -> io::Result<()> {
        self.0.smbus_write_block_data(command, block).map_err(explain)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_i2c_stands_in_only_where_it_is_needed_and_offered() {
        // `I2C_FUNC_I2C | I2C_FUNC_SMBUS_EMUL`, as on a Raspberry Pi 4.
        let emulated = 0x0EFF_0009;
        let whole = emulated | 0x0100_0000;
        let cases: [(_, _, &[&str], _); 5] = [
            (emulated, true, &["block reads"], true),
            (emulated & !PLAIN_I2C, true, &["block reads"], false),
            (whole, true, &[], false),
            (whole & !PEC, true, &["PEC"], true),
            (whole & !PEC, false, &[], false),
        ];
        for (functions, needs_pec, lacks, uses_plain_i2c) in cases {
            assert_eq!(Adapter::new(functions, needs_pec), Adapter { lacks: lacks.into(), uses_plain_i2c });
        }
    }
}
