//! Runs the CPU on the chip: counts its instructions, and takes its exceptions and resets.
//!
//! Time passes a block at a time: a run of instructions that has no branch in it. So an interrupt can come a
//! block later than on the chip, and never sooner.

use std::fmt;
use std::ops::Range;

use crate::bus::{CORE_PERIPHERALS, FLASH, PERIPHERALS};
use crate::cpu::exceptions::{self, XPSR_IF_THEN};
use crate::cpu::{Cpu, Hooks, Memory, Register, Registers, Trap};
use crate::peripherals::flash::BANK_BYTES;
use crate::peripherals::nvic::EXCEPTIONS;
use crate::{Chip, Error, Exception, FLASH_START, I2cDevices, ResetCause, Time};

/// A Cortex-M4 takes 1 cycle for most instructions, 2 for a load and up to 4 for a branch. Each miss of the
/// flash's cache adds 4, and brings two to four instructions.
const CYCLES_PER_INSTRUCTION: u32 = 3;
/// For an exception's entry, and again for its return: 12, and the FPU's registers and a miss of the cache.
const EXCEPTION_CYCLES: u32 = 12 + 18 + 10;
const RAM: Range<u32> = 0x2000_0000..0x2002_0000;
/// RAM starts with this in every byte, which also shows how deep the stack has gone.
const RAM_GARBAGE: u8 = 0xA5;
/// The instruction's second byte.
const PUSH_WITH_LINK: u8 = 0xB5;
const BANK_2: u32 = FLASH_START + BANK_BYTES as u32;

/// By the errata, the first access to the RAM after a reset can be lost if it is a write.
struct EarlyRam {
    is_touched: bool,
    bytes: Vec<u8>,
}

impl EarlyRam {
    fn touch(&mut self, address: u32, length: u32) -> &mut [u8] {
        self.is_touched = true;
        let start = (address - RAM.start) as usize;
        &mut self.bytes[start..RAM.len().min(start + length as usize)]
    }
}

/// What the CPU's hooks work on.
struct Running<D> {
    chip: Chip<D>,
    end: Time,
    /// How many instructions the block at each halfword of the first bank has, and its length. Zero until it runs.
    block_sizes: Vec<(u16, u16)>,
    instructions: u64,
    /// Whether the CPU has all of the first bank as code, or only the bootloader.
    application_is_mapped: bool,
    /// The RAM from a reset until its first access, after which the CPU has it directly.
    early_ram: Option<EarlyRam>,
    /// A register has been written, which may call for a reset or a new map.
    must_check_chip: bool,
}

impl<D: I2cDevices> Running<D> {
    fn count_instructions(&mut self, address: u32, bytes: u32) -> u32 {
        let start = address.wrapping_sub(FLASH_START) as usize;
        let Some(known) = self.block_sizes.get_mut(start / 2) else { return bytes / 2 };
        if u32::from(known.1) != bytes {
            let code = self.chip.flash.cells.bytes();
            let mut count = 0;
            let mut at = start;
            while at < start + bytes as usize {
                // The top five bits of its first halfword tell a 32-bit instruction.
                at += if code[at + 1] >> 3 >= 0b11101 { 4 } else { 2 };
                count += 1;
            }
            *known = (count, bytes as u16);
        }
        known.0.into()
    }

    fn exception_to_take(&self, registers: &Registers) -> Option<Exception> {
        let exception = self.chip.nvic.ready?;
        let is_masked = self.chip.nvic.is_maskable(exception) && registers.get(Register::PRIMASK) != 0;
        if is_masked { None } else { Some(exception) }
    }

    fn must_map_application(&self) -> bool {
        !self.application_is_mapped && self.chip.nvic.vector_table > FLASH_START
    }

    fn must_map_ram(&self) -> bool {
        self.early_ram.as_ref().is_some_and(|ram| ram.is_touched)
    }

    #[cold]
    fn must_pause(&mut self, registers: &Registers) -> bool {
        if self.chip.now >= self.chip.next_event {
            self.chip.advance();
        }
        let is_due = self.chip.now >= self.end
            || self.chip.due_reset().is_some()
            || self.must_map_application()
            || self.must_map_ram();
        self.must_check_chip = is_due;
        // Unicorn cannot stop within an IT block.
        (is_due || self.exception_to_take(registers).is_some())
            && registers.get(Register::XPSR) & XPSR_IF_THEN == 0
    }
}

impl<D: I2cDevices> Hooks for Running<D> {
    fn before_block(&mut self, address: u32, bytes: u32, registers: &Registers) -> bool {
        let is_due = self.chip.now >= self.chip.next_event.min(self.end);
        if (is_due || self.must_check_chip || self.chip.nvic.ready.is_some()) && self.must_pause(registers) {
            return false;
        }
        let instructions = self.count_instructions(address, bytes);
        self.instructions += u64::from(instructions);
        self.chip.now += self.chip.cycle * (CYCLES_PER_INSTRUCTION * instructions);
        self.chip.block = address;
        true
    }

    fn read(&mut self, address: u32, bytes: u32) -> u32 {
        match &mut self.early_ram {
            Some(ram) if RAM.contains(&address) => {
                self.must_check_chip = true;
                ram.touch(address, bytes).iter().rfold(0, |word, &byte| word << 8 | u32::from(byte))
            }
            _ => self.chip.read(address, bytes),
        }
    }

    fn write(&mut self, address: u32, bytes: u32, value: u32) {
        // Nothing is written once the power has failed, though the block runs to its end.
        if self.chip.flash.has_lost_power {
            return;
        }
        match &mut self.early_ram {
            Some(ram) if RAM.contains(&address) => {
                if !ram.is_touched {
                    self.chip
                        .note_violation("the first access to the RAM is a write, which can be lost".into());
                }
                for (place, byte) in ram.touch(address, bytes).iter_mut().zip(value.to_le_bytes()) {
                    *place = byte;
                }
            }
            _ => self.chip.write(address, bytes, value),
        }
        self.must_check_chip = true;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Core {
    Running,
    /// In WFI.
    Asleep,
    /// After a fault in the handler of a fault. Only a reset ends it.
    LockedUp,
}

/// What one exception's handler has taken at worst.
#[derive(Clone, Copy, Debug, Default)]
pub struct HandlerFigures {
    /// From its cause to its first instruction.
    pub worst_latency: Time,
    /// Without those of any handler that interrupted it.
    pub most_instructions: u64,
    /// The instructions that no finished handler accounted for, when it last began.
    began: u64,
}

/// The whole microcontroller.
pub struct Mcu<D> {
    cpu: Cpu<Running<D>>,
    running: Running<D>,
    core: Core,
    /// Where the stack of the program that runs begins.
    stack_top: u32,
    /// The most stack that was used before the last reset.
    earlier_stack_bytes: u32,
    handlers: [HandlerFigures; EXCEPTIONS],
    /// The instructions of all handlers that have returned.
    in_handlers: u64,
}

impl<D> fmt::Debug for Mcu<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mcu").field("core", &self.core).finish_non_exhaustive()
    }
}

impl<D: I2cDevices> Mcu<D> {
    /// Applies power. The flash's write-protected pages must hold a bootloader.
    pub fn new(chip: Chip<D>) -> Result<Self, Error> {
        let running = Running {
            chip,
            end: Time::ZERO,
            block_sizes: Vec::new(),
            instructions: 0,
            application_is_mapped: false,
            early_ram: None,
            must_check_chip: false,
        };
        let mut mcu = Self {
            cpu: Cpu::new()?,
            running,
            core: Core::Running,
            stack_top: RAM.start,
            earlier_stack_bytes: 0,
            handlers: [HandlerFigures::default(); EXCEPTIONS],
            in_handlers: 0,
        };
        mcu.start_cpu()?;
        Ok(mcu)
    }

    pub const fn chip(&self) -> &Chip<D> {
        &self.running.chip
    }

    pub const fn chip_mut(&mut self) -> &mut Chip<D> {
        &mut self.running.chip
    }

    /// Whether the bootloader has moved the vector table.
    pub const fn has_left_bootloader(&self) -> bool {
        self.running.application_is_mapped
    }

    pub fn handler(&self, exception: Exception) -> HandlerFigures {
        self.handlers[usize::from(exception.0)]
    }

    /// From the top of the stack to the lowest word that has been written. The stack must be lowest in RAM.
    pub fn stack_bytes(&self) -> u32 {
        if self.running.early_ram.is_some() {
            return self.earlier_stack_bytes;
        }
        let mut stack = vec![0; self.stack_top.saturating_sub(RAM.start) as usize];
        self.cpu.read(RAM.start, &mut stack);
        let untouched = stack.iter().take_while(|&&byte| byte == RAM_GARBAGE).count();
        self.earlier_stack_bytes.max((stack.len() - untouched / 4 * 4) as u32)
    }

    /// Reads RAM, as a debugger would. Returns whether there is RAM there.
    pub fn read_ram(&self, address: u32, bytes: &mut [u8]) -> bool {
        RAM.contains(&address) && self.cpu.read(address, bytes)
    }

    /// Runs to the next PUSH with the link register, and leaves it no stack, as a debugger could.
    pub fn overflow_stack(&mut self) -> Result<(), Error> {
        let end = self.chip().now + Time::from_millis(1);
        while self.chip().now < end {
            self.run_until(self.chip().now + self.chip().cycle)?;
            let next = self.cpu.registers().get(Register::PC).wrapping_sub(FLASH_START) as usize;
            if self.chip().flash.cells.bytes().get(next + 1) == Some(&PUSH_WITH_LINK) {
                self.cpu.registers().set(Register::SP, RAM.start);
                break;
            }
        }
        Ok(())
    }

    pub fn reset(&mut self, cause: ResetCause) -> Result<(), Error> {
        self.earlier_stack_bytes = self.stack_bytes();
        self.running.chip.reset(cause);
        // A new engine has translated nothing, so it cannot run code that the bootloader replaces.
        self.cpu = Cpu::new()?;
        self.start_cpu()
    }

    /// The flash that the bootloader may write, and that may be torn.
    fn first_bank_after_bootloader(&self) -> Range<u32> {
        FLASH_START + self.chip().flash.cells.protected_bytes as u32..BANK_2
    }

    fn start_cpu(&mut self) -> Result<(), Error> {
        let cells = &self.running.chip.flash.cells;
        self.cpu.map(FLASH_START, Memory::Code(&cells.bytes()[..cells.protected_bytes]))?;
        for range in
            [self.first_bank_after_bootloader(), BANK_2..FLASH.end, RAM, PERIPHERALS, CORE_PERIPHERALS]
        {
            self.cpu.map_to_hooks(range)?;
        }
        self.running.block_sizes = vec![(0, 0); BANK_BYTES / 2];
        self.running.application_is_mapped = false;
        self.running.early_ram = Some(EarlyRam { is_touched: false, bytes: vec![RAM_GARBAGE; RAM.len()] });
        self.core = Core::Running;
        self.stack_top = self.vector(0).min(RAM.end);
        self.cpu.registers().set(Register::SP, self.vector(0));
        self.cpu.registers().set(Register::PC, self.vector(1));
        Ok(())
    }

    /// From here on the first bank is plain memory. The ECC is not modelled for it, and writing it is a violation.
    fn map_application(&mut self) -> Result<(), Error> {
        let range = self.first_bank_after_bootloader();
        let code = &self.running.chip.flash.cells.bytes()[(range.start - FLASH_START) as usize..BANK_BYTES];
        self.cpu.unmap(range.clone())?;
        self.cpu.map(range.start, Memory::Code(code))?;
        self.running.application_is_mapped = true;
        self.stack_top = self.stack_top.max(self.vector(0)).min(RAM.end);
        Ok(())
    }

    fn vector(&self, number: u8) -> u32 {
        // At reset the flash is mirrored at address 0.
        let table = self.chip().nvic.vector_table.saturating_sub(FLASH_START) as usize;
        let entry = self.chip().flash.cells.bytes().get(table + 4 * usize::from(number)..);
        entry.and_then(<[u8]>::first_chunk).map_or(0, |&bytes| u32::from_le_bytes(bytes))
    }

    /// Runs until `end`, or a block or a stall past it.
    pub fn run_until(&mut self, end: Time) -> Result<(), Error> {
        self.running.end = end;
        self.running.chip.follow_board();
        while self.chip().now < end {
            if let Some(cause) = self.chip().due_reset() {
                self.reset(cause)?;
            }
            if let Some(ram) = self.running.early_ram.take_if(|ram| ram.is_touched) {
                self.cpu.unmap(RAM)?;
                self.cpu.map(RAM.start, Memory::Data(&ram.bytes))?;
            }
            if self.running.must_map_application() {
                self.map_application()?;
            }
            if self.core == Core::Asleep && self.chip().nvic.ready.is_some() {
                self.core = Core::Running;
            }
            if self.core != Core::Running || self.chip().rcc.has_no_clock() {
                let chip = &mut self.running.chip;
                chip.now = chip.next_event.min(end).max(chip.now);
                chip.advance();
            } else if let Some(exception) = self.running.exception_to_take(self.cpu.registers()) {
                self.enter(exception);
            } else {
                self.execute();
            }
        }
        Ok(())
    }

    fn execute(&mut self) {
        match self.cpu.run(&mut self.running) {
            Trap::Paused => {}
            Trap::Sleep => self.core = Core::Asleep,
            Trap::ExceptionReturn => {
                let chip = &mut self.running.chip;
                chip.now += chip.cycle * EXCEPTION_CYCLES;
                if let Some(exception) = chip.nvic.deactivate() {
                    let figures = &mut self.handlers[usize::from(exception.0)];
                    let instructions = self.running.instructions - self.in_handlers - figures.began;
                    figures.most_instructions = figures.most_instructions.max(instructions);
                    self.in_handlers += instructions;
                }
                chip.update(chip.now);
                if let Err(address) = exceptions::leave(&mut self.cpu) {
                    self.fail_access(address);
                }
            }
            Trap::BadAccess(address) => self.fail_access(address),
            Trap::BadInstruction => {
                self.running.chip.note_violation("an instruction cannot be executed".into());
                self.fault();
            }
        }
    }

    fn enter(&mut self, exception: Exception) {
        let chip = &mut self.running.chip;
        let since = chip.nvic.activate(exception);
        chip.now += chip.cycle * EXCEPTION_CYCLES;
        let figures = &mut self.handlers[usize::from(exception.0)];
        figures.worst_latency = figures.worst_latency.max(chip.now - since);
        figures.began = self.running.instructions - self.in_handlers;
        let handler = self.vector(exception.0);
        // A frame that fails on the way into the handler of faults does not keep that from running.
        if let Err(address) = exceptions::enter(&mut self.cpu, exception, handler)
            && exception != Exception::HARD_FAULT
        {
            self.fail_access(address);
        }
    }

    /// Only the MPU makes sure of a fault. What the chip does at other addresses that are not modelled is unknown.
    fn fail_access(&mut self, address: u32) {
        let chip = &mut self.running.chip;
        if !chip.mpu.forbids(address) {
            chip.note_violation(format!("{address:#010x} is not modelled, or not for that kind of access"));
        }
        self.fault();
    }

    /// Every fault becomes a hard fault, since no other kind can be enabled here.
    fn fault(&mut self) {
        let chip = &mut self.running.chip;
        if chip.nvic.is_in_hard_fault_or_nmi() {
            self.core = Core::LockedUp;
        } else {
            chip.nvic.pend(Exception::HARD_FAULT, chip.now);
        }
    }
}
