use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use orv3_common::time::Micros;
use rack_tests::gate_rig::{Got, read};
use rack_tests::port::Port;
use rack_tests::process::{Pmc, eventually};
use rack_tests::stand_in::{Mischief, StandIn};
use tokio_modbus::prelude::*;

use crate::vendor_shelf::{Bench, VendorShelf};

fn connect(address: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    stream
}

fn frame(transaction: u8, unit: u8, pdu: &[u8]) -> Vec<u8> {
    [&[0, transaction, 0, 0, 0, pdu.len() as u8 + 1, unit], pdu].concat()
}

/// The next frame, or `None` if the daemon has closed the connection.
fn next_frame(stream: &mut TcpStream) -> Option<Vec<u8>> {
    let mut bytes = vec![0; 6];
    match stream.read_exact(&mut bytes) {
        Err(error) => {
            assert_ne!(
                error.kind(),
                std::io::ErrorKind::WouldBlock,
                "the daemon neither answered nor closed"
            );
            return None;
        }
        Ok(()) => bytes.resize(6 + usize::from(bytes[5]), 0),
    }
    stream.read_exact(&mut bytes[6..]).unwrap();
    Some(bytes)
}

fn exchange(stream: &mut TcpStream, unit: u8, pdu: &[u8]) -> Option<Vec<u8>> {
    stream.write_all(&frame(1, unit, pdu)).ok()?;
    next_frame(stream).map(|reply| reply[7..].to_vec())
}

const READ_CHARGE: &[u8] = &[3, 0, 126, 0, 1];

#[tokio::test]
async fn an_independent_client_reads_and_writes_over_tcp() {
    let bench = Bench::new("writable = true");
    let mut client = tcp::connect_slave(bench.pmc.tcp(), Slave(0x41)).await.unwrap();
    assert_eq!(client.read_holding_registers(126, 3).await.unwrap(), Ok(vec![97, 0, 43_900]));
    assert_eq!(client.write_single_register(289, 120).await.unwrap(), Ok(()));
    assert_eq!(client.write_multiple_registers(290, &[30]).await.unwrap(), Ok(()));
    assert_eq!(client.read_holding_registers(289, 2).await.unwrap(), Ok(vec![120, 30]));
    assert_eq!(
        bench.shelf.lock().writes().iter().map(|write| write.pdu.function()).collect::<Vec<_>>(),
        [6, 0x10]
    );

    assert_eq!(client.read_holding_registers(120, 1).await.unwrap(), Err(ExceptionCode::IllegalDataAddress));
    assert_eq!(client.read_coils(0, 1).await.unwrap(), Err(ExceptionCode::IllegalFunction));
    client.set_slave(Slave(0x45));
    assert_eq!(client.read_holding_registers(8, 1).await.unwrap(), Err(ExceptionCode::GatewayTargetDevice));
    client.set_slave(Slave(0x60));
    assert_eq!(
        client.read_holding_registers(8, 1).await.unwrap(),
        Err(ExceptionCode::GatewayPathUnavailable)
    );
}

#[tokio::test]
async fn an_independent_client_reads_over_rtu() {
    let folder = tempfile::tempdir().unwrap();
    let _shelf = VendorShelf::plug_in(&folder.path().join("bbu"), StandIn::default());
    let (monitor, far_end) = tokio_serial::SerialStream::pair().unwrap();
    let device = tokio_serial::SerialPort::name(&far_end).unwrap();
    drop(far_end);
    let lines =
        format!("[bbu_bus]\ndevice = 'bbu'\n[rack_bus]\ndevice = '{device}'\nreply_timeout_ms = 10000");
    let pmc = Pmc::with(folder.path(), &lines);
    pmc.await_units(6);

    let mut client = rtu::attach_slave(monitor, Slave(0x45));
    let reply =
        tokio::time::timeout(Duration::from_secs(30), client.read_holding_registers(0x400, 125)).await;
    assert_eq!(reply.unwrap().unwrap(), Ok((0x400..0x47D).collect()));
}

#[test]
fn tcp_refuses_writes_by_default_and_logs_who_tried() {
    let bench = Bench::new("");
    let mut stream = connect(bench.pmc.tcp());
    assert_eq!(exchange(&mut stream, 0x40, &[6, 1, 33, 0, 100]).unwrap(), [0x86, 1]);
    let entry =
        bench.pmc.service.await_log(&format!("at 0x40 from Modbus TCP {}", stream.local_addr().unwrap()));
    assert_eq!(entry, ": refused, modbus_tcp.writable is off");
}

#[test]
fn a_malformed_request_gets_an_exception_and_the_connection_lives() {
    let bench = Bench::new("writable = true");
    let mut stream = connect(bench.pmc.tcp());
    let cases: [(&[u8], [u8; 2]); 6] = [
        (&[0x0F, 0, 0, 0, 0x10, 1, 0xFF], [0x8F, 1]),
        (&[0x05, 0, 0, 0x12, 0x34], [0x85, 1]),
        (&[0x10, 0, 0, 0x80, 1, 2, 0, 0], [0x90, 3]),
        (&[0x03, 0], [0x83, 3]),
        (&[0x03, 0, 0, 0, 126], [0x83, 3]),
        (&[0x83, 2], [0x83, 1]),
    ];
    for (request, reply) in cases {
        assert_eq!(exchange(&mut stream, 0x40, request).unwrap(), reply, "{request:02x?}");
    }
}

#[test]
fn pipelined_requests_are_answered_in_order_and_a_broadcast_not_at_all() {
    let bench = Bench::new("writable = true");
    let mut stream = connect(bench.pmc.tcp());
    let requests = [
        frame(1, 0x40, &[3, 4, 0, 0, 1]),
        frame(2, 0, &[6, 1, 33, 0, 99]),
        frame(3, 0x42, &[3, 1, 33, 0, 1]),
    ];
    for chunk in requests.concat().chunks(5) {
        stream.write_all(chunk).unwrap();
    }
    assert_eq!(next_frame(&mut stream).unwrap(), frame(1, 0x40, &[3, 2, 4, 0]));
    assert_eq!(next_frame(&mut stream).unwrap(), frame(3, 0x42, &[3, 2, 0, 99]));
}

#[test]
fn at_the_limit_the_longest_idle_connection_makes_room() {
    let bench = Bench::new("max_connections = 2");
    let mut poller = connect(bench.pmc.tcp());
    let mut leaked = connect(bench.pmc.tcp());
    assert!(exchange(&mut leaked, 0x40, READ_CHARGE).is_some());
    for _ in 0..20 {
        // The poller's connection is the oldest, but never the longest idle.
        assert!(exchange(&mut poller, 0x40, READ_CHARGE).is_some());
        let mut restarted = connect(bench.pmc.tcp());
        assert!(exchange(&mut restarted, 0x40, READ_CHARGE).is_some());
        assert_eq!(next_frame(&mut leaked), None);
        leaked = restarted;
    }
}

#[test]
fn a_connection_that_awaits_its_reply_keeps_its_place() {
    let bench = Bench::new("max_connections = 1");
    bench.shelf.lock().unit(0).mischief = vec![(0x400, Mischief::Late(Micros::from_millis(300)))];
    let mut waiting = connect(bench.pmc.tcp());
    waiting.write_all(&frame(1, 0x40, &[3, 4, 0, 0, 1])).unwrap();
    // While this lock is held the unit cannot answer.
    let shelf = eventually("the request", || {
        let mut shelf = bench.shelf.lock();
        shelf.unit(0).mischief.is_empty().then_some(shelf)
    });
    assert_eq!(exchange(&mut connect(bench.pmc.tcp()), 0x40, READ_CHARGE), None);
    drop(shelf);
    assert_eq!(next_frame(&mut waiting).unwrap(), frame(1, 0x40, &[3, 2, 4, 0]));
}

#[test]
fn units_0_and_255_are_the_controller_at_any_rack_address() {
    let folder = tempfile::tempdir().unwrap();
    let tcp = "[modbus_tcp]\nlisten = '127.0.0.1:0'\nwritable = true";
    let pmc =
        Pmc::with(folder.path(), &format!("[shelf]\nrack_address = 5\n[bbu_bus]\ndevice = 'none'\n{tcp}"));
    let mut stream = connect(pmc.tcp());
    let read_name = [3, 0, 0, 0, 16];
    let name =
        eventually("its registers", || exchange(&mut stream, 0x15, &read_name).filter(|pdu| pdu[0] == 3));
    for unit in [255, 0] {
        stream.write_all(&frame(7, unit, &read_name)).unwrap();
        assert_eq!(next_frame(&mut stream).unwrap(), frame(7, unit, &name));
        assert_eq!(exchange(&mut stream, unit, &[4, 0, 0, 0, 1]).unwrap(), [0x84, 1]);
        assert_eq!(exchange(&mut stream, unit, &[3, 0, 0, 0, 126]).unwrap(), [0x83, 3]);
    }

    // Register 123 is the controller's own. Only the write to 255 is answered, and reaches it.
    assert_eq!(exchange(&mut stream, 255, &[6, 0, 123, 0, 1]).unwrap(), [6, 0, 123, 0, 1]);
    stream.write_all(&frame(2, 0, &[6, 0, 123, 0, 0])).unwrap();
    assert_eq!(exchange(&mut stream, 0, &[3, 0, 123, 0, 1]).unwrap(), [3, 2, 0, 1]);
}

#[test]
fn leaked_http_connections_make_room_and_an_event_stream_keeps_its_place() {
    let folder = tempfile::tempdir().unwrap();
    let http = "[http]\nlisten = '127.0.0.1:0'\ntls = false\nanonymous_read = true";
    let pmc = Pmc::with(folder.path(), &format!("[bbu_bus]\ndevice = 'none'\n{http}"));
    let address = pmc.service.await_log("HTTP listens on http://").parse().unwrap();
    let get = |path: &str| {
        let mut stream = connect(address);
        write!(stream, "GET {path} HTTP/1.1\r\nHost: pmc\r\n\r\n").unwrap();
        let mut status = [0; 12];
        stream.read_exact(&mut status).unwrap();
        assert_eq!(&status, b"HTTP/1.1 200");
        stream
    };
    let events = get("/redfish/v1/EventService/SSE");
    let _leaked: Vec<TcpStream> = (0..60).map(|_| get("/redfish")).collect();
    pmc.run("write 289 999 --slot 0").unwrap_err();
    assert!(BufReader::new(events).lines().any(|line| line.unwrap().contains("register 289")));
}

#[test]
fn an_idle_or_half_spoken_connection_is_closed() {
    let bench = Bench::new("idle_timeout_s = 1");
    let mut idle = connect(bench.pmc.tcp());
    let mut stuck = connect(bench.pmc.tcp());
    stuck.write_all(&frame(1, 0x40, READ_CHARGE)[..9]).unwrap();
    assert_eq!((next_frame(&mut idle), next_frame(&mut stuck)), (None, None));
}

#[test]
fn late_and_damaged_replies_never_become_wrong_values() {
    let bench = Bench::new("");
    let mut stream = connect(bench.pmc.tcp());
    let late = Mischief::Late(Micros::from_millis(1200));
    bench.shelf.lock().unit(0).mischief =
        vec![(0x400, late), (0x402, Mischief::Corrupt), (0x403, Mischief::Truncate)];
    assert_eq!(exchange(&mut stream, 0x40, &[3, 4, 0, 0, 1]).unwrap(), [0x83, 0x0B]);
    for low in 1..=4 {
        let reply = eventually("a value", || {
            exchange(&mut stream, 0x40, &[3, 4, low, 0, 1]).filter(|reply| reply[0] == 3)
        });
        assert_eq!(reply, [3, 2, 4, low]);
    }
}

#[test]
fn junk_on_every_line_and_socket_stops_nothing() {
    let mut bench = Bench::new("");
    let mut random = fastrand::Rng::with_seed(3);
    let mut junk = |length: usize| (0..length).map(|_| random.u8(..)).collect::<Vec<u8>>();

    bench.rack.send(&junk(300_000));
    for length in 0..200 {
        connect(bench.pmc.tcp()).write_all(&junk(length * 7)).ok();
        UnixStream::connect(bench.folder.path().join("pmc.sock")).unwrap().write_all(&junk(length * 40)).ok();
    }
    let mut stream = eventually("a place", || {
        let mut stream = connect(bench.pmc.tcp());
        exchange(&mut stream, 0x40, READ_CHARGE).map(|_| stream)
    });
    for (function, length) in
        (0..=255).flat_map(|function| [0, 1, 4, 5, 9, 252].map(|length| (function, length)))
    {
        let reply = exchange(&mut stream, 0x45, &[&[function], &junk(length)[..]].concat()).unwrap();
        assert_eq!(reply[0], function | 0x80);
    }
    drop(bench.shelf);
    let link = bench.folder.path().join("bbu");
    let mut noisy = Port::create(&link);
    eventually("the noisy line", || (!noisy.receive(Duration::ZERO).is_empty()).then_some(()));
    noisy.send(&junk(300_000));
    let _shelf = VendorShelf::plug_in(&link, StandIn::default());
    drop(noisy);

    bench.pmc.await_units(6);
    assert_eq!(bench.rack.ask(&read(0x40, 126, 1)), Got::Values(vec![97]));
    assert!(!bench.pmc.service.log().contains("panicked"));
}
