//! A V2 battery on an STM32G474RE. It has run in an emulator, and never on hardware.
//!
//! `docs/v2.md` has the pin table.

#![no_std]

use bbu_fw::Platform;

/// A name of its own keeps a V3 image out.
pub const PLATFORM: Platform = Platform { trust: bbu_cortex_m::trust("stm32g474-v2"), ..stm32g474::PLATFORM };
