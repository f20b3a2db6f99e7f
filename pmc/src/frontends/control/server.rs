//! The daemon's end of the control socket.

use std::convert::Infallible;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use orv3_common::address::Slot;
use orv3_common::modbus::Span;
use pmc_core::gate::Source;
use serde::Serialize;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::request::Request;
use crate::host::files::image::{Image, MAX_FILE_LEN};
use crate::service::handles::Handles;
use crate::service::registers::{Failure, Session};
use crate::service::status;
use crate::service::update::{self, Order};

/// Further clients wait in the kernel's backlog.
const MAX_CONNECTIONS: usize = 16;
const MAX_REQUEST: u64 = 4096;
/// The time that a client gets to send its request, and to take the answer.
const TIMEOUT: Duration = Duration::from_secs(2);
/// Whoever can connect can write registers: the daemon's user and group.
const SOCKET_MODE: u32 = 0o660;

pub(crate) struct ControlServer {
    listener: UnixListener,
    path: PathBuf,
}

impl ControlServer {
    pub(crate) fn bind(path: &Path) -> Result<Self> {
        if let Ok(existing) = fs::symlink_metadata(path) {
            ensure!(existing.file_type().is_socket(), "a file that is not a socket is in the way");
            ensure!(
                std::os::unix::net::UnixStream::connect(path).is_err(),
                "another daemon is listening there"
            );
            fs::remove_file(path)?;
        }
        path.parent().map(fs::create_dir_all).transpose()?;
        let server = Self { listener: UnixListener::bind(path)?, path: path.into() };
        fs::set_permissions(path, Permissions::from_mode(SOCKET_MODE))?;
        Ok(server)
    }

    pub(crate) async fn serve(&self, handles: &Handles) -> Infallible {
        let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        loop {
            let place = Arc::clone(&places).acquire_owned().await;
            match self.listener.accept().await {
                Ok((stream, _)) => {
                    let conversation = converse(stream, handles.clone());
                    tokio::spawn(async move {
                        let _place = place;
                        conversation.await.unwrap_or_else(|error| tracing::debug!("control socket: {error}"));
                    });
                }
                Err(error) => {
                    tracing::warn!("the control socket cannot accept a connection: {error}");
                    tokio::time::sleep(TIMEOUT).await;
                }
            }
        }
    }
}

impl Drop for ControlServer {
    fn drop(&mut self) {
        fs::remove_file(&self.path).ok();
    }
}

async fn converse(mut stream: UnixStream, handles: Handles) -> io::Result<()> {
    let source = Source::Control { uid: stream.peer_cred()?.uid() };
    let (mut line, mut reader) = (Vec::new(), BufReader::new(&mut stream));
    timeout(TIMEOUT, (&mut reader).take(MAX_REQUEST).read_until(b'\n', &mut line)).await??;
    let Some(gate) = handles.gate.status().await else { return Ok(()) };
    let session = Session { handles, source, gate };
    let (history, behind) =
        (&session.handles.history, || Failure::Refused("the history is too far behind".into()));
    let response = match serde_json::from_slice(&line) {
        Ok(Request::Status) => to_line(Ok(status::gather(&session).await)),
        Ok(Request::Read { slot, first, count }) => {
            to_line(session.read(slot, Span::new(first, count)).await)
        }
        Ok(Request::Write { slot, first, values }) => to_line(session.write(slot, first, &values).await),
        Ok(Request::Tell(verb, slots)) => {
            let slots: Vec<Slot> = Slot::ALL.into_iter().filter(|slot| slots.contains(&slot.get())).collect();
            to_line(
                verb.carry_out(&session.handles, source, &slots)
                    .await
                    .map_err(|objection| Failure::Failed(objection.message)),
            )
        }
        Ok(Request::Traffic) => match session.handles.state.tap.listen() {
            Some(mut listener) => loop {
                timeout(TIMEOUT, stream.write_all(&to_line(Ok(listener.next().await))?)).await??;
            },
            None => to_line::<()>(Err(Failure::Refused("too many monitors are running".into()))),
        },
        #[cfg(feature = "web")]
        Ok(Request::Accounts) => to_line(Ok(crate::host::lock::lock(&session.handles.accounts).list())),
        #[cfg(feature = "web")]
        Ok(Request::ChangeAccount(change)) => to_line(
            session
                .handles
                .change_account(source, change)
                .map_err(|error| Failure::Failed(format!("{error:#}"))),
        ),
        Ok(Request::Events(query)) => {
            to_line(history.read(move |it| it.events(&query)).await.ok_or_else(behind))
        }
        Ok(Request::Samples(query)) => {
            to_line(history.read(move |it| it.samples(&query)).await.ok_or_else(behind))
        }
        Ok(Request::HistoryFailure) => {
            to_line(history.read(|it| it.failure().map(String::from)).await.ok_or_else(behind))
        }
        Ok(Request::Update(order, length)) => {
            let mut file = vec![0; length.min(MAX_FILE_LEN)];
            timeout(TIMEOUT, reader.read_exact(&mut file)).await??;
            to_line(update(&session, &file, &order, &stream).await)
        }
        Err(error) => to_line::<()>(Err(Failure::Refused(format!("the request is not understood: {error}")))),
    }?;
    timeout(TIMEOUT, stream.write_all(&response)).await?
}

fn to_line<T: Serialize>(response: Result<T, Failure>) -> io::Result<Vec<u8>> {
    Ok([serde_json::to_vec(&response)?, vec![b'\n']].concat())
}

async fn update(session: &Session, file: &[u8], order: &Order, client: &UnixStream) -> Result<(), Failure> {
    // A client that is slow misses some progress. One that has gone calls the update off.
    let report = |progress| match to_line(Ok(progress)).and_then(|line| client.try_write(&line)) {
        Err(error) => error.kind() == io::ErrorKind::WouldBlock,
        Ok(_) => true,
    };
    let outcome =
        async { update::run(&session.handles, session.source, &Image::parse(file)?, order, &report).await };
    outcome.await.map_err(|error| Failure::Failed(format!("{error:#}")))
}
