//! The STM32G474's images, exactly as `scripts/firmware` builds them, on the emulated chip. `tests/stm32` runs this.
//!
//! Every test also fails if the image breaks a rule of the chip. Those whose names begin with `ci_` run in CI.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod can;
mod failures;
mod modbus;
mod power;
mod power_cuts;
mod programs;
mod released;
mod rig;
mod update;
mod v2;
