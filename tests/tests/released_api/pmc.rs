//! `pmc`.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use orv3_common::address::Slot;
use orv3_common::modbus::{Exception, Pdu, Span};
use orv3_common::rtu::Frame;
use orv3_common::time::{Instant, Micros};
use pmc::config::{Config, FileError};
use pmc::daemon::Daemon;
use pmc::gate::{Action, Answer, Event, Gate, Line, Refusal, Settings, SlotReport, Source, Ticket, UserName};
use serde::de::DeserializeOwned;

use crate::{Data, Shared, Value};

// pmc::config
released! {
    Config {
        impl Data, DeserializeOwned;
        fn load(&Path) -> Result<Self, FileError>;
        fn parse(&str, &Path) -> Result<Self, FileError>;
        fn control_socket(&Self) -> &Path;
        fn warnings(&Self) -> Vec<&'static str>;
        fn gate(&Self) -> Settings;
    }
}

// pmc::daemon
released! {
    Daemon {
        impl Shared;
        fn as_service(Self) -> Self;
        fn modbus_tcp_address(&Self) -> Option<SocketAddr>;
        fn http_address(&Self) -> Option<SocketAddr>;
    }
}

// pmc::gate
released! {
    Action { enum { Send(Line, Vec<u8>), Answer(Ticket, Box<Answer>), Report(Event) } impl Shared, Debug; }
    Answer {
        enum { Reply { pdu: Pdu, age: Micros }, Refused(Refusal), NoReply, Broadcast }
        impl Data, Eq;
        fn reply_to(Self, &Frame) -> Option<Pdu>;
    }
    Event {
        enum {
            Request(Box<(Source, Frame, Answer)>), Appeared(Slot), Vanished(Slot), Replaced(Slot),
            Hole(Slot, Span), EchoDetected(Line), ResetOrdered(Slot)
        } ..
        impl Data, Eq;
    }
    Line { enum { Bbu, Rack } impl Value, Display; }
    Refusal {
        enum {
            NotOurs, NoSuchRegister, Malformed(Exception), Function, TcpIsReadOnly, BroadcastRead,
            ReadOnly(u16), OutOfRange { register: u16, min: u32, max: u32 }, BaudRate,
            UpdateRunning(Slot), PeerUpdating(u8), NoResetLine(Slot), BroadcastUpdate, InBackup,
            QueueFull, V2IsReadOnly
        } ..
        impl Value, std::error::Error, Display;
        const fn exception(Self) -> Exception;
    }
    Settings { impl Data; }
    SlotReport {
        struct {
            present: bool, updating: bool, live_age: Option<Micros>, timeouts: u32, corrupt_replies: u32
        } ..
        impl Value, Default;
    }
    Source {
        enum {
            RackLine, Tcp(SocketAddr), Control { uid: u32 }, Controller,
            Http { user: UserName, peer: IpAddr }
        } ..
        impl Value, Display;
    }
    Ticket { struct(u64); impl Value, Hash; }
    UserName { impl Value, Default, Display; fn new(&str) -> Option<Self>; }
    Gate {
        impl Shared;
        fn new(Settings, Instant) -> Self;
        fn receive(&mut Self, Line, &[u8], Instant);
        fn set_connected(&mut Self, Line, bool, Instant);
        fn submit(&mut Self, Ticket, Source, Frame, Instant);
        fn step(&mut Self, Instant) -> (Vec<Action>, Instant);
        fn slots(&Self, Instant) -> [SlotReport; 6];
    }
}

// It is defined in a hidden module, but documented as part of `pmc::config`.
released! {
    FileError { impl Shared, std::error::Error; }
}

fn bind(config: Config) -> impl Future<Output = anyhow::Result<Daemon>> + Send {
    Daemon::bind(config)
}

fn run(daemon: Daemon, shutdown: impl Future<Output = ()>) -> impl Future<Output = anyhow::Result<()>> {
    Daemon::run(daemon, shutdown)
}
