//! Fan speed: the highest of several linear tables (7.8).

use orv3_common::units::{DeciCelsius, Percent};

use crate::v3::io::Converter;
use crate::v3::sensing::readings::Readings;

/// Enough to overcome the rack's back pressure (7.10).
const STANDBY: Percent = Percent(20);
const CHARGING: Percent = Percent(30);
const DISCHARGING: Percent = Percent(70);
const FULL: Percent = Percent(100);
/// A temperature must fall this far before the fan slows, so noise and the fan's own
/// effect cannot make it hunt.
const HYSTERESIS: DeciCelsius = DeciCelsius(30);

/// For inlet air, the hottest cell and the hottest spot: the degrees at standby speed and at full speed.
const TABLES: [(i32, i32); 3] = [(35, 55), (38, 48), (60, 95)];

#[derive(Debug, Default)]
pub(crate) struct Fan {
    /// Each table's temperature, after hysteresis.
    followed: [DeciCelsius; TABLES.len()],
}

impl Fan {
    pub(crate) fn duty(&mut self, readings: &Readings, converter: Converter, least: Percent) -> Percent {
        let board = readings.board;
        let temperatures =
            [board.map(|t| t.inlet), readings.hottest_cell(), board.map(|t| t.charger.max(t.discharger))];
        let floor = match converter {
            Converter::Off => STANDBY,
            Converter::Charge { .. } => CHARGING,
            Converter::Discharge { .. } => DISCHARGING,
        };
        let mut duty = floor.max(least);
        for (index, (low, high)) in TABLES.into_iter().enumerate() {
            // What cannot be measured is taken to be hot.
            let Some(temperature) = temperatures[index] else {
                duty = FULL;
                continue;
            };
            let followed = self.followed[index].clamp(temperature, temperature + HYSTERESIS);
            self.followed[index] = followed;
            let above_standby = (FULL.0 - STANDBY.0) * (followed.degrees() - low) / (high - low);
            duty = duty.max(Percent(STANDBY.0 + above_standby));
        }
        duty.min(FULL)
    }
}
