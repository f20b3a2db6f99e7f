//! The controller of an Open Rack V3 battery shelf.
//!
//! [`gate`] decides and does no I/O, and nor do the bridge and the shelf's logic.
//! [`daemon`] owns the devices, sockets and threads around them.

pub mod config;
pub mod daemon;
pub mod gate;

mod allowance;
mod throttle;

// Shared with this workspace's own programs. They are no part of the library's promise.
#[doc(hidden)]
pub mod alarm;
#[doc(hidden)]
pub mod bridge;
#[doc(hidden)]
pub mod control;
#[doc(hidden)]
pub mod devices;
#[doc(hidden)]
pub mod doctor;
#[doc(hidden)]
pub mod durable;
#[doc(hidden)]
pub mod fru;
#[doc(hidden)]
pub mod history;
#[doc(hidden)]
pub mod image;
#[doc(hidden)]
pub mod log;
#[doc(hidden)]
pub mod notation;
#[doc(hidden)]
pub mod outputs;
#[doc(hidden)]
pub mod own_map;
#[doc(hidden)]
pub mod pack;
#[doc(hidden)]
pub mod readings;
#[doc(hidden)]
pub mod shelf;
#[doc(hidden)]
pub mod terminal;
#[doc(hidden)]
pub mod toml_file;
#[doc(hidden)]
pub mod traffic;
#[doc(hidden)]
pub mod update;
#[doc(hidden)]
pub mod v2;
#[doc(hidden)]
pub mod verbs;
#[cfg(feature = "web")]
#[doc(hidden)]
pub mod web;

/// From the kernel, and fit for secrets.
#[doc(hidden)]
pub fn random<const N: usize>() -> anyhow::Result<[u8; N]> {
    let mut bytes = [0; N];
    let filled = rustix::rand::getrandom(&mut bytes, rustix::rand::GetRandomFlags::empty())?;
    anyhow::ensure!(filled == N, "the kernel gave too few random bytes");
    Ok(bytes)
}
