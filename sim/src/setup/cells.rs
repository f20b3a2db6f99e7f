//! Which cells a rack's packs are built of, and which profile its BBUs are given for them.

use std::path::Path;
use std::sync::{Arc, LazyLock, OnceLock};

use anyhow::{Context, Result, ensure};
use orv3_common::pack::PackProfile;
use pmc::service::pack::FitOptions;
use pmc_core::model::text::printable;

use crate::CommandError;
use crate::physics::cell_model::CellModel;
use crate::physics::cycler;

/// Each built-in cell's name and parameters. The first is the default.
const BUILT_IN: [(&str, &str); 3] = [
    ("reference-30a", include_str!("../../cells/reference-30a.toml")),
    ("lg-hg2", include_str!("../../cells/lg-hg2.toml")),
    ("samsung-30q", include_str!("../../cells/samsung-30q.toml")),
];
/// What a maker would measure of its own unit, to go with the cycler's data: J/K, and W/K at the hottest cell.
const HEAT_CAPACITY: f32 = 45.0;
const COOLING: f32 = 0.08;
/// Where the resting curve of a lithium-ion cell can end.
const TOP_VOLTS: std::ops::RangeInclusive<f64> = 3.25..=4.45;

/// Which pack profile production writes into the BBUs.
#[derive(Clone, Debug)]
enum Provision {
    /// Fitted to these cells when it is first needed.
    Fitted(Arc<OnceLock<Option<PackProfile>>>),
    Given(Arc<PackProfile>),
    Nothing,
}

/// The cells of a rack's packs. It parses from a built-in cell's name, such as `lg-hg2`.
#[derive(Clone, Debug)]
pub struct Cells {
    pub(crate) name: &'static str,
    pub(crate) model: Arc<CellModel>,
    provision: Provision,
}

#[expect(clippy::expect_used, reason = "the files are compiled in, and every test parses them")]
static ALL: LazyLock<[Cells; BUILT_IN.len()]> = LazyLock::new(|| {
    BUILT_IN.map(|(name, text)| Cells {
        name,
        model: Arc::new(CellModel::parse(text).expect("a built-in cell parses")),
        provision: Provision::Fitted(Arc::default()),
    })
});

impl Default for Cells {
    fn default() -> Self {
        ALL[0].clone()
    }
}

impl std::str::FromStr for Cells {
    type Err = CommandError;

    fn from_str(name: &str) -> Result<Self, CommandError> {
        let wanted = name.trim().to_lowercase().replace([' ', '_'], "-");
        if let Some(cells) = ALL.iter().find(|cells| cells.name == wanted) {
            return Ok(cells.clone());
        }
        let names = BUILT_IN.map(|(name, _)| name).join(", ");
        Err(CommandError(format!("no cell is named `{}`; the built-in cells are {names}", printable(name))))
    }
}

impl Cells {
    /// Gives the cells the resting curve in a CSV file, and fits a profile to them.
    pub fn with_curve(self, file: &Path) -> Result<Self> {
        let points = pmc::service::pack::read_curve(file)?;
        let name = printable(&file.display().to_string());
        let top = points[points.len() - 1].1;
        ensure!(
            TOP_VOLTS.contains(&top),
            "{name}: the curve ends at {top:.2} V, which no lithium-ion cell does"
        );
        let model = self.model.with_curve(&points);
        let profile = fitted_profile("own curve", &model)
            .with_context(|| format!("{name}: no profile can be made for it"))?;
        Ok(Self { model: Arc::new(model), provision: Provision::Given(Arc::new(profile)), ..self })
    }

    /// Gives the BBUs the profile in a file that `pmc pack fit` wrote, whether it fits the cells or not.
    pub fn with_profile(self, file: &Path) -> Result<Self> {
        Ok(Self { provision: Provision::Given(Arc::new(pmc::service::pack::file::load(file)?)), ..self })
    }

    /// Leaves the BBUs' memory without a profile, so that they keep the built-in one.
    pub fn unprovisioned(self) -> Self {
        Self { provision: Provision::Nothing, ..self }
    }

    pub(crate) fn profile(&self) -> Option<&PackProfile> {
        match &self.provision {
            Provision::Fitted(profile) => {
                profile.get_or_init(|| fitted_profile(self.name, &self.model).ok()).as_ref()
            }
            Provision::Given(profile) => Some(profile),
            Provision::Nothing => None,
        }
    }
}

/// The firmware gets no number of the model's, only what `pmc pack fit` makes of a cycler's readings.
fn fitted_profile(name: &str, model: &CellModel) -> Result<PackProfile> {
    let options = FitOptions { name: name.into(), heat_capacity: HEAT_CAPACITY, cooling: COOLING };
    Ok(pmc::service::pack::fit(&cycler::characterise(model), &options)?.profile)
}

#[cfg(test)]
mod tests {
    use orv3_common::pack::Term;

    use super::*;

    #[test]
    fn the_fit_finds_each_built_in_cells_capacity_and_resistance() {
        for cells in ALL.iter() {
            let model = &cells.model;
            let profile = cells.profile().expect("a profile");
            let ratio = |term, truth: f64| f64::from(profile.get(term)) / truth;
            assert!(
                (ratio(Term::Capacity, model.amp_hours * (model.full - model.empty)) - 1.0).abs() < 0.002
            );
            assert!((ratio(Term::SeriesOhms, model.series_ohms) - 1.0).abs() < 0.02, "{}", cells.name);
            assert!(profile.get(Term::Error) < 0.01, "{}", cells.name);
        }
    }
}
