//! The keys of a profile's file. One that is left out keeps the value of the profile that this one is like.

use std::collections::BTreeMap;
use std::path::PathBuf;

use pmc_core::profile::{ModuleKind, Parity, Quantity, Tier};
use serde::Deserialize;

use crate::host::files::toml_file::Within;

pub(super) type Word = Within<0, 0xFFFF>;
type Address = Within<1, 255>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ProfileFile {
    pub(super) like: Option<String>,
    pub(super) rackmon_map: Option<PathBuf>,
    pub(super) title: Option<String>,
    pub(super) kind: Option<ModuleKind>,
    pub(super) baud: Option<Within<1200, 1_000_000>>,
    pub(super) parity: Option<Parity>,
    pub(super) slots: Option<Within<1, 6>>,
    pub(super) first_addresses: Option<Vec<Address>>,
    pub(super) probes: Option<Vec<Word>>,
    pub(super) mailbox: Option<bool>,
    pub(super) private_functions: Option<Vec<Within<1, 0x7F>>>,
    pub(super) unit_watts: Option<Within<100, 20_000>>,
    pub(super) design_load_w: Option<Word>,
    #[serde(default)]
    pub(super) without: Vec<String>,
    #[serde(default)]
    pub(super) pmm: PmmKeys,
    #[serde(default)]
    pub(super) registers: BTreeMap<String, RegisterKeys>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section")]
pub(super) struct PmmKeys {
    pub(super) first_address: Option<Within<1, 248>>,
    pub(super) shelf_type: Option<String>,
    pub(super) complete: Option<bool>,
    pub(super) summary: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as { at = 90, unit = \"mV\" }")]
pub(super) struct RegisterKeys {
    pub(super) at: Option<Word>,
    pub(super) length: Option<Within<1, 125>>,
    pub(super) about: Option<String>,
    pub(super) format: Option<FormatName>,
    pub(super) unit: Option<String>,
    pub(super) scale: Option<f64>,
    pub(super) fraction_bits: Option<Within<0, 31>>,
    pub(super) offset: Option<f64>,
    pub(super) signed: Option<bool>,
    /// By the bit's number. An empty name removes one.
    pub(super) bits: Option<BTreeMap<String, String>>,
    pub(super) means: Option<String>,
    pub(super) same_bits: Option<Word>,
    pub(super) reading: Option<Quantity>,
    pub(super) cell: Option<bool>,
    pub(super) faults: Option<Word>,
    pub(super) failures: Option<Word>,
    pub(super) no_mains: Option<Word>,
    pub(super) writable: Option<bool>,
    pub(super) range: Option<Vec<Word>>,
    pub(super) refresh: Option<Tier>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum FormatName {
    Number,
    Text,
    Flags,
    Raw,
}
