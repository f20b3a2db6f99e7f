//! The mailbox profiles: how each vendor's bootloader takes a file. The names are those of rackmon's updater.

use std::fmt;

use anyhow::{Result, bail, ensure};

use crate::profile::{Link, ModuleKind, Profile};

/// The largest real file that is known has 410 kB.
pub const MAX_VENDOR_FILE_LEN: usize = 1024 * 1024;
/// What erased flash reads as.
const PADDING: u8 = 0xFF;

/// What a mailbox profile is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Device {
    Bbu,
    Cbu,
    Pmm,
}

/// How the sender knows that the unit can take the next block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pacing {
    /// A fixed time has passed.
    Pause,
    /// The status says that the block is accepted.
    Status,
}

/// What frees a unit from an earlier update that was left unfinished.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recovery {
    /// It needs nothing: entering boot mode starts afresh.
    None,
    /// Verify, leave boot mode, and unlock again.
    Leave,
    /// The same, with 0 written to the verify register before leaving.
    ClearAndLeave,
}

/// One mailbox profile.
#[derive(Debug)]
pub struct Vendor {
    pub name: &'static str,
    pub device: Device,
    pub block_len: usize,
    pub pacing: Pacing,
    pub recovery: Recovery,
    /// What its units give as their maker.
    pub makers: &'static [&'static str],
    /// The shelf profile for which it is suggested, where a maker has two.
    usual_in: Option<&'static str>,
}

const fn row(
    name: &'static str,
    device: Device,
    block_len: usize,
    pacing: Pacing,
    recovery: Recovery,
    makers: &'static [&'static str],
) -> Vendor {
    Vendor { name, device, block_len, pacing, recovery, makers, usual_in: None }
}

pub static VENDORS: [Vendor; 7] = [
    row("delta", Device::Bbu, 64, Pacing::Status, Recovery::None, &["Delta"]),
    row("panasonic", Device::Bbu, 96, Pacing::Pause, Recovery::None, &["Panasonic", "ARTESYN"])
        .usual_in("orv3-bbu"),
    row("hpr_panasonic", Device::Bbu, 96, Pacing::Pause, Recovery::ClearAndLeave, &["Panasonic"])
        .usual_in("hpr-bbu"),
    row("delta_cbu", Device::Cbu, 64, Pacing::Pause, Recovery::None, &["Delta"]),
    row("hpr_pmm_panasonic", Device::Pmm, 68, Pacing::Status, Recovery::None, &["Panasonic"]),
    row("hpr_pmm_delta", Device::Pmm, 68, Pacing::Status, Recovery::Leave, &["Delta"]),
    row("hpr_pmm_aei", Device::Pmm, 68, Pacing::Status, Recovery::Leave, &["ARTESYN"]),
];

impl Device {
    pub fn check_has_mailbox(profile: &Profile) -> Result<()> {
        let noun = profile.kind.noun();
        ensure!(
            profile.capabilities.has_mailbox,
            "a {noun} of the profile {} has no update mailbox; use its vendor's own updater, which passes through \
             the gate",
            profile.name
        );
        Ok(())
    }

    /// The kind of module in a shelf's slots. Fails if no mailbox profile is for that kind.
    pub fn in_slots_of(profile: &Profile) -> Result<Self> {
        Self::check_has_mailbox(profile)?;
        match (profile.kind, profile.link) {
            (ModuleKind::Battery, Link::Modbus(_)) => Ok(Self::Bbu),
            (ModuleKind::Capacitor, Link::Modbus(_)) => Ok(Self::Cbu),
            _ => bail!("no vendor's mailbox is known for the modules of the profile {}", profile.name),
        }
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bbu => "BBU",
            Self::Cbu => "CBU",
            Self::Pmm => "PMM",
        })
    }
}

impl Vendor {
    const fn usual_in(self, profile: &'static str) -> Self {
        Self { usual_in: Some(profile), ..self }
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        VENDORS.iter().find(|vendor| vendor.name == name)
    }

    /// The mailbox profiles that a maker's name suggests, such as "delta" or "panasonic or hpr_panasonic".
    pub fn suggest(device: Device, maker: &str, shelf_profile: &str) -> Option<String> {
        let mut names = Vec::new();
        for vendor in &VENDORS {
            if vendor.device != device || !vendor.is_for_maker(maker) {
                continue;
            }
            if vendor.usual_in == Some(shelf_profile) {
                return Some(vendor.name.into());
            }
            names.push(vendor.name);
        }
        if names.is_empty() { None } else { Some(names.join(" or ")) }
    }

    /// The names of the mailbox profiles for a kind of device, with commas between them.
    pub fn names_for(device: Device) -> String {
        let mut names = Vec::new();
        for vendor in &VENDORS {
            if vendor.device == device {
                names.push(vendor.name);
            }
        }
        names.join(", ")
    }

    pub(super) fn is_for_maker(&self, maker: &str) -> bool {
        let maker = maker.trim().to_ascii_lowercase();
        self.makers.iter().any(|known| maker.starts_with(&known.to_ascii_lowercase()))
    }

    pub fn check_device(&self, device: Device) -> Result<()> {
        if self.device == device {
            return Ok(());
        }
        let name = self.name;
        if self.device == Device::Pmm {
            bail!("--vendor {name} is for a PMM, which is in no slot; use --pmm");
        }
        bail!("--vendor {name} is for a {}; a {device} takes {}", self.device, Self::names_for(device))
    }

    /// Fills the last block, if it is short.
    pub fn pad_last_block(&self, file: &mut Vec<u8>) {
        file.resize(file.len().next_multiple_of(self.block_len), PADDING);
    }

    /// Removes the last block, if it is short.
    pub fn drop_last_block(&self, file: &mut Vec<u8>) {
        file.truncate(file.len() - file.len() % self.block_len);
    }

    /// Fails unless the file is a whole number of blocks, within the bound.
    pub fn check_length(&self, length: usize) -> Result<()> {
        ensure!(length > 0, "the file is empty");
        ensure!(length <= MAX_VENDOR_FILE_LEN, "a vendor's file can have at most 1 MiB");
        let rest = length % self.block_len;
        ensure!(
            rest == 0,
            "{} sends blocks of {} bytes, and the file's last has only {rest}; if the file and the vendor are \
             right, add --last-block pad or --last-block drop",
            self.name,
            self.block_len
        );
        Ok(())
    }
}
