//! Key files: TOML, with the secret in one and only the public key in the other.

use std::path::Path;

use anyhow::{Context, Result};
use orv3_common::image::public_key;
use serde::Deserialize;

use super::file::Image;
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
struct KeyFile {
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
    let mut bytes = [0; 32];
    let mut digits = text.chars();
    for byte in &mut bytes {
        let high = digits.next()?.to_digit(16)?;
        let low = digits.next()?.to_digit(16)?;
        *byte = (high << 4 | low) as u8;
    }
    if digits.next().is_some() {
        return None;
    }
    Some(bytes)
}

impl Key {
    pub fn generate(development: bool) -> Result<Self> {
        let secret = crate::host::random::random()?;
        Ok(Self { development, public: public_key(&secret), secret: Some(secret) })
    }

    pub fn load(path: &Path) -> Result<Self> {
        let file = TomlFile::open(path)?;
        let fields: KeyFile = file.parse()?;
        let bytes =
            |key, text| from_hex(text).ok_or_else(|| file.error_at(key, "expected 64 hexadecimal digits"));
        let public = bytes("public", &fields.public)?;
        let secret = match &fields.secret {
            Some(text) => Some(bytes("secret", text)?),
            None => None,
        };
        if secret.is_some_and(|secret| public_key(&secret) != public) {
            return Err(file.error_at("secret", "it does not belong to the public key").into());
        }
        Ok(Self { development: fields.development, public, secret })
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
        let mut text = self.public_file();
        if let Some(secret) = self.secret {
            text += &format!("secret = \"{}\"\n", hex(&secret));
        }
        text
    }

    pub fn sign(&self, mut image: Image) -> Result<Image> {
        let secret = self.secret.context("this is a public key; signing needs the secret one")?;
        image.header.sign(&secret, self.development);
        Ok(image)
    }
}
