//! A V2 battery's microcontroller: the firmware's logic in this process, or its images on an emulated STM32.

use std::path::Path;

use anyhow::{Result, ensure};
use bbu_fw::v2::{Battery, Inputs, Outputs};
use bbu_fw::{Fault, State};
use orv3_common::time::Instant;
use pmc::host::files::image::Image;

use super::stm32_board::V2Stm32Board;
use crate::bbu::memory::Memory;

const BOARD: &str = "stm32g474-v2";

/// The hosted one works on the bay's [`Memory`]. An image has its own, on its board.
#[derive(Debug)]
pub(crate) enum Firmware {
    Hosted(Box<Battery>),
    Stm32(Box<V2Stm32Board>),
}

impl Firmware {
    pub(super) fn boot(memory: &mut Memory, now: Instant) -> Self {
        Self::Hosted(Box::new(Battery::boot(memory.options.clone(), &mut memory.eeprom, now)))
    }

    /// Starts the images in the folder `build`, with a copy of the EEPROM.
    pub(super) fn emulate(build: &Path, memory: &Memory, now: Instant) -> Result<Self> {
        let image = Image::load(&build.join("application.img"))?;
        let board = image.board();
        ensure!(board == BOARD, "{} is built for {board}; a V2 shelf runs {BOARD}", build.display());
        Ok(Self::Stm32(Box::new(V2Stm32Board::start(build, memory, now)?)))
    }

    pub(super) fn step(&mut self, inputs: &Inputs, memory: &mut Memory, now: Instant) {
        match self {
            Self::Hosted(battery) => {
                if battery.step(inputs, now).restart {
                    restart_hosted(battery, memory, now);
                }
                while battery.service_memory(&mut memory.eeprom) || battery.service_flash(&mut memory.flash) {
                }
            }
            Self::Stm32(board) => board.step(inputs, now),
        }
    }

    pub(super) fn restart(&mut self, memory: &mut Memory, now: Instant) {
        match self {
            Self::Hosted(battery) => restart_hosted(battery, memory, now),
            Self::Stm32(board) => board.restart(),
        }
    }

    pub(super) fn break_memory(&mut self, memory: &mut Memory, broken: bool) {
        match self {
            Self::Hosted(_) => memory.eeprom.broken = broken,
            Self::Stm32(board) => board.break_memory(broken),
        }
    }

    pub(crate) fn outputs(&self) -> &Outputs {
        match self {
            Self::Hosted(battery) => battery.outputs(),
            Self::Stm32(board) => board.outputs(),
        }
    }

    pub(crate) fn state(&self) -> State {
        match self {
            Self::Hosted(battery) => battery.state(),
            Self::Stm32(board) => board.state(),
        }
    }

    pub(crate) fn faults(&self) -> impl Iterator<Item = Fault> + use<> {
        bbu_fw::link::unpack_faults(match self {
            Self::Hosted(battery) => bbu_fw::link::pack_faults(battery.faults()),
            Self::Stm32(board) => board.fault_bits(),
        })
    }

    /// The reply, with its PEC. `None` is no acknowledgement.
    pub(crate) fn smbus_read(&mut self, command: u8) -> Option<Vec<u8>> {
        match self {
            Self::Hosted(battery) => Some(battery.smbus_read(command)?.to_vec()),
            Self::Stm32(board) => board.smbus_read(command),
        }
    }

    /// Returns whether it was acknowledged.
    pub(super) fn smbus_write(&mut self, bytes: &[u8]) -> bool {
        match self {
            Self::Hosted(battery) => battery.smbus_write(bytes),
            Self::Stm32(board) => board.smbus_write(bytes),
        }
    }

    /// A hosted firmware's work on its flash takes no time.
    pub(super) fn finish_flash_work(&mut self, memory: &mut Memory) {
        if let Self::Hosted(battery) = self {
            while battery.service_flash(&mut memory.flash) {}
        }
    }
}

fn restart_hosted(battery: &mut Battery, memory: &mut Memory, now: Instant) {
    memory.run_bootloader();
    *battery = Battery::boot(memory.options.clone(), &mut memory.eeprom, now);
}
