//! The firmware image. `docs/firmware-update.md` describes its format.
//!
//! An image is a header and the code. The header is a manifest, which holds the
//! code's digest, and an Ed25519 signature of that manifest. For the journey over
//! Modbus both are cut into numbered [`records`].

pub mod records;

pub use salty::Sha512;
use salty::{Keypair, PublicKey, Signature};

/// The manifest and its signature.
pub const HEADER_LEN: usize = MANIFEST_LEN + SIGNATURE_LEN;
/// The most code that an image can hold.
pub const MAX_CODE_LEN: usize = 96 * 1024;

const MAGIC: [u8; 4] = *b"OBFW";
const FORMAT: u8 = 1;
const MANIFEST_LEN: usize = 128;
const SIGNATURE_LEN: usize = 64;
const DEVELOPMENT_FLAG: u8 = 1;
// Where each field of the manifest starts.
const FORMAT_AT: usize = 4;
const FLAGS_AT: usize = 5;
const LENGTH_AT: usize = 8;
const BOARD_AT: usize = 12;
const VERSION_AT: usize = 28;
const SIGNER_AT: usize = 36;
const DIGEST_AT: usize = 64;

macro_rules! failures {
    ($($code:literal $name:ident $text:literal,)*) => {
        /// Why an update did not succeed. The numbers are those of the failure register.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
        #[non_exhaustive]
        pub enum Failure {
            $(#[doc = $text] #[error($text)] $name = $code,)*
        }

        impl Failure {
            /// `None` for 0, and for a number of a later release.
            pub const fn from_code(code: u16) -> Option<Self> {
                match code { $($code => Some(Self::$name),)* _ => None }
            }
        }
    };
}

failures! {
    1 NotAnImage "it is not a firmware image",
    2 LaterFormat "the image has a format that this release does not know",
    3 WrongBoard "the image is for another board",
    4 Unsigned "the image is not signed",
    5 UnknownSigner "the image is signed with a key that the unit does not trust",
    6 BadSignature "the image's signature is wrong",
    7 TooLarge "the image holds no code, or over 96 KiB",
    8 MissingBlock "part of the image is missing or out of order",
    9 Truncated "the image is cut short",
    10 Corrupt "the image's code does not match its digest",
    11 Flash "the unit's flash failed",
    12 Outage "the unit had to discharge",
    13 Abandoned "the updater went away",
}

/// What a unit asks of an image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trust {
    /// The board's name, padded with NUL.
    pub board: [u8; 16],
    /// The Ed25519 public key.
    pub key: [u8; 32],
}

/// The public key that belongs to a secret one.
pub fn public_key(secret: &[u8; 32]) -> [u8; 32] {
    Keypair::from(secret).public.to_bytes()
}

/// An image's first bytes, whose magic, format and length have been checked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header([u8; HEADER_LEN]);

impl Header {
    /// An unsigned header for this code. The two names are padded with NUL.
    pub fn new(board: [u8; 16], version: [u8; 8], code: &[u8]) -> Result<Self, Failure> {
        let mut header = Self([0; HEADER_LEN]);
        header.put(0, &MAGIC);
        header.put(FORMAT_AT, &[FORMAT]);
        header.put(LENGTH_AT, &u32::try_from(code.len()).unwrap_or(u32::MAX).to_le_bytes());
        header.put(BOARD_AT, &board);
        header.put(VERSION_AT, &version);
        header.put(DIGEST_AT, &Sha512::new().updated(code).finalize());
        Self::parse(header.0)
    }

    /// Checks the magic, the format and the length. The signature is left to [`Header::check`].
    pub fn parse(bytes: [u8; HEADER_LEN]) -> Result<Self, Failure> {
        let header = Self(bytes);
        if header.field(0) != MAGIC {
            return Err(Failure::NotAnImage);
        }
        if header.0[FORMAT_AT] != FORMAT {
            return Err(Failure::LaterFormat);
        }
        if !(1..=MAX_CODE_LEN).contains(&header.code_len()) {
            return Err(Failure::TooLarge);
        }
        Ok(header)
    }

    /// Signs it, in place of any signature that it had.
    pub fn sign(&mut self, secret: &[u8; 32], development: bool) {
        let keys = Keypair::from(secret);
        self.put(FLAGS_AT, &[if development { DEVELOPMENT_FLAG } else { 0 }]);
        self.put(SIGNER_AT, &keys.public.as_bytes()[..8]);
        self.put(MANIFEST_LEN, &keys.sign(&self.0[..MANIFEST_LEN]).to_bytes());
    }

    /// Whether a unit may run the code that matches it.
    #[inline(never)]
    pub fn check(&self, trust: &Trust) -> Result<(), Failure> {
        if self.board() != trust.board {
            return Err(Failure::WrongBoard);
        }
        let signer = self.signer().ok_or(Failure::Unsigned)?;
        if !trust.key.starts_with(&signer) {
            return Err(Failure::UnknownSigner);
        }
        let signature = Signature::from(&self.field::<SIGNATURE_LEN>(MANIFEST_LEN));
        let key = PublicKey::try_from(&trust.key).map_err(|_| Failure::BadSignature)?;
        key.verify(&self.0[..MANIFEST_LEN], &signature).map_err(|_| Failure::BadSignature)
    }

    /// Whether `hasher` was fed this header's code.
    pub fn check_digest(&self, hasher: Sha512) -> Result<(), Failure> {
        if hasher.finalize() == self.field(DIGEST_AT) { Ok(()) } else { Err(Failure::Corrupt) }
    }

    /// As it is stored and sent.
    pub const fn as_bytes(&self) -> &[u8; HEADER_LEN] {
        &self.0
    }

    /// How many bytes of code follow.
    pub fn code_len(&self) -> usize {
        u32::from_le_bytes(self.field(LENGTH_AT)) as usize
    }

    /// The board that it is for.
    pub fn board(&self) -> [u8; 16] {
        self.field(BOARD_AT)
    }

    /// What register 56 reads while it runs.
    pub fn version(&self) -> [u8; 8] {
        self.field(VERSION_AT)
    }

    /// The first bytes of the public key that it claims to be signed with.
    pub fn signer(&self) -> Option<[u8; 8]> {
        let signer = self.field(SIGNER_AT);
        if signer == [0; 8] { None } else { Some(signer) }
    }

    /// Whether that key is marked as one for development.
    pub const fn is_development(&self) -> bool {
        self.0[FLAGS_AT] & DEVELOPMENT_FLAG != 0
    }

    fn field<const N: usize>(&self, at: usize) -> [u8; N] {
        core::array::from_fn(|index| self.0[at + index])
    }

    fn put(&mut self, at: usize, bytes: &[u8]) {
        self.0[at..at + bytes.len()].copy_from_slice(bytes);
    }
}

/// How an image lies in one of a unit's two flash slots.
pub mod slot {
    /// Where the code starts. The header is at 0.
    pub const CODE_AT: u32 = 512;
    /// A slot's size, in whole pages of 2 KiB.
    pub const LEN: u32 = 98 * 1024;

    /// Eight bytes that are written once, after the image, to say how far it has got.
    #[derive(Clone, Copy, Debug)]
    pub enum Mark {
        /// It is whole, and has this place in the order of updates.
        Sequence = 256,
        /// The bootloader has started it.
        Tried = 264,
        /// It has proved itself.
        Confirmed = 272,
        /// It failed its trial, or its check.
        Rejected = 280,
    }

    /// What every mark but the first holds.
    pub const SET: [u8; 8] = mark(0x4B4F_4B4F);

    /// A mark that holds `number`. Half of one, or garbage, is not mistaken for it.
    pub const fn mark(number: u32) -> [u8; 8] {
        ((!number as u64) << 32 | number as u64).to_le_bytes()
    }
}
