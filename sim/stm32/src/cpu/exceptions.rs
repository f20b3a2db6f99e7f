//! Exception entry and return on the main stack, as the Armv7-M manual gives them.
//!
//! The FPU's registers are saved at once. The core would save them lazily, into the same frame.

use super::{Cpu, Hooks, Register};
use crate::peripherals::nvic::Exception;

const BASIC_FRAME: [Register; 8] = [
    Register::core(0),
    Register::core(1),
    Register::core(2),
    Register::core(3),
    Register::core(12),
    Register::LR,
    Register::PC,
    Register::XPSR,
];
const PC_WORD: usize = 6;
const XPSR_WORD: usize = 7;
const SAVED_SINGLES: usize = 16;
const FPSCR_WORD: usize = BASIC_FRAME.len() + SAVED_SINGLES;
/// With a reserved word at its end.
const EXTENDED_WORDS: usize = FPSCR_WORD + 2;

const CONTROL_FPCA: u32 = 1 << 2;
const XPSR_PADDED: u32 = 1 << 9;
const XPSR_THUMB: u32 = 1 << 24;
const XPSR_EXCEPTION: u32 = 0x1FF;
/// Set within an IT block.
pub(crate) const XPSR_IF_THEN: u32 = 0x0600_FC00;
const RETURN_TO_HANDLER: u32 = 0xFFFF_FFE1;
const RETURN_TO_THREAD: u32 = 1 << 3;
const RETURN_BASIC_FRAME: u32 = 1 << 4;

const fn frame_bytes(has_fpu_state: bool) -> usize {
    4 * if has_fpu_state { EXTENDED_WORDS } else { BASIC_FRAME.len() }
}

/// Starts the handler. If the frame does not fit in memory, it still does, and the error is the frame's address.
pub(crate) fn enter<H: Hooks>(cpu: &mut Cpu<H>, exception: Exception, handler: u32) -> Result<(), u32> {
    let registers = cpu.registers();
    let control = registers.get(Register::CONTROL);
    let has_fpu_state = control & CONTROL_FPCA != 0;
    let mut frame = [0; EXTENDED_WORDS];
    for (word, register) in frame.iter_mut().zip(BASIC_FRAME) {
        *word = registers.get(register);
    }
    if has_fpu_state {
        for (word, number) in frame[BASIC_FRAME.len()..FPSCR_WORD].iter_mut().zip(0..) {
            *word = registers.get(Register::single(number));
        }
        frame[FPSCR_WORD] = registers.get(Register::FPSCR);
    }

    let length = frame_bytes(has_fpu_state);
    let stack = registers.get(Register::SP);
    if !stack.is_multiple_of(8) {
        frame[XPSR_WORD] |= XPSR_PADDED;
    }
    let start = (stack & !7).wrapping_sub(length as u32);
    let mut link = RETURN_TO_HANDLER;
    if frame[XPSR_WORD] & XPSR_EXCEPTION == 0 {
        link |= RETURN_TO_THREAD;
    }
    if !has_fpu_state {
        link |= RETURN_BASIC_FRAME;
    }
    registers.set_mode(XPSR_THUMB | u32::from(exception.0), control & !CONTROL_FPCA);
    registers.set(Register::SP, start);
    registers.set(Register::LR, link);
    registers.set(Register::PC, handler);

    let bytes = frame.map(u32::to_le_bytes);
    if cpu.write(start, &bytes.as_flattened()[..length]) { Ok(()) } else { Err(start) }
}

/// Resumes what was interrupted, once the handler has branched to EXC_RETURN. The error is as for [`enter`].
pub(crate) fn leave<H: Hooks>(cpu: &mut Cpu<H>) -> Result<(), u32> {
    let registers = cpu.registers();
    let has_fpu_state = registers.get(Register::PC) & RETURN_BASIC_FRAME == 0;
    let length = frame_bytes(has_fpu_state);
    let start = registers.get(Register::SP);
    let mut bytes = [[0; 4]; EXTENDED_WORDS];
    if !cpu.read(start, &mut bytes.as_flattened_mut()[..length]) {
        return Err(start);
    }
    let frame = bytes.map(u32::from_le_bytes);

    for (&word, register) in frame[..PC_WORD].iter().zip(BASIC_FRAME) {
        registers.set(register, word);
    }
    let mut control = registers.get(Register::CONTROL) & !CONTROL_FPCA;
    if has_fpu_state {
        for (&word, number) in frame[BASIC_FRAME.len()..FPSCR_WORD].iter().zip(0..) {
            registers.set(Register::single(number), word);
        }
        registers.set(Register::FPSCR, frame[FPSCR_WORD]);
        control |= CONTROL_FPCA;
    }
    let status = frame[XPSR_WORD];
    let padding = if status & XPSR_PADDED == 0 { 0 } else { 4 };
    registers.set_mode(status & !XPSR_PADDED, control);
    registers.set(Register::SP, start + length as u32 + padding);
    registers.set(Register::PC, frame[PC_WORD] | 1);
    Ok(())
}
