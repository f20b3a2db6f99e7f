//! A V2 battery's bus: the kernel's, or the simulator's socket.

use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use i2cdev::core::I2CDevice;
use i2cdev::linux::LinuxI2CDevice;
use pmc_core::gate::smbus::{RawSmbus, Smbus};

use crate::host::config::devices::V2Battery;

/// In place of a length, from the simulator.
const NO_ACKNOWLEDGEMENT: u8 = 0xFF;

pub(crate) fn open(battery: &V2Battery) -> io::Result<Box<dyn Smbus>> {
    if battery.device.metadata()?.file_type().is_socket() {
        let mut stream = UnixStream::connect(&battery.device)?;
        stream.set_read_timeout(Some(Duration::from_secs(1)))?;
        return Ok(Box::new(RawSmbus(move |bytes: &[u8], reads| transfer(&mut stream, bytes, reads))));
    }
    let mut device = LinuxI2CDevice::new(&battery.device, battery.smbus_address())?;
    device.set_smbus_pec(battery.pec.unwrap_or(true))?;
    Ok(Box::new(KernelBus(device)))
}

/// One transaction on the simulator's socket.
///
/// The request is a length, whether a read follows, and the bytes. The reply is a length and the bytes.
fn transfer(stream: &mut UnixStream, bytes: &[u8], reads: bool) -> io::Result<Vec<u8>> {
    stream.write_all(&[&[bytes.len() as u8, reads.into()], bytes].concat())?;
    let mut length = [0];
    stream.read_exact(&mut length)?;
    let [length] = length;
    if length == NO_ACKNOWLEDGEMENT {
        return Err(ErrorKind::NotFound.into());
    }
    let mut reply = vec![0; length.into()];
    stream.read_exact(&mut reply)?;
    Ok(reply)
}

struct KernelBus(LinuxI2CDevice);

impl Smbus for KernelBus {
    fn read_word(&mut self, command: u8) -> io::Result<u16> {
        Ok(self.0.smbus_read_word_data(command)?)
    }

    fn read_block(&mut self, command: u8) -> io::Result<Vec<u8>> {
        Ok(self.0.smbus_read_block_data(command)?)
    }

    fn write_word(&mut self, command: u8, word: u16) -> io::Result<()> {
        Ok(self.0.smbus_write_word_data(command, word)?)
    }

    fn write_block(&mut self, command: u8, block: &[u8]) -> io::Result<()> {
        Ok(self.0.smbus_write_block_data(command, block)?)
    }
}
