#![no_std]
#![no_main]

use embassy_stm32::flash::Flash;
use embassy_stm32::interrupt::{self, InterruptExt};
use embassy_stm32::wdg::IndependentWatchdog;
use stm32g474::{FLASH_ADDRESS, PLATFORM, start_clocks};

#[cortex_m_rt::entry]
fn main() -> ! {
    let chip = start_clocks();
    // The HAL has started its clock's interrupt, which must not fire before the application has set up its own.
    interrupt::TIM1_BRK_TIM15.disable();
    let mut watchdog = IndependentWatchdog::new(chip.IWDG, bbu_cortex_m::WATCHDOG_MICROS);
    watchdog.unleash();
    bbu_cortex_m::boot(&PLATFORM, &mut Flash::new_blocking(chip.FLASH), FLASH_ADDRESS, || watchdog.pet())
}
