//! Subscriptions: each gets every event as a POST, in order, from a task of its own.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use http_body_util::Full;
use hyper::body::Bytes;
use hyper::{Request, Uri};
use hyper_util::rt::TokioIo;
use pmc_core::model::records::Kind;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::Semaphore;

use super::access::created;
use super::body::body;
use super::events::{MOST_STREAMS, next_after, notification};
use super::schema::{collection, resource};
use super::{ROOT, number};
use crate::frontends::web::Web;
use crate::frontends::web::exchange::{Call, Outcome, Problem, done};
use crate::host::files::stored::StoredList;
use crate::host::lock::lock;
use crate::service::accounts::Role;

const MOST_SUBSCRIPTIONS: usize = 8;
const LONGEST_TEXT: usize = 256;
pub(super) const RETRY_ATTEMPTS: usize = 3;
pub(super) const RETRY_INTERVAL: Duration = Duration::from_secs(5);
const DELIVERY_TIME: Duration = Duration::from_secs(10);
const SYSTEM_ROOTS: &str = "/etc/ssl/certs/ca-certificates.crt";

body!(NewSubscription {
    destination: String,
    protocol: String,
    context: Option<String>,
    subscription_type: Option<String>,
    event_format_type: Option<String>,
    registry_prefixes: Option<Vec<String>>
});

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Subscription {
    id: u64,
    destination: String,
    context: String,
}

pub(in crate::frontends::web) struct Subscriptions {
    stored: Mutex<StoredList<Subscription>>,
    senders: Mutex<Vec<(u64, tokio::task::AbortHandle)>>,
    pub(super) streams: Arc<Semaphore>,
}

impl Subscriptions {
    pub(in crate::frontends::web) fn open(state_dir: Option<&Path>) -> Self {
        let stored = Mutex::new(StoredList::open(state_dir.map(|folder| folder.join("subscriptions.json"))));
        Self { stored, senders: Mutex::default(), streams: Arc::new(Semaphore::new(MOST_STREAMS)) }
    }
}

impl Subscription {
    fn resource(&self) -> Value {
        resource(
            &format!("{ROOT}/EventService/Subscriptions/{}", self.id),
            "EventDestination",
            "Subscription",
            json!({
                "Destination": self.destination,
                "Context": self.context,
                "Protocol": "Redfish",
                "SubscriptionType": "RedfishEvent",
                "EventFormatType": "Event",
            }),
        )
    }
}

/// A destination may hold a secret, so only administrators see them.
pub(super) fn read(web: &Web, call: &Call, at: &str, rest: &[&str]) -> Result<Value, Problem> {
    let stored = lock(&web.subscriptions.stored);
    let mut visible = stored.entries().iter().filter(|_| call.as_role(Role::Administrator).is_ok());
    match rest {
        [] => Ok(collection(at, "EventDestination", visible.map(|it| it.id))),
        [id] => visible
            .find(|it| number(id).is_ok_and(|id| id == it.id))
            .map(Subscription::resource)
            .ok_or_else(Problem::not_found),
        _ => Err(Problem::not_found()),
    }
}

pub(super) fn subscribe(web: &Arc<Web>, call: &Call) -> Outcome {
    call.as_role(Role::Administrator)?;
    let new: NewSubscription = call.json()?;
    let mut subscription =
        Subscription { id: 0, destination: new.destination, context: new.context.unwrap_or_default() };
    let add = |all: &mut Vec<Subscription>| {
        let is_plain = new.protocol == "Redfish"
            && new.subscription_type.is_none_or(|kind| kind == "RedfishEvent")
            && new.event_format_type.is_none_or(|kind| kind == "Event")
            && new.registry_prefixes.iter().flatten().all(|prefix| prefix == "Orv3Pmc");
        ensure!(
            is_plain,
            "only Protocol Redfish, RedfishEvent, Event and the registry Orv3Pmc are supported"
        );
        ensure!(
            subscription.destination.len().max(subscription.context.len()) <= LONGEST_TEXT,
            "Destination and Context can have {LONGEST_TEXT} bytes"
        );
        parse(&subscription.destination)?;
        ensure!(all.len() < MOST_SUBSCRIPTIONS, "there can be at most {MOST_SUBSCRIPTIONS} subscriptions");
        subscription.id = all.iter().map(|it| it.id).max().unwrap_or(0) + 1;
        all.push(subscription.clone());
        Ok(())
    };
    lock(&web.subscriptions.stored).change(add).map_err(Problem::bad_value)?;
    start(web, subscription.clone());
    web.handles.history.record_now(
        Kind::Access,
        &format!("subscription {} was added, from {}", subscription.id, call.source()),
    );
    Ok(created(&subscription.resource()))
}

pub(super) fn unsubscribe(web: &Web, call: &Call, id: u64) -> Outcome {
    call.as_role(Role::Administrator)?;
    read(web, call, "", &[&id.to_string()])?;
    lock(&web.subscriptions.stored).change(|all| {
        all.retain(|it| it.id != id);
        Ok(())
    })?;
    lock(&web.subscriptions.senders)
        .extract_if(.., |sender| sender.0 == id)
        .for_each(|sender| sender.1.abort());
    web.handles
        .history
        .record_now(Kind::Access, &format!("subscription {id} was removed, from {}", call.source()));
    Ok(done())
}

pub(in crate::frontends::web) fn start_deliveries(web: &Arc<Web>) {
    let all = lock(&web.subscriptions.stored).entries().to_vec();
    all.into_iter().for_each(|subscription| start(web, subscription));
}

fn start(web: &Arc<Web>, subscription: Subscription) {
    let (id, shared, mut after) = (subscription.id, Arc::clone(web), *web.handles.state.last_record.borrow());
    let task = tokio::spawn(async move {
        loop {
            for event in next_after(&shared, &mut after).await {
                let body = Bytes::from(notification(&event, &subscription.context).to_string());
                if let Err(error) = deliver(&subscription.destination, body).await {
                    tracing::warn!("subscription {id} misses events: {error:#}");
                    // A listener that is gone would otherwise fall ever further behind.
                    after = *shared.handles.state.last_record.borrow();
                    break;
                }
            }
        }
    });
    lock(&web.subscriptions.senders).push((id, task.abort_handle()));
}

fn parse(destination: &str) -> Result<(Uri, String, u16)> {
    let uri: Uri = destination.parse().context("Destination is not a URI")?;
    let usual_port =
        [("http", 80), ("https", 443)].into_iter().find(|it| uri.scheme_str() == Some(it.0)).map(|it| it.1);
    let (host, usual_port) =
        uri.host().zip(usual_port).context("Destination must be an http or https address")?;
    let (host, port) = (host.trim_matches(['[', ']']).to_owned(), uri.port_u16().unwrap_or(usual_port));
    Ok((uri, host, port))
}

/// Link-local addresses are where hosts keep services that trust whoever can reach them.
const fn may_deliver_to(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => !(address.is_link_local() || address.is_unspecified()),
        IpAddr::V6(address) => !(address.is_unicast_link_local() || address.is_unspecified()),
    }
}

async fn deliver(destination: &str, body: Bytes) -> Result<()> {
    let attempt = || async { tokio::time::timeout(DELIVERY_TIME, post(destination, body.clone())).await? };
    for _ in 0..RETRY_ATTEMPTS {
        if attempt().await.is_ok() {
            return Ok(());
        }
        tokio::time::sleep(RETRY_INTERVAL).await;
    }
    attempt().await
}

/// One at a time, so that a dead name server leaves a thread for passwords.
async fn resolve(host: String, port: u16) -> Result<std::vec::IntoIter<SocketAddr>> {
    static RESOLVER: Semaphore = Semaphore::const_new(1);
    let turn = RESOLVER.acquire().await?;
    Ok(tokio::task::spawn_blocking(move || ((host, port).to_socket_addrs(), turn).0).await??)
}

async fn post(destination: &str, body: Bytes) -> Result<()> {
    let (uri, host, port) = parse(destination)?;
    let addresses: Vec<_> = resolve(host.clone(), port).await?.filter(|it| may_deliver_to(it.ip())).collect();
    ensure!(!addresses.is_empty(), "its address is link-local");
    let stream = TcpStream::connect(&addresses[..]).await?;
    let request = Request::post(uri.path_and_query().map_or("/", |path| path.as_str()))
        .header("host", uri.authority().map_or("", |it| it.as_str().rsplit('@').next().unwrap_or_default()))
        .header("content-type", "application/json")
        .body(Full::new(body))?;
    if uri.scheme_str() == Some("http") {
        return send(stream, request).await;
    }
    let mut roots = rustls::RootCertStore::empty();
    let file = std::env::var("SSL_CERT_FILE").unwrap_or_else(|_| SYSTEM_ROOTS.into());
    roots.add_parsable_certificates(
        CertificateDer::pem_file_iter(&file).with_context(|| file.clone())?.flatten(),
    );
    let builder =
        rustls::ClientConfig::builder_with_provider(crate::frontends::web::certificate::cryptography());
    let config =
        builder.with_safe_default_protocol_versions()?.with_root_certificates(roots).with_no_client_auth();
    send(
        tokio_rustls::TlsConnector::from(Arc::new(config))
            .connect(ServerName::try_from(host)?, stream)
            .await?,
        request,
    )
    .await
}

async fn send(stream: impl AsyncRead + AsyncWrite + Unpin, request: Request<Full<Bytes>>) -> Result<()> {
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    let status = async move { sender.send_request(request).await.map(|response| response.status()) };
    let status = tokio::join!(status, connection).0?;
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
