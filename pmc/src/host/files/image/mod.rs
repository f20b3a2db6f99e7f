//! Firmware images as files, for the programs that make and send them.

mod file;
mod keys;

pub use file::{Image, MAX_FILE_LEN, read_file};
pub use keys::{Key, hex};
