//! The daemon with everything on: idle, and with HTTP and Modbus TCP saturated.

use std::fs;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use pmc::frontends::control::Client;
use pmc::service::accounts::{Account, Change, Role, hash_password};
use rack_tests::gate_rig::read;
use rack_tests::port::Port;
use rack_tests::process::{Pmc, Sim};
use rustix::net::{AddressFamily, SocketType, bind, connect, socket};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::{Request, Samples, long_read, megabytes, probe, report};

/// `bench:benchmark`, in Base64.
const CREDENTIALS: &str = "YmVuY2g6YmVuY2htYXJr";
const PATHS: [&str; 4] = [
    "/metrics",
    "/page/state",
    "/redfish/v1/Chassis/Shelf/Sensors",
    "/redfish/v1/Managers/PMC/LogServices/Events/Entries",
];
const IDLE: Duration = Duration::from_secs(30);
/// A stall is rare, so the figure is the slowest read of this many runs.
const RUNS: usize = 10;

/// Makes a TLS handshake and four requests. Each client has its own address, so that no rate limit lightens
/// the daemon's load.
fn browse(server: SocketAddr, client: u8, tls: &Arc<ClientConfig>) -> io::Result<usize> {
    let socket = socket(AddressFamily::INET, SocketType::STREAM, None)?;
    bind(&socket, &SocketAddrV4::new(Ipv4Addr::new(127, 0, 1, client), 0))?;
    connect(&socket, &server)?;
    let mut stream = StreamOwned::new(
        ClientConnection::new(Arc::clone(tls), server.ip().into()).unwrap(),
        TcpStream::from(socket),
    );
    // Asks for a random page of the log, since the newest may be cached.
    let before = fastrand::u32(190_000..200_000);
    let request = |path| {
        format!("GET {path}?before={before} HTTP/1.1\r\nHost: pmc\r\nAuthorization: Basic {CREDENTIALS}\r\n")
    };
    write!(stream, "{}Connection: close\r\n\r\n", PATHS.map(request).join("\r\n"))?;
    let mut replies = String::new();
    stream.read_to_string(&mut replies)?;
    Ok(replies.matches("HTTP/1.1 200").count())
}

pub(crate) fn poll_tcp(stream: &mut TcpStream) -> io::Result<usize> {
    stream.write_all(&[0, 1, 0, 0, 0, 6, 0x40, 3, 0, 104, 0, 65])?;
    let mut header = [0; 6];
    stream.read_exact(&mut header)?;
    let length = header[5];
    stream.read_exact(&mut vec![0; length.into()])?;
    // An exception is three bytes long, and does not count as a read.
    Ok(usize::from(length > 3))
}

/// Pins this thread, and what it starts from now on, to the first or the last of `cores`.
fn pin_to_core(cores: &CpuSet, last: bool) {
    let mut usable = (0..CpuSet::MAX_CPU).filter(|&core| cores.is_set(core));
    let mut one = CpuSet::new();
    let core = if last { usable.next_back() } else { usable.next() };
    one.set(core.unwrap());
    sched_setaffinity(None, &one).unwrap();
}

fn report_slowest(name: &str, runs: &[Samples], limit: f64) {
    let mut all = Samples { millis: Vec::new(), lost: 0 };
    let mut slowest = Vec::new();
    for run in runs {
        all.millis.extend(&run.millis);
        all.lost += run.lost;
        slowest.push(format!("{:.0}", run.at(1.0)));
    }
    all.millis.sort_by(f64::total_cmp);
    report(
        &format!("{name}, with HTTP and Modbus TCP saturated, in {RUNS} runs"),
        &format!("{} (each run's slowest: {})", all.summary(), slowest.join(", ")),
        &format!("{limit} ms"),
        all.at(1.0) <= limit && all.lost == 0,
    );
}

/// The daemon and its clients share one core. The simulated hardware and the rack monitor have another.
pub(crate) fn run() {
    let cores = &sched_getaffinity(None).unwrap();
    pin_to_core(cores, true);
    let sim = Sim::up("--shelves 1 --no-pmc --wired");
    let given = fs::read_to_string(sim.path("shelf0.toml")).unwrap();
    let config = sim.path("all.toml");
    fs::write(&config, format!("state_dir = 'state'\n{given}[http]\nlisten = '127.0.0.1:0'")).unwrap();
    crate::shelf::fill_history(&pmc::config::Config::load(&config).unwrap());
    pin_to_core(cores, false);
    let pmc = Pmc::start(&config);
    pin_to_core(cores, true);
    let account = Account {
        name: "bench".into(),
        role: Role::ReadOnly,
        enabled: true,
        password_hash: hash_password("benchmark").unwrap(),
    };
    Client::new(&sim.path("shelf0.sock")).change_account(Change::Add(account)).unwrap();
    let http: SocketAddr = pmc.service.await_log("HTTP listens on https://").parse().unwrap();
    let tcp = pmc.tcp();
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(sim.path("state/tls.pem")).unwrap()).unwrap();
    #[allow(deprecated)] // The daemon has no other provider either.
    let tls = &Arc::new(ClientConfig::builder().with_root_certificates(roots).with_no_client_auth());
    pmc.await_units(6);
    sleep(Duration::from_secs(8));

    let before = pmc.service.processor_time();
    sleep(IDLE);
    let percent = 100.0 * (pmc.service.processor_time() - before).div_duration_f64(IDLE);
    report(
        "Processor time with everything on, idle",
        &format!("{percent:.2} % of a core"),
        "under 2 %",
        percent < 2.0,
    );

    let priority = if pmc.service.real_time_threads().is_empty() { "ordinary" } else { "real-time" };
    report("The priority of the gate's thread", priority, "real-time", priority == "real-time");

    let stop = &AtomicBool::new(false);
    let mut monitor = Port::open(&sim.path("rack.tty"));
    let start = Instant::now();
    let until_stopped = |turn: &mut dyn FnMut() -> io::Result<usize>| {
        pin_to_core(cores, false);
        // Real clients are on other machines, and take no time from the gate.
        rustix::process::setpriority_process(Some(rustix::thread::gettid()), 10).unwrap();
        let mut served = 0;
        while !stop.load(Ordering::Relaxed) {
            served += turn().unwrap_or(0);
        }
        served
    };
    let [pages, reads] = std::thread::scope(|scope| {
        let browsers: Vec<_> = (1..=8)
            .map(|client| scope.spawn(move || until_stopped(&mut || browse(http, client, tls))))
            .collect();
        let connections = (0..4).map(|_| TcpStream::connect(tcp).unwrap());
        let pollers: Vec<_> = connections
            .map(|mut stream| scope.spawn(move || until_stopped(&mut || poll_tcp(&mut stream))))
            .collect();
        let cases: [(&str, Request, f64); 3] = [
            ("A probe", probe, 70.0),
            ("65 live registers", |at| read(at, 104, 65), 300.0),
            ("124 registers", long_read, 300.0),
        ];
        let mut runs: [Vec<Samples>; 3] = Default::default();
        for _ in 0..RUNS {
            for ((_, request, _), runs) in cases.iter().zip(&mut runs) {
                runs.push(Samples::take(&mut monitor, 100, *request, |timed| timed.last_byte));
            }
        }
        for ((name, _, limit), runs) in cases.into_iter().zip(runs) {
            report_slowest(name, &runs, limit);
        }
        stop.store(true, Ordering::Relaxed);
        [browsers, pollers].map(|threads| {
            let served: usize = threads.into_iter().map(|thread| thread.join().unwrap()).sum();
            served as f64 / start.elapsed().as_secs_f64()
        })
    });
    report(
        "That load",
        &format!("{pages:.0} HTTPS replies and {reads:.0} Modbus TCP reads a second"),
        "both served",
        pages > 0.0 && reads > 0.0,
    );
    let [now, peak] = ["VmRSS", "VmHWM"].map(|field| megabytes(pmc.service.kilobytes(field)));
    report(
        "Resident memory with everything on, after that load",
        &format!("{now:.1} MB; {peak:.1} MB at its peak"),
        "at most 40 MB",
        peak <= 40.0,
    );
    sched_setaffinity(None, cores).unwrap();
}
