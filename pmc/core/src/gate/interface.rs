//! What goes into the gate and what comes out.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use orv3_common::address::{BROADCAST, Slot};
use orv3_common::modbus::{Exception, Pdu, Span};
use orv3_common::rtu::Frame;
use orv3_common::time::Micros;

/// One of the two serial lines.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Line {
    /// To this shelf's BBUs. The gate is its master.
    Bbu,
    /// To the rack monitor, shared with PSUs and other shelves.
    Rack,
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bbu => "bbu_bus",
            Self::Rack => "rack_bus",
        })
    }
}

/// The caller's own number for a submitted request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ticket(pub u64);

/// Who asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// The rack monitor.
    RackLine,
    /// A Modbus TCP client.
    Tcp(SocketAddr),
    /// The command line, run by this user.
    Control {
        /// The user's numeric id.
        uid: u32,
    },
    /// The controller itself.
    Controller,
    /// Redfish or the page.
    Http {
        /// The account that signed in.
        user: UserName,
        /// Where from.
        peer: IpAddr,
    },
}

/// An account's name: a letter, and up to 31 letters, digits, dots, dashes and underscores.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct UserName([u8; 32]);

impl UserName {
    /// `None` for any other text.
    pub fn new(text: &str) -> Option<Self> {
        let is_plain = text.starts_with(|c: char| c.is_ascii_alphabetic())
            && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        let mut name = Self::default();
        name.0.get_mut(..text.len())?.copy_from_slice(text.as_bytes());
        is_plain.then_some(name)
    }
}

impl fmt::Display for UserName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(String::from_utf8_lossy(&self.0).trim_end_matches('\0'))
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::RackLine => f.write_str("the rack line"),
            Self::Tcp(peer) => write!(f, "Modbus TCP {peer}"),
            Self::Control { uid } => write!(f, "the command line (uid {uid})"),
            Self::Controller => f.write_str("the controller"),
            Self::Http { user, peer } => write!(f, "HTTP {peer} as {user}"),
        }
    }
}

/// Why a request was kept off the BBU line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)] // The messages say it.
pub enum Refusal {
    #[error("the address is not in this shelf")]
    NotOurs,
    #[error("the controller has no such register")]
    NoSuchRegister,
    #[error("the request is malformed")]
    Malformed(Exception),
    #[error("the function is not in policy.extra_functions")]
    Function,
    #[error("modbus_tcp.writable is off")]
    TcpIsReadOnly,
    #[error("a read cannot be broadcast")]
    BroadcastRead,
    #[error("register {0} is read-only")]
    ReadOnly(u16),
    #[error("the value is outside register {register}'s range")]
    OutOfRange { register: u16, min: u32, max: u32 },
    #[error("the controller owns the BBU line's baud rate")]
    BaudRate,
    #[error("slot {0} is being updated")]
    UpdateRunning(Slot),
    #[error("a BBU of shelf {0} is being updated")]
    PeerUpdating(u8),
    #[error("slot {0} has no working RESET line in [gpio]")]
    NoResetLine(Slot),
    #[error("an update cannot be broadcast")]
    BroadcastUpdate,
    #[error("the shelf is backing up the rack")]
    InBackup,
    #[error("too many requests are waiting")]
    QueueFull,
    #[error("a V2 battery takes no orders; only its power module does")]
    V2IsReadOnly,
}

impl Refusal {
    /// How Modbus says it.
    pub const fn exception(self) -> Exception {
        match self {
            Self::Malformed(exception) => exception,
            Self::NotOurs => Exception::NO_PATH,
            Self::Function | Self::TcpIsReadOnly | Self::BroadcastRead => Exception::ILLEGAL_FUNCTION,
            Self::NoSuchRegister | Self::ReadOnly(_) | Self::V2IsReadOnly => Exception::ILLEGAL_ADDRESS,
            Self::OutOfRange { .. } | Self::BaudRate => Exception::ILLEGAL_VALUE,
            Self::NoResetLine(_) => Exception::DEVICE_FAILURE,
            Self::UpdateRunning(_)
            | Self::PeerUpdating(_)
            | Self::BroadcastUpdate
            | Self::InBackup
            | Self::QueueFull => Exception::BUSY,
        }
    }
}

/// What became of a request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(clippy::large_enum_variant)] // Nearly every answer is a reply.
pub enum Answer {
    /// The BBU's reply, which may be an exception.
    Reply {
        /// The reply.
        pdu: Pdu,
        /// The age of its oldest value that can change; zero when just read.
        age: Micros,
    },
    /// The gate refused it.
    Refused(Refusal),
    /// The slot is empty or silent. A write may or may not have happened.
    NoReply,
    /// It went to every BBU, and none answers that.
    Broadcast,
}

impl Answer {
    /// What a Modbus server would send back for `request`, if anything.
    pub fn reply_to(self, request: &Frame) -> Option<Pdu> {
        match self {
            _ if request.address == BROADCAST => None,
            Self::Reply { pdu, .. } => Some(pdu),
            Self::Refused(refusal) => Some(request.pdu.refusal(refusal.exception())),
            Self::NoReply | Self::Broadcast => None,
        }
    }
}

/// Something for the host to do.
#[derive(Debug)]
pub enum Action {
    /// Write these bytes now.
    Send(Line, Vec<u8>),
    /// Give this answer to whoever holds the ticket.
    Answer(Ticket, Box<Answer>),
    /// Log this.
    Report(Event),
}

/// Something that an operator would want to know.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A write or a refusal: who asked, for what, and how it ended.
    Request(Box<(Source, Frame, Answer)>),
    /// A slot began to answer.
    Appeared(Slot),
    /// A slot stopped answering.
    Vanished(Slot),
    /// A slot answers with another identity.
    Replaced(Slot),
    /// A BBU does not serve these registers of the map.
    Hole(Slot, Span),
    /// A line that is not configured to echo does.
    EchoDetected(Line),
    /// A slot's RESET line is to be pulsed.
    ResetOrdered(Slot),
}
