//! The server's certificate: made on the first start, and replaceable while it runs.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, ensure};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use super::machine::host_name;
use crate::host::files::stored;
use crate::host::lock::lock;

#[derive(Debug)]
pub(super) struct Certificate {
    path: Option<PathBuf>,
    current: Mutex<Arc<CertifiedKey>>,
}

// ring has no post-quantum key exchange, but it is small, and cross-builds with a plain C compiler.
#[allow(deprecated)]
pub(super) fn crypto_provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

fn parse(pem: &[u8]) -> Result<Arc<CertifiedKey>> {
    let chain: Vec<_> = CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>()?;
    ensure!(!chain.is_empty(), "it holds no certificate in PEM");
    let key = PrivateKeyDer::from_pem_slice(pem).context("it holds no private key in PEM")?;
    let certified = CertifiedKey::from_der(chain, key, &crypto_provider())
        .context("the key does not fit the certificate")?;
    Ok(Arc::new(certified))
}

/// Makes a key and a certificate, in PEM.
/// rcgen's default validity spans centuries, so an unset clock does no harm.
fn self_signed(host: String, qualified_name: Option<String>) -> Result<Vec<u8>> {
    let mut names = vec![host.clone(), "localhost".into(), "127.0.0.1".into()];
    names.extend(qualified_name);
    let mut parameters = rcgen::CertificateParams::new(names)?;
    parameters.distinguished_name.push(rcgen::DnType::CommonName, host);
    let key = rcgen::KeyPair::generate()?;
    Ok((key.serialize_pem() + &parameters.self_signed(&key)?.pem()).into_bytes())
}

/// Loads the file, or creates it from `new_pem` if there is none.
fn load_or_create(path: &Path, new_pem: &[u8]) -> Result<Arc<CertifiedKey>> {
    if let Some(pem) = stored::read(path)? {
        return parse(&pem).with_context(|| path.display().to_string());
    }
    stored::replace(path, new_pem)?;
    parse(new_pem)
}

impl Certificate {
    /// If the file cannot be used, leaves it alone and uses a certificate that is kept only in memory.
    pub(super) fn open(state_dir: Option<&Path>) -> Result<Self> {
        let path = state_dir.map(|folder| folder.join("tls.pem"));
        let new_pem = self_signed(host_name(), None)?;
        if let Some(file) = &path {
            match load_or_create(file, &new_pem) {
                Ok(key) => return Ok(Self { path, current: Mutex::new(key) }),
                Err(error) => tracing::error!("{error:#}; a temporary certificate is in use"),
            }
        }
        Ok(Self { path, current: Mutex::new(parse(&new_pem)?) })
    }

    /// `pem` holds a private key and its chain.
    pub(super) fn replace(&self, pem: &str) -> Result<()> {
        let key = parse(pem.as_bytes())?;
        if let Some(path) = &self.path {
            stored::replace(path, pem.as_bytes())?;
        }
        *lock(&self.current) = key;
        Ok(())
    }

    /// Makes a new self-signed certificate for these names. One that a user installed is left alone.
    pub(super) fn reissue(&self, host: String, qualified_name: Option<String>) -> Result<()> {
        let der = self.leaf();
        let (_, leaf) = x509_parser::parse_x509_certificate(&der)?;
        let our_last_day = rcgen::CertificateParams::default().not_after;
        if leaf.issuer() == leaf.subject() && leaf.validity().not_after.to_datetime() == our_last_day {
            self.replace(str::from_utf8(&self_signed(host, qualified_name)?)?)?;
        }
        Ok(())
    }

    /// The server's own certificate, in DER.
    pub(super) fn leaf(&self) -> Vec<u8> {
        lock(&self.current).cert.first().map(|leaf| leaf.to_vec()).unwrap_or_default()
    }
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(Arc::clone(&lock(&self.current)))
    }
}
