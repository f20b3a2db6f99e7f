//! The stand-in, served on a pty by a thread.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::Duration;

use orv3_common::rtu::Frame;
use orv3_common::time::{Instant, Micros};
use rack_tests::port::Port;
use rack_tests::process::Pmc;
use rack_tests::stand_in::StandIn;
use tempfile::TempDir;

pub(crate) struct VendorShelf {
    shelf: Arc<Mutex<StandIn>>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl VendorShelf {
    /// Serves `shelf` on a pty at `link`. Dropping the result is like unplugging the adapter.
    pub(crate) fn plug_in(link: &Path, shelf: StandIn) -> Self {
        let shelf = Arc::new(Mutex::new(shelf));
        let stop = Arc::new(AtomicBool::new(false));
        let mut port = Port::create(link);
        let served = Arc::clone(&shelf);
        let stopped = Arc::clone(&stop);
        let start = std::time::Instant::now();
        let now = move || Instant::ZERO + Micros::from(start.elapsed());
        let thread = std::thread::spawn(move || {
            let mut replies: Vec<(Instant, Vec<u8>)> = Vec::new();
            while !stopped.load(Ordering::Relaxed) {
                let mut bytes = &port.receive(Duration::from_millis(1))[..];
                // On a busy machine, two requests can arrive as one.
                while let Some(length) =
                    (4..=bytes.len()).find(|&length| Frame::decode(&bytes[..length]).is_some())
                {
                    replies.extend(served.lock().unwrap().hear(&bytes[..length], now()));
                    bytes = &bytes[length..];
                }
                for (_, reply) in replies.extract_if(.., |(due, _)| *due <= now()) {
                    port.send(&reply);
                }
            }
        });
        Self { shelf, stop, thread: Some(thread) }
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, StandIn> {
        self.shelf.lock().unwrap()
    }
}

impl Drop for VendorShelf {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

/// A daemon with both lines and Modbus TCP. Slots 4 and 5 are empty, and slot 3 lacks register 142.
pub(crate) struct Bench {
    pub(crate) pmc: Pmc,
    pub(crate) shelf: VendorShelf,
    pub(crate) rack: Port,
    pub(crate) folder: TempDir,
}

impl Bench {
    /// `tcp` is more for the `[modbus_tcp]` section.
    pub(crate) fn new(tcp: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut shelf = StandIn::default();
        shelf.units[4..].fill_with(|| None);
        shelf.unit(3).registers.remove(&142);
        let shelf = VendorShelf::plug_in(&folder.path().join("bbu"), shelf);
        let rack = Port::create(&folder.path().join("rack"));
        let lines = "[bbu_bus]\ndevice = 'bbu'\nreply_timeout_ms = 1000\n[rack_bus]\ndevice = 'rack'\n";
        // So that every write on the line is a test's own.
        let clocks = "[shelf]\nset_clocks = false\n";
        let pmc =
            Pmc::with(folder.path(), &format!("{clocks}{lines}[modbus_tcp]\nlisten = '127.0.0.1:0'\n{tcp}"));
        pmc.await_units(4);
        Self { pmc, shelf, rack, folder }
    }
}
