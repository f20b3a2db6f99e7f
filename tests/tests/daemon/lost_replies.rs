//! The command line on a line that loses replies.

use rack_tests::process::Pmc;
use rack_tests::stand_in::{Mischief, StandIn};

use crate::vendor_shelf::VendorShelf;

const SERIAL: u16 = 64;
const LED_OVERRIDE: u16 = 292;

#[test]
fn commands_and_reads_are_repeated_but_status_and_raw_writes_are_not() {
    let folder = tempfile::tempdir().unwrap();
    let shelf = VendorShelf::plug_in(&folder.path().join("bbu"), StandIn::default());
    let config = "[bbu_bus]\ndevice = 'bbu'\nreply_timeout_ms = 500\n[mirror]\nmax_age_ms = 0";
    let pmc = Pmc::with(folder.path(), config);
    pmc.await_units(6);
    let lose_one_reply = |register| shelf.lock().unit(0).mischief.push((register, Mischief::Withhold));

    lose_one_reply(SERIAL);
    assert!(pmc.json("status")["slots"][0]["serial"].is_null());
    lose_one_reply(SERIAL);
    assert!(pmc.json("read MFR_Serial --slot 0")[0]["value"].is_string());

    lose_one_reply(LED_OVERRIDE);
    assert!(pmc.run("write LED_Override 1 --slot 0").unwrap_err().contains("no reply"));
    lose_one_reply(LED_OVERRIDE);
    pmc.run("locate --slot 0").unwrap();
    assert!(shelf.lock().unit(0).mischief.is_empty());
}
