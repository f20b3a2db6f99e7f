#![no_std]
#![no_main]

use bbu_fw::link::FromBoard;
use mps2_an386::flash::Flash;
use mps2_an386::peripherals::watchdog;
use mps2_an386::{PLATFORM, link};

#[cortex_m_rt::entry]
fn main() -> ! {
    watchdog::start();
    link::open();
    link::send(&FromBoard::Restarted);
    bbu_cortex_m::boot(&PLATFORM, &mut Flash, 0, watchdog::feed)
}
