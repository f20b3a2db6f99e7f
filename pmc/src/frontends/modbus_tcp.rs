//! Modbus TCP, served by tokio-modbus behind a relay that filters its input.
//!
//! tokio-modbus has no limits or timeouts of its own, drops the connection on a
//! malformed request, and panics on a short function 0x0F. So each connection is
//! relayed one frame at a time, and only well-formed reads and writes reach it.
//! The relay passes every other frame to the gate unchanged.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Mutex;
use std::time::Duration;

use orv3_common::address::BROADCAST;
use orv3_common::modbus::{Exception, MAX_PDU, Pdu, Request, Span};
use orv3_common::rtu::Frame;
use pmc_core::gate::Source;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader, DuplexStream};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_modbus::server::Service;
use tokio_modbus::server::tcp::Server;
use tokio_modbus::{ExceptionCode, Response, SlaveRequest};

use super::connections::{Activity, Connections};
use crate::host::config::ModbusTcp;
use crate::host::lock::lock;
use crate::service::gate_handle::GateHandle;

const HEADER_LEN: usize = 7;
const MAX_FRAME: usize = HEADER_LEN + MAX_PDU;
/// The time that a client gets to finish sending a request, or to take a reply.
const FRAME_TIMEOUT: Duration = Duration::from_secs(5);
const ACCEPT_RETRY: Duration = Duration::from_secs(1);
/// The unit by which Modbus TCP means the server itself, and no device behind it.
const SERVER_UNIT: u8 = 255;
/// The standard functions that only read. They mean nothing as a broadcast, so at unit 0 they too ask the server.
const READ_FUNCTIONS: [u8; 11] = [0x01, 0x02, 0x03, 0x04, 0x07, 0x0B, 0x0C, 0x11, 0x14, 0x18, 0x2B];

pub(crate) async fn serve(listener: TcpListener, config: &ModbusTcp, gate: &GateHandle) -> Infallible {
    let limit = config.max_connections();
    let connections = Mutex::new(Connections::new("Modbus TCP", limit, limit));
    let idle_timeout = config.idle_timeout().into();
    let on_connected = |socket: TcpStream, peer: SocketAddr| {
        let connection = Connection { gate: gate.clone(), source: Source::Tcp(peer) };
        // tokio-modbus gets one end of a pipe in place of the socket.
        let (server_end, relay_end) = tokio::io::duplex(MAX_FRAME);
        let relayed = connection.clone();
        let is_admitted = lock(&connections).admit(peer, |activity| async move {
            if let Err(error) = relayed.relay(socket, relay_end, idle_timeout, activity).await {
                tracing::debug!("Modbus TCP {peer}: {error}");
            }
        });
        async move {
            // A closed connection frees its socket when its task next runs, which a flood must not put off.
            tokio::task::yield_now().await;
            Ok(is_admitted.then_some((connection, server_end)))
        }
    };
    let server = Server::new(listener);
    loop {
        // Only `accept` can fail, as when descriptors run out for a while.
        if let Err(error) = server.serve(&on_connected, drop).await {
            tracing::warn!("Modbus TCP cannot accept a connection: {error}");
        }
        tokio::time::sleep(ACCEPT_RETRY).await;
    }
}

/// A frame with its MBAP header.
struct TcpFrame {
    transaction: [u8; 2],
    frame: Frame,
}

impl TcpFrame {
    async fn read(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Self> {
        let not_modbus = || io::Error::new(io::ErrorKind::InvalidData, "not a Modbus TCP frame");
        let mut header = [0; HEADER_LEN];
        stream.read_exact(&mut header).await?;
        // The protocol id is 0. The length, which counts the address and the PDU, fits its low byte.
        let [high, low, 0, 0, 0, length @ 2..=254, address] = header else { return Err(not_modbus()) };
        let bytes = &mut [0; MAX_PDU][..usize::from(length) - 1];
        stream.read_exact(bytes).await?;
        let pdu = Pdu::new(bytes).ok_or_else(not_modbus)?;
        Ok(Self { transaction: [high, low], frame: Frame { address, pdu } })
    }

    fn encode(&self) -> Vec<u8> {
        let pdu = self.frame.pdu.as_bytes();
        let length = pdu.len() as u8 + 1;
        [&self.transaction[..], &[0, 0, 0, length, self.frame.address], pdu].concat()
    }
}

fn is_for_controller(request: &Frame) -> bool {
    let only_reads = READ_FUNCTIONS.contains(&request.pdu.function());
    request.address == SERVER_UNIT || (request.address == BROADCAST && only_reads)
}

#[derive(Clone)]
struct Connection {
    gate: GateHandle,
    source: Source,
}

impl Connection {
    async fn relay(
        self,
        socket: TcpStream,
        mut server: DuplexStream,
        idle_timeout: Duration,
        activity: Activity,
    ) -> io::Result<()> {
        socket.set_nodelay(true)?;
        let mut socket = BufReader::with_capacity(MAX_FRAME, socket);
        while !timeout(idle_timeout, socket.fill_buf()).await??.is_empty() {
            let request = timeout(FRAME_TIMEOUT, TcpFrame::read(&mut socket)).await??;
            let busy = activity.busy();
            let address = request.frame.address;
            let reply = match request.frame.pdu.request() {
                Ok(Request::Read(_) | Request::Write(..)) if address != BROADCAST => {
                    server.write_all(&request.encode()).await?;
                    TcpFrame::read(&mut server).await?
                }
                _ => {
                    let Some(pdu) = self.ask(request.frame).await else { continue };
                    TcpFrame { transaction: request.transaction, frame: Frame { address, pdu } }
                }
            };
            // A client that does not take its reply has no claim to its place.
            drop(busy);
            timeout(FRAME_TIMEOUT, socket.write_all(&reply.encode())).await??;
        }
        Ok(())
    }

    /// Sends a request through the gate. Only a broadcast gets no reply.
    async fn ask(&self, mut request: Frame) -> Option<Pdu> {
        if is_for_controller(&request) {
            let Some(status) = self.gate.status().await else {
                return Some(request.pdu.refusal(Exception::NO_RESPONSE));
            };
            request.address = status.controller_address();
        }
        let reply = self.gate.ask(self.source, request.clone()).await.reply_to(&request);
        if reply.is_none() && request.address != BROADCAST {
            // A Modbus gateway answers for a silent device with an exception.
            return Some(request.pdu.refusal(Exception::NO_RESPONSE));
        }
        reply
    }

    async fn respond(self, request: SlaveRequest<'static>) -> Result<Response, ExceptionCode> {
        use tokio_modbus::Request::{ReadHoldingRegisters, WriteMultipleRegisters, WriteSingleRegister};
        let (pdu, acknowledgement) = match request.request {
            ReadHoldingRegisters(first, count) => (Pdu::read(Span::new(first, count)), None),
            WriteSingleRegister(address, value) => {
                (Pdu::write(address, &[value]), Some(Response::WriteSingleRegister(address, value)))
            }
            WriteMultipleRegisters(first, values) => (
                Pdu::write_many(first, &values),
                Some(Response::WriteMultipleRegisters(first, values.len() as u16)),
            ),
            _ => return Err(ExceptionCode::IllegalFunction),
        };
        let Some(reply) = self.ask(Frame { address: request.slave, pdu }).await else {
            return Err(ExceptionCode::GatewayTargetDevice);
        };
        if let Some(exception) = reply.exception() {
            return Err(ExceptionCode::new(exception.0));
        }
        if let Some(acknowledgement) = acknowledgement {
            return Ok(acknowledgement);
        }
        let values = reply.values().ok_or(ExceptionCode::ServerDeviceFailure)?;
        Ok(Response::ReadHoldingRegisters(values.iter().collect()))
    }
}

impl Service for Connection {
    type Request = SlaveRequest<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Pin<Box<dyn Future<Output = Result<Response, ExceptionCode>> + Send>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        Box::pin(self.clone().respond(request))
    }
}
