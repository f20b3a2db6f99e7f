//! Lines that are TCP streams to a serial device server.

use std::collections::VecDeque;
use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use orv3_common::modbus::Pdu;
use orv3_common::rtu::Frame;
use orv3_common::time::{Instant, Micros};
use rack_tests::gate_rig::{Got, read, write};
use rack_tests::port::Port;
use rack_tests::process::{Pmc, eventually, outcome, program};
use rack_tests::stand_in::StandIn;
use rustix::net::sockopt::{self, Timeout};

use crate::vendor_shelf::VendorShelf;

/// The longest that the network holds up each piece of a reply.
const LONGEST_DELAY_MS: u64 = 30;
/// The most pieces that a reply comes in.
const MOST_PIECES: usize = 3;

struct Shared {
    shelf: Mutex<StandIn>,
    /// Otherwise it drops its client, and each new one.
    is_up: AtomicBool,
    stop: AtomicBool,
}

/// A device server on loopback, with the stand-in on its serial port. It splits and delays each reply, and joins
/// the pieces that are due together.
struct DeviceServer {
    address: SocketAddr,
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

impl DeviceServer {
    fn start(shelf: StandIn) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = listener.local_addr().unwrap();
        let shared = Arc::new(Shared { shelf: shelf.into(), is_up: true.into(), stop: false.into() });
        let served = Arc::clone(&shared);
        let start = std::time::Instant::now();
        let thread = std::thread::spawn(move || {
            while !served.stop.load(Ordering::Relaxed) {
                match listener.accept() {
                    Ok((client, _)) => serve(client, &served, start),
                    Err(_) => std::thread::sleep(Duration::from_millis(5)),
                }
            }
        });
        Self { address, shared, thread: Some(thread) }
    }

    fn set_up(&self, is_up: bool) {
        self.shared.is_up.store(is_up, Ordering::Relaxed);
    }
}

impl Drop for DeviceServer {
    fn drop(&mut self) {
        self.set_up(false);
        self.shared.stop.store(true, Ordering::Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

fn take_frame(bytes: &mut Vec<u8>) -> Option<Vec<u8>> {
    let length = (4..=bytes.len()).find(|&length| Frame::decode(&bytes[..length]).is_some())?;
    Some(bytes.drain(..length).collect())
}

fn serve(mut client: TcpStream, shared: &Shared, start: std::time::Instant) {
    let now = || Instant::ZERO + Micros::from(start.elapsed());
    client.set_nodelay(true).unwrap();
    client.set_read_timeout(Some(Duration::from_millis(1))).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut received = Vec::new();
    let mut pieces: VecDeque<(Instant, Vec<u8>)> = VecDeque::new();
    while shared.is_up.load(Ordering::Relaxed) {
        let mut buffer = [0; 256];
        match client.read(&mut buffer) {
            Ok(count @ 1..) => received.extend(&buffer[..count]),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            _ => return,
        }
        while let Some(request) = take_frame(&mut received) {
            for (mut due, reply) in shared.shelf.lock().unwrap().hear(&request, now()) {
                let piece_length = reply.len().div_ceil(random.usize(1..=MOST_PIECES));
                for piece in reply.chunks(piece_length) {
                    due = due + Micros::from_millis(random.u64(..=LONGEST_DELAY_MS));
                    pieces.push_back((due, piece.to_vec()));
                }
            }
        }
        let due_count = pieces.iter().take_while(|(due, _)| *due <= now()).count();
        let joined: Vec<u8> = pieces.drain(..due_count).flat_map(|(_, piece)| piece).collect();
        if client.write_all(&joined).is_err() {
            return;
        }
    }
}

fn two_units() -> StandIn {
    let mut shelf = StandIn::default();
    shelf.units[2..].fill_with(|| None);
    shelf
}

fn bbu_bus(server: &DeviceServer) -> String {
    format!("[shelf]\nslots = [0, 1]\n[bbu_bus]\ndevice = 'tcp://localhost:{}'\n", server.address.port())
}

#[test]
fn bbus_are_served_through_a_server_that_splits_delays_drops_and_returns() {
    let folder = tempfile::tempdir().unwrap();
    let server = DeviceServer::start(two_units());
    let mut rack = Port::create(&folder.path().join("rack"));
    let pmc = Pmc::with(folder.path(), &format!("{}[rack_bus]\ndevice = 'rack'", bbu_bus(&server)));
    let status = pmc.await_units(2);
    assert_eq!(status["bbu_bus"]["device"], format!("tcp://localhost:{}", server.address.port()));
    for register in 0x400..0x404 {
        let answered =
            || Some(rack.ask(&read(0x41, register, 2))).filter(|got| *got != Got::from(None::<Pdu>));
        assert_eq!(eventually("a reply", answered), Got::Values(vec![register, register + 1]));
    }

    server.set_up(false);
    assert!(pmc.await_alarm("bbu_line").contains(" is down: "));
    assert_eq!(pmc.json("status")["bbu_bus"]["connected"], false);
    pmc.run("write 289 120 --slot 0").unwrap_err();
    server.shared.shelf.lock().unwrap().unit(0).registers.insert(126, 55);

    server.set_up(true);
    pmc.await_status("a new reading", |status| status["slots"][0]["charge_percent"] == 55.0);
    eventually("the alarm's end", || pmc.alarm("bbu_line").is_none().then_some(()));
    assert_eq!(server.shared.shelf.lock().unwrap().unit(0).registers[&289], 90);
}

#[test]
fn the_rack_line_may_be_a_stream_and_what_the_server_had_kept_is_not_carried_out() {
    let folder = tempfile::tempdir().unwrap();
    let shelf = VendorShelf::plug_in(&folder.path().join("bbu"), two_units());
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let lines = format!(
        "[bbu_bus]\ndevice = 'bbu'\n[rack_bus]\ndevice = 'tcp://{}'\nreply_timeout_ms = 10000",
        listener.local_addr().unwrap()
    );
    let pmc = Pmc::with(folder.path(), &lines);
    pmc.await_units(2);

    // The daemon connects again half a second after this drop, and the server is then waiting for it.
    sockopt::set_socket_timeout(&listener, Timeout::Recv, Some(Duration::from_secs(30))).unwrap();
    drop(listener.accept().unwrap());
    let (mut monitor, _) = listener.accept().unwrap();
    monitor.write_all(&write(0x40, 289, &[120]).encode()).unwrap();
    pmc.await_status("the rack line", |status| status["rack_bus"]["connected"] == true);

    monitor.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    monitor.write_all(&read(0x40, 289, 1).encode()).unwrap();
    let mut reply = [0; 7];
    monitor.read_exact(&mut reply).unwrap();
    assert_eq!(Frame::decode(&reply), Some(Frame { address: 0x40, pdu: Pdu::read_reply(&[90]) }));
    assert_eq!(shelf.lock().unit(0).registers[&289], 90);
}

#[test]
fn the_doctor_scans_through_a_server_and_says_when_there_is_none() {
    let folder = tempfile::tempdir().unwrap();
    let server = DeviceServer::start(two_units());
    let config = folder.path().join("pmc.toml");
    std::fs::write(&config, format!("control_socket = 's'\n{}", bbu_bus(&server))).unwrap();
    let mut doctor = program("pmc");
    doctor.args(["doctor", "--config"]).arg(&config);
    assert!(outcome(&mut doctor).unwrap().contains("bbu_bus: 2 BBUs answer at rack address 0"));

    server.set_up(false);
    let report = String::from_utf8(doctor.output().unwrap().stdout).unwrap();
    assert!(
        report.contains("PROBLEM  bbu_bus: ") && report.contains("the server closed the connection"),
        "{report}"
    );
}
