//! The pack profile, the SOH result and the promised backup time, against the truth of the simulated cells.
#![allow(clippy::unwrap_used, clippy::panic)]

mod backup;
mod commands;
mod health;
mod profile;

mod prelude {
    pub(crate) use bbu_fw::State;
    pub(crate) use orv3_common::pack::report::{Flags, Outcome};
    pub(crate) use rack_tests::bbu_rig::{hours, mins, secs};
    pub(crate) use rack_tests::pack_trial::PackTrial;
    pub(crate) use shelf_sim::{Cells, Parts};

    pub(crate) const CELLS: [&str; 3] = ["reference-30a", "lg-hg2", "samsung-30q"];
    pub(crate) const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/pack-v1.toml");

    /// The first unit of a shelf of these cells, after these commands and three hours.
    #[track_caller]
    pub(crate) fn trial_of(cells: &Cells, commands: &str) -> PackTrial {
        let mut trial = PackTrial::new(cells, Parts::Corners, 1, 0);
        trial.play(commands).play("advance 3h");
        trial
    }

    #[track_caller]
    pub(crate) fn trial(name: &str, commands: &str) -> PackTrial {
        trial_of(&name.parse().unwrap(), commands)
    }

    /// The default cell with a curve of percents and volts.
    pub(crate) fn with_curve(points: &[(f64, f64)]) -> Cells {
        let file = tempfile::NamedTempFile::new().unwrap();
        let rows: Vec<String> =
            points.iter().map(|(percent, volts)| format!("{percent},{volts}\n")).collect();
        std::fs::write(&file, format!("soc_percent,ocv_v\n{}", rows.concat())).unwrap();
        Cells::default().with_curve(file.path()).unwrap()
    }
}
