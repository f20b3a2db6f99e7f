//! Holds a live rack's PMCs, and carries out `pmc` and `psu-pmc`.
//!
//! A daemon needs its lines served while it starts and stops, so those commands run beside the engine.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Result, bail, ensure};

use super::control::{Caller, QUEUE_LIMIT, Response};
use super::controller::Controller;
use super::wiring::{UnitKind, Wiring};
use crate::command::{Action, Command, PmcAction};
use crate::rack::NO_PSU_SHELVES;

/// Stops every PMC when dropped.
#[derive(Default)]
pub(super) struct Supervisor {
    controllers: Arc<Mutex<Vec<Controller>>>,
}

impl Supervisor {
    pub(super) fn start_pmcs(&self, shelves: &[Wiring]) -> Result<()> {
        for wiring in shelves {
            let mut controller = Controller::new(wiring);
            controller.start()?;
            lock(&self.controllers).push(controller);
        }
        Ok(())
    }

    /// Starts the thread that takes the commands.
    pub(super) fn listen(&self) -> Result<SyncSender<(Command, Caller)>> {
        let (sender, commands) = sync_channel::<(Command, Caller)>(QUEUE_LIMIT);
        let controllers = Arc::clone(&self.controllers);
        std::thread::Builder::new().name("supervisor".into()).spawn(move || {
            for (command, mut caller) in commands {
                let response = match switch(&mut lock(&controllers), &command) {
                    Ok(()) => Response::Done(Vec::new()),
                    Err(error) => Response::Failed(format!("{error:#}")),
                };
                caller.respond(&response).ok();
            }
        })?;
        Ok(sender)
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        let mut controllers = lock(&self.controllers);
        for controller in controllers.iter_mut() {
            controller.begin_stop();
        }
        controllers.clear();
    }
}

fn lock(controllers: &Mutex<Vec<Controller>>) -> MutexGuard<'_, Vec<Controller>> {
    controllers.lock().unwrap_or_else(PoisonError::into_inner)
}

fn switch(controllers: &mut [Controller], command: &Command) -> Result<()> {
    ensure!(!controllers.is_empty(), "this rack runs no PMC, since `up` was given --no-pmc");
    let (kind, shelf, runs) = match command.action {
        Action::Pmc { shelf, action: PmcAction::On } => (UnitKind::Bbu, shelf, true),
        Action::Pmc { shelf, action: PmcAction::Off } => (UnitKind::Bbu, shelf, false),
        Action::PsuPmc { shelf, runs } => (UnitKind::Psu, shelf, runs),
        _ => bail!("a live PMC can be `off` or `on`; only a scenario can put a passive PMI in its place"),
    };
    let shelves = controllers.iter().filter(|controller| controller.kind == kind).count();
    ensure!(shelves > 0, NO_PSU_SHELVES);
    command.check_shelf(shelves)?;

    for controller in controllers {
        if controller.kind != kind || shelf.is_some_and(|shelf| shelf != controller.shelf) {
            continue;
        }
        if runs {
            controller.start()?;
            controller.await_answer()?;
        } else {
            controller.stop()?;
        }
    }
    Ok(())
}
