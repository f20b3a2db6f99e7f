//! The messages between the QEMU board and the simulator, which stands in for all that the machine lacks.
//!
//! Each is a length byte and then postcard. The two ends are built from one tree, so the format may change.
#![allow(missing_docs)]

use orv3_common::can::Frame;
use serde::{Deserialize, Serialize};

use crate::board::Analog;
use crate::drivers::lt8228::Setting;
use crate::protection::FaultSet;
use crate::state::State;
use crate::{Fault, Leds, Pins, Pulls};

pub const MAX_MESSAGE: usize = 256;
/// Where the board's [`crate::Platform`] has its areas. The slots are in the file that QEMU maps.
pub const RUN_AREA: u32 = 0x0002_0000;
pub const FLASH_FILE: u32 = 0x2100_0000;
pub const SLOTS: [u32; 2] = [FLASH_FILE, FLASH_FILE + 0x2_0000];

#[derive(Debug, Serialize, Deserialize)]
pub enum ToBoard<'a> {
    /// Time passes, and [`FromBoard::Stepped`] follows.
    Step(Step),
    Can(u16, [u8; 8]),
    /// The bytes that a transfer read.
    I2c(Result<&'a [u8], I2cFault>),
    /// A request that bypasses the line, as a debugger's would.
    Ask(&'a [u8]),
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Step {
    pub micros: u64,
    pub bus: u16,
    pub analog: Analog,
    /// See [`pack_pins`].
    pub pins: u16,
    /// How many bytes are on their way to the Modbus UART.
    pub uart_bytes: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum I2cFault {
    NoAcknowledge,
    Stuck,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum FromBoard<'a> {
    /// Sent by the bootloader. Whatever was asked before will get no answer.
    Restarted,
    Ready,
    Stepped(Stepped),
    Can(u16, [u8; 8]),
    I2c {
        pack_bus: bool,
        address: u8,
        write: &'a [u8],
        read: u8,
    },
    Recover {
        pack_bus: bool,
    },
    Answer(&'a [u8]),
}

/// The output pins, and what a debugger would see.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Stepped {
    pub converter: Setting,
    pub pulls: Pulls,
    pub alert: bool,
    /// How many bytes the board has put on the Modbus UART in this step.
    pub uart_bytes: u16,
    pub baud: u32,
    pub leds: Leds,
    pub state: State,
    pub faults: u64,
    pub micros_to_deadline: u32,
    pub fast_path_instructions: u16,
    pub stack_bytes: Option<u16>,
}

impl From<&Frame> for FromBoard<'_> {
    fn from(frame: &Frame) -> Self {
        Self::Can(frame.id, frame.data)
    }
}

pub fn encode<'a>(message: &impl Serialize, buffer: &'a mut [u8; MAX_MESSAGE]) -> &'a [u8] {
    let length = postcard::to_slice(message, &mut buffer[1..]).map_or(0, |body| body.len());
    buffer[0] = length as u8;
    &buffer[..=length]
}

pub fn decode<'a, T: Deserialize<'a>>(body: &'a [u8]) -> Option<T> {
    postcard::from_bytes(body).ok()
}

fn each_pin<'a>(pins: &'a mut Pins, pack_interrupt: &'a mut bool) -> impl Iterator<Item = &'a mut bool> {
    let Pins { rack_address, slot_address, pskill, reset, vout_sel, check_button, wires } = pins;
    let Pulls { sync_start, sync_stop, soh, siren, redundancy_lost } = wires;
    let single = [
        pskill,
        reset,
        vout_sel,
        check_button,
        sync_start,
        sync_stop,
        soh,
        siren,
        redundancy_lost,
        pack_interrupt,
    ];
    rack_address.iter_mut().chain(slot_address).chain(single)
}

/// Gives each pin one bit, since every byte costs QEMU time.
pub fn pack_pins(mut pins: Pins, mut pack_interrupt: bool) -> u16 {
    let mut bits = 0;
    for (bit, pin) in each_pin(&mut pins, &mut pack_interrupt).enumerate() {
        bits |= u16::from(*pin) << bit;
    }
    bits
}

pub fn unpack_pins(bits: u16) -> (Pins, bool) {
    let mut pins = Pins::default();
    let mut pack_interrupt = false;
    for (bit, pin) in each_pin(&mut pins, &mut pack_interrupt).enumerate() {
        *pin = bits >> bit & 1 != 0;
    }
    (pins, pack_interrupt)
}

pub fn pack_faults(faults: impl Iterator<Item = Fault>) -> u64 {
    faults.map(|fault| 1 << fault as u8).sum()
}

pub fn unpack_faults(bits: u64) -> impl Iterator<Item = Fault> {
    FaultSet(bits).iter()
}
