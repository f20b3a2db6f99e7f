//! What a running daemon knows.

use orv3_common::address::Slot;
use orv3_common::registers::Register;
use pmc_core::model::alarm::AlarmKind;
use pmc_core::model::text::name_of;
use pmc_core::shelf::Cause;

use super::Findings;
use crate::frontends::control::Client;
use crate::host::config::Config;
use crate::service::status::{Overview, ShelfStatus};

pub(super) const fn remedy(kind: AlarmKind) -> &'static str {
    match kind {
        AlarmKind::PackProfile => "Make a profile of its cells with `pmc pack fit`, and load it.",
        AlarmKind::BbuLine | AlarmKind::RackLine => {
            "Check `device`, that the daemon's user is in its group, and that no console uses it."
        }
        AlarmKind::ShelfCan | AlarmKind::ChainCan => {
            "Bring the interface up at the BBUs' bit rate. Check the cable, and a 120 ohm terminator at each end."
        }
        AlarmKind::CanWiring => {
            "can.shelf must reach this shelf's BBUs alone, and can.chain the other controllers. The two may be swapped."
        }
        AlarmKind::CanFlood => "Find the sender with `pmc monitor --bus shelf-can,chain-can`.",
        AlarmKind::DuplicateAddress => {
            "Give each shelf of the chain its own address, by its pins or shelf.rack_address."
        }
        AlarmKind::AddressPins => {
            "Check the rack's address switch. BBUs read the pins when they wake, so reseat them after a change."
        }
        AlarmKind::Gpio => "Compare [gpio.lines] with `gpioinfo`, which also shows who holds a line.",
        AlarmKind::SyncStuck => {
            "Check the line's pull-up, and pull BBUs one at a time to find one that holds it."
        }
        AlarmKind::SirenSources => "Check the wire and polarity of pls_in.",
        AlarmKind::SlotSources => "Reseat that BBU, and check the wire and polarity of its ALERT line.",
        AlarmKind::Fru => {
            "Check the bus and address with `i2cdetect`, and that the EEPROM has been programmed."
        }
        AlarmKind::TemperatureSensor => "Check the bus and address with `i2cdetect`.",
        AlarmKind::OverTemperature => "Check the airflow.",
        AlarmKind::History => {
            "Make state_dir writable and free some space. Take a store that was set aside away."
        }
        AlarmKind::RedundancyWire => "Check the wire, pull-up and polarity of bkp_in.",
        AlarmKind::BbuWire => {
            "If one BBU reports it, reseat that one. If all do, check the backplane and the chain's cable."
        }
        AlarmKind::VoutSel => {
            "Give every shelf of the chain the same shelf.raised_output, and check the wire and polarity of vout_sel."
        }
        AlarmKind::SirenTooLate => {
            "Raise register 289 or lower register 290 in every BBU, with `pmc write --all`."
        }
    }
}

pub(super) fn examine(config: &Config, client: &Client, status: &ShelfStatus, findings: &mut Findings) {
    findings.ok("daemon", format!("it runs, at rack address {}", status.rack_address));
    for (name, line) in [("bbu_bus", status.bbu_bus.as_ref()), ("rack_bus", status.rack_bus.as_ref())] {
        line.filter(|line| line.connected)
            .into_iter()
            .for_each(|line| findings.ok(name, format!("{} is open", line.device)));
    }
    let Some(overview) = &status.overview else {
        return findings.problem(
            "shelf",
            "its logic has stalled",
            "Look in the kernel's log for a stuck GPIO driver.",
        );
    };
    overview
        .alarms
        .iter()
        .for_each(|alarm| findings.problem(&name_of(alarm.kind), &alarm.message, remedy(alarm.kind)));
    if overview.alarms.is_empty() {
        findings.ok("wiring", "no device has failed, and lines, CAN and Modbus agree");
    }
    slots(status, overview, findings);
    planned_units(config, client, status, findings);
    #[cfg(feature = "web")]
    if config.http.is_some() {
        match (client.accounts().unwrap_or_default().len(), &config.state_dir) {
            (0, _) => {
                findings.warning("http", "nobody can sign in", "Make an account with `pmc account add NAME`.")
            }
            (_, None) => findings.warning(
                "http",
                "accounts and the certificate are lost when the daemon stops",
                "Set state_dir.",
            ),
            (count, Some(_)) => findings.ok("http", format!("accounts: {count}")),
        }
    }
}

fn slots(status: &ShelfStatus, overview: &Overview, findings: &mut Findings) {
    let present = status.slots.iter().filter(|slot| slot.present).count();
    if present == 0 {
        return findings.problem(
            "slots",
            "no BBU answers",
            "Stop the daemon and run `pmc doctor` again, which then tries every address.",
        );
    }
    findings.ok("slots", format!("{present} BBUs answer"));
    // The wire only repeats what another reason says better.
    let reasons = &overview.redundancy_lost.reasons;
    for reason in reasons.iter().filter(|reason| reason.cause != Cause::Wire || reasons.len() == 1) {
        let fix = match (reason.cause, reason.slot) {
            (Cause::Missing, _) => "Insert or reseat a BBU, or leave the slot out of shelf.slots.".into(),
            (Cause::Silent, _) => "Reseat it, and check the slot's RS-485 contacts.".into(),
            (Cause::PeerLost, _) => {
                "Check the chain's cable and that shelf's controller, or leave it out of shelf.peers.".into()
            }
            (Cause::Peer, _) => "Run `pmc doctor` on that shelf.".into(),
            (_, Some(slot)) => format!("See `pmc show --slot {slot}` and `pmc blackbox --slot {slot}`."),
            (_, None) => {
                "They hear fewer sound units than register 307 plans. Check that, and the CAN wiring.".into()
            }
        };
        findings.problem("redundancy", &reason.message, fix);
    }
    for slot in status.slots.iter().filter(|slot| slot.corrupt_replies > 0) {
        let message = format!("damaged replies from slot {}: {}", slot.slot, slot.corrupt_replies);
        findings.warning(
            "bbu_bus",
            message,
            "Check termination, bias and ground, and that the line has no other master.",
        );
    }
}

/// SOH tests wait for as many BBUs as register 307 plans.
fn planned_units(config: &Config, client: &Client, status: &ShelfStatus, findings: &mut Findings) {
    let word =
        |slot, register: Register| client.read(slot, register.span()).ok()?.ok()?.values.first().copied();
    let here = config.shelf().planned.iter().filter(|&&planned| planned).count() as u16;
    let whole = status
        .overview
        .as_ref()
        .is_some_and(|it| it.redundancy_lost.reasons.iter().all(|reason| reason.cause == Cause::Wire));
    for slot in Slot::ALL
        .into_iter()
        .filter(|slot| whole && status.slots.get(slot.index()).is_some_and(|it| it.present))
    {
        if let Some((planned, heard)) =
            word(slot, Register::PlannedUnits).zip(word(slot, Register::InstalledUnits))
            && planned != heard
            && heard >= here
        {
            let fix = format!("If {heard} is right: `pmc write BBU_Shelf_Configuration {heard} --all`.");
            return findings.warning(
                "chain",
                format!("slot {slot} plans for {planned} BBUs, and hears {heard}"),
                fix,
            );
        }
    }
}
