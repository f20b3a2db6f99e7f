//! The clocks: 144 MHz from the crystal, or from the internal oscillator if the crystal fails.
//!
//! Above 150 MHz the regulator would need its boost mode. The HAL cannot set that, since it writes the wrong bit.

use embassy_stm32::pac::flash::vals::Latency;
use embassy_stm32::pac::{FLASH, RCC};
use embassy_stm32::rcc::{
    AHBPrescaler, Hse, HseMode, LsConfig, Pll, PllMul, PllPreDiv, PllRDiv, PllSource, Sysclk, mux,
};
use embassy_stm32::time::Hertz;
use embassy_stm32::{Config, Peripherals};

pub const CLOCK_HZ: u32 = 144_000_000;
/// Either source reaches the PLL as 8 MHz.
const MULTIPLIER: PllMul = PllMul::MUL36;
const DIVIDER: PllRDiv = PllRDiv::DIV2;
const INTERNAL_PREDIVIDER: PllPreDiv = PllPreDiv::DIV2;
/// A crystal typically starts in 2 ms. The datasheet gives no limit.
const CRYSTAL_WAIT_MILLIS: u32 = 25;

/// For the bootloader, and for a crystal that has stopped. The PLL must be off, as it is after either.
pub(crate) fn run_on_internal_oscillator() {
    FLASH.acr().modify(|access| access.set_latency(Latency::WS4));
    RCC.pllcfgr().write(|pll| {
        pll.set_pllsrc(PllSource::HSI);
        pll.set_pllm(INTERNAL_PREDIVIDER);
        pll.set_plln(MULTIPLIER);
        pll.set_pllr(DIVIDER);
        pll.set_pllren(true);
    });
    RCC.cr().modify(|control| control.set_pllon(true));
    while !RCC.cr().read().pllrdy() {}
    // The regulator wants a microsecond at half speed first.
    RCC.cfgr().write(|config| {
        config.set_hpre(AHBPrescaler::DIV2);
        config.set_sw(Sysclk::PLL1_R);
    });
    cortex_m::asm::delay(CLOCK_HZ / 1_000_000);
    RCC.cfgr().modify(|config| config.set_hpre(AHBPrescaler::DIV1));
}

pub fn crystal_runs() -> bool {
    // HSERDY needs the crystal's own cycles to fall, so it can outlast one that has stopped.
    let control = RCC.cr().read();
    control.hseon() && control.hserdy()
}

/// The HAL would wait for the crystal for ever, so it is told of one only if that has started.
fn start_crystal() -> bool {
    RCC.cr().modify(|control| control.set_hseon(true));
    for _ in 0..CRYSTAL_WAIT_MILLIS {
        if crystal_runs() {
            return true;
        }
        cortex_m::asm::delay(CLOCK_HZ / 1000);
    }
    false
}

/// Starts the application's clocks, and the HAL.
pub fn start() -> Peripherals {
    let has_crystal = start_crystal();
    let mut config = Config::default();
    config.rcc.hse = has_crystal.then_some(Hse { freq: Hertz::mhz(8), mode: HseMode::Oscillator });
    config.rcc.pll = Some(Pll {
        source: if has_crystal { PllSource::HSE } else { PllSource::HSI },
        prediv: if has_crystal { PllPreDiv::DIV1 } else { INTERNAL_PREDIVIDER },
        mul: MULTIPLIER,
        divp: None,
        divq: None,
        divr: Some(DIVIDER),
    });
    config.rcc.sys = Sysclk::PLL1_R;
    config.rcc.mux.adc12sel = mux::Adcsel::SYS;
    // With the RTC on it, the watchdog's oscillator can run fast after a dip of the supply (ES0430, 2.2.4).
    config.rcc.ls = LsConfig::off();
    // The HAL goes by way of the internal oscillator, and the regulator wants half speed before that.
    RCC.cfgr().modify(|config| config.set_hpre(AHBPrescaler::DIV2));
    let peripherals = embassy_stm32::init(config);
    RCC.cr().modify(|control| control.set_csson(has_crystal));
    peripherals
}

/// For the NMI. Returns whether a crystal that stopped was its cause.
pub(crate) fn replace_lost_crystal() -> bool {
    if !RCC.cifr().read().cssf() {
        return false;
    }
    RCC.cicr().write(|clear| clear.set_cssc(true));
    // The FDCAN has lost its clock, perhaps in the middle of a dominant bit.
    RCC.apb1rstr1().modify(|reset| reset.set_fdcanrst(true));
    RCC.apb1rstr1().modify(|reset| reset.set_fdcanrst(false));
    run_on_internal_oscillator();
    true
}
