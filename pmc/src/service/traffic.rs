//! A tap on the serial lines and the CAN ports, and what the bytes from it mean.

use std::sync::Arc;
use std::time::Duration;

use orv3_common::address::{BROADCAST, RackAddress};
use orv3_common::can::{Heartbeat, Message, Status, Supply};
use orv3_common::modbus::{Pdu, Request, Span};
use orv3_common::rtu::{AddressSet, Baud, Frame, Framer, Role};
use orv3_common::time::Instant;
use pmc_core::bridge::{Incoming, Packet, Port};
use pmc_core::gate::Line;
use pmc_core::model::map::RegisterMap;
use pmc_core::model::notation::{Target, entries};
use pmc_core::model::text::timestamp;
use pmc_core::profile::{ModuleKind, Profile};
use serde::{Deserialize, Serialize};
use tokio::sync::broadcast;
use tokio::sync::broadcast::error::RecvError;

use crate::host::clock::{now, unix_ms};
use crate::host::files::image::hex;

/// A listener that falls further behind than this misses some traffic, so that the lines never wait.
const BACKLOG: usize = 512;
const MOST_LISTENERS: usize = 4;
/// With no traffic for this long, a listener is given `Quiet`. Its time lets the decoder end the last frame.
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
    #[serde(rename = "what")]
    content: Content,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Content {
    Bytes { bus: Bus, sent: bool, bytes: Vec<u8> },
    Can { bus: Bus, id: u32, length: u8, data: [u8; 8] },
    Missed(u64),
    Quiet,
}

impl From<Content> for Traffic {
    fn from(content: Content) -> Self {
        Self { micros: now().0, unix_ms: unix_ms(), content }
    }
}

pub(crate) struct Tap {
    sender: broadcast::Sender<Traffic>,
    /// Each listener holds a clone. The channel's own count takes a lock, which the gate and the bridge would share.
    listeners: Arc<()>,
}

impl Default for Tap {
    fn default() -> Self {
        Self { sender: broadcast::Sender::new(BACKLOG), listeners: Arc::default() }
    }
}

impl Tap {
    pub(crate) fn serial(&self, line: Line, sent: bool, bytes: &[u8]) {
        let bus = if line == Line::Bbu { Bus::Bbu } else { Bus::Rack };
        self.offer(|| Content::Bytes { bus, sent, bytes: bytes.into() });
    }

    pub(crate) fn can(&self, port: Port, incoming: Incoming) {
        if let Incoming::Data(Packet { id, length, data }) = incoming {
            let bus = if port == Port::Shelf { Bus::ShelfCan } else { Bus::ChainCan };
            self.offer(|| Content::Can { bus, id, length, data });
        }
    }

    fn listener_count(&self) -> usize {
        Arc::strong_count(&self.listeners) - 1
    }

    fn offer(&self, content: impl FnOnce() -> Content) {
        if self.listener_count() > 0 {
            self.sender.send(content().into()).ok();
        }
    }

    pub(crate) fn listen(&self) -> Option<Listener> {
        if self.listener_count() >= MOST_LISTENERS {
            return None;
        }
        Some(Listener { receiver: self.sender.subscribe(), _counted: Arc::clone(&self.listeners) })
    }
}

pub(crate) struct Listener {
    receiver: broadcast::Receiver<Traffic>,
    _counted: Arc<()>,
}

impl Listener {
    pub(crate) async fn next(&mut self) -> Traffic {
        match tokio::time::timeout(QUIET, self.receiver.recv()).await {
            Ok(Ok(traffic)) => traffic,
            Ok(Err(RecvError::Lagged(count))) => Content::Missed(count).into(),
            Ok(Err(RecvError::Closed)) | Err(_) => Content::Quiet.into(),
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

impl Decoded {
    /// A line that belongs to no frame, until the caller fills in more.
    fn note(traffic: &Traffic, meaning: String) -> Self {
        let time = timestamp(traffic.unix_ms);
        Self { time, bus: None, sent: false, address: None, meaning, hex: String::new() }
    }
}

/// One direction of a serial line.
struct Stream {
    bus: Bus,
    sent: bool,
    framer: Framer,
    /// Bytes that no frame has accounted for yet.
    loose: usize,
}

impl Stream {
    fn new(bus: Bus, sent: bool, role: Role) -> Self {
        Self { bus, sent, framer: Framer::new(Baud::DEFAULT, role), loose: 0 }
    }

    /// Decodes the frames that are complete at the time of `traffic`. `asked` is the line's unanswered request.
    fn pop_frames(
        &mut self,
        profile: &Profile,
        traffic: &Traffic,
        asked: &mut Option<Frame>,
        found: &mut Vec<Decoded>,
    ) {
        let bus = Some(self.bus);
        let sent = self.sent;
        while let Some(frame) = self.framer.pop(Instant(traffic.micros)) {
            let wire = frame.encode();
            let junk = self.loose.saturating_sub(wire.len());
            self.loose = 0;
            if junk > 0 {
                let meaning = format!("{junk} bytes that are no frame");
                found.push(Decoded { bus, sent, ..Decoded::note(traffic, meaning) });
            }
            let address = Some(frame.address);
            let map = map_at(profile, frame.address);
            let meaning = match asked.take() {
                Some(request) if request.address == frame.address && frame.pdu.answers(&request.pdu) => {
                    reply_in_words(map, &request.pdu, &frame.pdu)
                }
                _ => {
                    let meaning = request_in_words(map, &frame.pdu);
                    *asked = Some(frame);
                    meaning
                }
            };
            found.push(Decoded { bus, sent, address, hex: hex(&wire), ..Decoded::note(traffic, meaning) });
        }
    }
}

pub struct Decoder {
    profile: &'static Profile,
    streams: [Stream; 4],
    /// The request that each serial line is waiting on.
    asked: [Option<Frame>; 2],
}

impl Decoder {
    pub fn new(profile: &'static Profile) -> Self {
        let requests = Role::Server((0..=u8::MAX).collect());
        // The rack line also brings the replies of other devices.
        let requests_and_replies = Role::Server(AddressSet::default());
        let streams = [
            Stream::new(Bus::Bbu, true, requests),
            Stream::new(Bus::Bbu, false, Role::Master),
            Stream::new(Bus::Rack, false, requests_and_replies),
            Stream::new(Bus::Rack, true, Role::Master),
        ];
        Self { profile, streams, asked: [None, None] }
    }

    /// The frames that this completes.
    pub fn take(&mut self, traffic: &Traffic) -> Vec<Decoded> {
        let mut found = Vec::new();
        for stream in &mut self.streams {
            let asked = &mut self.asked[stream.bus as usize];
            // Silence can end a frame, so every stream is told the time, even one that has no new bytes.
            stream.pop_frames(self.profile, traffic, asked, &mut found);
            if let Content::Bytes { bus, sent, bytes } = &traffic.content
                && *bus == stream.bus
                && *sent == stream.sent
            {
                for &byte in bytes {
                    stream.framer.push(byte, Instant(traffic.micros));
                    stream.loose += 1;
                    stream.pop_frames(self.profile, traffic, asked, &mut found);
                }
            }
        }
        match traffic.content {
            Content::Can { bus, id, length, data } => {
                let (address, meaning) = can_in_words(self.profile, Packet { id, length, data });
                let hex = hex(&data[..usize::from(length.min(8))]);
                found.push(Decoded { bus: Some(bus), address, hex, ..Decoded::note(traffic, meaning) });
            }
            Content::Missed(count) => {
                found.push(Decoded::note(traffic, format!("{count} pieces of traffic were missed")));
            }
            Content::Bytes { .. } | Content::Quiet => {}
        }
        found
    }
}

/// The rack line also carries other kinds of device, whose registers the profile's names would misname.
fn map_at(profile: &Profile, address: u8) -> &'static RegisterMap {
    static NO_NAMES: RegisterMap = RegisterMap::new(&[]);
    let mut racks = (0..RackAddress::COUNT as u8).filter_map(RackAddress::new);
    let is_module =
        address == BROADCAST || racks.any(|rack| profile.local_addresses.slot_at(rack, address).is_some());
    if is_module { profile.map() } else { &NO_NAMES }
}

fn values_in_words(map: &RegisterMap, span: Span, values: impl Iterator<Item = u16>) -> String {
    let values: Vec<u16> = values.collect();
    let mut shown = Vec::new();
    for (target, words) in entries(map, span.first, &values) {
        if target.entry.is_some() || words != [0] {
            shown.push(format!("{target} = {}", target.decode(words)));
        }
    }
    shown.join("; ")
}

fn request_in_words(map: &RegisterMap, pdu: &Pdu) -> String {
    match pdu.request() {
        Ok(Request::Read(span)) => format!("read {} from {}", span.count, Target::at(map, span.first)),
        Ok(Request::Write(span, values)) => format!("write {}", values_in_words(map, span, values.iter())),
        _ if pdu.exception().is_some() || pdu.values().is_some() => {
            "a reply to a request that was not seen".into()
        }
        _ => format!("function {:#04x}", pdu.function()),
    }
}

fn reply_in_words(map: &RegisterMap, request: &Pdu, reply: &Pdu) -> String {
    if let Some(exception) = reply.exception() {
        return exception.to_string();
    }
    if let Ok(Request::Read(span)) = request.request()
        && let Some(values) = reply.values()
    {
        return values_in_words(map, span, values.iter());
    }
    "done".into()
}

/// The sender's Modbus address and the message's layout, if the frame is one of ours.
fn identify(profile: &Profile, packet: Packet) -> Option<(Option<u8>, Message)> {
    let frame = packet.frame()?;
    let (kind, message, rack, slot) = if let Some((bbu, _)) = Status::decode(&frame) {
        (ModuleKind::Battery, Status::MESSAGE, bbu.rack, Some(bbu.slot))
    } else if let Some((shelf, _)) = Supply::decode(&frame) {
        (ModuleKind::Supply, Supply::MESSAGE, shelf.0, None)
    } else {
        (ModuleKind::Battery, Heartbeat::MESSAGE, Heartbeat::decode(&frame)?.0, None)
    };
    // The profile has the addresses of its own kind of shelf alone.
    let address =
        slot.map_or(profile.controller_address(rack), |slot| profile.local_addresses.of(rack, slot));
    Some(((kind == profile.kind).then_some(address), message))
}

fn can_in_words(profile: &Profile, packet: Packet) -> (Option<u8>, String) {
    let Some((address, Message { name, signals, .. })) = identify(profile, packet) else {
        return (None, format!("identifier {:#x}", packet.id));
    };
    let data = u64::from_le_bytes(packet.data);
    let mut shown = Vec::new();
    for signal in signals {
        let mask = (1 << signal.bits) - 1;
        let value = (data >> signal.start) & mask;
        if signal.bits != 1 {
            shown.push(format!("{} = {value} {}", signal.name, signal.unit).trim_end().to_owned());
        } else if value == 1 {
            shown.push(signal.name.to_owned());
        }
    }
    (address, format!("{name}: {}", shown.join("; ")))
}
