//! The server's certificate: made on the first start, and replaceable while it runs.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, ensure};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use super::machine::host_name;
use crate::host::files::stored::{self, StoredList};
use crate::host::lock::lock;

const MAX_REQUESTED_KEYS: usize = 4;

pub(super) struct Certificate {
    path: Option<PathBuf>,
    current: Mutex<Current>,
    /// The keys of signing requests whose certificates have not come yet, in PEM, the newest first.
    requested_keys: Mutex<StoredList<String>>,
}

struct Current {
    certified: Arc<CertifiedKey>,
    key_pem: String,
}

// rustls requires it, and a derived one would show the keys.
impl fmt::Debug for Certificate {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Certificate")
    }
}

// ring has no post-quantum key exchange, but it is small, and cross-builds with a plain C compiler.
#[allow(deprecated)]
pub(super) fn crypto_provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

fn parse_chain(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>> {
    let chain: Vec<_> = CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>()?;
    ensure!(!chain.is_empty(), "it holds no certificate in PEM");
    Ok(chain)
}

fn parse(pem: &[u8]) -> Result<Arc<CertifiedKey>> {
    let chain = parse_chain(pem)?;
    let key = PrivateKeyDer::from_pem_slice(pem).context("it holds no private key in PEM")?;
    let certified = CertifiedKey::from_der(chain, key, &crypto_provider())
        .context("the key does not fit the certificate")?;
    Ok(Arc::new(certified))
}

/// Makes a key and a certificate, in PEM.
/// rcgen's default validity spans centuries, so an unset clock does no harm.
fn self_signed(host: String, qualified_name: Option<String>) -> Result<String> {
    let mut names = vec![host.clone(), "localhost".into(), "127.0.0.1".into()];
    names.extend(qualified_name);
    let mut parameters = rcgen::CertificateParams::new(names)?;
    parameters.distinguished_name.push(rcgen::DnType::CommonName, host);
    let key = rcgen::KeyPair::generate()?;
    Ok(key.serialize_pem() + &parameters.self_signed(&key)?.pem())
}

/// Loads the file, or creates it from `new_pem` if there is none.
fn load_or_create(path: &Path, new_pem: &str) -> Result<Current> {
    if let Some(pem) = stored::read(path)? {
        return Current::parse(&String::from_utf8_lossy(&pem)).with_context(|| path.display().to_string());
    }
    stored::replace(path, new_pem.as_bytes())?;
    Current::parse(new_pem)
}

/// The lines of the first private key in `pem`.
fn key_in(pem: &str) -> Option<&str> {
    const MARK: &str = "PRIVATE KEY-----";
    let mut marks = pem.match_indices(MARK).map(|(offset, _)| offset);
    let start = pem[..marks.next()?].rfind("-----BEGIN")?;
    Some(&pem[start..marks.next()? + MARK.len()])
}

impl Current {
    fn parse(pem: &str) -> Result<Self> {
        Ok(Self { certified: parse(pem.as_bytes())?, key_pem: key_in(pem).unwrap_or_default().into() })
    }
}

impl Certificate {
    /// If the file cannot be used, leaves it alone and uses a certificate that is kept only in memory.
    pub(super) fn open(state_dir: Option<&Path>) -> Result<Self> {
        let path = state_dir.map(|folder| folder.join("tls.pem"));
        let new_pem = self_signed(host_name(), None)?;
        let mut current = Current::parse(&new_pem)?;
        if let Some(file) = &path {
            match load_or_create(file, &new_pem) {
                Ok(loaded) => current = loaded,
                Err(error) => tracing::error!("{error:#}; a temporary certificate is in use"),
            }
        }
        let requested_keys = StoredList::open(state_dir.map(|folder| folder.join("tls-requests.json")));
        Ok(Self { path, current: Mutex::new(current), requested_keys: Mutex::new(requested_keys) })
    }

    /// Keeps a key until its certificate comes, or until it is the oldest of too many.
    pub(super) fn keep_requested_key(&self, pem: String) -> Result<()> {
        lock(&self.requested_keys).change(|keys| {
            keys.insert(0, pem);
            keys.truncate(MAX_REQUESTED_KEYS);
            Ok(())
        })
    }

    /// `pem` holds a chain. It holds the private key too, unless that is a requested one or the one in use.
    pub(super) fn replace(&self, pem: &str) -> Result<()> {
        if key_in(pem).is_some() {
            return self.install(pem);
        }
        parse_chain(pem.as_bytes())?;
        let with_key = |key: &str| format!("{}\n{pem}", key.trim_end());
        let fits = |key: &str| parse(with_key(key).as_bytes()).is_ok();
        let requested = lock(&self.requested_keys).entries().iter().find(|key| fits(key)).cloned();
        let Some(key) = requested else {
            let key = lock(&self.current).key_pem.clone();
            ensure!(
                fits(&key),
                "it holds no private key in PEM, and fits neither a key from GenerateCSR nor the one in use"
            );
            return self.install(&with_key(&key));
        };
        self.install(&with_key(&key))?;
        let forgotten = lock(&self.requested_keys).change(|keys| {
            keys.retain(|other| *other != key);
            Ok(())
        });
        if let Err(error) = forgotten {
            // The certificate is in use all the same.
            tracing::error!("{error:#}");
        }
        Ok(())
    }

    fn install(&self, pem: &str) -> Result<()> {
        let new = Current::parse(pem)?;
        if let Some(path) = &self.path {
            stored::replace(path, pem.as_bytes())?;
        }
        *lock(&self.current) = new;
        Ok(())
    }

    /// Makes a new self-signed certificate for these names. One that a user installed is left alone.
    pub(super) fn reissue(&self, host: String, qualified_name: Option<String>) -> Result<()> {
        let der = self.leaf();
        let (_, leaf) = x509_parser::parse_x509_certificate(&der)?;
        let our_last_day = rcgen::CertificateParams::default().not_after;
        if leaf.issuer() == leaf.subject() && leaf.validity().not_after.to_datetime() == our_last_day {
            self.install(&self_signed(host, qualified_name)?)?;
        }
        Ok(())
    }

    /// The server's own certificate, in DER.
    pub(super) fn leaf(&self) -> Vec<u8> {
        lock(&self.current).certified.cert.first().map(|leaf| leaf.to_vec()).unwrap_or_default()
    }
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(Arc::clone(&lock(&self.current).certified))
    }
}
