//! Runs the shelf's logic between its GPIO lines and the other threads.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use super::GateHandle;
use super::clock::{now, unix_ms, wait};
use super::history_thread::HistoryHandle;
use super::hub::Hub;
use crate::config::Config;
use crate::devices::gpio::Lines;
use crate::gate;
use crate::shelf::{Inputs, Levels, Shelf};

pub(super) fn run(
    config: &Config,
    hub: &Hub,
    gate: &GateHandle,
    news: &Receiver<gate::Event>,
    history: &HistoryHandle,
) {
    let mut shelf = Shelf::new(config.shelf(), now());
    let mut lines = config.gpio.clone().map(Lines::new);
    loop {
        // One more step after the order to stop, so that the last writes are recorded.
        let is_last = !hub.is_running();
        hub.shelf_bell.silence();
        news.try_iter().for_each(|event| shelf.note(&event, now()));
        let levels = lines.as_mut().map(|lines| lines.read(now())).unwrap_or_default();
        let ((survey, line_alarms), hearing) = (hub.survey.borrow().clone(), hub.hearing.borrow().clone());
        let (board, mut alarms) = super::board_thread::latest(hub);
        alarms.extend(line_alarms);
        alarms.extend(lines.as_ref().and_then(Lines::alarm));
        alarms.extend(hub.history_alarm.borrow().clone());
        let inputs =
            Inputs { levels, survey: &survey, hearing: &hearing, board: &board, alarms, unix_ms: unix_ms() };
        let outputs = shelf.step(inputs, now());

        let report = outputs.report;
        // A released line may keep its level, so on the way out each is put into its safe state.
        lines
            .iter_mut()
            .for_each(|lines| lines.drive(&if is_last { Levels::default() } else { report.outputs }));
        let announced = report.address_is_known.then_some((report.address, outputs.heartbeat, report.taken));
        if hub.heartbeat.send_replace(announced).map(|old| old.1) != announced.map(|new| new.1) {
            hub.bridge_bell.ring();
        }
        hub.report.send_replace(Some(Arc::new(report)));
        outputs.events.into_iter().for_each(|event| history.record(event));
        outputs.sample.into_iter().for_each(|sample| history.sample(sample));
        outputs.requests.into_iter().for_each(|request| gate.tell(request));
        if is_last {
            return;
        }
        wait(lines.iter().flat_map(Lines::to_wait_on).chain([hub.shelf_bell.as_fd()]), outputs.deadline);
    }
}
