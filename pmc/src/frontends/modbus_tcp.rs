//! Modbus TCP, served by tokio-modbus behind a screen.
//!
//! tokio-modbus has no limits or timeouts of its own, drops the connection on a
//! malformed request, and panics on a short function 0x0F. So each connection is
//! relayed one frame at a time, and only well-formed reads and writes reach it.
//! The screen takes every other frame to the gate as it came.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use orv3_common::address::BROADCAST;
use orv3_common::modbus::{Exception, MAX_PDU, Pdu, Request, Span};
use orv3_common::rtu::Frame;
use pmc_core::gate::Source;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader, DuplexStream};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_modbus::server::Service;
use tokio_modbus::server::tcp::Server;
use tokio_modbus::{ExceptionCode, Response, SlaveRequest};

use crate::host::config::ModbusTcp;
use crate::service::gate_handle::GateHandle;

const HEADER_LEN: usize = 7;
const MAX_FRAME: usize = HEADER_LEN + MAX_PDU;
/// The time that a client gets to finish sending a request, or to take a reply.
const FRAME_TIMEOUT: Duration = Duration::from_secs(5);
const ACCEPT_RETRY: Duration = Duration::from_secs(1);

pub(crate) async fn serve(listener: TcpListener, config: &ModbusTcp, gate: &GateHandle) -> Infallible {
    let places = Arc::new(Semaphore::new(config.max_connections()));
    let idle_timeout = config.idle_timeout().into();
    let on_connected = |socket: TcpStream, peer: SocketAddr| {
        let accepted = Arc::clone(&places).try_acquire_owned().ok().map(|place| {
            let client = Client { gate: gate.clone(), source: Source::Tcp(peer) };
            let (screened, server) = tokio::io::duplex(MAX_FRAME);
            let screen = client.clone().screen(socket, server, idle_timeout);
            tokio::spawn(async move {
                let _place = place;
                screen.await.unwrap_or_else(|error| tracing::debug!("Modbus TCP {peer}: {error}"));
            });
            (client, screened)
        });
        if accepted.is_none() {
            tracing::warn!("Modbus TCP {peer} is turned away: modbus_tcp.max_connections are open");
        }
        std::future::ready(Ok(accepted))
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
        let [high, low, 0, 0, 0, length @ 2..=254, address] = header else { return Err(not_modbus()) };
        let pdu = &mut [0; MAX_PDU][..usize::from(length) - 1];
        stream.read_exact(pdu).await?;
        Ok(Self {
            transaction: [high, low],
            frame: Frame { address, pdu: Pdu::new(pdu).ok_or_else(not_modbus)? },
        })
    }

    fn encode(&self) -> Vec<u8> {
        let pdu = self.frame.pdu.as_bytes();
        [&self.transaction[..], &[0, 0, 0, pdu.len() as u8 + 1, self.frame.address], pdu].concat()
    }
}

#[derive(Clone)]
struct Client {
    gate: GateHandle,
    source: Source,
}

impl Client {
    async fn screen(
        self,
        socket: TcpStream,
        mut server: DuplexStream,
        idle_timeout: Duration,
    ) -> io::Result<()> {
        socket.set_nodelay(true)?;
        let mut socket = BufReader::with_capacity(MAX_FRAME, socket);
        while !timeout(idle_timeout, socket.fill_buf()).await??.is_empty() {
            let request = timeout(FRAME_TIMEOUT, TcpFrame::read(&mut socket)).await??;
            let address = request.frame.address;
            let reply = match request.frame.pdu.request() {
                Ok(Request::Read(_) | Request::Write(..)) if address != BROADCAST => {
                    server.write_all(&request.encode()).await?;
                    Some(TcpFrame::read(&mut server).await?)
                }
                _ => self
                    .ask(request.frame)
                    .await
                    .map(|pdu| TcpFrame { frame: Frame { address, pdu }, ..request }),
            };
            if let Some(reply) = reply {
                timeout(FRAME_TIMEOUT, socket.write_all(&reply.encode())).await??;
            }
        }
        Ok(())
    }

    /// The reply to a request. Only a broadcast has none.
    async fn ask(&self, request: Frame) -> Option<Pdu> {
        let silent_slot = (request.address != BROADCAST).then(|| request.pdu.refusal(Exception::NO_RESPONSE));
        self.gate.ask(self.source, request.clone()).await.reply_to(&request).or(silent_slot)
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
        let reply = self
            .ask(Frame { address: request.slave, pdu })
            .await
            .ok_or(ExceptionCode::GatewayTargetDevice)?;
        if let Some(exception) = reply.exception() {
            return Err(ExceptionCode::new(exception.0));
        }
        let values = reply.values().map(|values| Response::ReadHoldingRegisters(values.iter().collect()));
        acknowledgement.or(values).ok_or(ExceptionCode::ServerDeviceFailure)
    }
}

impl Service for Client {
    type Request = SlaveRequest<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Pin<Box<dyn Future<Output = Result<Response, ExceptionCode>> + Send>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        Box::pin(self.clone().respond(request))
    }
}
