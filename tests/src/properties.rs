//! What must hold for any bytes, for each parser of ours. Seeded tests and the fuzzer share these.
//!
//! Where a format has checksums, they are set right, so that the input reaches the code behind the check.
//! Each function returns whether its input was taken as valid.

use std::io::{BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::LazyLock;

use bbu_fw::{Bbu, Inputs, ModbusPort, Options};
use orv3_common::address::{BROADCAST, BbuAddress, RackAddress};
use orv3_common::can::{self, Heartbeat, Status};
use orv3_common::image::Trust;
use orv3_common::modbus::{Pdu, Span};
use orv3_common::rtu::{Baud, Frame, Framer, Role};
use orv3_common::time::{Instant, Micros};
use pmc::config::Config;
use pmc::gate::{Action, Gate, Line};
use pmc::host::files::image::{Image, Key};
use pmc::service::history::decode;
use pmc_core::bridge::{Bridge, Incoming, Layout, Packet, Port};
use pmc_core::model::fru::Fru;
use pmc_core::model::records::{Event, Sample};
use shelf_sim::Eeprom;

use crate::bbu_rig::BbuRig;

pub const SOUND_IMAGE: &[u8] = include_bytes!("../fixtures/image-v1.img");

/// Splits the input into pieces, each a header byte, a length, and that many bytes.
fn pieces(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[header, length], rest) = bytes.split_first_chunk()?;
        let (piece, remaining) = rest.split_at(rest.len().min(length.into()));
        bytes = remaining;
        Some((header, piece))
    })
}

fn with_checksum(piece: &[u8]) -> Option<Vec<u8>> {
    let (&address, pdu) = piece.split_first()?;
    Some(Frame { address, pdu: Pdu::new(pdu)? }.encode().to_vec())
}

/// Traffic on both of a gate's lines, which a BBU and a bare framer hear too.
///
/// In a piece's header, bit 0 adds a checksum, bit 1 chooses the BBU line, and the rest are the milliseconds after it.
pub fn rtu(bytes: &[u8]) -> bool {
    static CONFIG: LazyLock<Config> = LazyLock::new(|| {
        Config::parse("[bbu_bus]\ndevice = 'a'\n[rack_bus]\ndevice = 'b'", Path::new("")).unwrap()
    });
    let mut now = Instant::ZERO;
    let mut found = false;
    let mut gate = Gate::new(CONFIG.gate(), now);
    let mut framer = Framer::new(Baud::DEFAULT, Role::Master);
    let mut bbu = boot(&[]);
    let mut port = ModbusPort::default();
    let mut heard: Vec<u8> = Vec::new();
    for (header, piece) in pieces(bytes) {
        let piece = match with_checksum(piece) {
            Some(frame) if header & 1 == 1 => frame,
            _ => piece.to_vec(),
        };
        gate.receive(if header & 2 == 0 { Line::Rack } else { Line::Bbu }, &piece, now);
        heard.extend(&piece);
        for &byte in &piece {
            framer.push(byte, now);
            port.receive(byte, now, &mut bbu);
        }
        if let Some(request) = Frame::decode(&piece) {
            assert!(bbu.serve(&request.pdu).answers(&request.pdu));
            found = true;
        }
        now = now + Micros::from_millis((header >> 2).into());
        port.poll(now, &mut bbu);
        bbu.step(&Inputs::default(), now);
        while let Some(frame) = framer.pop(now).map(|frame| frame.encode()) {
            assert!(heard.windows(frame.len()).any(|it| it == &frame[..]), "a frame that nobody sent");
        }
        for action in gate.step(now).0 {
            if let Action::Send(Line::Bbu, sent) = action {
                let address = Frame::decode(&sent).expect("a whole frame").address;
                assert!(address == BROADCAST || BbuAddress::from_modbus(address).unwrap().rack.get() == 0);
            }
        }
    }
    found
}

/// Frames for a bridge and a BBU: a port and a pause, two bytes of identifier, and eight of data.
pub fn can(bytes: &[u8]) -> bool {
    let mut bridge = Bridge::new(RackAddress::new(0).unwrap(), Layout::Ours, true);
    let mut bbu = boot(&[]);
    let mut now = Instant::ZERO;
    let mut understood = false;
    let mut heard = Vec::new();
    let mut sent = Vec::new();
    for port in Port::BOTH {
        bridge.set_connected(port, Ok(()), now);
    }
    for &[header, high, low, data @ ..] in bytes.as_chunks::<11>().0 {
        let frame = can::Frame { id: u16::from_be_bytes([high, low]) & 0x7FF, data };
        let meaning = |frame| (Status::decode(frame), Heartbeat::decode(frame));
        let as_status = Status::decode(&frame).map(|(sender, status)| status.encode(sender));
        let as_heartbeat = Heartbeat::decode(&frame).map(|(sender, heartbeat)| heartbeat.encode(sender));
        let again = as_status.or(as_heartbeat);
        assert!(again.as_ref().is_none_or(|again| meaning(again) == meaning(&frame)));
        understood |= again.is_some();

        let port = Port::BOTH[usize::from(header & 1)];
        heard.push((port, Packet::from(frame)));
        bridge.receive(port, Incoming::Data(frame.into()), now);
        bbu.receive_can(&frame, now);
        now = now + Micros::from_millis((header >> 1).into());
        bridge.step(&mut sent, now);
        bridge.snapshot(now);
        bbu.step(&Inputs::default(), now);
    }
    for (to, packet) in sent {
        let source = heard.iter().position(|&(from, received)| from != to && received == packet);
        heard.remove(source.expect("each frame crosses at most once, and never goes back"));
    }
    understood
}

/// No file but our signed image passes the signature check.
pub fn image(file: &[u8]) -> bool {
    static TRUST: LazyLock<Trust> = LazyLock::new(|| Trust {
        board: Image::parse(SOUND_IMAGE).unwrap().header.board(),
        key: Key::load(concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/image-v1.pub").as_ref())
            .unwrap()
            .public,
    });
    let Ok(image) = Image::parse(file) else { return false };
    assert!(!(image.board() + &image.version()).contains(char::is_control));
    let is_trusted = image.header.check(&TRUST).is_ok();
    assert!(!is_trusted || image.to_file() == SOUND_IMAGE);
    is_trusted
}

fn boot(memory: &[u8]) -> Bbu {
    Bbu::boot(Options::default(), &mut Eeprom::holding(memory), Instant::ZERO)
}

/// A record of the history, and the newest page of each of a BBU's rings.
pub fn stored(bytes: &[u8]) -> bool {
    static INPUTS: LazyLock<Inputs> = LazyLock::new(|| BbuRig::standby().inputs);
    const RINGS: [(usize, u32); 5] = [(0, 2), (2, 64), (66, 32), (98, 64), (162, 168)];
    let is_record = decode::<Event>(bytes).is_some() | decode::<Sample>(bytes).is_some();

    let mut memory = vec![0xFF; bbu_fw::MEMORY_SIZE];
    for ((kind, (first, pages)), record) in (1..).zip(RINGS).zip(bytes.as_chunks::<123>().0) {
        let sequence = u32::from_be_bytes(*record[1..].first_chunk().unwrap());
        let mut page = [&[kind], &record[..]].concat();
        page.extend(crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&page).to_be_bytes());
        let page_number = first + (sequence % pages) as usize;
        memory[page_number * 128..][..128].copy_from_slice(&page);
    }
    let mut eeprom = Eeprom::holding(&memory);
    let mut bbu = Bbu::boot(Options::default(), &mut eeprom, Instant::ZERO);
    for (seconds, log_entry) in [(1, 0), (2, 1), (3600, 0x101), (7200, 0)] {
        bbu.step(&INPUTS, Instant::ZERO + Micros::from_secs(seconds));
        bbu.serve(&Pdu::write(512, &[log_entry]));
        assert!((0..100).any(|_| !bbu.service_memory(&mut eeprom)), "the memory's work never ends");
        let reads = crate::stand_in::RACKMON_SPANS.map(|(first, count)| Pdu::read(Span::new(first, count)));
        assert!(reads.iter().all(|read| bbu.serve(read).values().is_some()));
    }
    is_record
}

/// A FRU gives printable text, or an error.
pub fn fru(bytes: &[u8]) -> bool {
    let mut image = bytes.to_vec();
    let start = |at: usize| bytes.get(at).map_or(0, |&eighths| usize::from(eighths) * 8);
    let areas = [start(3), start(4)].into_iter().filter(|&at| at > 0).map(|at| at..at + start(at + 1));
    for area in areas.chain(std::iter::once(0..8)) {
        if let Some((checksum, rest)) = image.get_mut(area).and_then(<[u8]>::split_last_mut) {
            *checksum = rest.iter().fold(0, |sum, &byte| sum.wrapping_sub(byte));
        }
    }
    let Ok(Fru { manufacturer, model, part_number, version, serial, .. }) = Fru::parse(&image) else {
        return false;
    };
    let texts = [manufacturer, model, part_number, version, serial];
    assert!(texts.iter().flatten().all(|text| !text.contains(char::is_control)));
    true
}

/// A daemon's control socket answers any line with a result.
pub fn control(socket: &Path, line: &[u8]) -> bool {
    let mut stream = UnixStream::connect(socket).unwrap();
    let mut reply = String::new();
    stream.write_all(&[line, b"\n"].concat()).unwrap();
    stream.shutdown(Shutdown::Write).ok();
    // Two requests last as long as the connection: `traffic` streams, and `update` waits for an image.
    let request = serde_json::Deserializer::from_slice(line).into_iter::<serde_json::Value>().next();
    let request = request.and_then(Result::ok).unwrap_or_default();
    if request == "traffic" || ["traffic", "update"].iter().any(|name| request.get(name).is_some()) {
        return true;
    }
    BufReader::new(stream).read_line(&mut reply).unwrap();
    assert!(reply.starts_with("{\"Ok\"") || reply.starts_with("{\"Err\""), "{line:?}: {reply}");
    !reply.contains("not understood")
}

/// Valid inputs for the function of this name, to start from.
pub fn examples(name: &str) -> Vec<Vec<u8>> {
    let piece = |header: u8, address: u8, pdu: Pdu| {
        [&[header, 1 + pdu.as_bytes().len() as u8, address], pdu.as_bytes()].concat()
    };
    let status = |port: u8, address: u8| {
        let packet = crate::frames::status(address, 1);
        [&[port], &(packet.id as u16).to_be_bytes()[..], &packet.data].concat()
    };
    match name {
        "rtu" => [Pdu::read(Span::new(104, 65)), Pdu::write(291, &[2]), Pdu::write(300, &[0, 1, 2, 3])]
            .map(|request| {
                let probe_reply = piece(0x43, 0x40, Pdu::new(&[3, 2, 0x4F, 0x52]).unwrap());
                [&[0x40, 0], &probe_reply[..], &piece(0x41, 0x40, request), &[0xFC, 0]].concat()
            })
            .into(),
        "can" => vec![[status(0, 0x40), status(21, 0x60), status(1, 0x40), status(200, 0x41)].concat()],
        "image" => vec![SOUND_IMAGE.into()],
        "stored" => vec![[1, 0, 0, 0, 1].into_iter().chain([0; 118]).cycle().take(5 * 123).collect()],
        "fru" => vec![include_bytes!("../../pmc/tests/shelf.fru").into()],
        "control" => [
            r#"{"read":{"slot":5,"first":65530,"count":125}}"#,
            r#"{"write":{"slot":1,"first":291,"values":[1,2]}}"#,
            r#"{"tell":[{"ChargeLimit":"1.5A"},[0,7]]}"#,
            r#"{"events":{"after":18446744073709551615,"before":0,"newest":true,"kinds":[]}}"#,
            r#""status""#,
        ]
        .map(Vec::from)
        .into(),
        _ => panic!("there is no property {name}"),
    }
}
