//! What every Cortex-M board shares: the trusted key, the jump to the application, and the end of a panic.

#![no_std]

mod memory_routines;

use core::cell::RefCell;

use bbu_fw::board::FastPath;
use bbu_fw::{Identity, Platform};
use cortex_m::peripheral::SCB;
use critical_section::Mutex;
use embedded_storage::nor_flash::NorFlash;
use orv3_common::image::Trust;

/// How long the main loop may stall.
pub const WATCHDOG_MICROS: u32 = 2_000_000;

static FAST_PATH: Mutex<RefCell<FastPath>> = Mutex::new(RefCell::new(FastPath::IDLE));

/// Runs `work` with interrupts held off.
pub fn with_fast_path<R>(work: impl FnOnce(&mut FastPath) -> R) -> R {
    critical_section::with(|section| work(&mut FAST_PATH.borrow_ref_mut(section)))
}

/// Only the public key is built in. `scripts/firmware` passes it as 64 hexadecimal digits.
pub const fn trust(board: &str) -> Trust {
    let mut digits = env!("BBU_PUBLIC_KEY");
    let mut key = [0; 32];
    let mut at = 0;
    while at < key.len() {
        let (pair, rest) = digits.split_at(2);
        let byte = u8::from_str_radix(pair, 16);
        assert!(byte.is_ok(), "BBU_PUBLIC_KEY is not hexadecimal");
        key[at] = if let Ok(byte) = byte { byte } else { 0 };
        digits = rest;
        at += 1;
    }
    Trust { board: Identity::text(board), key }
}

/// The bootloader's whole job. `mapped_at` is the address of the flash's offset 0.
///
/// The watchdog must be running, so that an application that hangs comes back here.
pub fn boot(
    platform: &Platform,
    flash: &mut impl NorFlash,
    mapped_at: u32,
    mut feed_watchdog: impl FnMut(),
) -> ! {
    let Some(code) = bbu_fw::choose_firmware(platform, flash, &mut feed_watchdog) else {
        // The flash may have failed only for now, so the watchdog gives it another try.
        loop {
            cortex_m::asm::wfi();
        }
    };
    feed_watchdog();
    let vectors = mapped_at + code;
    // SAFETY: the code there has just matched its signed digest, and was built for this board. It starts
    // with its vector table. The bootloader has no interrupt of its own enabled.
    unsafe {
        (*SCB::PTR).vtor.write(vectors);
        cortex_m::asm::dsb();
        cortex_m::asm::isb();
        cortex_m::asm::bootload(vectors as *const u32)
    }
}

/// A reset lets go of every pin, which is the safe state, and rolls back a firmware that is on trial.
#[panic_handler]
fn restart(_: &core::panic::PanicInfo<'_>) -> ! {
    SCB::sys_reset()
}

// A hard fault resets too. It must not touch the stack: after an overflow that would lock the core up, with the
// converter's pins held until the watchdog runs out.
core::arch::global_asm!(
    ".pushsection .HardFault.user, \"ax\", %progbits",
    ".global HardFault",
    ".type HardFault, %function",
    ".thumb_func",
    "HardFault:",
    // AIRCR, and its key with SYSRESETREQ.
    "    ldr r0, =0xE000ED0C",
    "    ldr r1, =0x05FA0004",
    "    dsb",
    "    str r1, [r0]",
    "2:  b 2b",
    ".ltorg",
    ".popsection",
);
