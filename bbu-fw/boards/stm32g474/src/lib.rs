//! An STM32G474RE with the reference design's chips. It has run in an emulator, and never on hardware.
//!
//! `docs/boards.md` has the pin table. The flash must be in dual-bank mode, as it leaves the
//! factory: the code runs from bank 1, so writing the slots in bank 2 never stalls the interrupt.

#![no_std]

pub mod clocks;
pub mod flash;
pub mod i2c;
pub mod pins;

use bbu_fw::Platform;
use cortex_m::peripheral::{MPU, SCB};
use embassy_stm32::wdg::IndependentWatchdog;
use embassy_stm32::{Peripherals, pac, peripherals as chip};

pub use clocks::CLOCK_HZ;

const FLASH_ADDRESS: u32 = 0x0800_0000;
pub const PLATFORM: Platform =
    Platform { trust: bbu_cortex_m::trust("stm32g474"), run_area: 0xC000, slots: [0x4_0000, 0x6_0000] };

/// The 32 KiB under the stack. That is more than any function's frame, so none can reach past it.
const GUARD_START: u32 = 0x1FFF_8000;
/// RASR: never executed, no access, 2^15 bytes, enabled.
const GUARD_ATTRIBUTES: u32 = 1 << 28 | 14 << 1 | 1;
/// CTRL: the default map elsewhere, enabled.
const MPU_ON: u32 = 1 << 2 | 1;

// The first access to the RAM after a reset can be lost if it is a write (ES0430, 2.2.7). All that is used
// lies in the RAM's first 32 KiB, which is one array. This comes before any other code, and uses no stack.
core::arch::global_asm!(
    ".pushsection .text.__pre_init, \"ax\", %progbits",
    ".global __pre_init",
    ".type __pre_init, %function",
    ".thumb_func",
    "__pre_init:",
    "    mov r0, #0x20000000",
    "    ldr r0, [r0]",
    "    bx lr",
    ".popsection",
);

/// Makes a stack overflow a fault. The manual does not say what the addresses under the RAM do by themselves.
fn guard_stack() {
    // SAFETY: nothing is in that region, and nothing else uses the MPU.
    unsafe {
        let mpu = &*MPU::PTR;
        mpu.rnr.write(0);
        mpu.rbar.write(GUARD_START);
        mpu.rasr.write(GUARD_ATTRIBUTES);
        mpu.ctrl.write(MPU_ON);
    }
}

/// The application's first call. It relies on nothing that the bootloader has set up but the watchdog.
pub fn start_clocks() -> Peripherals {
    guard_stack();
    clocks::start()
}

/// Any other cause means that the code or the RAM is damaged. After a reset the bootloader checks the code.
#[cortex_m_rt::exception]
unsafe fn NonMaskableInt() {
    if !clocks::replace_lost_crystal() && !flash::fail_read() {
        SCB::sys_reset();
    }
}

/// Leaves the unit's state where a debugger, or the simulator, finds it whatever the version. Call it after each pass.
pub fn publish_status(words: [u32; 4]) {
    unsafe extern "C" {
        /// `memory.x` keeps this place free. The last word counts the passes, from whatever it held.
        static mut _debug_status: [u32; 5];
    }
    let [first, second, third, fourth] = words;
    let block = &raw mut _debug_status;
    // SAFETY: only the main loop uses it, and any bits are a valid value.
    unsafe {
        let [.., passes] = block.read_volatile();
        block.write_volatile([first, second, third, fourth, passes.wrapping_add(1)]);
    }
}

/// The bootloader. It needs neither the crystal nor an interrupt, so it does without the HAL's start-up.
pub fn boot(platform: &Platform) -> ! {
    // SAFETY: nothing else in the bootloader takes these.
    let (watchdog, controller) = unsafe { (chip::IWDG::steal(), chip::FLASH::steal()) };
    let mut watchdog = IndependentWatchdog::new(watchdog, bbu_cortex_m::WATCHDOG_MICROS);
    watchdog.unleash();
    guard_stack();
    // The flash's driver asks it whether the banks are swapped.
    pac::RCC.apb2enr().modify(|clocks| clocks.set_syscfgen(true));
    clocks::run_on_internal_oscillator();
    bbu_cortex_m::boot(platform, &mut flash::Flash::new(controller), FLASH_ADDRESS, || watchdog.pet())
}
