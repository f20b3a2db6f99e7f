//! The models. Registers and bits have the names of RM0440 and of the Armv7-M manual.
//!
//! A model that does things by itself has `next_event`, the time of the next, and `advance`, which does those that are due.

pub(crate) mod adc;
pub(crate) mod dac;
pub(crate) mod fdcan;
pub(crate) mod flash;
pub(crate) mod gpio;
pub(crate) mod i2c;
pub(crate) mod iwdg;
pub(crate) mod mpu;
pub(crate) mod nvic;
pub(crate) mod rcc;
pub(crate) mod systick;
pub(crate) mod timer;
pub(crate) mod usart;

/// The error says which rule the firmware broke. The access still has its effect, as far as that is known.
pub(crate) type Access<T = ()> = Result<T, &'static str>;

pub(crate) const UNMODELLED: &str = "this register is not modelled";

pub(crate) const fn require(holds: bool, rule: &'static str) -> Access {
    if holds { Ok(()) } else { Err(rule) }
}

/// Refuses a value that sets any bit but these.
pub(crate) const fn only(value: u32, modelled: u32) -> Access {
    require(value & !modelled == 0, "a bit is set whose function is not modelled")
}

/// The `width` bits of `value` from bit `lowest` up.
pub(crate) const fn field(value: u32, lowest: u32, width: u32) -> u32 {
    value >> lowest & ((1 << width) - 1)
}

pub(crate) const fn flag(is_set: bool, bit: u32) -> u32 {
    if is_set { bit } else { 0 }
}
