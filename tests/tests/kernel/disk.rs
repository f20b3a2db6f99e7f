use pmc_core::model::signals::Signal;
use rack_tests::process::{Pmc, eventually};
use rustix::process::Signal as Kill;

use crate::devices::{Chip, GPIO, Undo, lone_pmc, sh};

#[test]
fn a_full_disk_costs_only_history_and_not_even_that_once_there_is_room() {
    let volume = tempfile::tempdir().unwrap();
    let chip = Chip::new("a");
    let path = volume.path().display();
    sh(&format!("mount -t tmpfs -o size=4m tmpfs {path}"));
    let _unmount = Undo(format!("umount --lazy {path}"));
    let (mut pmc, _folder) = lone_pmc(&format!("state_dir = '{path}'\n{GPIO}"));
    pmc.await_event("redundancy_lost");
    sh(&format!("cat /dev/zero >{path}/filler || true"));

    // Each siren is flushed at once, until sled needs a page that the disk does not have.
    eventually("the disk to matter", || {
        for low in [true, false] {
            chip.pull(Signal::PLS_IN, !low);
            eventually("the siren", || (chip.is_high(Signal::PLS_OUT) != low).then_some(()));
        }
        pmc.run(&format!("write 289 {} --slot 0", fastrand::u16(1000..))).unwrap_err();
        pmc.alarm("history").filter(|message| message.contains("No space left"))
    });
    pmc.run("write 289 777 --slot 4").unwrap_err();
    assert!(pmc.run("events").unwrap_err().contains("only the latest records"));
    sh(&format!("rm {path}/filler"));
    eventually("the store", || pmc.alarm("history").is_none().then_some(()));
    pmc.service.stop(Kill::KILL);
    let pmc = Pmc::start(&pmc.config);
    assert_eq!(pmc.json("events --kind started").as_array().unwrap().len(), 2);
    assert!(pmc.await_event("refusal --slot 4")["message"].as_str().unwrap().contains("[777]"));
}
