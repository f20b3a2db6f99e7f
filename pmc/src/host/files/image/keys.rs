//! Key files: TOML, with the secret in one and only the public key in the other.

use std::path::Path;

use anyhow::{Context, Result};
use orv3_common::image::public_key;
use serde::Deserialize;

use super::Image;
use crate::host::files::toml_file::{TomlFile, Within};

#[derive(Clone)]
pub struct Key {
    /// Images that it signs say so.
    pub development: bool,
    pub public: [u8; 32],
    secret: Option<[u8; 32]>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    #[expect(dead_code, reason = "there is one format so far")]
    format: Within<1, 1>,
    development: bool,
    public: String,
    secret: Option<String>,
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn from_hex(text: &str) -> Option<[u8; 32]> {
    let digits: Vec<u8> =
        text.chars().map(|c| c.to_digit(16).map(|digit| digit as u8)).collect::<Option<_>>()?;
    let (pairs, []) = digits.as_chunks() else { return None };
    pairs.iter().map(|[high, low]| high << 4 | low).collect::<Vec<u8>>().try_into().ok()
}

impl Key {
    pub fn generate(development: bool) -> Result<Self> {
        let secret = crate::host::random::random()?;
        Ok(Self { development, public: public_key(&secret), secret: Some(secret) })
    }

    pub fn load(path: &Path) -> Result<Self> {
        let file = TomlFile::open(path)?;
        let written: Written = file.parse()?;
        let bytes =
            |key, text| from_hex(text).ok_or_else(|| file.error_at(key, "expected 64 hexadecimal digits"));
        let public = bytes("public", &written.public)?;
        let secret = written.secret.as_deref().map(|text| bytes("secret", text)).transpose()?;
        if secret.is_some_and(|secret| public_key(&secret) != public) {
            return Err(file.error_at("secret", "it does not belong to the public key").into());
        }
        Ok(Self { development: written.development, public, secret })
    }

    pub fn public_file(&self) -> String {
        let purpose = if self.development { "FOR DEVELOPMENT ONLY" } else { "for releases" };
        format!(
            "# A key for BBU firmware, {purpose}.\nformat = 1\ndevelopment = {}\npublic = \"{}\"\n",
            self.development,
            hex(&self.public)
        )
    }

    pub fn secret_file(&self) -> String {
        let secret = self.secret.map(|secret| format!("secret = \"{}\"\n", hex(&secret)));
        self.public_file() + &secret.unwrap_or_default()
    }

    pub fn sign(&self, mut image: Image) -> Result<Image> {
        image.header.sign(
            &self.secret.context("this is a public key; signing needs the secret one")?,
            self.development,
        );
        Ok(image)
    }
}
