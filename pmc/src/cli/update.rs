//! `pmc update`.

use std::path::PathBuf;
use std::sync::Mutex;

use anyhow::{Context, Result, anyhow, ensure};
use clap::builder::PossibleValuesParser;
use clap::{Args, ValueEnum};
use indicatif::{ProgressBar, ProgressStyle};
use orv3_common::address::Slot;
use orv3_common::image::Failure;
use pmc_core::gate::Line;
use pmc_core::profile::Profile;
use pmc_core::update::{Device, MAX_VENDOR_FILE_LEN, Progress, VENDORS, Vendor};

use super::slots::{Slots, chosen_slots, parse_slots};
use crate::frontends::control::Client;
use crate::host::config::Config;
use crate::host::devices::direct_line::DirectLine;
use crate::host::files::image::{Image, read_file};
use crate::host::lock::lock;
use crate::host::terminal::{say, say_json};
use crate::service::update::{self, Order};

#[derive(Args)]
#[command(group = clap::ArgGroup::new("where").required(true).args(["slot", "all", "pmm"]))]
pub(super) struct Update {
    /// One of our signed images, or with --vendor a vendor's file
    image: PathBuf,
    /// The slots, 0 to 5, such as 2, 1,4 or 0-3
    #[arg(long, value_parser = parse_slots)]
    slot: Option<Slots>,
    /// Every module that is present, one after another. The first failure ends it
    #[arg(long)]
    all: bool,
    /// The vendor's PMM on [bbu_bus]. The daemon must be stopped
    #[arg(long, requires = "vendor")]
    pmm: bool,
    /// Send the file as it is, in the way that this vendor's bootloader takes it
    #[arg(long, value_name = "NAME", value_parser = vendor_names())]
    vendor: Option<String>,
    /// What to do if a vendor's file ends in part of a block. By default it is refused
    #[arg(long, value_name = "HOW", requires = "vendor")]
    last_block: Option<LastBlock>,
    /// Go ahead even if the other BBUs could not carry the load meanwhile, or the unit names another maker
    #[arg(long)]
    force: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum LastBlock {
    /// Fill it with 0xFF
    Pad,
    /// Leave it out, as rackmon's updaters do
    Drop,
}

fn vendor_names() -> PossibleValuesParser {
    PossibleValuesParser::new(VENDORS.iter().map(|vendor| vendor.name))
}

impl Update {
    pub(super) fn run(self, config: &Config, json: bool) -> Result<()> {
        let client = Client::new(config.control_socket());
        let profile = config.profile();
        let Some(vendor) = self.vendor.as_ref().and_then(|name| Vendor::named(&name.to_lowercase())) else {
            Device::check_has_mailbox(profile)?;
            let image = self.load_image(profile, &client)?;
            let order = self.order(&client)?;
            let display = Display::new(json)?;
            return display.finish(client.update(&image, order, &|progress| display.show(progress)));
        };
        vendor.check_device(if self.pmm { Device::Pmm } else { Device::in_slots_of(profile)? })?;
        let file = self.load_vendor_file(vendor)?;
        if self.pmm {
            return self.update_pmm(config, &client, vendor, &file, json);
        }
        let order = self.order(&client)?;
        let display = Display::new(json)?;
        display.finish(client.update_vendor(vendor, &file, order, &|progress| display.show(progress)))
    }

    fn order(&self, client: &Client) -> Result<Order> {
        let slots = chosen_slots(client, self.slot.as_ref())?.into_iter().map(Slot::get).collect();
        Ok(Order { slots, force: self.force })
    }

    fn load_image(&self, profile: &Profile, client: &Client) -> Result<Image> {
        match Image::load(&self.image) {
            Err(error) if error.downcast_ref() == Some(&Failure::NotAnImage) => {
                let Ok(device) = Device::in_slots_of(profile) else { return Err(error) };
                Err(anyhow!("{error:#}; a vendor's file needs {}", self.vendor_hint(device, profile, client)))
            }
            outcome => outcome,
        }
    }

    /// Names the option, and its value for the first of the chosen units whose maker is known.
    fn vendor_hint(&self, device: Device, profile: &Profile, client: &Client) -> String {
        let units = client.status().map(|status| status.slots).unwrap_or_default();
        for unit in units {
            if self.slot.as_ref().is_none_or(|given| given.0.iter().any(|slot| slot.get() == unit.slot))
                && let Some(maker) = &unit.manufacturer
                && let Some(names) = Vendor::suggest(device, maker, profile.name)
            {
                return format!("--vendor, and the maker of slot {}, {maker}, suggests {names}", unit.slot);
            }
        }
        format!("--vendor with one of {}", Vendor::names_for(device))
    }

    fn load_vendor_file(&self, vendor: &Vendor) -> Result<Vec<u8>> {
        let mut file = read_file(&self.image, MAX_VENDOR_FILE_LEN)?;
        // A longer file has not been read to its end, and must not be cut to fit.
        if file.len() <= MAX_VENDOR_FILE_LEN {
            match self.last_block {
                Some(LastBlock::Pad) => vendor.pad_last_block(&mut file),
                Some(LastBlock::Drop) => vendor.drop_last_block(&mut file),
                None => {}
            }
        }
        vendor.check_length(file.len()).with_context(|| self.image.display().to_string())?;
        Ok(file)
    }

    fn update_pmm(
        &self,
        config: &Config,
        client: &Client,
        vendor: &'static Vendor,
        file: &[u8],
        json: bool,
    ) -> Result<()> {
        let serial = config.bbu_bus.as_ref().context("a PMM is reached on [bbu_bus], which is missing")?;
        // A tty's lock would show the daemon too, but a device server has none.
        ensure!(client.is_stopped(), "--pmm needs the line to itself; stop the daemon first");
        ensure!(
            !config.shelf().has_address_pins,
            "--pmm reads no address pins; give it a configuration with shelf.rack_address instead"
        );
        let line = DirectLine::open(Line::Bbu, serial)?;
        let display = Display::new(json)?;
        let show = |progress| display.show(progress);
        display.finish(update::run_on_pmm(
            line,
            config.profile(),
            config.rack_address(),
            vendor,
            file,
            self.force,
            &show,
        ))
    }
}

/// A bar on standard error, and a line or a JSON object for each unit that has been updated.
struct Display {
    bar: ProgressBar,
    json: bool,
    updated: Mutex<Vec<Progress>>,
}

impl Display {
    fn new(json: bool) -> Result<Self> {
        let style = ProgressStyle::with_template("{msg:21} {wide_bar} {percent:>3} % {elapsed:>4}")?;
        Ok(Self { bar: ProgressBar::no_length().with_style(style), json, updated: Mutex::default() })
    }

    fn show(&self, progress: Progress) {
        let bar = &self.bar;
        let name = |slot: Option<u8>| slot.map_or("PMM".into(), |slot| format!("slot {slot}"));
        match progress {
            Progress::Sending { slot, sent, total } => {
                bar.set_message(format!("{}: sending", name(slot)));
                bar.set_length(total as u64);
                bar.set_position(sent as u64);
            }
            Progress::Waiting { slot, step } => bar.set_message(format!("{}: {}", name(slot), step.words())),
            Progress::Updated { .. } if self.json => lock(&self.updated).push(progress),
            Progress::Updated { slot, from, to, seconds } => {
                bar.suspend(|| {
                    say(format!("{}: updated from {from} to {to} in {seconds} s", name(slot))).ok()
                });
                bar.reset_elapsed();
            }
        }
    }

    fn finish(&self, outcome: Result<()>) -> Result<()> {
        self.bar.finish_and_clear();
        if self.json {
            say_json(&*lock(&self.updated))?;
        }
        outcome
    }
}
