//! The simulator's end of a device that a PMC opens.

use std::io;
use std::os::unix::net::{UnixListener, UnixStream};

/// One end of a connection, which a PMC may make and break. A kernel device has no listener.
pub(super) struct Connection<T> {
    pub(super) listener: Option<UnixListener>,
    pub(super) peer: Option<T>,
}

impl<T> Connection<T> {
    /// Runs `work` on the peer, after accepting one through `wrap` if need be.
    ///
    /// Returns `None` while nobody is there, and after an error.
    pub(super) fn with<R>(
        &mut self,
        wrap: fn(UnixStream) -> io::Result<T>,
        work: impl FnOnce(&mut T) -> io::Result<R>,
    ) -> Option<R> {
        if self.peer.is_none()
            && let Some(listener) = &self.listener
        {
            self.peer = listener.accept().and_then(|(stream, _)| wrap(stream)).ok();
        }
        let result = work(self.peer.as_mut()?);
        // An error ends a socket's connection. A kernel device stays, since nothing would open it again.
        if result.is_err() && self.listener.is_some() {
            self.peer = None;
        }
        result.ok()
    }
}
