//! The HTTP client that posts to a subscriber.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{CONTENT_TYPE, HOST, HeaderMap, HeaderName, HeaderValue};
use hyper::{Request, Uri};
use hyper_util::rt::TokioIo;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio_rustls::TlsConnector;

use crate::frontends::web::certificate::crypto_provider;

const SYSTEM_ROOTS: &str = "/etc/ssl/certs/ca-certificates.crt";
/// These say where a request goes and where it ends, which a subscription may not change.
const RESERVED_HEADERS: [&str; 6] =
    ["host", "content-length", "transfer-encoding", "connection", "upgrade", "expect"];

pub(super) trait Connection: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Connection for T {}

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

    pub(super) async fn connect(&self) -> Result<Box<dyn Connection>> {
        // The check is on the addresses that are connected to, so a name cannot get around it.
        let resolved = resolve(self.host.clone(), self.port).await?;
        let addresses: Vec<SocketAddr> = resolved.filter(|address| may_deliver_to(address.ip())).collect();
        ensure!(!addresses.is_empty(), "its address is link-local");

        let stream = TcpStream::connect(&addresses[..]).await?;
        if self.uri.scheme_str() == Some("http") {
            return Ok(Box::new(stream));
        }
        Ok(Box::new(tls_connector()?.connect(ServerName::try_from(self.host.clone())?, stream).await?))
    }

    pub(super) fn request(&self, headers: &[(String, String)], json: String) -> Result<Request<Full<Bytes>>> {
        let path = self.uri.path_and_query().map_or("/", |path| path.as_str());
        let authority = self.uri.authority().map_or("", |authority| authority.as_str());
        // The Host header leaves out any `user:password@`.
        let host = authority.rsplit('@').next().unwrap_or_default();
        let head = Request::post(path).header(HOST, host).header(CONTENT_TYPE, "application/json");
        let mut request = head.body(Full::from(json))?;
        request.headers_mut().extend(parse_headers(headers)?);
        Ok(request)
    }
}

/// An error never quotes a value, which may be a secret.
pub(super) fn parse_headers(headers: &[(String, String)]) -> Result<HeaderMap> {
    let mut parsed = HeaderMap::new();
    for (name, value) in headers {
        let name = HeaderName::try_from(name).with_context(|| format!("HttpHeaders has {name:?}"))?;
        ensure!(!RESERVED_HEADERS.contains(&name.as_str()), "HttpHeaders may not set {name}");
        let value = HeaderValue::try_from(value).with_context(|| format!("{name} in HttpHeaders"))?;
        parsed.append(name, value);
    }
    Ok(parsed)
}

/// Returns as soon as the answer's head has come, and fails unless its status is 2xx.
pub(super) async fn send(stream: Box<dyn Connection>, request: Request<Full<Bytes>>) -> Result<()> {
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    let mut response = std::pin::pin!(sender.send_request(request));
    // hyper does a request's I/O only while its connection is polled.
    let status = tokio::select! {
        response = &mut response => response?.status(),
        _ = connection => response.await?.status(),
    };
    ensure!(status.is_success(), "it answered {status}");
    Ok(())
}

/// Link-local addresses are where hosts keep services that trust whoever can reach them.
const fn may_deliver_to(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => !(address.is_link_local() || address.is_unspecified()),
        IpAddr::V6(address) => !(address.is_unicast_link_local() || address.is_unspecified()),
    }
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
