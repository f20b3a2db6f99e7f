//! A module's microcontroller: the firmware's logic in this process, or a cross-compiled image in an emulator.

mod emulated;
mod gathered;
mod hosted;
mod qemu;
mod stm32_board;
mod stm32_pins;

use std::path::Path;

use anyhow::{Result, bail};
use bbu_fw::{Fault, Inputs, Outputs, State};
use orv3_common::can::Frame;
use orv3_common::modbus::Pdu;
use orv3_common::rtu::Baud;
use orv3_common::time::Instant;
use pmc::host::files::image::Image;

use super::line::Uart;
use super::stm32::Budgets;
use emulated::Emulated;
pub(crate) use hosted::Hosted;
pub use stm32_board::Stm32Board;

#[derive(Debug)]
pub(crate) enum Firmware {
    Hosted(Box<Hosted>),
    /// The `mps2-an386` image, in QEMU.
    Emulated(Box<Emulated>),
    Stm32(Box<Stm32Board>),
}

/// Calls a method that every kind of firmware has.
macro_rules! forward {
    ($self:ident.$method:ident($($argument:expr),*)) => {
        match $self {
            Firmware::Hosted(firmware) => firmware.$method($($argument),*),
            Firmware::Emulated(firmware) => firmware.$method($($argument),*),
            Firmware::Stm32(firmware) => firmware.$method($($argument),*),
        }
    };
}

impl Firmware {
    /// Puts the image in the folder `build` in the place of a hosted firmware.
    pub(crate) fn emulate(&mut self, build: &Path, address: u8, now: Instant) -> Result<()> {
        let Self::Hosted(hosted) = self else { return Ok(()) };
        *self = match Image::load(&build.join("application.img"))?.board().as_ref() {
            "mps2-an386" => Self::Emulated(Box::new(Emulated::replacing(hosted, build, now)?)),
            "stm32g474" => Self::Stm32(Box::new(Stm32Board::replacing(hosted, address, build, now)?)),
            other => {
                bail!("{} is built for {other}; a V3 shelf runs mps2-an386 or stm32g474", build.display())
            }
        };
        Ok(())
    }

    pub(crate) fn step(&mut self, inputs: &Inputs, now: Instant) {
        forward!(self.step(inputs, now))
    }

    pub(crate) fn restart(&mut self, now: Instant) {
        forward!(self.restart(now))
    }

    pub(crate) fn outputs(&self) -> &Outputs {
        forward!(self.outputs())
    }

    pub(crate) fn state(&self) -> State {
        forward!(self.state())
    }

    /// See [`bbu_fw::link::pack_faults`].
    pub(crate) fn fault_bits(&self) -> u64 {
        forward!(self.fault_bits())
    }

    pub(crate) fn break_memory(&mut self, broken: bool) {
        forward!(self.break_memory(broken))
    }

    /// Answers a request with no line in between. `None` if the firmware is restarting.
    pub(crate) fn serve(&mut self, request: &Pdu) -> Option<Pdu> {
        forward!(self.serve(request))
    }

    pub(crate) fn receive_can(&mut self, frame: &Frame, now: Instant) {
        forward!(self.receive_can(frame, now))
    }

    pub(crate) fn transmit_can(&mut self, now: Instant) -> Option<Frame> {
        forward!(self.transmit_can(now))
    }

    pub(crate) fn uart_deadline(&self) -> Instant {
        forward!(self.uart_deadline())
    }

    /// How often the firmware has restarted. Those of an image are not counted.
    pub(crate) fn restarts(&self) -> u32 {
        match self {
            Self::Hosted(hosted) => hosted.memory.restarts,
            Self::Emulated(_) | Self::Stm32(_) => 0,
        }
    }

    /// Asking an STM32 image takes its time, so the timeline does that only if it has to.
    pub(crate) fn is_worth_asking_for_health(&self) -> bool {
        match self {
            Self::Hosted(_) | Self::Emulated(_) => true,
            Self::Stm32(board) => board.is_worth_asking_for_health(),
        }
    }

    pub(crate) fn awaits_power_cut(&self) -> bool {
        matches!(self, Self::Hosted(hosted) if hosted.memory.eeprom.bytes_until_power_cut.is_some())
    }

    /// What the image has used, if this is one.
    pub(crate) fn budgets(&self) -> Option<Budgets> {
        match self {
            Self::Hosted(_) => None,
            Self::Emulated(emulated) => Some(emulated.budgets),
            Self::Stm32(board) => Some(board.stm32.budgets()),
        }
    }

    pub(crate) fn faults(&self) -> impl Iterator<Item = Fault> + use<> {
        bbu_fw::link::unpack_faults(self.fault_bits())
    }
}

/// The UART keeps the line's time, which need not be the rack's.
impl Uart for Firmware {
    fn receive(&mut self, byte: u8, now: Instant) {
        forward!(self.uart_receive(byte, now))
    }

    fn poll(&mut self, now: Instant) -> Option<Vec<u8>> {
        forward!(self.uart_poll(now))
    }

    fn baud(&self) -> Baud {
        forward!(self.uart_baud())
    }
}
