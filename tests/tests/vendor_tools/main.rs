//! `pmc update --vendor` and `pmc doctor`, against stand-ins for other makers' modules and PMMs.
#![allow(clippy::unwrap_used, clippy::panic)]

mod bootloader;
mod device;
mod doctor;
mod pty;
mod rig;
mod update_command;
mod update_sequence;
