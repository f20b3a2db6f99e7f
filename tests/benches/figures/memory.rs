//! Whether the daemon's memory grows with its work, or with its history.

use std::net::TcpStream;

use rack_tests::process::{Pmc, Sim};

use crate::shelf::fill_history;
use crate::web::poll_tcp;
use crate::{megabytes, report};

const REQUESTS: usize = 10_000_000;
const CLIENTS: usize = 8;
/// Growth up to this counts as flat.
const FLAT: f64 = 1.1;

fn start(sim: &Sim, history_mb: u32) -> Pmc {
    let config = format!(
        "state_dir = 'state{history_mb}'\n[history]\nmax_mb = {history_mb}\n\
         [bbu_bus]\ndevice = 'shelf0.tty'\n[modbus_tcp]\nlisten = '127.0.0.1:0'"
    );
    fill_history(&pmc::config::Config::parse(&config, &sim.path("pmc.toml")).unwrap());
    let pmc = Pmc::with(sim.folder.path(), &config);
    pmc.await_units(6);
    pmc.run("events --csv").unwrap();
    pmc
}

fn compare(measure: &str, [before, after]: [u64; 2]) {
    let before = megabytes(before);
    let after = megabytes(after);
    let figure = format!("{after:.1} MB, {:.2}x the {before:.1} MB", after / before);
    report(measure, &figure, "flat", after <= FLAT * before);
}

fn resident(pmc: &Pmc) -> u64 {
    pmc.service.kilobytes("VmRSS")
}

pub(crate) fn with_history(sim: &Sim) {
    compare("Resident memory with ten times the history", [12, 120].map(|size| resident(&start(sim, size))));
}

pub(crate) fn after_requests(sim: &Sim) {
    let pmc = start(sim, 32);
    let before = resident(&pmc);
    std::thread::scope(|scope| {
        for _ in 0..CLIENTS {
            let mut stream = TcpStream::connect(pmc.tcp()).unwrap();
            scope.spawn(move || {
                for _ in 0..REQUESTS / CLIENTS {
                    poll_tcp(&mut stream).unwrap();
                }
            });
        }
    });
    compare("Resident memory after 10 million requests", [before, resident(&pmc)]);
}
