//! Two daemons on the simulator's stand-ins for CAN and GPIO. `kernel/` has the same on real devices.

use rack_tests::chain_story::Chain;
use rack_tests::process::Sim;

#[test]
fn a_chain_rides_an_outage_a_pull_and_a_cut() {
    let chain = Chain::up("");
    chain.a_pulled_bbu_asserts_bkp_red_on_both();
    chain.a_cut_chain_is_noticed_and_heals(|joined| {
        drop(chain.sim.ctl(if joined { "chain 1 join" } else { "chain 1 cut" }))
    });
    chain.an_outage_sounds_the_siren_on_both_shelves();
}

#[test]
fn soh_tests_take_turns() {
    Chain::up("").soh_tests_take_turns_across_shelves();
}

#[test]
fn a_pmc_can_be_killed_in_an_outage() {
    Chain::up("").a_pmc_killed_in_an_outage_costs_neither_the_bus_nor_its_events();
}

#[test]
fn the_racks_own_pmcs_keep_up_with_an_advance() {
    let sim = Sim::up("");
    let lines = |commands, line| [0, 1].map(|shelf| sim.ctl(commands)["shelves"][shelf][line] == true);
    assert_eq!(lines("advance 12h", "redundancy_lost"), [false, false]);
    sim.ctl("ac off; advance 46s");
    sim.await_lines("pls", &[true, true]);
    sim.ctl("ac on; advance 1s");
    sim.await_lines("pls", &[false, false]);
}
