//! Reads the I2C chips, on a thread that can afford a stuck bus.

use orv3_common::time::Micros;
use pmc_core::model::alarm::{Alarm, AlarmKind};
use pmc_core::model::snapshots::Board;

use crate::host::clock::now;
use crate::host::config::Config;
use crate::host::devices::i2c;
use crate::service::state::{BOARD_PERIOD, BoardSnapshot, DaemonState};

/// A temperature this old comes from a bus that is stuck.
const LIFETIME: Micros = Micros::from_secs(10);
const DEFAULT_WARNING_CELSIUS: u32 = 70;
const HYSTERESIS_CELSIUS: f64 = 3.0;

pub(super) fn run(config: &Config, state: &DaemonState) {
    let mut board = Board::default();
    let mut too_hot = false;
    while state.is_running() {
        let mut alarms = Vec::new();
        // The FRU cannot change, so it is read until that has worked once.
        if let Some(chip) = &config.fru
            && board.fru.is_none()
        {
            match i2c::read_fru(chip) {
                Ok(fru) => board.fru = Some(fru),
                Err(error) => alarms.push(Alarm::new(AlarmKind::Fru, format!("{error:#}"))),
            }
        }
        if let Some(sensor) = &config.temperature {
            board.temperature_c = match i2c::read_celsius(sensor) {
                Ok(celsius) => Some(celsius),
                Err(error) => {
                    alarms.push(Alarm::new(AlarmKind::TemperatureSensor, format!("{error:#}")));
                    None
                }
            };
            let warning = f64::from(sensor.warning_c.map_or(DEFAULT_WARNING_CELSIUS, |celsius| celsius.0));
            let threshold = if too_hot { warning - HYSTERESIS_CELSIUS } else { warning };
            too_hot = board.temperature_c.is_some_and(|celsius| celsius > threshold);
            if too_hot {
                alarms.push(Alarm::new(
                    AlarmKind::OverTemperature,
                    format!("the board has gone over {warning} °C"),
                ));
            }
        }
        state.board.send_replace(BoardSnapshot { board: board.clone(), alarms, taken: now() });
        std::thread::sleep(BOARD_PERIOD.into());
    }
}

/// What was last read. A stuck bus makes the temperature unknown, and is an alarm.
pub(super) fn latest(state: &DaemonState) -> (Board, Vec<Alarm>) {
    let BoardSnapshot { mut board, mut alarms, taken } = state.board.borrow().clone();
    if board.temperature_c.is_some() && now() - taken > LIFETIME {
        board.temperature_c = None;
        alarms.push(Alarm::new(AlarmKind::TemperatureSensor, "the temperature sensor's bus is stuck"));
    }
    (board, alarms)
}
