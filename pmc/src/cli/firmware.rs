//! `pmc image`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use orv3_common::image::{MAX_CODE_LEN, Trust};

use super::save::save;
use crate::host::files::durable;
use crate::host::files::image::{Image, Key, hex, read_file};
use crate::host::terminal::{say, say_json};

#[derive(Subcommand)]
pub(super) enum ImageCommand {
    /// Make a signing key, and beside it its public half as FILE.pub
    Keygen {
        file: PathBuf,
        /// Mark the key, and all that it signs, as not for release
        #[arg(long)]
        development: bool,
    },
    /// Make an image of raw code
    Pack {
        code: PathBuf,
        /// The board that it was built for, such as stm32g474
        #[arg(long)]
        board: String,
        /// What register 56 is to read: up to 8 characters
        #[arg(long)]
        version: String,
        /// Sign it too
        #[arg(long, value_name = "FILE")]
        key: Option<PathBuf>,
        #[arg(long, short, value_name = "IMAGE")]
        output: PathBuf,
    },
    /// Sign an image
    Sign {
        image: PathBuf,
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        /// By default the image is replaced
        #[arg(long, short, value_name = "IMAGE")]
        output: Option<PathBuf>,
    },
    /// Check that an image is whole, and say what it is
    Inspect {
        image: PathBuf,
        /// Check its signature against this key too
        #[arg(long, value_name = "FILE")]
        key: Option<PathBuf>,
    },
    /// Make what a programmer writes into the first slot of a new unit
    Factory {
        image: PathBuf,
        #[arg(long, short, value_name = "FILE")]
        output: PathBuf,
    },
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

impl ImageCommand {
    pub(super) fn run(self, config: (&str, &Path), json: bool) -> Result<()> {
        match self {
            Self::Keygen { file, development } => keygen(&file, development),
            Self::Pack { code, board, version, key, output } => {
                let mut image = Image::pack(&board, &version, read_file(&code, MAX_CODE_LEN)?)?;
                let mut inputs = vec![config, ("the code", &code)];
                if let Some(key) = &key {
                    image = Key::load(key)?.sign(image)?;
                    inputs.push(("the signing key", key));
                }
                save(&output, &image.to_file(), &inputs)
            }
            Self::Sign { image, key, output } => {
                let signed = Key::load(&key)?.sign(Image::load(&image)?)?;
                // The image may be replaced: the signed one holds all of its code.
                save(&output.unwrap_or(image), &signed.to_file(), &[config, ("the signing key", &key)])
            }
            Self::Inspect { image, key } => inspect(&image, key.as_deref(), json),
            Self::Factory { image: source, output } => {
                let image = Image::load(&source)?;
                ensure!(
                    image.header.signer().is_some(),
                    "the image is not signed, so no bootloader would run it"
                );
                save(&output, &image.to_slot(), &[config, ("the image", &source)])
            }
        }
    }
}

fn keygen(file: &Path, development: bool) -> Result<()> {
    let key = Key::generate(development)?;
    let public = with_suffix(file, ".pub");
    ensure!(!public.exists(), "{} exists already", public.display());
    // A key that is overwritten is lost, and with it every unit's way to an update.
    durable::create(file, key.secret_file().as_bytes(), durable::PRIVATE)
        .with_context(|| format!("cannot make {}", file.display()))?;
    save(&public, key.public_file().as_bytes(), &[])
}

fn inspect(path: &Path, key: Option<&Path>, json: bool) -> Result<()> {
    let image = Image::load(path)?;
    let header = &image.header;
    if let Some(key) = key {
        let trust = Trust { board: header.board(), key: Key::load(key)?.public };
        header.check(&trust).with_context(|| path.display().to_string())?;
    }
    let signer = header.signer().map(|signer| hex(&signer));
    if json {
        return say_json(&serde_json::json!({
            "board": image.board(),
            "version": image.version(),
            "code_bytes": header.code_len(),
            "signer": signer,
            "development": header.is_development(),
            "signature_checked": key.is_some(),
        }));
    }
    let signature = match signer {
        Some(signer) => {
            let kind = if header.is_development() { "DEVELOPMENT key" } else { "key" };
            let checked =
                if key.is_some() { "and the signature is right" } else { "which --key would check" };
            format!("signed with the {kind} {signer}, {checked}")
        }
        None => "not signed".into(),
    };
    say(format!(
        "Version {} for {}, with {} bytes of code; {signature}",
        image.version(),
        image.board(),
        header.code_len()
    ))
}
