//! Limits the rate of requests and new connections from each address.

use std::net::IpAddr;
use std::sync::Mutex;

use orv3_common::time::Micros;
use pmc_core::model::rate_limiter::{Rate, RateLimiter};

use crate::host::clock::now;
use crate::host::lock::lock;

const RATE: Rate = Rate { interval: Micros::from_millis(5), burst: 400 };
const MAX_ADDRESSES: usize = 256;

struct Peer {
    address: IpAddr,
    limiter: RateLimiter,
}

#[derive(Default)]
pub(crate) struct RateLimits {
    /// The most recently seen comes first, and a full table drops the last.
    peers: Mutex<Vec<Peer>>,
}

impl RateLimits {
    /// Counts one request or connection. Returns whether it is within the rate.
    pub(crate) fn admit(&self, address: IpAddr) -> bool {
        let mut peers = lock(&self.peers);
        let mut peer = match peers.iter().position(|peer| peer.address == address) {
            Some(index) => peers.remove(index),
            None => Peer { address, limiter: RateLimiter::default() },
        };
        let admitted = peer.limiter.take(RATE, now());
        peers.truncate(MAX_ADDRESSES - 1);
        peers.insert(0, peer);
        admitted
    }
}
