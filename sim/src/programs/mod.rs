//! The `shelf-sim` command line. `cli` parses it, and each of its commands is a module.
//!
//! | Module | Does |
//! |---|---|
//! | `up` | Runs a rack in real time, on ptys and sockets |
//! | `ctl` | Sends a command to that rack |
//! | `run` | Plays a `scenario` in simulated time |
//! | `examples` | Prints the built-in scenarios |
//! | `matrix` | Tries every single fault under the checks |
//! | `torture` | Tries random double faults under the checks |

#[doc(hidden)]
pub mod cli;
mod ctl;
mod examples;
mod files;
mod matrix;
mod parallel;
mod progress;
mod run;
mod scenario;
mod torture;
mod up;
