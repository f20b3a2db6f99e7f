//! Blocking serial ports and ptys, which send requests as a rack monitor does.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use orv3_common::modbus::Pdu;
use orv3_common::rtu::Frame;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{Mode, OFlags};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{OptionalActions, tcgetattr, tcsetattr};

use crate::gate_rig::Got;

pub struct Port {
    file: File,
    /// The far end of a pty that we made. Holding it open prevents a hang-up between the other side's opens.
    _far_end: Option<File>,
}

/// A reply, and the times from the start of the request to its first and last byte.
pub struct Timed {
    pub reply: Frame,
    pub first_byte: Duration,
    pub last_byte: Duration,
}

fn open_raw(path: &Path) -> File {
    let file =
        rustix::fs::open(path, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty()).unwrap();
    let mut settings = tcgetattr(&file).unwrap();
    settings.make_raw();
    tcsetattr(&file, OptionalActions::Now, &settings).unwrap();
    file.into()
}

impl Port {
    pub fn open(path: &Path) -> Self {
        Self { file: open_raw(path), _far_end: None }
    }

    /// Makes a pty, whose other end `link` then points to.
    pub fn create(link: &Path) -> Self {
        let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        grantpt(&master).unwrap();
        unlockpt(&master).unwrap();
        let path = ptsname(&master, Vec::new()).unwrap().into_string().unwrap();
        let far_end = open_raw(Path::new(&path));
        std::fs::remove_file(link).ok();
        std::os::unix::fs::symlink(path, link).unwrap();
        Self { file: master.into(), _far_end: Some(far_end) }
    }

    pub fn set_baud(&self, baud: u32) {
        let mut settings = tcgetattr(&self.file).unwrap();
        settings.set_speed(baud).unwrap();
        tcsetattr(&self.file, OptionalActions::Now, &settings).unwrap();
    }

    pub fn send(&mut self, bytes: &[u8]) {
        self.file.write_all(bytes).unwrap();
    }

    /// Returns the first bytes that arrive, or nothing after `timeout`.
    pub fn receive(&mut self, timeout: Duration) -> Vec<u8> {
        let mut buffer = [0; 512];
        let ready = poll(&mut [PollFd::new(&self.file, PollFlags::IN)], Some(&timeout.try_into().unwrap()));
        let count = if ready == Ok(1) { self.file.read(&mut buffer).unwrap() } else { 0 };
        buffer[..count].to_vec()
    }

    /// Sends a request once, and times its reply.
    pub fn timed(&mut self, request: &Frame, timeout: Duration) -> Option<Timed> {
        while !self.receive(Duration::ZERO).is_empty() {}
        let start = Instant::now();
        self.send(&request.encode());
        let mut bytes = Vec::new();
        let mut first_byte = None;
        while let Some(left) = timeout.checked_sub(start.elapsed()) {
            bytes.extend(self.receive(left));
            let now = start.elapsed();
            if bytes.is_empty() {
                continue;
            }
            let first_byte = *first_byte.get_or_insert(now);
            if let Some(reply) = Frame::decode(&bytes).filter(|reply| reply.pdu.answers(&request.pdu)) {
                assert_eq!(reply.address, request.address);
                return Some(Timed { reply, first_byte, last_byte: now });
            }
        }
        None
    }

    /// Asks up to five times, as rackmon does, so that a busy test machine does not matter.
    pub fn ask(&mut self, request: &Frame) -> Got {
        for _ in 0..5 {
            if let Some(timed) = self.timed(request, Duration::from_millis(400)) {
                return Got::from(Some(timed.reply.pdu));
            }
        }
        Got::from(None::<Pdu>)
    }
}
