//! Scenario files: a rack, a timed list of commands, and what must hold.

use std::path::{Path, PathBuf};

use bbu_fw::Policy;
use orv3_common::address::Slot;
use orv3_common::time::Micros;
use pmc::host::files::toml_file::{FileError, TomlFile, Within};
use serde::Deserialize;

use super::assertions::{self, Assertion, Shape};
use crate::command::{Action, Command, parse_time};
use crate::setup::{Setup, ShelfType, ShelfTypes};
use crate::{Cells, Parts};

/// Without a duration, a scenario runs this long past the last time that a step or an assertion names.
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
    shelf_type: ShelfTypes,
    #[serde(default)]
    psus: bool,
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
    #[serde(default)]
    assert: Vec<assertions::Section>,
}

impl ScenarioFile {
    fn setup(&self, types: &ShelfTypes, cells: Cells) -> Setup {
        let standard = Setup::default();
        Setup {
            cells,
            shelves: self.shelves.map_or(types.usual_shelves(), |shelves| shelves.0 as usize),
            seed: self.seed.unwrap_or(standard.seed),
            policy: self.policy.into(),
            pmc: self.pmc,
            generations: types.generations.clone(),
            psus: self.psus,
            raised_output: self.raised_output,
            parts: self.parts,
            first_test_hours: self.first_test_hours.map(|hours| hours.0 as u16),
            hold_up: self
                .psu
                .hold_up_ms
                .map_or(standard.hold_up, |millis| Micros::from_millis(millis.0.into())),
            hold_up_volts: self.psu.hold_up_v.unwrap_or(standard.hold_up_volts),
            ..standard
        }
    }

    /// Returns each command with its time, and the time at which the last has ended.
    fn steps(&self, file: &TomlFile, shelves: usize) -> Result<(Vec<(Micros, Command)>, Micros), FileError> {
        let mut steps = Vec::new();
        let mut now = Micros::ZERO;
        for (index, step) in self.step.iter().enumerate() {
            if let Some(text) = &step.at {
                let key = format!("step[{index}].at");
                let time = parse_time(text).map_err(|error| file.error_at(&key, error))?;
                if time < now {
                    return Err(
                        file.error_at(&key, format!("`{text}` is before the step above it has ended"))
                    );
                }
                now = time;
            }
            let blame = |error| file.error_at(&format!("step[{index}].do"), error);
            let command: Command = step.r#do.parse().map_err(blame)?;
            command.check_shelf(shelves).map_err(blame)?;
            steps.push((now, command.clone()));
            if let Action::Advance(span) = command.action {
                now += span;
            }
        }
        Ok((steps, now))
    }

    fn duration(
        &self,
        file: &TomlFile,
        end_of_steps: Micros,
        assertions: &[Assertion],
    ) -> Result<Micros, FileError> {
        let last_time = assertions.iter().filter_map(Assertion::last_time).fold(end_of_steps, Micros::max);
        let duration = match &self.duration {
            Some(text) => parse_time(text).map_err(|error| file.error_at("duration", error))?,
            None => last_time + DEFAULT_TAIL,
        };
        if duration < end_of_steps.max(Micros(1)) {
            return Err(file.error_at("duration", "it ends before the last step"));
        }
        assertions::check_times(assertions, duration, file)?;
        Ok(duration)
    }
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
    /// Returns the cells, and the files that were read for them. Their paths count from the scenario's folder.
    fn load(&self, file: &TomlFile, scenario: &Path) -> Result<(Cells, Vec<PathBuf>), FileError> {
        let beside = |path: &PathBuf| pmc::host::files::durable::folder_of(scenario).join(path);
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
    pub(super) assertions: Vec<Assertion>,
    /// The other files that it names.
    pub(crate) cell_files: Vec<PathBuf>,
    file: TomlFile,
}

impl Scenario {
    pub(crate) fn load(path: &Path, types: Option<&ShelfTypes>) -> Result<Self, FileError> {
        let file = match path.to_str().and_then(super::examples::named) {
            // A file of the same name comes before an example.
            Some(text) if !path.is_file() => TomlFile::from_text(path, text),
            _ => TomlFile::open(path)?,
        };
        let written: ScenarioFile = file.parse()?;
        let types = types.unwrap_or(&written.shelf_type);
        let shelf_type = types.shelf_type;
        if shelf_type == ShelfType::V2 && written.psus {
            return Err(
                file.error_at("psus", "a V2 shelf holds its own power modules, so it has no PSU shelf")
            );
        }
        if shelf_type == ShelfType::V2 && written.raised_output && written.pmc {
            return Err(file.error_at("raised_output", "a V2 shelf has no VOUT_SEL line"));
        }
        if written.raised_output && !written.pmc {
            return Err(
                file.error_at("raised_output", "it is a setting of the PMCs, so it needs `pmc = true`")
            );
        }
        let (cells, cell_files) = written.cell.load(&file, path)?;
        let setup = written.setup(types, cells);
        if !HOLD_UP_VOLTS.contains(&setup.hold_up_volts) {
            return Err(file.error_at("psu.hold_up_v", "must be from 40 to 51"));
        }

        let (steps, end_of_steps) = written.steps(&file, setup.shelves)?;
        let shape = Shape {
            shelves: setup.shelves,
            slots: if shelf_type == ShelfType::V2 { crate::bbu::v2::SLOTS } else { Slot::COUNT },
            has_psus: setup.psus,
            has_pmcs: setup.pmc,
            has_lines: shelf_type != ShelfType::V2,
        };
        let assertions = assertions::parse(&written.assert, &shape, &file)?;
        let duration = written.duration(&file, end_of_steps, &assertions)?;
        Ok(Self {
            title: pmc_core::model::text::printable(&written.title),
            shelf_type,
            setup,
            duration,
            steps,
            assertions,
            cell_files,
            file,
        })
    }

    pub(crate) fn error_in_assertion(&self, index: usize, error: impl std::fmt::Display) -> FileError {
        self.file.error_at(&assertions::key_of(index, ""), error)
    }

    /// Blames a step for something that went wrong while it ran.
    pub(crate) fn error_in_step(&self, index: usize, error: impl std::fmt::Display) -> FileError {
        self.file.error_at(&format!("step[{index}].do"), error)
    }
}
