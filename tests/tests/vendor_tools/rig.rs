//! An update's host in simulated time: the real controller and its gate, in front of a shelf of stand-ins.

use std::future::ready;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker};

use orv3_common::address::Slot;
use orv3_common::modbus::Pdu;
use orv3_common::rtu::Frame;
use orv3_common::time::{Instant, Micros};
use pmc::host::profiles::built_in;
use pmc_core::controller::Controller;
use pmc_core::gate::{Action, Answer, Line, Ticket};
use pmc_core::profile::Profile;
use pmc_core::shelf::{HostInputs, ShelfView};
use pmc_core::update::{Host, Pending, Progress, Vendor, VendorUpdate};
use rack_tests::gate_rig::{CLI, settings};

use crate::bootloader::Bootloader;
use crate::device::Device;

const TURNAROUND: Micros = Micros::from_millis(5);

/// The first device is the one that is updated.
pub(crate) struct Shelf {
    pub(crate) devices: Vec<Device>,
    pub(crate) now: Instant,
    pub(crate) progress: Vec<Progress>,
    /// `None` for a PMM, which is updated with the daemon stopped.
    controller: Option<Controller>,
    view: Option<Arc<ShelfView>>,
    /// A reply, and when its last byte arrives.
    reply: Option<(Instant, Vec<u8>)>,
    answer: Option<(Ticket, Answer)>,
}

impl Shelf {
    pub(crate) fn bootloader(&mut self) -> &mut Bootloader {
        self.devices[0].bootloader.as_mut().unwrap()
    }

    /// Runs for `time`, or until a request is answered.
    pub(crate) fn run(&mut self, time: Micros) {
        let end = self.now + time;
        while self.now < end {
            let deadline = self.step();
            if self.answer.is_some() {
                return;
            }
            self.now = end.min(deadline).min(self.reply.as_ref().map_or(Instant::NEVER, |reply| reply.0));
        }
    }

    fn step(&mut self) -> Instant {
        let Some(controller) = &mut self.controller else { return Instant::NEVER };
        if let Some((_, bytes)) = self.reply.take_if(|reply| reply.0 <= self.now) {
            controller.gate.receive(Line::Bbu, &bytes, self.now);
        }
        let outputs = controller.step(&HostInputs::default(), &mut Vec::new(), self.now);
        self.view = outputs.view.or(self.view.take());
        let baud = outputs.bbu_baud;
        for action in outputs.actions {
            match action {
                Action::Send(_, bytes) => {
                    let Frame { address, pdu } = Frame::decode(&bytes).unwrap();
                    let heard = self.now + baud.wire_time(bytes.len());
                    let is_asked =
                        |device: &&mut Device| device.address == address && device.baud == baud.get();
                    if let Some(pdu) =
                        self.devices.iter_mut().find(is_asked).and_then(|it| it.answer(&pdu, heard))
                    {
                        let bytes = Frame { address, pdu }.encode().to_vec();
                        self.reply = Some((heard + TURNAROUND + baud.wire_time(bytes.len()), bytes));
                    }
                }
                Action::Answer(ticket, answer) => self.answer = Some((ticket, *answer)),
                Action::Report(_) => {}
            }
        }
        outputs.deadline
    }

    fn ask(&mut self, pdu: Pdu) -> Answer {
        let Some(controller) = &mut self.controller else {
            let reply = self.devices[0].answer(&pdu, self.now);
            self.now = self.now + if reply.is_some() { TURNAROUND } else { Micros::from_secs(1) };
            return reply.map_or(Answer::NoReply, |pdu| Answer::Reply { pdu, age: Micros::ZERO });
        };
        let asked = controller.gate.submit(CLI, Frame { address: self.devices[0].address, pdu }, self.now);
        self.run(Micros::from_secs(30));
        let (answered, answer) = self.answer.take().unwrap();
        assert_eq!(answered, asked);
        answer
    }
}

/// Sees each report, and may change the shelf. Returns whether the update is still wanted.
type Script = fn(&mut Shelf, &Progress) -> bool;

pub(crate) struct Rig {
    shelf: Mutex<Shelf>,
    profile: &'static Profile,
    vendor: &'static Vendor,
    pub(crate) file: Vec<u8>,
    pub(crate) force: bool,
    pub(crate) script: Script,
}

impl Rig {
    /// A full shelf of the kind that this mailbox profile is for, and a file of 20 blocks.
    pub(crate) fn new(vendor: &str) -> Self {
        let maker = if vendor.contains("delta") { "Delta" } else { "Panasonic" };
        match vendor {
            "delta" | "panasonic" => Self::of(vendor, "orv3-bbu", 0x40..0x46, maker),
            "hpr_panasonic" => Self::of(vendor, "hpr-bbu", 0x30..0x36, maker),
            "delta_cbu" => Self::of(vendor, "hpr-cbu", 0x36..0x39, maker),
            "hpr_pmm_aei" => Self::of(vendor, "pmm", 0x20..0x21, "ARTESYN"),
            _ => Self::of(vendor, "pmm", 0x10..0x11, maker),
        }
    }

    pub(crate) fn of(vendor: &str, kind: &str, addresses: std::ops::Range<u8>, maker: &str) -> Self {
        let mut random = fastrand::Rng::with_seed(1);
        let length = 20 * crate::bootloader::habits(vendor).block_len;
        let file: Vec<u8> = (0..length).map(|_| random.u8(..)).collect();
        let mut devices: Vec<Device> = addresses.map(|address| Device::new(kind, address, maker)).collect();
        devices[0].bootloader = Some(Bootloader::new(vendor, &file));
        let now = Instant(10_000_000);
        let profile = built_in(if kind == "pmm" { "hpr-bbu" } else { kind }).unwrap();
        let config = format!("[shelf]\nprofile = '{kind}'\n[bbu_bus]\ndevice = 'a'\n");
        let controller = (kind != "pmm").then(|| Controller::new(settings(&config), now));
        let shelf =
            Shelf { devices, now, progress: vec![], controller, view: None, reply: None, answer: None };
        let vendor = Vendor::named(vendor).unwrap();
        Self { shelf: Mutex::new(shelf), profile, vendor, file, force: false, script: |_, _| true }
    }

    pub(crate) fn shelf(&self) -> MutexGuard<'_, Shelf> {
        self.shelf.lock().unwrap()
    }

    /// Lets the gate learn the shelf, and updates the first device, whose bootloader must find nothing amiss.
    #[track_caller]
    pub(crate) fn update(&self) -> Result<(), String> {
        self.shelf().run(Micros::from_secs(20));
        let slot = self.shelf().controller.as_ref().map(|_| Slot::ALL[0]);
        let update = VendorUpdate {
            host: self,
            profile: self.profile,
            slot,
            vendor: self.vendor,
            file: &self.file,
            force: self.force,
        };
        let Poll::Ready(outcome) = pin!(update.run()).poll(&mut Context::from_waker(Waker::noop())) else {
            panic!("this host never yields");
        };
        assert_eq!(self.shelf().bootloader().complaints, [""; 0], "{}: {outcome:?}", self.vendor.name);
        outcome.map_err(|error| format!("{error:#}"))
    }
}

impl Host for Rig {
    fn ask(&self, request: Pdu) -> Pending<'_, Answer> {
        Box::pin(ready(self.shelf().ask(request)))
    }

    fn shelf_view(&self) -> Option<Arc<ShelfView>> {
        self.shelf().view.clone()
    }

    fn now(&self) -> Instant {
        self.shelf().now
    }

    fn sleep(&self, time: Micros) -> Pending<'_, ()> {
        self.shelf().run(time);
        Box::pin(ready(()))
    }

    fn report(&self, progress: Progress) -> bool {
        let mut shelf = self.shelf();
        let is_wanted = (self.script)(&mut shelf, &progress);
        shelf.progress.push(progress);
        is_wanted
    }
}
