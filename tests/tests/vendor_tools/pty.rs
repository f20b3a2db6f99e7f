//! Stand-ins on a pty, and `pmc` in front of them.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::Duration;

use orv3_common::rtu::Frame;
use orv3_common::time::{Instant, Micros};
use rack_tests::port::Port;
use rack_tests::process::program;
use rustix::fs::{Mode, OFlags};
use rustix::termios::tcgetattr;
use tempfile::TempDir;

use crate::device::Device;

#[derive(Default)]
pub(crate) struct Wire {
    pub(crate) devices: Vec<Device>,
    /// The adapter hears what it sends.
    pub(crate) echoes: bool,
    pub(crate) requests: Vec<Frame>,
}

impl Wire {
    /// Returns what comes back for bytes that were sent at `baud`.
    pub(crate) fn carry(&mut self, mut bytes: &[u8], baud: u32, now: Instant) -> Vec<u8> {
        let mut back = Vec::new();
        // On a busy machine, two requests can arrive as one. None is shorter than 8 bytes.
        while let Some(length) = (8..=bytes.len()).find(|&length| Frame::decode(&bytes[..length]).is_some()) {
            let request = Frame::decode(&bytes[..length]).unwrap();
            if self.echoes {
                back.extend(&bytes[..length]);
            }
            for device in &mut self.devices {
                if device.address == request.address
                    && device.baud == baud
                    && let Some(pdu) = device.answer(&request.pdu, now)
                {
                    back.extend(Frame { address: request.address, pdu }.encode());
                }
            }
            self.requests.push(request);
            bytes = &bytes[length..];
        }
        back
    }
}

/// A folder that holds the pty as `line`.
pub(crate) struct Bench {
    pub(crate) folder: TempDir,
    wire: Arc<Mutex<Wire>>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Bench {
    pub(crate) fn new(devices: Vec<Device>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let link = folder.path().join("line");
        let mut port = Port::create(&link);
        let flags = OFlags::RDONLY | OFlags::NOCTTY | OFlags::CLOEXEC;
        let far_end = File::from(rustix::fs::open(&link, flags, Mode::empty()).unwrap());
        let wire = Arc::new(Mutex::new(Wire { devices, ..Wire::default() }));
        let stop = Arc::new(AtomicBool::new(false));
        let served = Arc::clone(&wire);
        let stopped = Arc::clone(&stop);
        let start = std::time::Instant::now();
        let thread = std::thread::spawn(move || {
            while !stopped.load(Ordering::Relaxed) {
                let bytes = port.receive(Duration::from_millis(20));
                let baud = tcgetattr(&far_end).unwrap().output_speed();
                let now = Instant::ZERO + Micros::from(start.elapsed());
                port.send(&served.lock().unwrap().carry(&bytes, baud, now));
            }
        });
        Self { folder, wire, stop, thread: Some(thread) }
    }

    pub(crate) fn wire(&self) -> MutexGuard<'_, Wire> {
        self.wire.lock().unwrap()
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes `pmc.toml`, with these keys in `[shelf]`.
    pub(crate) fn configure(&self, shelf: &str) -> PathBuf {
        let text = format!(
            "control_socket = 'pmc.sock'\n[shelf]\n{shelf}\n[bbu_bus]\ndevice = 'line'\nreply_timeout_ms = 1000\n"
        );
        fs::write(self.path("pmc.toml"), text).unwrap();
        self.path("pmc.toml")
    }

    pub(crate) fn pmc(&self, arguments: &str) -> Command {
        let mut command = program("pmc");
        command.args(arguments.split(' ')).args(["--config", "pmc.toml"]).current_dir(&self.folder);
        command
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}
