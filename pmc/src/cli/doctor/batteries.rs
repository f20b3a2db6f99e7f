//! Checks a V2 battery, and the adapter that it is on.

use pmc_core::gate::smbus::SbsReadings;

use super::findings::Findings;
use crate::host::clock::now;
use crate::host::config::devices::V2Battery;
use crate::host::devices::smbus::{self, Adapter};

const CHECK_THE_BUS: &str = "Check the adapter, the wires and their pull-ups, and `pec`.";

/// This may run beside the daemon. A socket, or a device that does not open, makes no finding here.
pub(super) fn check_adapter(subject: &str, battery: &V2Battery, findings: &mut Findings) {
    let Ok(adapter) = Adapter::of(battery) else { return };
    if adapter.lacks.is_empty() {
        return;
    }
    let lacks = format!("its adapter lacks SMBus {}", adapter.lacks.join(", "));
    if adapter.uses_plain_i2c {
        findings.ok(subject, format!("{lacks}, so plain I2C is used"));
    } else {
        findings.warning(subject, format!("{lacks}, and plain I2C too"), "Use an adapter that has either.");
    }
}

pub(super) fn check_battery(subject: &str, battery: &V2Battery, findings: &mut Findings) {
    let mut bus = match smbus::open(battery) {
        Ok(bus) => bus,
        Err(error) => {
            findings.problem(subject, error, "It must be an I2C bus, with no kernel driver on that address.");
            return;
        }
    };
    let Some(readings) = SbsReadings::read_patiently(&mut *bus, now(), &mut smbus::wait_for_battery()) else {
        let fix = "A battery sleeps without its module's 12 V. Check that, and `address` and `pec`.";
        findings.problem(subject, "nothing answers", fix);
        return;
    };
    match readings.why_faults_are_unknown() {
        Some(reason) => findings.problem(subject, reason, CHECK_THE_BUS),
        None => findings.ok(subject, "it answers"),
    }
    let failures = readings.other_failures();
    if !failures.is_empty() {
        findings.warning(subject, format!("reads failed: {}", failures.join("; ")), CHECK_THE_BUS);
    }
}
