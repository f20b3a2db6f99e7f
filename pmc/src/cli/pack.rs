//! `pmc pack`: makes, inspects and loads pack profiles.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, Subcommand};
use orv3_common::address::Slot;
use orv3_common::modbus::Exception;
use orv3_common::pack::report::{Flags, PROFILE, REPORT, Report};
use orv3_common::pack::{PackProfile, Term, Wear};
use pmc_core::model::typed;
use serde_json::{Value, json};

use super::save::save;
use super::slots::{Slots, chosen_slots, parse_slot, parse_slots};
use crate::frontends::control::Client;
use crate::host::files::outputs;
use crate::host::terminal::{say, say_json};
use crate::service::pack::{self, FitOptions, Measurements, file};
use crate::service::registers::Failure;

const SAVING_POLLS: usize = 50;
const POLL_PERIOD: Duration = Duration::from_millis(100);

#[derive(Subcommand)]
pub(super) enum PackCommand {
    /// Make a profile from one cell's measurements, plot the fit, and say what the data is not good enough for
    Fit(Fit),
    /// Check a profile's file, and describe it
    Inspect { profile: PathBuf },
    /// Store a profile in BBUs
    Load(Load),
    /// Print the profile that a BBU uses, as a file
    Dump {
        /// The slot, 0 to 5
        #[arg(long, value_parser = parse_slot)]
        slot: Slot,
    },
}

#[derive(Args)]
pub(super) struct Fit {
    /// CSV files: a slow discharge or a resting curve, and discharges under load at several temperatures
    #[arg(required = true, value_name = "CSV")]
    files: Vec<PathBuf>,
    /// The profile to write
    #[arg(long, short, value_name = "FILE.toml")]
    output: PathBuf,
    /// The plot to write [default: the output, ending in .svg]
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Up to 16 characters [default: the output's name]
    #[arg(long)]
    name: Option<String>,
    /// The cell's capacity, such as 3Ah or 3000mAh, if a file gives the charge in percent
    #[arg(long, value_parser = parse_capacity)]
    capacity: Option<f64>,
    /// One cell's heat capacity in J/K, which is about its mass in grams
    #[arg(long, value_name = "J/K", default_value_t = 45.0)]
    heat_capacity: f32,
    /// From the pack's hottest cell to the inlet air with the fan running, in W/K. The default is the built-in
    /// profile's, so measure your own. 0 is always safe
    #[arg(long, value_name = "W/K", default_value_t = 0.07)]
    cooling: f32,
    /// Write no profile if there is any warning
    #[arg(long)]
    strict: bool,
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("where").required(true).args(["slot", "all"]))]
pub(super) struct Load {
    profile: PathBuf,
    /// The slots, 0 to 5, such as 2, 1,4 or 0-3
    #[arg(long, value_parser = parse_slots)]
    slot: Option<Slots>,
    /// Every BBU that is present. The first failure ends it
    #[arg(long)]
    all: bool,
}

fn parse_capacity(text: &str) -> Result<f64, &'static str> {
    // No cell holds a thousand ampere-hours, so a comma can only be a decimal one.
    match typed::quantity(&text.replace(',', "."), "Ah") {
        Some(amp_hours) if (0.3..=10.0).contains(&amp_hours) => Ok(amp_hours),
        _ => Err("write one cell's capacity, like 3Ah or 3000mAh"),
    }
}

impl PackCommand {
    pub(super) fn run(
        self,
        config: (&str, &Path),
        client: impl Fn() -> Result<Client>,
        json: bool,
    ) -> Result<()> {
        match self {
            Self::Fit(fit) => fit.run(config, json),
            Self::Inspect { profile } => {
                let profile = file::load(&profile)?;
                if json { say_json(&to_json(&profile)) } else { say(summary(&profile)) }
            }
            Self::Load(load) => load.run(&file::load(&load.profile)?, &client()?, json),
            Self::Dump { slot } => {
                let profile = read_profile(&client()?, slot).with_context(|| format!("slot {slot}"))?;
                if json { say_json(&to_json(&profile)) } else { say(file::to_text(&profile).trim_end()) }
            }
        }
    }
}

fn summary(profile: &PackProfile) -> String {
    format!(
        "Profile {} ({:08x}): {:.3} Ah a cell from 3.2 V to 4.0 V, and {:.1} mΩ in a pulse of 10 s at 25 °C",
        file::name_of(profile),
        profile.checksum(),
        profile.get(Term::Capacity),
        1e3 * profile.pulse_ohms(Wear::NEW)
    )
}

fn to_json(profile: &PackProfile) -> Value {
    let mut object =
        json!({ "name": file::name_of(profile), "checksum": format!("{:08x}", profile.checksum()) });
    for &term in Term::ALL {
        object[term.name()] = json!(file::value_of(profile, term));
    }
    let rounded = |value: f32| (f64::from(value) * 1e4).round() / 1e4;
    object["curve"] = profile.curve().map(|(level, volts)| json!([rounded(level), rounded(volts)])).collect();
    object["words"] = json!(profile.words[..]);
    object
}

impl Fit {
    fn options(&self) -> Result<FitOptions> {
        let name = match &self.name {
            Some(name) => name.clone(),
            None => {
                let stem = self.output.file_stem().unwrap_or_default().to_string_lossy();
                stem.chars().filter(char::is_ascii_graphic).take(PackProfile::NAME_BYTES).collect()
            }
        };
        file::check_name(&name).map_err(anyhow::Error::msg).context("--name")?;
        for (flag, term, value) in [
            ("--heat-capacity", Term::HeatCapacity, self.heat_capacity),
            ("--cooling", Term::Cooling, self.cooling),
        ] {
            let (least, most) = term.range();
            ensure!((least..=most).contains(&value), "{flag} must be from {least} to {most}");
        }
        Ok(FitOptions { name, heat_capacity: self.heat_capacity, cooling: self.cooling })
    }

    fn run(self, config: (&str, &Path), json: bool) -> Result<()> {
        let options = self.options()?;
        let plot = self.plot.clone().unwrap_or_else(|| self.output.with_extension("svg"));
        ensure!(
            plot.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("svg")),
            "a plot is SVG, so its name must end in .svg"
        );
        let mut inputs = vec![config];
        for file in &self.files {
            inputs.push(("a measurement", file));
        }
        outputs::check(&[&self.output, &plot], &inputs)?;

        let mut measurements = Measurements::default();
        for file in &self.files {
            measurements.add_file(file, self.capacity)?;
        }
        let fit = pack::fit(&measurements, &options).context("the data is not good enough for a profile")?;
        save(&plot, pack::plot(&fit)?.as_bytes(), &inputs)?;
        if self.strict && !fit.warnings.is_empty() {
            bail!("the data is not good enough: {}", fit.warnings.join("; "));
        }
        save(&self.output, file::to_text(&fit.profile).as_bytes(), &inputs)?;
        self.report(&fit, &plot, json)
    }

    fn report(&self, fit: &pack::Fit, plot: &Path, json: bool) -> Result<()> {
        let millivolts = |volts: f64| (volts * 1e4).round() / 10.0;
        if json {
            return say_json(&json!({
                "profile": to_json(&fit.profile),
                "curve_source": fit.curve_source,
                "curve_error_mv": millivolts(fit.curve_error_volts),
                "load_error_mv": fit.load_error_volts.map(millivolts),
                "warnings": fit.warnings,
            }));
        }
        say(summary(&fit.profile))?;
        say(format!(
            "The curve is from {}, within {} mV RMS",
            fit.curve_source,
            millivolts(fit.curve_error_volts)
        ))?;
        if let Some(error) = fit.load_error_volts {
            say(format!("Under load the fit is within {} mV RMS", millivolts(error)))?;
        }
        say(format!(
            "No cycler shows the heat, which is taken as {} J/K and {} W/K; see --heat-capacity and --cooling",
            self.heat_capacity, self.cooling
        ))?;
        for warning in &fit.warnings {
            say(format!("warning: {warning}"))?;
        }
        say(format!("Wrote {} and {}", self.output.display(), plot.display()))
    }
}

fn read_profile(client: &Client, slot: Slot) -> Result<PackProfile> {
    read_report(client, slot)?;
    let reading = client.read(slot, PROFILE)??;
    let words = reading.values.try_into().ok().context("its reply has the wrong length")?;
    Ok(PackProfile { words })
}

/// Fails for a unit without our report. Callers ask first, so that they never write to another vendor's
/// registers.
fn read_report(client: &Client, slot: Slot) -> Result<Report> {
    let report = match client.read(slot, REPORT)? {
        Ok(reading) => Report::decode(&reading.values),
        Err(Failure::Exception(_) | Failure::Refused(_)) => None,
        Err(failure) => return Err(failure.into()),
    };
    report.context(
        "it has no pack profile on Modbus: it is another vendor's, a V2 battery, or has older firmware",
    )
}

impl Load {
    fn run(&self, profile: &PackProfile, client: &Client, json: bool) -> Result<()> {
        let mut loaded = Vec::new();
        for slot in chosen_slots(client, self.slot.as_ref())? {
            load(profile, client, slot).with_context(|| format!("slot {slot}"))?;
            loaded.push(slot.get());
            if !json {
                say(format!("slot {slot}: stored {}", file::name_of(profile)))?;
            }
        }
        if json { say_json(&json!({ "name": file::name_of(profile), "slots": loaded })) } else { Ok(()) }
    }
}

fn load(profile: &PackProfile, client: &Client, slot: Slot) -> Result<()> {
    read_report(client, slot)?;
    match client.write(slot, PROFILE.first, &profile.words)? {
        Err(Failure::Exception(code)) if Exception(code) == Exception::BUSY => {
            bail!("it takes no profile during a discharge or an SOH test, or while its memory has failed")
        }
        outcome => outcome?,
    }
    for _ in 0..SAVING_POLLS {
        let flags = read_report(client, slot)?.flags;
        if !flags.contains(Flags::SAVING) {
            let is_stored = flags.contains(Flags::PROVISIONED) && read_profile(client, slot)? == *profile;
            ensure!(is_stored, "it reads back another profile");
            return Ok(());
        }
        std::thread::sleep(POLL_PERIOD);
    }
    bail!("it uses the profile, but cannot write it to its memory")
}
