#![no_std]
#![no_main]

use embassy_stm32::{pac, peripherals as chip};

#[cortex_m_rt::entry]
fn main() -> ! {
    pac::RCC.ahb2enr().modify(|clocks| clocks.set_gpioaen(true));
    // The clock takes a moment to reach the port.
    pac::RCC.ahb2enr().read();
    // SAFETY: nothing else in the bootloader takes this pin.
    let driver_enable = unsafe { chip::PA12::steal() };
    // Held low, so that a unit that restarts cannot jam the RS-485 line.
    let _driver_enable = stm32g474::pins::output(driver_enable.into());
    stm32g474::boot(&stm32g474::PLATFORM)
}
