//! Connections and their limits, and what every request passes before it is routed.

use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::header::HeaderValue;
use hyper::{Method, Request, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use orv3_common::time::Micros;
use pmc_core::model::rate_limiter::{Rate, RateLimiter};
use pmc_core::model::records::Kind;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::exchange::{Call, Outcome, Problem, Reply, with_header};
use super::{Web, metrics, page, redfish};
use crate::host::clock::now;
use crate::host::lock::lock;
use crate::service::accounts::Role;

const MOST_CONNECTIONS: usize = 48;
const CONNECTIONS_PER_ADDRESS: usize = 24;
/// Requests and new connections from one address.
const RATE: Rate = Rate { interval: Micros::from_millis(5), burst: 400 };
const TRACKED_ADDRESSES: usize = 256;
const LARGEST_HEAD: usize = 16 * 1024;
const LARGEST_BODY: usize = 32 * 1024;
pub(super) const LARGEST_UPLOAD: usize = crate::host::files::image::MAX_FILE_LEN + 4096;
/// For a handshake, for a request's head, for its body, and for a reply to be taken.
const PATIENCE: Duration = Duration::from_secs(15);
const HEADERS: [(&str, &str); 5] = [
    (
        "content-security-policy",
        "default-src 'self'; frame-ancestors 'none'; form-action 'none'; base-uri 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
    ("odata-version", "4.0"),
];

pub(super) async fn serve(web: Arc<Web>, listener: TcpListener) -> Result<Infallible> {
    let tls = match &web.certificate {
        Some(certificate) => {
            let builder = rustls::ServerConfig::builder_with_provider(super::certificate::cryptography());
            let config = builder.with_safe_default_protocol_versions()?.with_no_client_auth();
            Some(TlsAcceptor::from(Arc::new(config.with_cert_resolver(Arc::clone(certificate) as _))))
        }
        None => None,
    };
    let mut open: Vec<(IpAddr, tokio::task::JoinHandle<()>)> = Vec::new();
    loop {
        let (stream, peer) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::warn!("HTTP cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_secs(1)).await;
                continue;
            }
        };
        open.retain(|connection| !connection.1.is_finished());
        let from_there = open.iter().filter(|connection| connection.0 == peer.ip()).count();
        if open.len() >= MOST_CONNECTIONS || from_there >= CONNECTIONS_PER_ADDRESS || !web.admits(peer.ip()) {
            tracing::warn!("HTTP from {} is turned away: too many connections", peer.ip());
            continue;
        }
        open.push((peer.ip(), tokio::spawn(connect(Arc::clone(&web), stream, peer, tls.clone()))));
    }
}

async fn connect(web: Arc<Web>, stream: TcpStream, peer: SocketAddr, tls: Option<TlsAcceptor>) {
    stream.set_nodelay(true).ok();
    rustix::net::sockopt::set_tcp_user_timeout(&stream, PATIENCE.as_millis() as u32).ok();
    match tls {
        None => converse(web, stream, peer).await,
        Some(tls) => {
            if let Ok(Ok(stream)) = timeout(PATIENCE, tls.accept(stream)).await {
                converse(web, stream, peer).await;
            }
        }
    }
}

async fn converse(web: Arc<Web>, stream: impl AsyncRead + AsyncWrite + Unpin, peer: SocketAddr) {
    // A task of its own, so that a client that hangs up cannot leave a change half made.
    let service = hyper::service::service_fn(|request| tokio::spawn(answer(Arc::clone(&web), request, peer)));
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(PATIENCE)
        .max_buf_size(LARGEST_HEAD)
        .half_close(true);
    builder.serve_connection(TokioIo::new(stream), service).await.ok();
}

async fn answer(web: Arc<Web>, request: Request<Incoming>, peer: SocketAddr) -> Reply {
    let (head, body) = request.into_parts();
    let mut call = Call { head, peer, account: None, body: Default::default() };
    let mut reply = match web.handle(&mut call, body).await {
        Ok(reply) => reply,
        // The page has its own form, and must not get the browser's.
        Err(problem)
            if problem.status == StatusCode::UNAUTHORIZED && call.header("x-requested-with").is_none() =>
        {
            with_header(problem.into_reply(), "www-authenticate", "Basic realm=\"pmc\"")
        }
        Err(problem) if problem.status == StatusCode::FORBIDDEN && call.account.is_some() => {
            let what = format!(
                "{} {} from {}: refused, {}",
                call.head.method,
                call.path(),
                call.source(),
                problem.text
            );
            web.handles.history.record_now(Kind::Refusal, &what);
            problem.into_reply()
        }
        Err(problem) => problem.into_reply(),
    };
    HEADERS
        .into_iter()
        .for_each(|(name, value)| _ = reply.headers_mut().insert(name, HeaderValue::from_static(value)));
    reply
}

pub(super) fn is_read(call: &Call) -> bool {
    [Method::GET, Method::HEAD].contains(&call.head.method)
}

impl Web {
    fn admits(&self, address: IpAddr) -> bool {
        let all = &mut *lock(&self.allowances);
        let mut allowance =
            all.extract_if(.., |it| it.0 == address).next().map_or(RateLimiter::default(), |it| it.1);
        let admitted = allowance.take(RATE, now());
        all.truncate(TRACKED_ADDRESSES - 1);
        all.insert(0, (address, allowance));
        admitted
    }

    /// Identifies the caller, and checks that it may at least read.
    pub(super) async fn authorize(&self, call: &mut Call) -> Result<(), Problem> {
        call.account = self.identify(call).await?;
        if is_read(call) && self.settings.anonymous_read {
            Ok(())
        } else {
            call.as_role(Role::ReadOnly).map(drop)
        }
    }

    async fn handle(self: &Arc<Self>, call: &mut Call, body: Incoming) -> Outcome {
        if !self.admits(call.peer.ip()) {
            return Err(Problem::too_many("too many requests", Micros::ZERO));
        }
        // A browser sends remembered passwords along with another site's forms.
        let origin = call.header("origin").map(|origin| origin.split_once("://").unwrap_or_default().1);
        if origin.is_some() && origin != call.header("host") {
            return Err(Problem::new(
                StatusCode::FORBIDDEN,
                "AccessDenied",
                "another site's page may not call this one",
            ));
        }
        if let Some(file) = page::file(call.path()).filter(|_| is_read(call)) {
            return Ok(file);
        }
        if !redfish::is_public(call) {
            self.authorize(call).await?;
        }
        let is_upload = redfish::is_upload(call) && call.as_role(Role::Administrator).map(|_| true)?;
        let limit = if is_upload { LARGEST_UPLOAD } else { LARGEST_BODY };
        call.body = match timeout(PATIENCE, Limited::new(body, limit).collect()).await {
            Ok(Ok(body)) => body.to_bytes(),
            Ok(Err(_)) => {
                return Err(Problem::new(
                    StatusCode::PAYLOAD_TOO_LARGE,
                    "PayloadTooLarge",
                    format!("the body is damaged, or over {limit} bytes"),
                ));
            }
            Err(_) => {
                return Err(Problem::new(
                    StatusCode::REQUEST_TIMEOUT,
                    "OperationTimeout",
                    "the body took too long",
                ));
            }
        };
        match call.path() {
            "/metrics" if is_read(call) => metrics::reply(&*self.shelf_view()?),
            "/page/state" if is_read(call) => page::state(self, call).await,
            _ => redfish::route(self, call).await,
        }
    }
}
