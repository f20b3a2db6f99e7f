//! Random bytes from the kernel, fit for secrets.

use anyhow::{Result, ensure};
use rustix::rand::{GetRandomFlags, getrandom};

pub fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    let filled = getrandom(&mut bytes, GetRandomFlags::empty())?;
    ensure!(filled == N, "the kernel gave too few random bytes");
    Ok(bytes)
}
