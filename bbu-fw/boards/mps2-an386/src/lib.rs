//! QEMU's MPS2 AN386: a Cortex-M4F with UARTs and a watchdog, and nothing else that a BBU needs.
//!
//! Modbus is on UART 0. Pins, conversions, I2C and CAN go to the simulator over UART 1.

#![no_std]

pub mod flash;
pub mod link;
pub mod peripherals;

use bbu_fw::Platform;
use bbu_fw::link::{RUN_AREA, SLOTS};

pub const PLATFORM: Platform =
    Platform { trust: bbu_cortex_m::trust("mps2-an386"), run_area: RUN_AREA, slots: SLOTS };
