//! The open streams of server-sent events, which Redfish lists among the subscriptions.

use std::net::SocketAddr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};

use tokio::sync::oneshot;

use crate::host::lock::lock;

const MAX_STREAMS: usize = 8;
/// Far above the id of any stored subscription.
const FIRST_ID: u64 = 1_000_000_001;

#[derive(Clone, Copy)]
pub(crate) struct Stream {
    pub(crate) id: u64,
    pub(crate) peer: SocketAddr,
}

struct Entry {
    stream: Stream,
    /// The stream's task ends when this is dropped, and closes it when it ends by itself.
    open: oneshot::Sender<()>,
}

#[derive(Default)]
pub(crate) struct Streams {
    entries: Mutex<Vec<Entry>>,
    opened: AtomicU32,
}

impl Streams {
    pub(crate) fn all(&self) -> Vec<Stream> {
        let mut entries = lock(&self.entries);
        entries.retain(|entry| !entry.open.is_closed());
        entries.iter().map(|entry| entry.stream).collect()
    }

    /// `None` if too many are open. The receiver completes when the stream is to close, and frees its place
    /// when it is dropped.
    pub(crate) fn open(&self, peer: SocketAddr) -> Option<oneshot::Receiver<()>> {
        if self.all().len() >= MAX_STREAMS {
            return None;
        }
        let stream = Stream { id: FIRST_ID + u64::from(self.opened.fetch_add(1, Ordering::Relaxed)), peer };
        let (open, closed) = oneshot::channel();
        lock(&self.entries).push(Entry { stream, open });
        Some(closed)
    }

    /// Returns whether there was such a stream.
    pub(crate) fn close(&self, id: u64) -> bool {
        lock(&self.entries).extract_if(.., |entry| entry.stream.id == id).count() > 0
    }
}
