//! Sends every event to each subscriber as a POST, in order. Each subscription has its own task.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use http_body_util::Full;
use hyper::body::Bytes;
use hyper::{Request, Uri};
use hyper_util::rt::TokioIo;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio_rustls::TlsConnector;

use super::event_source::{last_record, next_events};
use super::messages::notification;
use crate::frontends::web::certificate::crypto_provider;
use crate::frontends::web::state::Web;
use crate::frontends::web::stores::subscriptions::Subscription;

pub(super) const RETRY_ATTEMPTS: usize = 3;
pub(super) const RETRY_INTERVAL: Duration = Duration::from_secs(5);
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(10);
const SYSTEM_ROOTS: &str = "/etc/ssl/certs/ca-certificates.crt";

pub(super) struct Destination {
    uri: Uri,
    /// An IPv6 address is without its brackets.
    host: String,
    port: u16,
}

impl Destination {
    pub(super) fn parse(text: &str) -> Result<Self> {
        let uri: Uri = text.parse().context("Destination is not a URI")?;
        let (host, default_port) = match (uri.scheme_str(), uri.host()) {
            (Some("http"), Some(host)) => (host, 80),
            (Some("https"), Some(host)) => (host, 443),
            _ => bail!("Destination must be an http or https address"),
        };
        let host = host.trim_matches(['[', ']']).to_owned();
        let port = uri.port_u16().unwrap_or(default_port);
        Ok(Self { uri, host, port })
    }

    fn request(&self, body: Bytes) -> Result<Request<Full<Bytes>>> {
        let path = self.uri.path_and_query().map_or("/", |path| path.as_str());
        let authority = self.uri.authority().map_or("", |authority| authority.as_str());
        // The Host header leaves out any `user:password@`.
        let host = authority.rsplit('@').next().unwrap_or_default();
        let head = Request::post(path).header("host", host).header("content-type", "application/json");
        Ok(head.body(Full::new(body))?)
    }
}

/// Starts a task for each stored subscription.
pub(crate) fn start_deliveries(web: &Arc<Web>) {
    for subscription in web.subscriptions.all() {
        start_delivery(web, subscription);
    }
}

pub(super) fn start_delivery(web: &Arc<Web>, subscription: Subscription) {
    let id = subscription.id;
    let task = tokio::spawn(deliver_events(Arc::clone(web), subscription, last_record(web)));
    web.subscriptions.add_sender(id, task.abort_handle());
}

async fn deliver_events(web: Arc<Web>, subscription: Subscription, mut cursor: u64) {
    loop {
        for event in next_events(&web, &mut cursor).await {
            let body = Bytes::from(notification(web.profile.kind, &event, &subscription.context).to_string());
            if let Err(error) = post_with_retries(&subscription.destination, body).await {
                tracing::warn!("subscription {} misses events: {error:#}", subscription.id);
                // Skips the backlog, since a listener that is gone would otherwise fall ever further behind.
                cursor = last_record(&web);
                break;
            }
        }
    }
}

/// Link-local addresses are where hosts keep services that trust whoever can reach them.
const fn may_deliver_to(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => !(address.is_link_local() || address.is_unspecified()),
        IpAddr::V6(address) => !(address.is_unicast_link_local() || address.is_unspecified()),
    }
}

async fn post_with_retries(destination: &str, body: Bytes) -> Result<()> {
    let attempt = || async { tokio::time::timeout(ATTEMPT_TIMEOUT, post(destination, body.clone())).await? };
    for _ in 0..RETRY_ATTEMPTS {
        if attempt().await.is_ok() {
            return Ok(());
        }
        tokio::time::sleep(RETRY_INTERVAL).await;
    }
    attempt().await
}

/// Looks up one name at a time, so that a dead name server leaves a blocking thread free for passwords.
async fn resolve(host: String, port: u16) -> Result<std::vec::IntoIter<SocketAddr>> {
    static RESOLVER: Semaphore = Semaphore::const_new(1);
    let permit = RESOLVER.acquire().await?;
    let lookup = tokio::task::spawn_blocking(move || {
        // The thread holds the permit, since a lookup goes on after its caller has timed out.
        let _permit = permit;
        (host, port).to_socket_addrs()
    });
    Ok(lookup.await??)
}

async fn post(destination: &str, body: Bytes) -> Result<()> {
    let destination = Destination::parse(destination)?;
    // The check is on the addresses that are connected to, so a name cannot get around it.
    let resolved = resolve(destination.host.clone(), destination.port).await?;
    let addresses: Vec<SocketAddr> = resolved.filter(|address| may_deliver_to(address.ip())).collect();
    ensure!(!addresses.is_empty(), "its address is link-local");

    let stream = TcpStream::connect(&addresses[..]).await?;
    let request = destination.request(body)?;
    if destination.uri.scheme_str() == Some("http") {
        return send(stream, request).await;
    }
    let stream = tls_connector()?.connect(ServerName::try_from(destination.host)?, stream).await?;
    send(stream, request).await
}

fn tls_connector() -> Result<TlsConnector> {
    let file = std::env::var("SSL_CERT_FILE").unwrap_or_else(|_| SYSTEM_ROOTS.into());
    let certificates = CertificateDer::pem_file_iter(&file).with_context(|| file.clone())?;
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(certificates.flatten());
    let config = rustls::ClientConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth();
    Ok(TlsConnector::from(Arc::new(config)))
}

async fn send(stream: impl AsyncRead + AsyncWrite + Unpin, request: Request<Full<Bytes>>) -> Result<()> {
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    let status = async move { sender.send_request(request).await.map(|response| response.status()) };
    // hyper does a request's I/O only while its connection is polled.
    let (status, _) = tokio::join!(status, connection);
    let status = status?;
    ensure!(status.is_success(), "it answered {status}");
    Ok(())
}

#[cfg(test)]
mod tests {
    #[test]
    fn link_local_addresses_are_not_delivered_to() {
        let cases = [
            ("169.254.0.7", false),
            ("::ffff:169.254.0.7", false),
            ("fe80::7", false),
            ("0.0.0.0", false),
            ("127.0.0.1", true),
        ];
        for (address, allowed) in cases {
            assert_eq!(super::may_deliver_to(address.parse().unwrap()), allowed, "{address}");
        }
    }
}
