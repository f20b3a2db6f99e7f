//! Tells what kind of device answers at an address that several kinds share.
//!
//! It reads the registers that one kind's map has and another's lacks. A device may answer a read of a register
//! that it lacks with an exception, with silence or with a filler, so only varied values speak for a map.

use orv3_common::address::{RackAddress, Slot};
use orv3_common::modbus::{Pdu, Span};
use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::Micros;
use pmc_core::profile::{Link, ModbusLink, Profile};

use crate::host::devices::direct_line::DirectLine;

/// Enough to tell maps apart, and few enough for a device that answers a missing register with silence.
const MOST_READS: usize = 5;
/// Even the oldest modules serve a read of this length.
const LONGEST_READ: u16 = 16;
/// The shelf's type and maker, which no module has.
const PMM_TEXTS: Span = Span::new(384, 16);

// What each sign counts for a kind. The rate only breaks a tie, since a module can be set to another.
const VARIED_VALUES: i32 = 4;
const NOT_SERVED: i32 = -2;
const USUAL_RATE: i32 = 1;

/// A profile whose modules share a Modbus line.
#[derive(Clone, Copy)]
pub(super) struct Kind {
    pub(super) profile: &'static Profile,
    pub(super) link: &'static ModbusLink,
}

/// A kind of shelf, at one rack address.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Place {
    pub(super) kind: Kind,
    pub(super) rack: RackAddress,
}

pub(super) enum Identity {
    Module {
        place: Place,
        /// Another kind that fits just as well.
        rival: Option<Kind>,
    },
    Pmm(Place),
}

impl Kind {
    pub(super) const fn of(profile: &'static Profile) -> Option<Self> {
        match profile.link {
            Link::Modbus(link) => Some(Self { profile, link }),
            Link::Smbus(_) => None,
        }
    }

    pub(super) fn places(self) -> impl Iterator<Item = Place> {
        (0..RackAddress::COUNT as u8).filter_map(RackAddress::new).map(move |rack| Place { kind: self, rack })
    }
}

impl PartialEq for Kind {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.profile, other.profile)
    }
}

impl Place {
    pub(super) const fn address_of(self, slot: Slot) -> u8 {
        self.kind.profile.addresses.of(self.rack, slot)
    }

    pub(super) fn slot_at(self, address: u8) -> Option<Slot> {
        self.kind.profile.slots.iter().copied().find(|&slot| self.address_of(slot) == address)
    }

    /// `None` for a kind of shelf that vendors build without a PMM.
    pub(super) const fn pmm_address(self) -> Option<u8> {
        let profile = self.kind.profile;
        if profile.pmm.is_complete { Some(profile.controller_address(self.rack)) } else { None }
    }
}

/// One address that has answered.
pub(super) struct Device<'a> {
    pub(super) line: &'a mut DirectLine,
    pub(super) address: u8,
    /// `None` behind a device server, whose rate is not known.
    pub(super) baud: Option<Baud>,
    pub(super) reply_time: Micros,
}

impl Device<'_> {
    /// Of kinds that fit equally well, the first is taken.
    pub(super) fn identify(&mut self, kinds: &[Kind]) -> Option<Identity> {
        let mut candidates = Vec::new();
        let mut pmm = None;
        for place in kinds.iter().flat_map(|kind| kind.places()) {
            if place.slot_at(self.address).is_some() {
                candidates.push(place);
            }
            if place.pmm_address() == Some(self.address) {
                pmm = pmm.or(Some(place));
            }
        }
        if let Some(place) = pmm
            && (candidates.is_empty() || self.is_pmm(place.kind))
        {
            return Some(Identity::Pmm(place));
        }

        let (&first, others) = candidates.split_first()?;
        let mut best = first;
        let mut rival = None;
        for &other in others {
            let lead = self.evidence(best.kind, other.kind) - self.evidence(other.kind, best.kind);
            if lead < 0 {
                best = other;
                rival = None;
            } else if lead == 0 {
                rival = Some(other.kind);
            }
        }
        Some(Identity::Module { place: best, rival })
    }

    /// A PMM whose shelf has a blank EEPROM may give no texts, and then only its rate tells.
    fn is_pmm(&mut self, kind: Kind) -> bool {
        self.weigh_rate(kind) + self.weigh(PMM_TEXTS) > 0
    }

    fn weigh_rate(&self, kind: Kind) -> i32 {
        if self.baud == Some(kind.link.baud) { USUAL_RATE } else { 0 }
    }

    /// How much speaks for `kind`, in what it does not share with `other`.
    fn evidence(&mut self, kind: Kind, other: Kind) -> i32 {
        let mut sum = self.weigh_rate(kind);
        for span in own_spans(kind, other) {
            sum += self.weigh(span);
        }
        sum
    }

    fn weigh(&mut self, span: Span) -> i32 {
        let reply = self.line.ask(&Frame { address: self.address, pdu: Pdu::read(span) }, self.reply_time);
        let Some(values) = reply.as_ref().and_then(Pdu::values) else { return NOT_SERVED };
        let first = values.iter().next();
        if values.iter().all(|value| Some(value) == first) { 0 } else { VARIED_VALUES }
    }
}

/// The first runs of registers that `kind` has and `other` lacks.
fn own_spans(kind: Kind, other: Kind) -> Vec<Span> {
    let mut spans: Vec<Span> = Vec::new();
    for entry in kind.link.map.entries() {
        let span = entry.span;
        if span.count > LONGEST_READ || span.addresses().any(|address| other.link.map.at(address).is_some()) {
            continue;
        }
        match spans.last_mut() {
            Some(last)
                if last.first + last.count == span.first && last.count + span.count <= LONGEST_READ =>
            {
                last.count += span.count;
            }
            _ => spans.push(span),
        }
    }
    spans.truncate(MOST_READS);
    spans
}
