//! Another vendor's shelf: BBUs with holes in their register maps and faulty replies on the line.
//!
//! It shares no register logic with our firmware. Like a real device, each unit answers in order.

use std::collections::BTreeMap;

use orv3_common::modbus::{Exception, Pdu, Request};
use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::{Instant, Micros};

/// The spans that rackmon reads. Everything between them is refused.
pub const RACKMON_SPANS: [(u16, u16); 9] =
    [(0, 32), (48, 2), (52, 29), (104, 16), (121, 48), (179, 45), (288, 9), (298, 11), (310, 4)];
/// Vendor registers beyond the map, which hold their own address.
pub const VENDOR_AREA: std::ops::Range<u16> = 0x200..0x500;

/// What a unit does to one reply.
#[derive(Clone, Copy, Debug)]
pub enum Mischief {
    Late(Micros),
    Corrupt,
    Truncate,
    Withhold,
    /// Pauses in the middle, as a USB adapter makes it seem.
    Split(Micros),
    /// A zero byte comes first.
    Glitch,
    Refuse(Exception),
    /// A sound frame, with this in every register.
    Fill(u16),
    /// A sound frame, with a wrong value in one register.
    Misread {
        address: u16,
        value: u16,
    },
}

/// What a unit does with a read of a register that it lacks, or one that is too long.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refuses {
    /// With exceptions 02 and 03.
    Properly,
    With(Exception),
    Silently,
    /// It gives this for a missing register, and for those beyond its longest read.
    Filler(u16),
}

pub struct VendorBbu {
    pub registers: BTreeMap<u16, u16>,
    pub longest_read: u16,
    pub refuses: Refuses,
    pub turnaround: Micros,
    /// Each reply is later than `turnaround` by up to this much.
    pub spread: Micros,
    /// It misses a request that begins sooner than this after a neighbour's reply.
    pub pause: Micros,
    /// The share of requests that it misses for no reason.
    pub loss: f64,
    /// Register 302 counts from this value at time zero.
    pub clock: Option<u32>,
    /// In place of the rate that register 288 selects.
    pub fixed_baud: Option<Baud>,
    random: fastrand::Rng,
    /// Each entry is used up by the next request that starts at its register.
    pub mischief: Vec<(u16, Mischief)>,
    busy_until: Instant,
}

impl VendorBbu {
    pub fn new(serial: &str) -> Self {
        let mapped = RACKMON_SPANS.iter().flat_map(|&(first, count)| first..first + count).map(|at| (at, 0));
        let mut unit = Self {
            registers: mapped.chain(VENDOR_AREA.map(|at| (at, at))).collect(),
            longest_read: 125,
            refuses: Refuses::Properly,
            spread: Micros::ZERO,
            pause: Micros::ZERO,
            loss: 0.0,
            clock: None,
            fixed_baud: None,
            random: fastrand::Rng::with_seed(serial.bytes().map(u64::from).sum()),
            turnaround: Micros::from_millis(5),
            mischief: vec![],
            busy_until: Instant::ZERO,
        };
        unit.set_text(0, 8, "ARTESYN");
        unit.set_text(8, 8, "VENDOR BBU");
        unit.set_text(64, 16, serial);
        unit.registers.extend([(126, 97), (128, 43_900), (147, 50_750), (164, 0x0100), (288, 1), (289, 90)]);
        unit
    }

    /// Pads with spaces, as real units do.
    pub fn set_text(&mut self, first: u16, count: usize, text: &str) {
        let bytes: Vec<u8> = text.bytes().chain(std::iter::repeat(b' ')).take(count * 2).collect();
        self.registers.extend((first..).zip(bytes.as_chunks().0.iter().copied().map(u16::from_be_bytes)));
    }

    /// The rate that register 288 selects.
    pub fn baud(&self) -> Baud {
        let selected = self.registers.get(&288).and_then(|&code| Baud::from_code(code));
        self.fixed_baud.or(selected).unwrap_or(Baud::DEFAULT)
    }

    fn execute(&mut self, pdu: &Pdu) -> Result<Pdu, Exception> {
        let filler = match self.refuses {
            Refuses::Filler(value) => Some(value),
            _ => None,
        };
        match pdu.request()? {
            Request::Read(span) if span.count > self.longest_read && filler.is_none() => {
                Err(Exception::ILLEGAL_VALUE)
            }
            Request::Read(span) => {
                let values: Option<Vec<u16>> =
                    span.addresses().map(|at| self.registers.get(&at).copied().or(filler)).collect();
                let mut values = values.ok_or(Exception::ILLEGAL_ADDRESS)?;
                values.truncate(self.longest_read.into());
                values.resize(span.count.into(), filler.unwrap_or(0));
                Ok(Pdu::read_reply(&values))
            }
            Request::Write(span, values) => {
                self.registers.extend(span.addresses().zip(values.iter()));
                Ok(pdu.acknowledgement())
            }
            Request::Other(0x14) => Ok(Pdu::new(&[&[0x14, 242, 241, 6][..], &[0xAB; 240]].concat()).unwrap()),
            Request::Other(0x42) => Ok(Pdu::new(&[0x42, 9, 8, 7, 6, 5, 4, 3]).unwrap()),
            Request::Other(_) => Err(Exception::ILLEGAL_FUNCTION),
        }
    }

    fn respond(&mut self, request: &Frame, now: Instant) -> Vec<(Instant, Vec<u8>)> {
        let first = match request.pdu.request() {
            Ok(Request::Read(span) | Request::Write(span, _)) => span.first,
            _ => request.pdu.function().into(),
        };
        let index = self.mischief.iter().position(|&(register, _)| register == first);
        let mischief = index.map(|index| self.mischief.remove(index).1);
        let baud = self.baud();
        if let Some(start) = self.clock {
            let seconds = start + (now - Instant::ZERO).as_secs() as u32;
            self.registers.extend([(302, (seconds >> 16) as u16), (303, seconds as u16)]);
        }
        let pdu = match (mischief, self.execute(&request.pdu), self.refuses) {
            (_, Err(_), Refuses::Silently) => return vec![],
            (Some(Mischief::Refuse(exception)), ..)
            | (_, Err(_), Refuses::With(exception))
            | (_, Err(exception), _) => request.pdu.refusal(exception),
            (Some(mischief), Ok(reply), _) => falsify(reply, first, mischief),
            (None, Ok(reply), _) => reply,
        };
        let mut bytes = Frame { address: request.address, pdu }.encode().to_vec();
        let mut start =
            self.busy_until.max(now) + self.turnaround + Micros(self.random.u64(..=self.spread.0));
        let half = bytes.len() / 2;
        let mut rest = None;
        match mischief {
            Some(Mischief::Late(delay)) => start = start + delay,
            Some(Mischief::Corrupt) => bytes[half + 1] ^= 0x10,
            Some(Mischief::Truncate) => bytes.truncate(bytes.len() - 2),
            Some(Mischief::Withhold) => return vec![],
            Some(Mischief::Glitch) => bytes.insert(0, 0),
            Some(Mischief::Split(pause)) => {
                let resume_at = start + baud.wire_time(half) + pause;
                rest = Some((resume_at, bytes.split_off(half)));
            }
            Some(Mischief::Refuse(_) | Mischief::Fill(_) | Mischief::Misread { .. }) | None => {}
        }
        let mut parts = vec![(start, bytes)];
        parts.extend(rest);
        self.busy_until = parts.iter().map(|(at, bytes)| *at + baud.wire_time(bytes.len())).max().unwrap();
        parts
    }
}

/// The reply to a read that starts at `first`, with the values that this mischief gives it.
fn falsify(reply: Pdu, first: u16, mischief: Mischief) -> Pdu {
    let Some(values) = reply.values() else { return reply };
    let mut values: Vec<u16> = values.iter().collect();
    match mischief {
        Mischief::Fill(value) => values.fill(value),
        Mischief::Misread { address, value } => {
            if let Some(word) = values.get_mut(usize::from(address - first)) {
                *word = value;
            }
        }
        _ => {}
    }
    Pdu::read_reply(&values)
}

/// Six bays, by default at rack address 0.
pub struct StandIn {
    pub first_address: u8,
    pub units: [Option<VendorBbu>; 6],
    /// Every request that reached the line, but for those at a rate that no unit could read.
    pub log: Vec<Frame>,
}

impl Default for StandIn {
    fn default() -> Self {
        Self {
            first_address: 0x40,
            units: std::array::from_fn(|slot| Some(VendorBbu::new(&format!("V-{slot}")))),
            log: vec![],
        }
    }
}

impl StandIn {
    pub fn unit(&mut self, slot: usize) -> &mut VendorBbu {
        self.units[slot].as_mut().unwrap()
    }

    /// Takes a whole request that ended at `now`. Returns the parts of the reply, each with its start time.
    pub fn hear(&mut self, bytes: &[u8], now: Instant) -> Vec<(Instant, Vec<u8>)> {
        self.hear_at(Baud::DEFAULT, bytes, now)
    }

    /// The same, for a request at any rate. The reply has that rate too.
    pub fn hear_at(&mut self, baud: Baud, bytes: &[u8], now: Instant) -> Vec<(Instant, Vec<u8>)> {
        let Some(request) = Frame::decode(bytes) else { return vec![] };
        let began = now - baud.wire_time(bytes.len());
        let slot = usize::from(request.address).wrapping_sub(self.first_address.into());
        let mut neighbours_end = Instant::ZERO;
        let mut is_read = baud == Baud::DEFAULT;
        for (index, unit) in self.units.iter_mut().enumerate() {
            let Some(unit) = unit else { continue };
            is_read |= unit.baud() == baud;
            if index != slot && unit.busy_until <= now {
                neighbours_end = neighbours_end.max(unit.busy_until);
            }
            if request.address == 0 && unit.baud() == baud {
                unit.execute(&request.pdu).ok();
            }
        }
        if is_read {
            self.log.push(request.clone());
        }
        let Some(Some(unit)) = self.units.get_mut(slot) else { return vec![] };
        let is_missed = began - neighbours_end < unit.pause || unit.random.f64() < unit.loss;
        if unit.baud() != baud || is_missed { vec![] } else { unit.respond(&request, now) }
    }

    /// A shelf whose every unit has had `change` made to it.
    pub fn of(change: impl Fn(&mut VendorBbu)) -> Self {
        let mut shelf = Self::default();
        for unit in shelf.units.iter_mut().flatten() {
            change(unit);
        }
        shelf
    }

    /// The logged requests that are not reads.
    pub fn writes(&self) -> Vec<Frame> {
        self.log.iter().filter(|frame| frame.pdu.function() != 3).cloned().collect()
    }
}
