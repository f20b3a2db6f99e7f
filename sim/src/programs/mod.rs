//! The `shelf-sim` command line. `cli` parses it, and each of its commands is a module.
//!
//! | Module | Does |
//! |---|---|
//! | `up` | Runs a rack in real time, on ptys and sockets |
//! | `ctl` | Sends a command to that rack |
//! | `down` | Stops it |
//! | `run` | Plays a `scenario` in simulated time, and decides its `assertions` |
//! | `examples` | Prints the built-in scenarios |
//! | `matrix` | Tries every single fault under the checks |
//! | `torture` | Tries random double faults under the checks |

mod assertions;
#[doc(hidden)]
pub mod cli;
mod ctl;
mod down;
mod examples;
mod files;
mod matrix;
mod parallel;
mod progress;
mod run;
mod scenario;
mod torture;
mod up;
