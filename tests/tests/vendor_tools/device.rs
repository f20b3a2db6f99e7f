//! Another maker's module or PMM: the registers that rackmon's map of it has, and no others.

use std::collections::BTreeMap;

use orv3_common::modbus::{Exception, Pdu, Request};
use orv3_common::time::Instant;

use crate::bootloader::Bootloader;

/// What the line does to one write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mishap {
    RequestLost,
    ReplyLost,
    Busy,
}

pub(crate) struct Device {
    pub(crate) address: u8,
    pub(crate) baud: u32,
    pub(crate) registers: BTreeMap<u16, u16>,
    pub(crate) bootloader: Option<Bootloader>,
    /// Each befalls the nth write to a register, counted from 1.
    pub(crate) mishaps: Vec<(u16, usize, Mishap)>,
    /// The register of each write that was sent to it.
    pub(crate) writes_sent: Vec<u16>,
    /// What it gives for a register that it lacks, instead of an exception.
    pub(crate) filler: Option<u16>,
}

/// The spans that rackmon reads of each kind.
fn spans(kind: &str) -> &'static str {
    match kind {
        "orv3-bbu" => "0+32 48+2 52+29 104+16 121+48 179+45 288+9 298+11 310+4",
        "hpr-bbu" => {
            "0+32 48+2 52+29 88+15 104+20 133+38 179+54 234+5 256+31 288+4 293+4 298+4 304+5 310+4 4096+2"
        }
        "hpr-cbu" => {
            "0+32 48+2 52+28 90+13 104+1 106+15 123+5 136+2 141+15 157+3 161+1 163+2 166+1 224+5 234+2 237+2 \
             288+3 292+2 304+1 306+1 313+1"
        }
        "orv3-psu" => "0+58 60+5 67+24 92+18",
        "hpr-psu" => "0+58 60+40 101+26 144+3 4096+2",
        "pmm" => "0+60 76+32 110+1 112+28 141+5 147+6 384+68 4096+2",
        _ => panic!("no such kind: {kind}"),
    }
}

impl Device {
    /// `kind` is a built-in profile's name, or "pmm".
    pub(crate) fn new(kind: &str, address: u8, maker: &str) -> Self {
        let mut device = Self {
            address,
            baud: if kind.starts_with("orv3") { 19_200 } else { 115_200 },
            registers: BTreeMap::new(),
            bootloader: None,
            mishaps: vec![],
            writes_sent: vec![],
            filler: None,
        };
        for span in spans(kind).split_whitespace() {
            let (first, count) = span.split_once('+').unwrap();
            let first: u16 = first.parse().unwrap();
            device.registers.extend((first..first + count.parse::<u16>().unwrap()).map(|at| (at, 0)));
        }
        let serial = format!("S-{address}");
        if kind.ends_with("psu") {
            device.set_texts(&[(0, 8, "03-100000"), (8, 8, maker), (24, 16, &serial), (48, 4, "1.0")]);
        } else if kind == "pmm" {
            device.set_texts(&[(0, 8, "03-200000"), (8, 8, maker), (32, 16, &serial), (56, 4, "1.0")]);
        } else {
            device.set_texts(&[(0, 8, maker), (8, 8, "MODULE"), (64, 16, &serial), (56, 4, "1.0")]);
            device.registers.extend([(147, 50_750), (164, 0x0700), (289, 90)]);
        }
        match kind {
            "orv3-bbu" => device.registers.extend([(126, 97), (128, 43_900), (288, 1)]),
            "hpr-bbu" => device.registers.extend([(94, 97), (96, 47_900), (288, 4), (4096, 0x1002)]),
            "hpr-cbu" => device.registers.extend([(94, 97), (96, 43_900), (288, 4)]),
            _ => {}
        }
        device
    }

    fn set_texts(&mut self, texts: &[(u16, usize, &str)]) {
        for &(first, count, text) in texts {
            let mut bytes = text.as_bytes().to_vec();
            bytes.resize(count * 2, 0);
            self.registers.extend((first..).zip(bytes.as_chunks().0.iter().copied().map(u16::from_be_bytes)));
        }
    }

    /// Makes a BBU or CBU say that it carries the rack.
    pub(crate) fn discharge(&mut self) {
        self.registers.extend([(107, 0b10), (146, 3000), (147, 47_800)]);
    }

    pub(crate) fn answer(&mut self, pdu: &Pdu, now: Instant) -> Option<Pdu> {
        if self.bootloader.as_ref().is_some_and(|bootloader| bootloader.is_restarting(now)) {
            return None;
        }
        match pdu.request() {
            Ok(Request::Read(span)) => {
                let values: Option<Vec<u16>> = span.addresses().map(|at| self.read(at, now)).collect();
                Some(
                    values.map_or(pdu.refusal(Exception::ILLEGAL_ADDRESS), |values| Pdu::read_reply(&values)),
                )
            }
            Ok(Request::Write(span, values)) => {
                self.write(pdu, span.first, &values.iter().collect::<Vec<_>>(), now)
            }
            _ => Some(pdu.refusal(Exception::ILLEGAL_FUNCTION)),
        }
    }

    fn read(&mut self, address: u16, now: Instant) -> Option<u16> {
        if let Some(bootloader) = &mut self.bootloader {
            if address == 0x302 {
                return Some(bootloader.read_status(now));
            }
            if address == 56 && bootloader.is_installed {
                return Some(u16::from_be_bytes(*b"2."));
            }
            // In boot mode it serves only what an updater reads, and its mode.
            if bootloader.status != 0 && !matches!(address, 0..16 | 56..60 | 107) {
                return None;
            }
        }
        self.registers.get(&address).copied().or(self.filler)
    }

    fn write(&mut self, pdu: &Pdu, register: u16, values: &[u16], now: Instant) -> Option<Pdu> {
        self.writes_sent.push(register);
        let nth = self.writes_sent.iter().filter(|&&sent| sent == register).count();
        let mishap = self.mishaps.iter().find(|mishap| mishap.0 == register && mishap.1 == nth);
        let mishap = mishap.map(|mishap| mishap.2);
        match (mishap, &mut self.bootloader) {
            (Some(Mishap::RequestLost), _) => None,
            (Some(Mishap::Busy), _) => Some(pdu.refusal(Exception::BUSY)),
            (_, Some(bootloader)) if register >= 0x300 => {
                let answers = bootloader.write(pdu.function(), register, values, now);
                (answers && mishap.is_none()).then(|| pdu.acknowledgement())
            }
            _ => Some(pdu.refusal(Exception::ILLEGAL_ADDRESS)),
        }
    }
}
