//! A tap on the serial lines and the CAN ports, and what the bytes from it mean.

use std::time::Duration;

use orv3_common::can::{Heartbeat, Message, Status};
use orv3_common::modbus::{Pdu, Request, Span};
use orv3_common::rtu::{AddressSet, Baud, Frame, Framer, Role};
use orv3_common::time::Instant;
use pmc_core::bridge::{Incoming, Packet, Port};
use pmc_core::gate::Line;
use pmc_core::model::notation::{Target, entries};
use serde::{Deserialize, Serialize};
use tokio::sync::broadcast;
use tokio::sync::broadcast::error::RecvError;

use crate::host::clock::{now, unix_ms};

/// What a slow listener may fall behind by. It then misses some, and the lines never wait.
const BACKLOG: usize = 512;
const MOST_LISTENERS: usize = 4;
const QUIET: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Bus {
    Bbu,
    Rack,
    ShelfCan,
    ChainCan,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Traffic {
    micros: u64,
    unix_ms: u64,
    what: What,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum What {
    Bytes { bus: Bus, sent: bool, bytes: Vec<u8> },
    Can { bus: Bus, id: u32, length: u8, data: [u8; 8] },
    Missed(u64),
    Quiet,
}

impl From<What> for Traffic {
    fn from(what: What) -> Self {
        Self { micros: now().0, unix_ms: unix_ms(), what }
    }
}

pub(crate) struct Tap(broadcast::Sender<Traffic>);

impl Default for Tap {
    fn default() -> Self {
        Self(broadcast::Sender::new(BACKLOG))
    }
}

impl Tap {
    pub(crate) fn serial(&self, line: Line, sent: bool, bytes: &[u8]) {
        self.offer(|| What::Bytes {
            bus: if line == Line::Bbu { Bus::Bbu } else { Bus::Rack },
            sent,
            bytes: bytes.into(),
        });
    }

    pub(crate) fn can(&self, port: Port, incoming: Incoming) {
        if let Incoming::Data(Packet { id, length, data }) = incoming {
            self.offer(|| What::Can {
                bus: if port == Port::Shelf { Bus::ShelfCan } else { Bus::ChainCan },
                id,
                length,
                data,
            });
        }
    }

    fn offer(&self, what: impl FnOnce() -> What) {
        if self.0.receiver_count() > 0 {
            self.0.send(what().into()).ok();
        }
    }

    pub(crate) fn listen(&self) -> Option<Listener> {
        (self.0.receiver_count() < MOST_LISTENERS).then(|| Listener(self.0.subscribe()))
    }
}

pub(crate) struct Listener(broadcast::Receiver<Traffic>);

impl Listener {
    pub(crate) async fn next(&mut self) -> Traffic {
        match tokio::time::timeout(QUIET, self.0.recv()).await {
            Ok(Ok(traffic)) => traffic,
            Ok(Err(RecvError::Lagged(count))) => What::Missed(count).into(),
            Ok(Err(RecvError::Closed)) | Err(_) => What::Quiet.into(),
        }
    }
}

/// One frame, as `pmc monitor --json` prints it.
#[derive(Debug, Serialize)]
pub struct Decoded {
    pub time: String,
    /// `None` for a note that frames were missed.
    pub bus: Option<Bus>,
    pub sent: bool,
    /// The Modbus address of whoever is asked or answers, or of the CAN frame's sender.
    pub address: Option<u8>,
    pub meaning: String,
    pub hex: String,
}

/// One direction of a serial line.
struct Stream {
    bus: Bus,
    sent: bool,
    framer: Framer,
    /// Bytes that no frame has accounted for yet.
    loose: usize,
}

pub struct Decoder {
    streams: [Stream; 4],
    /// The request that each serial line is waiting on.
    asked: [Option<Frame>; 2],
}

impl Default for Decoder {
    fn default() -> Self {
        let stream =
            |(bus, sent, role)| Stream { bus, sent, framer: Framer::new(Baud::DEFAULT, role), loose: 0 };
        let (requests, either) = (Role::Server((0..=u8::MAX).collect()), Role::Server(AddressSet::default()));
        let streams = [
            (Bus::Bbu, true, requests),
            (Bus::Bbu, false, Role::Master),
            (Bus::Rack, false, either),
            (Bus::Rack, true, Role::Master),
        ];
        Self { streams: streams.map(stream), asked: [None, None] }
    }
}

impl Decoder {
    /// The frames that this completes.
    pub fn take(&mut self, traffic: &Traffic) -> Vec<Decoded> {
        let (at, mut found) = (Instant(traffic.micros), Vec::new());
        let mut note = |bus, sent, address, meaning, bytes: &[u8]| {
            let (time, hex) =
                (pmc_core::model::text::timestamp(traffic.unix_ms), crate::host::files::image::hex(bytes));
            found.push(Decoded { time, bus, sent, address, meaning, hex });
        };
        for stream in &mut self.streams {
            let bytes = match &traffic.what {
                What::Bytes { bus, sent, bytes } if (*bus, *sent) == (stream.bus, stream.sent) => &bytes[..],
                _ => &[],
            };
            for byte in [None].into_iter().chain(bytes.iter().map(Some)) {
                byte.into_iter().for_each(|&byte| stream.framer.push(byte, at));
                stream.loose += usize::from(byte.is_some());
                while let Some(frame) = stream.framer.pop(at) {
                    let (wire, asked) = (frame.encode(), &mut self.asked[stream.bus as usize]);
                    let junk = std::mem::take(&mut stream.loose).saturating_sub(wire.len());
                    if junk > 0 {
                        note(
                            Some(stream.bus),
                            stream.sent,
                            None,
                            format!("{junk} bytes that are no frame"),
                            &[],
                        );
                    }
                    let request =
                        asked.take().filter(|it| it.address == frame.address && frame.pdu.answers(&it.pdu));
                    let meaning = request.as_ref().map_or_else(
                        || request_in_words(&frame.pdu),
                        |request| reply_in_words(&request.pdu, &frame.pdu),
                    );
                    note(Some(stream.bus), stream.sent, Some(frame.address), meaning, &wire);
                    *asked = request.is_none().then_some(frame);
                }
            }
        }
        match traffic.what {
            What::Can { bus, id, length, data } => {
                let (address, meaning) = can_in_words(Packet { id, length, data });
                note(Some(bus), false, address, meaning, &data[..usize::from(length.min(8))]);
            }
            What::Missed(count) => {
                note(None, false, None, format!("{count} pieces of traffic were missed"), &[])
            }
            What::Bytes { .. } | What::Quiet => {}
        }
        found
    }
}

fn values_in_words(span: Span, values: impl Iterator<Item = u16>) -> String {
    let values: Vec<u16> = values.collect();
    let named =
        entries(span.first, &values).filter(|(target, words)| target.register.is_some() || words != &[0]);
    named.map(|(target, words)| format!("{target} = {}", target.decode(words))).collect::<Vec<_>>().join("; ")
}

fn request_in_words(pdu: &Pdu) -> String {
    match pdu.request() {
        Ok(Request::Read(span)) => format!("read {} from {}", span.count, Target::at(span.first)),
        Ok(Request::Write(span, values)) => format!("write {}", values_in_words(span, values.iter())),
        _ if pdu.exception().is_some() || pdu.values().is_some() => {
            "a reply to a request that was not seen".into()
        }
        _ => format!("function {:#04x}", pdu.function()),
    }
}

fn reply_in_words(request: &Pdu, reply: &Pdu) -> String {
    match (request.request(), reply.values(), reply.exception()) {
        (_, _, Some(exception)) => exception.to_string(),
        (Ok(Request::Read(span)), Some(values), _) => values_in_words(span, values.iter()),
        _ => "done".into(),
    }
}

fn can_in_words(packet: Packet) -> (Option<u8>, String) {
    let ours = |frame| {
        let status = Status::decode(&frame).map(|(bbu, _)| (bbu.modbus(), Status::MESSAGE));
        status.or(Heartbeat::decode(&frame).map(|(rack, _)| (rack.controller(), Heartbeat::MESSAGE)))
    };
    let Some((address, Message { name, signals, .. })) = packet.frame().and_then(ours) else {
        return (None, format!("identifier {:#x}", packet.id));
    };
    let shown = signals.iter().filter_map(|signal| {
        match u64::from_le_bytes(packet.data) >> signal.start & ((1 << signal.bits) - 1) {
            value if signal.bits == 1 => (value == 1).then(|| signal.name.to_owned()),
            value => Some(format!("{} = {value} {}", signal.name, signal.unit).trim_end().into()),
        }
    });
    (Some(address), format!("{name}: {}", shown.collect::<Vec<_>>().join("; ")))
}
