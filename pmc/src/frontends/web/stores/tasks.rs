//! The latest firmware updates and their progress, which Redfish calls tasks.

use std::collections::VecDeque;
use std::sync::Mutex;

use pmc_core::update::Progress;

use crate::host::clock::unix_ms;
use crate::host::lock::lock;

const MAX_TASKS: usize = 8;
/// How much of one BBU's update the sending of the image counts for.
const SENDING_PERCENT: usize = 90;

#[derive(Clone)]
pub(crate) struct Task {
    pub(crate) id: u64,
    pub(crate) began_ms: u64,
    pub(crate) percent: usize,
    /// One message for each BBU that has been updated.
    pub(crate) updated: Vec<String>,
    pub(crate) state: TaskState,
}

#[derive(Clone)]
pub(crate) enum TaskState {
    Running,
    Completed { ended_ms: u64 },
    Failed { ended_ms: u64, reason: String },
}

#[derive(Default)]
pub(crate) struct Tasks {
    /// Oldest first.
    tasks: Mutex<VecDeque<Task>>,
}

impl Tasks {
    pub(crate) fn ids(&self) -> Vec<u64> {
        lock(&self.tasks).iter().map(|task| task.id).collect()
    }

    pub(crate) fn get(&self, id: u64) -> Option<Task> {
        lock(&self.tasks).iter().find(|task| task.id == id).cloned()
    }

    /// Returns the new task's id, or `None` if another task is running.
    pub(crate) fn begin(&self) -> Option<u64> {
        let mut tasks = lock(&self.tasks);
        let id = match tasks.back() {
            Some(last) if matches!(last.state, TaskState::Running) => return None,
            Some(last) => last.id + 1,
            None => 1,
        };
        if tasks.len() >= MAX_TASKS {
            tasks.pop_front();
        }
        tasks.push_back(Task {
            id,
            began_ms: unix_ms(),
            percent: 0,
            updated: Vec::new(),
            state: TaskState::Running,
        });
        Some(id)
    }

    pub(crate) fn record_progress(&self, id: u64, progress: Progress, bbu_count: usize) {
        let mut tasks = lock(&self.tasks);
        let Some(task) = tasks.iter_mut().find(|task| task.id == id) else { return };
        let current_bbu_percent = match progress {
            Progress::Sending { sent, total, .. } => SENDING_PERCENT * sent / total,
            Progress::Waiting { .. } => SENDING_PERCENT,
            Progress::Updated { slot, from, to, .. } => {
                // Redfish updates only slots.
                let slot = slot.unwrap_or_default();
                task.updated.push(format!("slot {slot} went from firmware {from} to {to}"));
                0
            }
        };
        task.percent = (100 * task.updated.len() + current_bbu_percent) / bbu_count;
    }

    pub(crate) fn end(&self, id: u64, result: anyhow::Result<()>) {
        let mut tasks = lock(&self.tasks);
        let Some(task) = tasks.iter_mut().find(|task| task.id == id) else { return };
        let ended_ms = unix_ms();
        task.state = match result {
            Ok(()) => TaskState::Completed { ended_ms },
            Err(error) => TaskState::Failed { ended_ms, reason: format!("{error:#}") },
        };
    }
}
