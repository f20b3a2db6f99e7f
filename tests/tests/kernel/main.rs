//! The real `pmc` program on the kernel's vcan, gpio-sim and i2c-stub. `tests/kernel` runs it, one test at a time.
#![allow(clippy::unwrap_used, clippy::panic)]

mod can;
mod chain;
mod devices;
mod disk;
mod gpio;
mod i2c;
