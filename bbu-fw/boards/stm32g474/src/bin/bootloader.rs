#![no_std]
#![no_main]

#[cortex_m_rt::entry]
fn main() -> ! {
    stm32g474::boot(&stm32g474::PLATFORM)
}
