//! The Cortex-M4F.

pub(crate) mod exceptions;
mod library;
mod unicorn;

pub use library::Error;
pub(crate) use unicorn::{Cpu, Hooks, Memory, Register, Registers, Trap};
