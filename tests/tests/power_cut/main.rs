//! What a power cut leaves. Real programs run under strace, and their folder is rebuilt from what they synced.
#![allow(clippy::unwrap_used, clippy::panic)]

mod disk;
mod history;
mod programs;
mod strace;
