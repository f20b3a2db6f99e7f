//! A server's open connections. At the limit, the one that has been idle longest makes room.
//!
//! Some clients leak a connection at each restart. If new ones were refused, such a client would lock everybody out.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use tokio::task::JoinHandle;

use crate::host::clock::now;

pub(super) struct Connections {
    /// The server's name in the log.
    server: &'static str,
    limit: usize,
    limit_per_address: usize,
    open: Vec<Connection>,
}

struct Connection {
    peer: SocketAddr,
    activity: Activity,
    task: JoinHandle<()>,
}

/// How a connection's task tells whether it is serving a request.
#[derive(Clone)]
pub(super) struct Activity(Arc<Usage>);

struct Usage {
    requests: AtomicUsize,
    idle_since: AtomicU64,
}

/// While this lives, its connection is not closed to make room.
pub(super) struct Busy(Arc<Usage>);

impl Activity {
    pub(super) fn busy(&self) -> Busy {
        self.0.requests.fetch_add(1, Relaxed);
        Busy(Arc::clone(&self.0))
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.idle_since.store(now().0, Relaxed);
        self.0.requests.fetch_sub(1, Relaxed);
    }
}

impl Connections {
    pub(super) const fn new(server: &'static str, limit: usize, limit_per_address: usize) -> Self {
        Self { server, limit, limit_per_address, open: Vec::new() }
    }

    /// Runs `serve` as a task, unless every place is taken by a busy connection. Returns whether it does.
    pub(super) fn admit<F>(&mut self, peer: SocketAddr, serve: impl FnOnce(Activity) -> F) -> bool
    where
        F: Future<Output = ()> + Send + 'static,
    {
        if !self.make_room(peer.ip()) {
            tracing::warn!(
                "{} from {} is turned away: too many connections are busy",
                self.server,
                peer.ip()
            );
            return false;
        }
        let activity = Activity(Arc::new(Usage { requests: 0.into(), idle_since: now().0.into() }));
        let task = tokio::spawn(serve(activity.clone()));
        self.open.push(Connection { peer, activity, task });
        true
    }

    fn make_room(&mut self, address: IpAddr) -> bool {
        self.open.retain(|connection| !connection.task.is_finished());
        let from_address = self.open.iter().filter(|connection| connection.peer.ip() == address).count();
        if from_address >= self.limit_per_address {
            return self.close_longest_idle(|peer| peer == address);
        }
        self.open.len() < self.limit || self.close_longest_idle(|_| true)
    }

    fn close_longest_idle(&mut self, may_close: impl Fn(IpAddr) -> bool) -> bool {
        let mut idle = Vec::new();
        for (index, connection) in self.open.iter().enumerate() {
            let usage = &connection.activity.0;
            if usage.requests.load(Relaxed) == 0 && may_close(connection.peer.ip()) {
                idle.push((usage.idle_since.load(Relaxed), index));
            }
        }
        let Some((_, index)) = idle.into_iter().min() else { return false };
        let closed = self.open.remove(index);
        closed.task.abort();
        tracing::warn!("an idle {} connection from {} is closed to make room", self.server, closed.peer.ip());
        true
    }
}

/// A connection must not outlast its server, since after a restart it would speak to a gate that has stopped.
impl Drop for Connections {
    fn drop(&mut self) {
        for connection in &self.open {
            connection.task.abort();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Admits a connection from this last byte of an address, which never ends.
    fn admit(connections: &mut Connections, host: u8, is_busy: bool) -> bool {
        connections.admit(SocketAddr::from(([127, 0, 0, host], 1)), |activity| {
            let busy = is_busy.then(|| activity.busy());
            async move {
                let _busy = busy;
                std::future::pending().await
            }
        })
    }

    fn hosts(connections: &Connections) -> Vec<String> {
        connections.open.iter().map(|connection| connection.peer.ip().to_string()).collect()
    }

    #[tokio::test]
    async fn a_busy_connection_keeps_its_place() {
        let mut connections = Connections::new("test", 2, 2);
        assert!(admit(&mut connections, 1, true));
        assert!(admit(&mut connections, 2, false));
        assert!(admit(&mut connections, 3, true));
        assert!(!admit(&mut connections, 4, false));
        assert_eq!(hosts(&connections), ["127.0.0.1", "127.0.0.3"]);
    }

    #[tokio::test]
    async fn an_address_at_its_own_limit_closes_only_its_own() {
        let mut connections = Connections::new("test", 3, 1);
        for host in [1, 2, 2, 2] {
            assert!(admit(&mut connections, host, false));
        }
        assert_eq!(hosts(&connections), ["127.0.0.1", "127.0.0.2"]);
    }
}
