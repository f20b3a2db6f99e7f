//! Reads the I2C chips, on a thread that can afford a stuck bus.

use std::time::Duration;

use super::hub::Hub;
use crate::alarm::{Alarm, AlarmKind};
use crate::config::Config;
use crate::devices::i2c;
use crate::shelf::Board;

const PERIOD: Duration = Duration::from_secs(2);
const DEFAULT_WARNING_CELSIUS: u32 = 70;
const HYSTERESIS_CELSIUS: f64 = 3.0;

pub(super) fn run(config: &Config, hub: &Hub) {
    let (mut board, mut too_hot) = (Board::default(), false);
    while hub.is_running() {
        let mut alarms = Vec::new();
        let mut failed = |kind, error| alarms.push(Alarm::new(kind, format!("{error:#}")));
        if let (Some(chip), None) = (&config.fru, &board.fru) {
            board.fru = i2c::read_fru(chip).map_err(|error| failed(AlarmKind::Fru, error)).ok();
        }
        if let Some(sensor) = &config.temperature {
            board.temperature_c =
                i2c::read_celsius(sensor).map_err(|error| failed(AlarmKind::TemperatureSensor, error)).ok();
            let warning = f64::from(sensor.warning_c.map_or(DEFAULT_WARNING_CELSIUS, |celsius| celsius.0));
            let threshold = if too_hot { warning - HYSTERESIS_CELSIUS } else { warning };
            too_hot = board.temperature_c.is_some_and(|celsius| celsius > threshold);
            alarms.extend(too_hot.then(|| {
                Alarm::new(AlarmKind::OverTemperature, format!("the board has gone over {warning} °C"))
            }));
        }
        hub.board.send_replace((board.clone(), alarms, super::clock::now()));
        std::thread::sleep(PERIOD);
    }
}

/// What was last read. A stuck bus makes the temperature unknown, and is an alarm.
pub(super) fn latest(hub: &Hub) -> (Board, Vec<Alarm>) {
    let (mut board, mut alarms, taken) = hub.board.borrow().clone();
    if board.temperature_c.take_if(|_| super::clock::now() - taken > (PERIOD * 5).into()).is_some() {
        alarms.push(Alarm::new(AlarmKind::TemperatureSensor, "the temperature sensor's bus is stuck"));
    }
    (board, alarms)
}
