//! The machine's CMSDK UARTs and watchdog.

use cortex_m::interrupt::InterruptNumber;
use cortex_m::peripheral::NVIC;

pub const CLOCK_HZ: u32 = 25_000_000;

#[derive(Clone, Copy)]
struct Register(u32);

impl Register {
    fn read(self) -> u32 {
        // SAFETY: every `Register` in this file is the address of one of the machine's.
        unsafe { (self.0 as *const u32).read_volatile() }
    }

    fn write(self, value: u32) {
        // SAFETY: as for `read`.
        unsafe { (self.0 as *mut u32).write_volatile(value) }
    }
}

#[derive(Clone, Copy)]
pub struct Uart {
    base: u32,
    receive_interrupt: u16,
}

// SAFETY: the number is that of the machine's interrupt for this UART's receiver.
unsafe impl InterruptNumber for Uart {
    fn number(self) -> u16 {
        self.receive_interrupt
    }
}

impl Uart {
    pub const MODBUS: Self = Self { base: 0x4000_4000, receive_interrupt: 0 };
    pub const LINK: Self = Self { base: 0x4000_5000, receive_interrupt: 2 };
    const DATA: u32 = 0x00;
    const STATE: u32 = 0x04;
    const CONTROL: u32 = 0x08;
    const INTERRUPT_CLEAR: u32 = 0x0C;
    const DIVIDER: u32 = 0x10;
    const TRANSMITTER_FULL: u32 = 1 << 0;
    const RECEIVER_FULL: u32 = 1 << 1;
    const BOTH_WAYS_WITH_RECEIVE_INTERRUPT: u32 = 0b1011;

    fn at(self, offset: u32) -> Register {
        Register(self.base + offset)
    }

    pub fn open(self, baud: u32) {
        self.at(Self::DIVIDER).write(CLOCK_HZ / baud);
        self.at(Self::CONTROL).write(Self::BOTH_WAYS_WITH_RECEIVE_INTERRUPT);
    }

    pub fn send(self, bytes: &[u8]) {
        for &byte in bytes {
            while self.at(Self::STATE).read() & Self::TRANSMITTER_FULL != 0 {}
            self.at(Self::DATA).write(byte.into());
        }
    }

    /// Sleeps until a byte comes. Time stands still meanwhile, so the watchdog waits too.
    pub fn receive(self) -> u8 {
        // The interrupt only ends the sleep. It is never taken.
        cortex_m::interrupt::free(|_| {
            while self.at(Self::STATE).read() & Self::RECEIVER_FULL == 0 {
                watchdog::wait_for(u32::MAX);
                // SAFETY: interrupts are off, and it is masked again before they come back on.
                unsafe { NVIC::unmask(self) };
                cortex_m::asm::wfi();
                NVIC::mask(self);
                self.at(Self::INTERRUPT_CLEAR).write(Self::RECEIVER_FULL);
                NVIC::unpend(self);
                watchdog::feed();
            }
            self.at(Self::DATA).read() as u8
        })
    }
}

/// The watchdog interrupts when its count first runs out, and resets the machine the second time.
pub mod watchdog {
    use super::{CLOCK_HZ, Register};

    const LOAD: Register = Register(0x4000_8000);
    const CONTROL: Register = Register(0x4000_8008);
    const INTERRUPT_CLEAR: Register = Register(0x4000_800C);
    const LOCK: Register = Register(0x4000_8C00);
    const UNLOCK_KEY: u32 = 0x1ACC_E551;
    const INTERRUPT_AND_RESET: u32 = 0b11;

    pub fn start() {
        LOCK.write(UNLOCK_KEY);
        feed();
        CONTROL.write(INTERRUPT_AND_RESET);
    }

    pub fn feed() {
        wait_for(bbu_cortex_m::WATCHDOG_MICROS / 2 * (CLOCK_HZ / 1_000_000));
    }

    pub(super) fn wait_for(cycles: u32) {
        LOAD.write(cycles);
        INTERRUPT_CLEAR.write(1);
    }

    /// Lets the watchdog reset the machine, unless its count ran out during a wait for the simulator.
    #[cortex_m_rt::exception]
    unsafe fn NonMaskableInt() {
        if LOAD.read() == u32::MAX {
            INTERRUPT_CLEAR.write(1);
        }
    }
}

/// The machine has 32 interrupts, and none is ever taken. A longer table would need more
/// alignment than a slot gives.
#[unsafe(link_section = ".vector_table.interrupts")]
#[unsafe(no_mangle)]
static __INTERRUPTS: [usize; 32] = [0; 32];
