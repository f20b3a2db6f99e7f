//! What the daemon asks of the scheduler and the allocator.
#![allow(unsafe_code)]

/// Lowers this thread's priority below that of the threads with deadlines on a wire. Threads that it starts
/// inherit the priority.
pub(crate) fn lower_priority() {
    const NICENESS: i32 = 10;
    // On Linux each thread has a niceness of its own, which is set by its thread id.
    rustix::process::setpriority_process(Some(rustix::thread::gettid()), NICENESS).ok();
}

/// Has glibc return blocks of 1 MiB and more to the kernel when they are freed.
///
/// Hashing a password takes 7 MiB, and by default glibc would keep several times that afterwards.
pub(crate) fn return_large_blocks() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it only sets a parameter, under the allocator's lock.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
    }
}
