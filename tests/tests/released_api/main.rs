//! A program written against the release de267b0. It names every documented item of the four crates, and
//! stops compiling if one changes its path, name or signature. Unlike cargo-semver-checks, it follows
//! re-exports from other crates.
//!
//! Lines are only ever added here: if it does not compile, mend the library. To check it against the release,
//! copy this folder into a checkout of that commit, add `anyhow`, `bitflags`, `heapless` and `serde` to the
//! dev-dependencies in `tests/Cargo.toml`, and run `cargo test --test released_api`.
#![allow(dead_code)] // Only `usage` is run.
#![allow(clippy::unwrap_used, clippy::panic)]

#[macro_use]
mod notation;

mod bbu_fw;
mod common;
mod pmc;
mod registers;
mod shelf_sim;
mod usage;

use std::fmt::Debug;

// Names for the sets of traits that recur.
trait Shared: Send + Sync {}
impl<T: Send + Sync> Shared for T {}
trait Data: Shared + Clone + Debug {}
impl<T: Shared + Clone + Debug> Data for T {}
trait Value: Data + Copy + Eq {}
impl<T: Data + Copy + Eq> Value for T {}

/// A value of any type, for code that is never run.
const fn any<T>() -> T {
    panic!("this is only to be compiled")
}
