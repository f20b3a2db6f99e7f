//! `pmc monitor`.

use anyhow::Result;
use clap::Args;
use pmc_core::model::text::{name_of, parse_integer};
use pmc_core::profile::Profile;

use crate::frontends::control::Client;
use crate::host::terminal::say;
use crate::service::traffic::{Bus, Decoded, Decoder};

/// A poll's reply has 65 values, which would bury the rest.
const LONGEST_MEANING: usize = 90;

#[derive(Args)]
pub(super) struct Monitor {
    /// Only these
    #[arg(long, value_enum, value_delimiter = ',')]
    bus: Vec<Bus>,
    /// Only frames to or from this Modbus address, such as 0x42
    #[arg(long, value_parser = parse_address)]
    address: Option<u8>,
    /// Stop after this many frames
    #[arg(long, short = 'n', value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Show every value of a long reply, and the bytes
    #[arg(long)]
    full: bool,
}

fn parse_address(text: &str) -> Result<u8, &'static str> {
    parse_integer(text).and_then(|number| number.try_into().ok()).ok_or("addresses are 0 to 255")
}

impl Monitor {
    pub(super) fn run(self, client: &Client, profile: &'static Profile, json: bool) -> Result<()> {
        let mut decoder = Decoder::new(profile);
        let mut left = self.count.unwrap_or(u64::MAX);
        client.traffic(|traffic| {
            for frame in decoder.take(&traffic) {
                if !self.wants(&frame) {
                    continue;
                }
                say(if json { serde_json::to_string(&frame)? } else { self.line(&frame) })?;
                left -= 1;
                if left == 0 {
                    return Ok(false);
                }
            }
            Ok(true)
        })
    }

    fn wants(&self, frame: &Decoded) -> bool {
        // A note that frames were missed has no bus, and is always shown.
        let Some(bus) = frame.bus else { return true };
        let bus_matches = self.bus.is_empty() || self.bus.contains(&bus);
        let address_matches = self.address.is_none() || self.address == frame.address;
        bus_matches && address_matches
    }

    fn line(&self, frame: &Decoded) -> String {
        let meaning = if self.full {
            format!("{}  [{}]", frame.meaning, frame.hex)
        } else if let Some((end, _)) = frame.meaning.char_indices().nth(LONGEST_MEANING) {
            format!("{}...", &frame.meaning[..end])
        } else {
            frame.meaning.clone()
        };
        let address = frame.address.map(|address| format!("{address:#04x}")).unwrap_or_default();
        let time = frame.time.split(['T', 'Z']).nth(1).unwrap_or_default();
        let arrow = if frame.sent { "->" } else { "<-" };
        format!("{time}  {:<9} {arrow} {address:<4}  {meaning}", name_of(frame.bus))
    }
}
