//! What the daemon asks of the scheduler and the allocator.
#![allow(unsafe_code)]

/// Makes this thread give way to those that keep a wire's time. Threads that it starts do too.
pub(crate) fn give_way() {
    const NICENESS: i32 = 10;
    rustix::process::setpriority_process(Some(rustix::thread::gettid()), NICENESS).ok();
}

/// Left to itself, glibc keeps several times the 7 MiB of a password's hash once it has seen one.
pub(crate) fn return_large_blocks() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it only sets a parameter, under the allocator's lock.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
    }
}
