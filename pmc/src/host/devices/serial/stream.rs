//! A TCP connection to a serial device server, which passes raw bytes to and from its serial port.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use rustix::net::sockopt;

use crate::host::config::{Serial, ServerAddress};

pub(super) const HUNG_UP: &str = "the server closed the connection";

/// For each of the host's addresses.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// A server that acknowledges nothing for this long is dead. It also bounds how late TCP can deliver a request.
const SILENCE_LIMIT: Duration = Duration::from_secs(3);
/// An idle connection is probed this often.
const KEEP_ALIVE_PERIOD: Duration = Duration::from_secs(1);
/// A new connection is used once it has been quiet for this long, or after [`LONGEST_DISCARD`].
const QUIET_TIME: Duration = Duration::from_millis(100);
/// A rack line may never be quiet.
const LONGEST_DISCARD: Duration = Duration::from_millis(500);

pub(super) struct Stream(TcpStream);

impl Stream {
    /// Blocks while the name is looked up and the server answers.
    fn connect(address: &ServerAddress) -> Result<Self> {
        let mut socket = connect_to_any(address)?;
        socket.set_nodelay(true)?;
        sockopt::set_socket_keepalive(&socket, true)?;
        sockopt::set_tcp_keepidle(&socket, KEEP_ALIVE_PERIOD)?;
        sockopt::set_tcp_keepintvl(&socket, KEEP_ALIVE_PERIOD)?;
        sockopt::set_tcp_user_timeout(&socket, SILENCE_LIMIT.as_millis() as u32)?;
        // Closing then drops what is unsent. Otherwise the kernel would go on trying to deliver old requests.
        sockopt::set_socket_linger(&socket, Some(Duration::ZERO))?;
        discard_backlog(&mut socket)?;
        socket.set_nonblocking(true)?;
        Ok(Self(socket))
    }

    /// After an error the connection must be closed, since part of a frame may be waiting in it.
    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self.0.write_all(bytes) {
            // The socket's buffer holds many seconds of a serial line, so all that is in it is stale.
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                Err(io::Error::other("the server has stopped taking bytes"))
            }
            outcome => outcome,
        }
    }

    /// A server with Nagle's algorithm holds the rest of a frame until its start is acknowledged, which Linux
    /// would put off for 40 ms. The option does not last, so it is set after each read.
    pub(super) fn acknowledge_at_once(&self) {
        sockopt::set_tcp_quickack(&self.0, true).ok();
    }
}

impl AsFd for Stream {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

fn connect_to_any(address: &ServerAddress) -> Result<TcpStream> {
    let host = address.host.as_str();
    let candidates = (host, address.port).to_socket_addrs().with_context(|| format!("looking up {host}"))?;
    let mut failure = anyhow!("{host} has no address");
    for candidate in candidates {
        match TcpStream::connect_timeout(&candidate, CONNECT_TIMEOUT) {
            Ok(socket) => return Ok(socket),
            Err(error) => failure = error.into(),
        }
    }
    Err(failure)
}

/// Many servers keep what their serial port received while nobody was connected, and send it first. An old reply
/// could then pass for a new one, and an old write would be carried out.
fn discard_backlog(socket: &mut TcpStream) -> Result<()> {
    socket.set_read_timeout(Some(QUIET_TIME))?;
    let start = Instant::now();
    while start.elapsed() < LONGEST_DISCARD {
        match socket.read(&mut [0; 1024]) {
            // A server whose port is taken does this.
            Ok(0) => bail!(HUNG_UP),
            Ok(_) => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => break,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

/// One try at connecting, on a thread of its own.
pub(super) struct Attempt(Arc<OnceLock<Result<Stream>>>);

impl Attempt {
    pub(super) fn start(config: &Serial) -> Self {
        let outcome = Arc::new(OnceLock::new());
        let threads_share = Arc::clone(&outcome);
        let address = ServerAddress::parse(&config.device);
        let body = move || {
            let stream = address.map_err(anyhow::Error::msg).and_then(|address| Stream::connect(&address));
            threads_share.set(stream).ok();
        };
        if let Err(error) = std::thread::Builder::new().name("connect".into()).spawn(body) {
            outcome.set(Err(error).context("starting a thread to connect")).ok();
        }
        Self(outcome)
    }

    /// `None` until the thread has finished.
    pub(super) fn outcome(&mut self) -> Option<Result<Stream>> {
        let outcome = Arc::get_mut(&mut self.0)?;
        Some(outcome.take().unwrap_or_else(|| Err(anyhow!("the attempt to connect was cut short"))))
    }
}
