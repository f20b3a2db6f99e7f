//! Updates a vendor's PMM. The gate addresses only slots, so this takes the line itself, with the daemon stopped.

use std::future::ready;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::{self, Poll, Waker};

use anyhow::{Context, Result, bail, ensure};
use orv3_common::address::RackAddress;
use orv3_common::modbus::{Pdu, Request};
use orv3_common::registers::flags::BbuMode;
use orv3_common::registers::{Register, mailbox};
use orv3_common::rtu::Frame;
use orv3_common::time::{Instant, Micros};
use pmc_core::gate::{Answer, Refusal};
use pmc_core::profile::{ModuleKind, Profile};
use pmc_core::shelf::ShelfView;
use pmc_core::update::{Host, Pending, Progress, Vendor, VendorUpdate};

use crate::host::clock;
use crate::host::devices::direct_line::DirectLine;
use crate::host::lock::lock;

/// What a BBU gets to tell its mode.
const MODE_REPLY_TIME: Micros = Micros::from_millis(150);

/// Blocks until the update has ended.
pub(crate) fn run(
    mut line: DirectLine,
    profile: &'static Profile,
    rack: RackAddress,
    vendor: &'static Vendor,
    file: &[u8],
    force: bool,
    report: &(dyn Fn(Progress) + Sync),
) -> Result<()> {
    ensure!(!is_backing_up(&mut line, profile, rack), Refusal::InBackup);
    let address = profile.controller_address(rack);
    let host = &LineHost { line: Mutex::new(line), address, report };
    let update = VendorUpdate { host, profile, slot: None, vendor, file, force };
    // The host blocks instead of yielding, so one poll runs the whole sequence.
    let Poll::Ready(outcome) = pin!(update.run()).poll(&mut task::Context::from_waker(Waker::noop())) else {
        bail!("the update has stalled");
    };
    if outcome.is_err() {
        lock(&host.line).check_is_open()?;
    }
    outcome.with_context(|| format!("the PMM at {address:#04x}"))
}

/// With no daemon to watch the shelf, its BBUs are asked once, before the update.
fn is_backing_up(line: &mut DirectLine, profile: &Profile, rack: RackAddress) -> bool {
    let Some(span) = profile.map().span_of(Register::BbuMode) else { return false };
    if profile.kind != ModuleKind::Battery {
        return false;
    }
    let mut seen = BbuMode::empty();
    for &slot in profile.slots {
        let request = Frame { address: profile.addresses.of(rack, slot), pdu: Pdu::read(span) };
        if let Some(reply) = line.ask(&request, MODE_REPLY_TIME)
            && let Some(word) = reply.values().and_then(|values| values.iter().next())
        {
            seen |= BbuMode::from_bits_retain(word);
        }
    }
    // During one unit's SOH test every discharger is on.
    seen.contains(BbuMode::DISCHARGE) && !seen.contains(BbuMode::SOH_TEST)
}

struct LineHost<'a> {
    line: Mutex<DirectLine>,
    address: u8,
    report: &'a (dyn Fn(Progress) + Sync),
}

/// As long as the gate waits for the same request.
fn reply_time(pdu: &Pdu) -> Micros {
    let seconds = match pdu.request() {
        Ok(Request::Write(span, _)) if [mailbox::VERIFY, mailbox::LEAVE_BOOT].contains(&span.first) => 10,
        Ok(Request::Write(span, _)) if span.first == mailbox::ENTER_BOOT => 5,
        _ => 1,
    };
    Micros::from_secs(seconds)
}

impl Host for LineHost<'_> {
    fn ask(&self, pdu: Pdu) -> Pending<'_, Answer> {
        let time = reply_time(&pdu);
        let reply = lock(&self.line).ask(&Frame { address: self.address, pdu }, time);
        Box::pin(ready(reply.map_or(Answer::NoReply, |pdu| Answer::Reply { pdu, age: Micros::ZERO })))
    }

    fn shelf_view(&self) -> Option<Arc<ShelfView>> {
        None
    }

    fn now(&self) -> Instant {
        clock::now()
    }

    fn sleep(&self, time: Micros) -> Pending<'_, ()> {
        std::thread::sleep(time.into());
        Box::pin(ready(()))
    }

    fn report(&self, progress: Progress) -> bool {
        (self.report)(progress);
        true
    }
}
