//! The server's certificate: made on the first start, and replaceable while it runs.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, ensure};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use crate::host::files::stored;
use crate::host::lock::lock;

#[derive(Debug)]
pub(super) struct Certificate {
    path: Option<PathBuf>,
    current: Mutex<Arc<CertifiedKey>>,
}

#[allow(deprecated)] // ring has no post-quantum key exchange, but it is small, and cross-builds with a plain C compiler.
pub(super) fn cryptography() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

fn parse(pem: &[u8]) -> Result<Arc<CertifiedKey>> {
    let chain: Vec<_> = CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>()?;
    ensure!(!chain.is_empty(), "it holds no certificate in PEM");
    let key = PrivateKeyDer::from_pem_slice(pem).context("it holds no private key in PEM")?;
    Ok(Arc::new(
        CertifiedKey::from_der(chain, key, &cryptography())
            .context("the key does not fit the certificate")?,
    ))
}

/// It is valid for centuries either way, since the clock may not be set yet.
fn self_signed() -> Result<Vec<u8>> {
    let host = super::host_name();
    let mut parameters =
        rcgen::CertificateParams::new([host.clone(), "localhost".into(), "127.0.0.1".into()])?;
    parameters.distinguished_name.push(rcgen::DnType::CommonName, host);
    let key = rcgen::KeyPair::generate()?;
    Ok((key.serialize_pem() + &parameters.self_signed(&key)?.pem()).into_bytes())
}

impl Certificate {
    /// A file that cannot be used is left alone, and one in memory stands in.
    pub(super) fn open(state_dir: Option<&Path>) -> Result<Self> {
        let (path, fresh) = (state_dir.map(|folder| folder.join("tls.pem")), self_signed()?);
        let load = |path: &Path| match stored::read(path)? {
            Some(pem) => parse(&pem).with_context(|| path.display().to_string()),
            None => stored::replace(path, &fresh).and_then(|()| parse(&fresh)),
        };
        let loaded = path.as_deref().and_then(|path| {
            load(path)
                .inspect_err(|error| tracing::error!("{error:#}; a temporary certificate is in use"))
                .ok()
        });
        Ok(Self { current: Mutex::new(loaded.map_or_else(|| parse(&fresh), Ok)?), path })
    }

    /// Takes a private key and its chain.
    pub(super) fn replace(&self, pem: &str) -> Result<()> {
        let key = parse(pem.as_bytes())?;
        self.path.iter().try_for_each(|path| stored::replace(path, pem.as_bytes()))?;
        *lock(&self.current) = key;
        Ok(())
    }

    pub(super) fn leaf(&self) -> Vec<u8> {
        lock(&self.current).cert.first().map(|leaf| leaf.to_vec()).unwrap_or_default()
    }
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(Arc::clone(&lock(&self.current)))
    }
}
