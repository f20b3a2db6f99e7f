//! The firmware against the ORV3 48V BBU specification, rev 1.4, and the V2 one. `docs/conformance.md` is the index.
//!
//! Figures and register numbers are written out here, not taken from the firmware.
#![allow(clippy::unwrap_used, clippy::panic)]

mod charging;
mod discharger;
mod gauge;
mod memory;
mod modbus;
mod modes;
mod panel;
mod protections;
mod readiness;
mod shaving;
mod signals;
mod single_faults;
mod soh;
mod stepping;
mod update;
mod v2_pins;
mod v2_shelf;
mod warning;

mod prelude {
    pub(crate) use bbu_fw::{Converter, Led, Policy, State};
    pub(crate) use orv3_common::time::Micros;
    pub(crate) use orv3_common::units::{DeciCelsius, Millivolts};
    pub(crate) use rack_tests::bbu_rig::*;
    pub(crate) use rack_tests::gate_rig::ms;
    pub(crate) use rack_tests::rack_rig::RackRig;
    pub(crate) use shelf_sim::{Change, Parts};

    #[track_caller]
    pub(crate) fn assert_near(value: impl Into<f64>, expected: f64, tolerance: f64) {
        let value = value.into();
        assert!((value - expected).abs() <= tolerance, "{value} is not within {tolerance} of {expected}");
    }
}
