//! Two daemons and twelve BBUs. The lines that the scenarios read are the gpio-sim chips'.

use rack_tests::chain_story::Chain;

use crate::devices::{Chip, Undo, sh, vcan};

fn with_chain(story: impl FnOnce(&mut Chain)) {
    let chips = ["a", "b"].map(Chip::new);
    sh("ip link add link0 type vxcan peer name link1; ip link set link0 up; ip link set link1 up");
    let _interfaces = [vcan("shelf0"), vcan("shelf1"), Undo("ip link delete link0".into())];
    let [first, second] = chips.each_ref().map(|chip| chip.device.display());
    story(&mut Chain::up(&format!("--can shelf0,shelf1 --chain-can link0,link1 --gpio {first},{second}")));
}

#[test]
fn an_outage_a_pulled_bbu_and_a_cut_link() {
    with_chain(|chain| {
        chain.a_pulled_bbu_asserts_bkp_red_on_both();
        chain.a_cut_chain_is_noticed_and_heals(|joined| {
            drop(sh(&format!("ip link set link1 {}", if joined { "up" } else { "down" })))
        });
        assert_eq!(chain.pmcs[1].json("status")["chain_can"]["link_down"], 1);
        chain.an_outage_sounds_the_siren_on_both_shelves();
    });
}

#[test]
fn soh_tests_take_turns() {
    with_chain(|chain| chain.soh_tests_take_turns_across_shelves());
}

#[test]
fn a_pmc_is_killed_in_an_outage() {
    with_chain(Chain::a_pmc_killed_in_an_outage_costs_neither_the_bus_nor_its_events);
}

#[test]
fn candump_shows_traffic_that_cantools_decodes() {
    let dump = tempfile::NamedTempFile::new().unwrap();
    with_chain(|_| drop(sh(&format!("candump -n 100 link0 >{}", dump.path().display()))));
    let venv = std::env::var("VENV").unwrap();
    let dbc = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/bbu.dbc");
    let decoded = sh(&format!("{venv}/bin/cantools decode --single-line {dbc} <{}", dump.path().display()));
    assert!(decoded.lines().all(|line| line.ends_with("signature: 179)")), "{decoded}");
    for expected in
        ["Status_40(ready: 1, discharging: 0", "Status_65(ready: 1", "Heartbeat_10(siren: 0", "Heartbeat_14("]
    {
        assert!(decoded.contains(expected), "{expected} in {decoded}");
    }
}
