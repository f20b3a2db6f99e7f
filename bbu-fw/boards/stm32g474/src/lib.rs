//! An STM32G474RE with the reference design's chips. It has never run on hardware.
//!
//! `docs/boards.md` has the pin table. The flash must be in dual-bank mode, as it leaves the
//! factory: the code runs from bank 1, so writing the slots in bank 2 never stalls the interrupt.

#![no_std]

pub mod i2c;
pub mod pins;

use bbu_fw::Platform;
use embassy_stm32::flash::Flash;
use embassy_stm32::interrupt::{self, InterruptExt};
use embassy_stm32::rcc::{Hse, HseMode, Pll, PllMul, PllPreDiv, PllQDiv, PllRDiv, PllSource, Sysclk, mux};
use embassy_stm32::time::Hertz;
use embassy_stm32::wdg::IndependentWatchdog;
use embassy_stm32::{Config, Peripherals, pac};

pub const CLOCK_HZ: u32 = 160_000_000;
const FLASH_ADDRESS: u32 = 0x0800_0000;
pub const PLATFORM: Platform =
    Platform { trust: bbu_cortex_m::trust("stm32g474"), run_area: 0xC000, slots: [0x4_0000, 0x6_0000] };

/// 160 MHz from an 8 MHz crystal, since CAN needs better than the internal oscillator.
pub fn start_clocks() -> Peripherals {
    let mut config = Config::default();
    config.rcc.hse = Some(Hse { freq: Hertz::mhz(8), mode: HseMode::Oscillator });
    config.rcc.pll = Some(Pll {
        source: PllSource::HSE,
        prediv: PllPreDiv::DIV1,
        mul: PllMul::MUL40,
        divp: None,
        divq: Some(PllQDiv::DIV8),
        divr: Some(PllRDiv::DIV2),
    });
    config.rcc.sys = Sysclk::PLL1_R;
    config.rcc.boost = true;
    config.rcc.mux.adc12sel = mux::Adcsel::SYS;
    config.rcc.mux.fdcansel = mux::Fdcansel::PLL1_Q;
    embassy_stm32::init(config)
}

/// Reading a word whose write lost power fails its ECC. Digests and marks already allow for garbage.
#[cortex_m_rt::exception]
unsafe fn NonMaskableInt() {
    if !pac::FLASH.eccr().read().eccd() {
        cortex_m::peripheral::SCB::sys_reset();
    }
    pac::FLASH.eccr().modify(|register| register.set_eccd(true));
}

/// The bootloader.
pub fn boot(platform: &Platform) -> ! {
    let chip = start_clocks();
    // The HAL has started its clock's interrupt, which must not fire before the
    // application has set up its own.
    interrupt::TIM1_BRK_TIM15.disable();
    let mut watchdog = IndependentWatchdog::new(chip.IWDG, bbu_cortex_m::WATCHDOG_MICROS);
    watchdog.unleash();
    bbu_cortex_m::boot(platform, &mut Flash::new_blocking(chip.FLASH), FLASH_ADDRESS, || watchdog.pet())
}
