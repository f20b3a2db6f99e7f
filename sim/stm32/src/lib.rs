//! As much of an STM32G474RE as the BBU firmware uses. It is a part of `shelf-sim`, with no stable interface.
//!
//! Unicorn executes the instructions. All else is our reading of RM0440, the datasheet and the errata, and has
//! never been compared with silicon. Where those give a range, a model takes the end that is worse for the firmware.
//! Whatever the firmware does that is not modelled, or that they forbid, is a [violation](Chip::violations).
//!
//! | Module | Holds |
//! |---|---|
//! | `peripherals` | One model for each peripheral, and for the core's interrupt controller, timer and MPU |
//! | `chip` | Those together: resets, time and interrupt lines |
//! | `bus` | The memory map and the clock gates |
//! | `cpu` | The binding to Unicorn, and the exception entry and return that it lacks |
//! | `mcu` | Runs the CPU on the chip |
#![doc(hidden)]
#![allow(missing_docs)]

mod bus;
mod chip;
mod cpu;
mod mcu;
mod peripherals;
mod time;

pub use chip::{Chip, ResetCause};
pub use cpu::Error;
pub use mcu::{HandlerFigures, Mcu};
pub use peripherals::fdcan::CanFrame;
pub use peripherals::flash::{Cells, FLASH_START, PowerCut, Tear};
pub use peripherals::gpio::Pin;
pub use peripherals::i2c::{I2cDevices, I2cPort, I2cWires, SmbusHost, SmbusMessage, SmbusNack, SmbusRead};
pub use peripherals::nvic::Exception;
pub use peripherals::usart::SentFrame;
pub use time::Time;
