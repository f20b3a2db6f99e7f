//! The stores keep and compare secrets only as digests, so neither memory nor timing gives one away.

use orv3_common::image::Sha512;

pub(crate) type Digest = [u8; 64];

pub(crate) fn digest(parts: &[&str]) -> Digest {
    let mut hasher = Sha512::new();
    for part in parts {
        hasher = hasher.updated(part.as_bytes()).updated(&[0]);
    }
    hasher.finalize()
}
