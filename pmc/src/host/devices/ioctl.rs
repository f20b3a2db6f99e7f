//! The calls on descriptors that no safe crate offers.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use i2cdev::linux::LinuxI2CDevice;
use serialport::TTYPort;

const ENABLED: u32 = 1 << 0;
const RTS_ON_SEND: u32 = 1 << 1;
const RTS_AFTER_SEND: u32 = 1 << 2;

/// The kernel's `struct serial_rs485`.
#[repr(C)]
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct SerialRs485 {
    flags: u32,
    delay_rts_before_send: u32,
    delay_rts_after_send: u32,
    padding: [u32; 5],
}

impl SerialRs485 {
    fn enable(&mut self) {
        self.flags |= ENABLED;
        // Polarity and delays that the device tree has set stay as they are.
        if self.flags & (RTS_ON_SEND | RTS_AFTER_SEND) == 0 {
            self.flags |= RTS_ON_SEND;
        }
    }
}

pub(super) fn descriptor(port: &TTYPort) -> BorrowedFd<'_> {
    // SAFETY: the port owns the descriptor, and keeps it open for as long as it is borrowed.
    unsafe { BorrowedFd::borrow_raw(port.as_raw_fd()) }
}

/// Has the kernel drive the transceiver's direction pin.
pub(super) fn enable_rs485(port: &TTYPort) -> io::Result<()> {
    let mut settings = rs485(port)?;
    settings.enable();
    set_rs485(port, settings)
}

pub(super) fn rs485(port: &TTYPort) -> io::Result<SerialRs485> {
    let mut settings = SerialRs485::default();
    // SAFETY: the request writes one `struct serial_rs485`, which `settings` is.
    let result = unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGRS485, &raw mut settings) };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(settings) }
}

pub(super) fn set_rs485(port: &TTYPort, mut settings: SerialRs485) -> io::Result<()> {
    // SAFETY: the request reads and writes one `struct serial_rs485`, which `settings` is.
    let result = unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCSRS485, &raw mut settings) };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// The line discipline that passes bytes to and from programs.
pub(super) const N_TTY: libc::c_int = 0;

pub(super) fn line_discipline(port: &TTYPort) -> io::Result<libc::c_int> {
    let mut discipline = N_TTY;
    // SAFETY: the request writes one `int`, which `discipline` is.
    let result = unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGETD, &raw mut discipline) };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(discipline) }
}

pub(super) fn set_line_discipline(port: &TTYPort, discipline: libc::c_int) -> io::Result<()> {
    // SAFETY: the request reads one `int`, which `discipline` is.
    let result = unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCSETD, &raw const discipline) };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// What an I2C adapter can do, in the kernel's `I2C_FUNC_` bits.
pub(super) fn i2c_functions(device: &LinuxI2CDevice) -> io::Result<libc::c_ulong> {
    const I2C_FUNCS: libc::Ioctl = 0x0705;
    let mut functions: libc::c_ulong = 0;
    // SAFETY: the request writes one `unsigned long`, which `functions` is.
    let result = unsafe { libc::ioctl(device.as_raw_fd(), I2C_FUNCS, &raw mut functions) };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(functions) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_structure_has_the_kernels_size() {
        assert_eq!(size_of::<SerialRs485>(), 32);
    }

    #[test]
    fn enabling_keeps_the_device_trees_polarity() {
        let enabled = |flags| {
            let mut settings = SerialRs485 { flags, ..SerialRs485::default() };
            settings.enable();
            settings.flags
        };
        assert_eq!([enabled(0), enabled(0b100)], [0b011, 0b101]);
    }
}
