//! Scenario files: a rack, and a timed list of commands.

use std::path::{Path, PathBuf};

use bbu_fw::Policy;
use orv3_common::time::Micros;
use pmc::toml_file::{FileError, TomlFile, Within};
use serde::Deserialize;

use crate::command::{Action, Command, parse_time};
use crate::setup::Setup;
use crate::setup::ShelfType;
use crate::{Cells, Parts};

/// Without a duration, a scenario runs this long past its last step.
const DEFAULT_TAIL: Micros = Micros::from_secs(1);
pub(crate) const HOLD_UP_VOLTS: std::ops::RangeInclusive<f64> = 40.0..=51.0;

#[derive(Clone, Copy, Default, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum PolicyName {
    #[default]
    Orv3,
    ReferenceDesign,
}

impl From<PolicyName> for Policy {
    fn from(name: PolicyName) -> Self {
        match name {
            PolicyName::Orv3 => Self::Orv3,
            PolicyName::ReferenceDesign => Self::ReferenceDesign,
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ScenarioFile {
    #[serde(default)]
    title: String,
    shelves: Option<Within<1, 8>>,
    #[serde(default)]
    shelf_type: ShelfType,
    seed: Option<u64>,
    duration: Option<String>,
    #[serde(default)]
    policy: PolicyName,
    #[serde(default)]
    pmc: bool,
    #[serde(default)]
    raised_output: bool,
    #[serde(default)]
    parts: Parts,
    first_test_hours: Option<Within<0, 2159>>,
    #[serde(default)]
    psu: PsuSection,
    #[serde(default)]
    cell: CellSection,
    step: Vec<StepSection>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section")]
struct CellSection {
    name: Option<String>,
    ocv: Option<PathBuf>,
    profile: Option<PathBuf>,
    provisioned: Option<bool>,
}

impl CellSection {
    /// Returns the files that it has read too. Their paths count from the scenario's folder.
    fn load(&self, file: &TomlFile, scenario: &Path) -> Result<(Cells, Vec<PathBuf>), FileError> {
        let beside = |path: &PathBuf| pmc::durable::folder_of(scenario).join(path);
        let curve = self.ocv.as_ref().map(beside);
        let profile = self.profile.as_ref().map(beside);
        let mut cells = Cells::default();
        if let Some(name) = &self.name {
            cells = name.parse().map_err(|error| file.error_at("cell.name", error))?;
        }
        if let Some(path) = &curve {
            cells =
                cells.with_curve(path).map_err(|error| file.error_at("cell.ocv", format!("{error:#}")))?;
        }
        if let Some(path) = &profile {
            if self.provisioned == Some(false) {
                return Err(file.error_at("cell.profile", "BBUs that are not provisioned have no profile"));
            }
            cells = cells.with_profile(path).map_err(|error| file.error_at("cell.profile", error))?;
        }
        if self.provisioned == Some(false) {
            cells = cells.unprovisioned();
        }
        Ok((cells, curve.into_iter().chain(profile).collect()))
    }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section")]
struct PsuSection {
    hold_up_ms: Option<Within<0, 1000>>,
    hold_up_v: Option<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a step with `at` and `do`")]
struct StepSection {
    at: Option<String>,
    r#do: String,
}

pub(crate) struct Scenario {
    pub(crate) title: String,
    pub(crate) shelf_type: ShelfType,
    pub(crate) setup: Setup,
    pub(crate) duration: Micros,
    pub(crate) steps: Vec<(Micros, Command)>,
    /// The other files that it names.
    pub(crate) cell_files: Vec<PathBuf>,
    file: TomlFile,
}

impl Scenario {
    pub(crate) fn load(path: &Path, shelf_type: Option<ShelfType>) -> Result<Self, FileError> {
        let example = path.to_str().and_then(super::examples::named).filter(|_| !path.is_file());
        let file =
            example.map_or_else(|| TomlFile::open(path), |text| Ok(TomlFile::from_text(path, text)))?;
        let written: ScenarioFile = file.parse()?;
        let (standard, shelf_type) = (Setup::default(), shelf_type.unwrap_or(written.shelf_type));
        if shelf_type == ShelfType::V2 && written.pmc {
            return Err(file.error_at("pmc", "a V2 shelf has no PMC in simulated time"));
        }
        if written.raised_output && !written.pmc {
            return Err(
                file.error_at("raised_output", "it is a setting of the PMCs, so it needs `pmc = true`")
            );
        }
        let (cells, cell_files) = written.cell.load(&file, path)?;
        let setup = Setup {
            cells,
            shelves: written.shelves.map_or(shelf_type.usual_shelves(), |shelves| shelves.0 as usize),
            seed: written.seed.unwrap_or(standard.seed),
            policy: written.policy.into(),
            pmc: written.pmc,
            raised_output: written.raised_output,
            parts: written.parts,
            first_test_hours: written.first_test_hours.map(|hours| hours.0 as u16),
            hold_up: written
                .psu
                .hold_up_ms
                .map_or(standard.hold_up, |millis| Micros::from_millis(millis.0.into())),
            hold_up_volts: written.psu.hold_up_v.unwrap_or(standard.hold_up_volts),
            ..standard
        };
        if !HOLD_UP_VOLTS.contains(&setup.hold_up_volts) {
            return Err(file.error_at("psu.hold_up_v", "must be from 40 to 51"));
        }

        let time = |key: &str, text: &str, earliest: Micros| match parse_time(text) {
            Ok(time) if time >= earliest => Ok(time),
            Ok(_) => Err(file.error_at(key, format!("`{text}` is before the step above it has ended"))),
            Err(error) => Err(file.error_at(key, error)),
        };
        let (mut steps, mut now) = (Vec::new(), Micros::ZERO);
        for (index, step) in written.step.iter().enumerate() {
            now = step.at.as_ref().map_or(Ok(now), |at| time(&format!("step[{index}].at"), at, now))?;
            let command = (step.r#do.parse::<Command>())
                .and_then(|command| command.check_shelf(setup.shelves).map(|()| command))
                .map_err(|error| file.error_at(&format!("step[{index}].do"), error))?;
            steps.push((now, command.clone()));
            if let Action::Advance(span) = command.action {
                now += span;
            }
        }
        let duration = match &written.duration {
            Some(text) => time("duration", text, Micros::ZERO)?,
            None => now + DEFAULT_TAIL,
        };
        if duration < now.max(Micros(1)) {
            return Err(file.error_at("duration", "it ends before the last step"));
        }
        Ok(Self {
            title: pmc::notation::printable(&written.title),
            shelf_type,
            setup,
            duration,
            steps,
            cell_files,
            file,
        })
    }

    /// Blames a step for something that went wrong while it ran.
    pub(crate) fn error_in_step(&self, index: usize, error: impl std::fmt::Display) -> FileError {
        self.file.error_at(&format!("step[{index}].do"), error)
    }
}
