//! A BBU's pack report in engineering units. These fields are the `pack` of `pmc status --json`.

use orv3_common::pack::report::{Flags, LOAD_PERCENTS, Outcome, Report};
use orv3_common::registers::UNKNOWN;
use serde::{Deserialize, Serialize};

use super::text::timestamp;

const DAY_MS: u64 = 86_400_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ProfileSource {
    BuiltIn,
    Provisioned,
    /// The built-in one stands in for it.
    Damaged,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PackStatus {
    pub profile: ProfileSource,
    /// `false` once an SOH test has found that the cells do not fit the profile.
    pub fits_profile: bool,
    /// Why the last test gave no result.
    pub not_measured_because: Option<String>,
    /// `None` before the first result.
    pub health_percent: Option<f64>,
    /// Of one cell of the weakest group, in a pulse of 10 s at 25 °C. `None` before the first discharge.
    pub resistance_mohm: Option<f64>,
    pub new_resistance_mohm: Option<f64>,
    /// At full power, now.
    pub backup_s: Option<f64>,
    /// At full power, from the recharge threshold at 25 °C.
    pub rated_backup_s: Option<f64>,
    /// Until that is expected to fall under the backup time.
    pub days_left: Option<u16>,
}

impl From<&Report> for PackStatus {
    fn from(report: &Report) -> Self {
        let known = |word: u16| (word != UNKNOWN).then_some(word);
        let hundredths = |word: u16| known(word).map(|word| f64::from(word) / 100.0);
        let profile = if report.flags.contains(Flags::PROFILE_DAMAGED) {
            ProfileSource::Damaged
        } else if report.flags.contains(Flags::PROVISIONED) {
            ProfileSource::Provisioned
        } else {
            ProfileSource::BuiltIn
        };
        let failure = Outcome::from_code(report.outcome).filter(|&outcome| outcome != Outcome::Measured);
        let full_power = LOAD_PERCENTS.iter().position(|&percent| percent == 100);
        Self {
            profile,
            fits_profile: !report.flags.contains(Flags::MISFIT),
            not_measured_because: failure.map(|outcome| outcome.about().into()),
            health_percent: hundredths(report.health),
            resistance_mohm: hundredths(report.resistance),
            new_resistance_mohm: hundredths(report.new_resistance),
            backup_s: full_power.and_then(|index| known(report.seconds[index])).map(f64::from),
            rated_backup_s: known(report.rated_seconds).map(f64::from),
            days_left: known(report.days_left),
        }
    }
}

impl PackStatus {
    /// The day on which the pack is expected to reach its end of life, as 2030-06-01.
    pub fn end_of_life(&self, unix_ms: u64) -> Option<String> {
        let time = timestamp(unix_ms + u64::from(self.days_left?) * DAY_MS);
        time.split('T').next().map(String::from)
    }

    /// What an operator must do something about.
    pub fn problem(&self) -> Option<&'static str> {
        if self.profile == ProfileSource::Damaged {
            Some("has a damaged pack profile, and uses the built-in one; load it again with `pmc pack load`")
        } else if !self.fits_profile {
            Some(
                "has cells that do not fit its pack profile, so its health and backup time are in doubt; load the right one with `pmc pack load`, or if it has that, replace the pack",
            )
        } else {
            None
        }
    }
}
