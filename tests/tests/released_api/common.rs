//! `orv3-common`, but for its register maps.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Range, Sub};
use std::time::Duration;

use orv3_common::address::{BbuAddress, RackAddress, Slot};
use orv3_common::can::{Heartbeat, Message, Sender, Signal, Status};
use orv3_common::image::records::Sequencer;
use orv3_common::image::slot::Mark;
use orv3_common::image::{Failure, Header, Sha512, Trust, records, slot};
use orv3_common::modbus::{Exception, Pdu, Request, Span, Words};
use orv3_common::rtu::{AddressSet, Baud, Framer, Role};
use orv3_common::time::{Held, Instant, Micros, Tick};
use orv3_common::units::{
    DeciCelsius, Joules, Microohms, MilliampHours, Milliamps, Millivolts, Percent, Rpm, Watts,
};
use orv3_common::{address, can, image, modbus, rtu};

use crate::{Data, Shared, Value, any};

// orv3_common::address
released! {
    mod address { const BROADCAST: u8; }
    RackAddress {
        impl Value, Default, Ord, Hash, Sender;
        const COUNT: usize;
        const fn new(u8) -> Option<Self>;
        const fn from_pins([bool; 3]) -> Self;
        const fn pins(Self) -> [bool; 3];
        const fn get(Self) -> u8;
        const fn controller(Self) -> u8;
        const fn bbu(Self, Slot) -> BbuAddress;
    }
    Slot {
        impl Value, Default, Ord, Hash, Display;
        const COUNT: usize;
        const ALL: [Self; 6];
        const fn new(u8) -> Option<Self>;
        const fn from_pins([bool; 3]) -> Option<Self>;
        const fn pins(Self) -> [bool; 3];
        const fn get(Self) -> u8;
        const fn index(Self) -> usize;
    }
    BbuAddress {
        struct { rack: RackAddress, slot: Slot }
        impl Value, Default, Ord, Hash, Display, Sender;
        const fn from_modbus(u8) -> Option<Self>;
        const fn modbus(Self) -> u8;
    }
}

// orv3_common::can
released! {
    mod can { const SIGNATURE: u8; const STATUS_PERIOD, STATUS_TIMEOUT: Micros; }
    can::Frame {
        struct { id: u16, data: [u8; 8] }
        impl Value;
        fn rack(&Self) -> Option<RackAddress>;
    }
    for[S: Sender] Message {
        struct { name: &'static str, number: u8, signals: &'static [Signal] } ..
        impl Data, Copy;
        fn id(&Self, S) -> u16;
    }
    Signal {
        struct { name: &'static str, start: u8, bits: u8, unit: &'static str, about: &'static str } ..
        impl Data, Copy;
    }
    Status {
        struct {
            ready: bool, discharging: bool, charging: bool, siren: bool, soh_test: bool, faulted: bool,
            end_of_life: bool, updating: bool, standby: bool, charged: bool, backup: bool,
            shave_order: bool, handover: bool, stop_vote: bool, time_up: bool, charge: u8,
            soh_ticket: u16
        } ..
        impl Value, Default;
        const MESSAGE: Message;
        fn encode(&Self, BbuAddress) -> can::Frame;
        fn decode(&can::Frame) -> Option<(BbuAddress, Self)>;
    }
    Heartbeat {
        struct {
            siren: bool, redundancy_lost: bool, outage: bool, updating: bool, soh_test: bool,
            discharging: bool, load_source: u8, ready: u8, starting: bool, load: u16, energy: u16,
            time_limit: u16
        } ..
        impl Value, Default;
        const MESSAGE: Message;
        fn encode(&Self, RackAddress) -> can::Frame;
        fn decode(&can::Frame) -> Option<(RackAddress, Self)>;
    }
}

// orv3_common::image
released! {
    mod image { const HEADER_LEN, MAX_CODE_LEN: usize; fn public_key(&[u8; 32]) -> [u8; 32]; }
    Failure {
        enum {
            NotAnImage = 1, LaterFormat = 2, WrongBoard = 3, Unsigned = 4, UnknownSigner = 5,
            BadSignature = 6, TooLarge = 7, MissingBlock = 8, Truncated = 9, Corrupt = 10, Flash = 11,
            Outage = 12, Abandoned = 13
        } ..
        impl Value, std::error::Error, Display;
        const fn from_code(u16) -> Option<Self>;
    }
    Trust { struct { board: [u8; 16], key: [u8; 32] } impl Value; }
    Header {
        impl Data, Eq;
        fn new([u8; 16], [u8; 8], &[u8]) -> Result<Self, Failure>;
        fn parse([u8; 192]) -> Result<Self, Failure>;
        fn sign(&mut Self, &[u8; 32], bool);
        fn check(&Self, &Trust) -> Result<(), Failure>;
        fn check_digest(&Self, Sha512) -> Result<(), Failure>;
        const fn as_bytes(&Self) -> &[u8; 192];
        fn code_len(&Self) -> usize;
        fn board(&Self) -> [u8; 16];
        fn version(&Self) -> [u8; 8];
        fn signer(&Self) -> Option<[u8; 8]>;
        const fn is_development(&Self) -> bool;
    }
}

// orv3_common::image::records
released! {
    mod records { const RECORD_LEN, PAYLOAD_LEN, FILE_UNIT: usize; }
    Sequencer { impl Data, Copy, Default; fn take(&mut Self, &'a [u8]) -> Result<&'a [u8], Failure>; }
}

// orv3_common::image::slot
released! {
    mod slot {
        const CODE_AT, LEN: u32;
        const SET: [u8; 8];
        const fn mark(u32) -> [u8; 8];
    }
    Mark { enum { Sequence = 256, Tried = 264, Confirmed = 272, Rejected = 280 } impl Data, Copy; }
}

// orv3_common::modbus
released! {
    mod modbus {
        const READ_REGISTERS, WRITE_REGISTER, WRITE_REGISTERS, READ_FILE_RECORD, EXCEPTION_FLAG: u8;
        const MAX_READ, MAX_WRITE: u16;
        const MAX_PDU: usize;
    }
    Exception {
        struct(u8);
        impl Value, std::error::Error, Display;
        const ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, BUSY, NO_PATH,
            NO_RESPONSE: Self;
    }
    Span {
        struct { first: u16, count: u16 }
        impl Value, Hash;
        const fn new(u16, u16) -> Self;
        const fn range(Self) -> Range<usize>;
        const fn contains(Self, u16) -> bool;
        const fn overlaps(Self, Self) -> bool;
    }
    Words<'a> { impl Value; }
    Request<'a> { enum { Read(Span), Write(Span, Words<'a>), Other(u8) } impl Value; }
    Pdu {
        impl Data, Eq;
        fn new(&[u8]) -> Option<Self>;
        fn read(Span) -> Self;
        fn write(u16, &[u16]) -> Self;
        fn write_many(u16, &[u16]) -> Self;
        fn read_reply(&[u16]) -> Self;
        fn acknowledgement(&Self) -> Self;
        fn refusal(&Self, Exception) -> Self;
        fn function(&Self) -> u8;
        fn as_bytes(&Self) -> &[u8];
        fn request(&Self) -> Result<Request<'_>, Exception>;
        fn exception(&Self) -> Option<Exception>;
        fn values(&Self) -> Option<Words<'_>>;
        fn answers(&Self, &Self) -> bool;
    }
}

// orv3_common::rtu
released! {
    rtu::Frame {
        struct { address: u8, pdu: Pdu }
        impl Data, Eq;
        const OVERHEAD, MAX_LEN: usize;
        fn decode(&[u8]) -> Option<Self>;
        fn encode(&Self) -> heapless::Vec<u8, 256>;
    }
    AddressSet { impl Value, Default, FromIterator<u8>; const fn contains(&Self, u8) -> bool; }
    Framer {
        impl Shared, Debug;
        fn new(Baud, Role) -> Self;
        fn push(&mut Self, u8, Instant);
        fn pop(&mut Self, Instant) -> Option<rtu::Frame>;
        fn deadline(&Self) -> Instant;
        fn line_free_at(&Self) -> Instant;
        const fn junk_bytes(&Self) -> u32;
        fn clear(&mut Self);
    }
    Role { enum { Master, Server(AddressSet) } impl Value; }
    Baud {
        impl Value;
        const DEFAULT: Self;
        const SELECTABLE: [Self; 4];
        const fn new(u32) -> Option<Self>;
        const fn get(Self) -> u32;
        fn from_code(u16) -> Option<Self>;
        const fn wire_time(Self, usize) -> Micros;
        fn gap(Self) -> Micros;
    }
}

// orv3_common::time
released! {
    Micros {
        struct(u64);
        impl Value, Default, Ord, Hash, From<Duration>, Add<Output = Micros>, AddAssign,
            Sub<Output = Micros>, Mul<u64, Output = Micros>, Div<u64, Output = Micros>;
        const ZERO: Self;
        const fn from_millis(u64) -> Self;
        const fn from_secs(u64) -> Self;
        const fn from_mins(u64) -> Self;
        const fn from_hours(u64) -> Self;
        const fn as_millis(Self) -> u64;
        const fn as_secs(Self) -> u64;
        fn as_secs_f64(Self) -> f64;
    }
    Duration { impl From<Micros>; }
    Instant {
        struct(u64);
        impl Value, Default, Ord, Hash, Add<Micros, Output = Instant>, Sub<Micros, Output = Instant>,
            Sub<Output = Micros>;
        const ZERO, NEVER: Self;
    }
    Tick {
        impl Shared, Debug;
        const fn new(Instant) -> Self;
        const fn now(&Self) -> Instant;
        fn reached(&mut Self, Instant) -> bool;
        fn wake_at(&mut Self, Instant);
        const fn deadline(&Self) -> Instant;
    }
    Held {
        impl Data, Copy, Default;
        fn after(&mut Self, Micros, bool, &mut Tick) -> bool;
        fn restart(&mut Self, &mut Tick);
    }
}

// orv3_common::units
released! {
    Millivolts {
        struct(i32);
        impl Value, Default, Ord, Hash, Add<Output = Millivolts>, Sub<Output = Millivolts>,
            Neg<Output = Millivolts>, Mul<Milliamps, Output = Watts>;
    }
    Milliamps {
        struct(i32);
        impl Value, Default, Ord, Hash, Add<Output = Milliamps>, Sub<Output = Milliamps>,
            Neg<Output = Milliamps>, Mul<Microohms, Output = Millivolts>;
    }
    Microohms {
        struct(i32);
        impl Value, Default, Ord, Hash, Add<Output = Microohms>, Sub<Output = Microohms>,
            Neg<Output = Microohms>;
    }
    Watts {
        struct(i32);
        impl Value, Default, Ord, Hash, Add<Output = Watts>, Sub<Output = Watts>, Neg<Output = Watts>;
    }
    Joules {
        struct(i32);
        impl Value, Default, Ord, Hash, Add<Output = Joules>, Sub<Output = Joules>, Neg<Output = Joules>;
    }
    MilliampHours {
        struct(i32);
        impl Value, Default, Ord, Hash, Add<Output = MilliampHours>, Sub<Output = MilliampHours>,
            Neg<Output = MilliampHours>;
    }
    DeciCelsius {
        struct(i32);
        impl Value, Default, Ord, Hash, Add<Output = DeciCelsius>, Sub<Output = DeciCelsius>,
            Neg<Output = DeciCelsius>;
        const fn from_degrees(i32) -> Self;
        const fn degrees(Self) -> i32;
        const fn decikelvin(Self) -> i32;
    }
    Percent {
        struct(i32);
        impl Value, Default, Ord, Hash, Add<Output = Percent>, Sub<Output = Percent>, Neg<Output = Percent>;
    }
    Rpm {
        struct(i32);
        impl Value, Default, Ord, Hash, Add<Output = Rpm>, Sub<Output = Rpm>, Neg<Output = Rpm>;
    }
}

fn encode(bytes: impl Iterator<Item = u8>, len: usize) -> impl Iterator<Item = [u8; 32]> {
    records::encode(bytes, len)
}

fn addresses(span: Span) -> impl Iterator<Item = u16> + Clone + Shared {
    Span::addresses(span)
}

fn words<'a>(words: Words<'a>) -> impl ExactSizeIterator<Item = u16> + Clone + Shared + 'a {
    Words::iter(words)
}

fn digest(bytes: &[u8]) -> [u8; 64] {
    let mut digest = Sha512::new();
    digest.update(bytes);
    digest.finalize()
}

#[derive(Clone, Copy)]
struct Own;

#[rustfmt::skip]
impl Sender for Own {
    fn node(self) -> u8 { any() }
    fn of(_: &can::Frame) -> Option<Self> { any() }
}

fn sender_is_copy(sender: impl Sender) -> impl Copy {
    sender
}
