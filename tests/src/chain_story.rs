//! Scenarios for two `pmc` processes and twelve BBUs, shared by the tests on simulated and on kernel devices.

use rustix::process::Signal;
use serde_json::Value;

use crate::process::{Pmc, Sim, eventually};

pub struct Chain {
    pub pmcs: [Pmc; 2],
    pub sim: Sim,
}

fn count_in(state: &Value, name: &str) -> usize {
    let shelves = state["shelves"].as_array().unwrap().iter();
    shelves.flat_map(|shelf| shelf["bbus"].as_array().unwrap()).filter(|bbu| bbu["state"] == name).count()
}

impl Chain {
    pub fn up(devices: &str) -> Self {
        let sim = Sim::up(&format!("--no-pmc --wired {devices}"));
        let chain = Self { pmcs: [0, 1].map(|shelf| sim.start_pmc(shelf)), sim };
        chain.await_health();
        chain
    }

    #[track_caller]
    pub fn await_health(&self) {
        for pmc in &self.pmcs {
            pmc.await_status("a whole chain", |status| {
                status["reserve"]["ready_units"] == 12 && status["redundancy_lost"]["asserted"] == false
            });
        }
        self.sim.await_lines("redundancy_lost", &[false, false]);
    }

    #[track_caller]
    fn await_reason(&self, shelf: usize, message: &str) {
        self.pmcs[shelf].await_status(message, |status| {
            status["redundancy_lost"]["reasons"]
                .as_array()
                .is_some_and(|all| all.iter().any(|reason| reason["message"] == message))
        });
    }

    /// Only the first shelf's BBUs reach their siren time, so the second's line depends on the bridge.
    pub fn an_outage_sounds_the_siren_on_both_shelves(&self) {
        self.sim.ctl("write 1 all 290 300; write 0 all 290 20; ac off; advance 10s");
        for pmc in &self.pmcs {
            pmc.await_status("the load", |status| status["outage"]["energy_wh"].is_number());
        }
        self.sim.ctl("advance 11s");
        let state = self.sim.await_lines("pls", &[true, true]);
        assert!(state["min_bus_v"].as_f64().unwrap() > 46.0);
        assert_eq!(self.pmcs[1].json("status")["pls"]["reasons"][0]["message"], "shelf 0 signals power loss");

        self.sim.ctl("ac on");
        assert_eq!(count_in(&self.sim.await_lines("pls", &[false, false]), "spent"), 0);
        for pmc in &self.pmcs {
            assert!(pmc.await_event("outage_ended")["energy_wh"].as_f64().unwrap() > 0.0);
        }
    }

    pub fn a_pulled_bbu_asserts_bkp_red_on_both(&self) {
        self.sim.ctl("pull 1 3");
        self.sim.await_lines("redundancy_lost", &[true, true]);
        self.await_reason(1, "slot 3 is empty or silent");
        self.await_reason(0, "shelf 4 has lost redundancy");
        assert!(
            self.pmcs[1].await_event("removed --slot 3")["serial"].as_str().unwrap().starts_with("SIM63-")
        );
        self.sim.ctl("insert 1 3");
        self.await_health();
    }

    pub fn soh_tests_take_turns_across_shelves(&self) {
        for pmc in &self.pmcs {
            pmc.await_event("inserted --slot 2");
        }
        self.sim.ctl("write all 2 295 0");
        let tests_done =
            |shelf| self.sim.try_ctl(&format!("read {shelf} 2 SOH_Count")).unwrap().ends_with("= 1\n");
        for _ in 0..48 {
            self.sim.ctl("advance 15m");
            if tests_done(0) && tests_done(1) {
                break;
            }
        }
        assert!(tests_done(0) && tests_done(1));
        // The timeline has a line for every change of state.
        let log = self.sim.service.log();
        let mut testing = None;
        for (who, what) in log.lines().filter_map(|line| line.split_once("  shelf ")?.1.split_once(": ")) {
            match what {
                "soh-test" => assert_eq!(testing.replace(&who[..1]), None, "two tests at once"),
                "assist" if who.ends_with(" slot 2") => {
                    testing = testing.filter(|shelf| !who.starts_with(shelf))
                }
                _ => {}
            }
        }
        assert!(!log.contains("SIREN"));
        for pmc in &self.pmcs {
            assert_eq!(pmc.await_event("soh_result")["slot"], 2);
        }
    }

    pub fn a_cut_chain_is_noticed_and_heals(&self, set_joined: impl Fn(bool)) {
        set_joined(false);
        self.await_reason(0, "shelf 4 is not heard on the chain");
        self.await_reason(1, "shelf 0 is not heard on the chain");
        self.sim.await_lines("redundancy_lost", &[true, true]);
        for pmc in &self.pmcs {
            pmc.await_units(6);
        }
        set_joined(true);
        self.await_health();
    }

    pub fn a_pmc_killed_in_an_outage_costs_neither_the_bus_nor_its_events(&mut self) {
        self.sim.ctl("write all all 290 2; write all all 289 240; ac off");
        self.sim.await_lines("pls", &[true, true]);
        let flushed = ["outage_began", "siren_on"].map(|kind| self.pmcs[0].await_event(kind));
        self.pmcs[0].service.stop(Signal::KILL);
        self.sim.await_lines("pls", &[false, true]);
        assert_eq!(count_in(&self.sim.ctl("advance 5s"), "backup"), 12);

        self.pmcs[0] = self.sim.start_pmc(0);
        assert_eq!(self.pmcs[0].json("status")["pls"]["asserted"], true, "in its very first answer");
        let state = self.sim.await_lines("pls", &[true, true]);
        assert!(state["min_bus_v"].as_f64().unwrap() > 46.0 && count_in(&state, "backup") == 12);
        assert_eq!(["outage_began", "siren_on"].map(|kind| self.pmcs[0].await_event(kind)), flushed);
        self.sim.ctl("ac on");
        eventually("the end of the backup", || (count_in(&self.sim.state(), "backup") == 0).then_some(()));
    }
}
