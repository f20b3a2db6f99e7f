//! The firmware inventory, updates of the BBUs, and the tasks that follow them.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};

use http_body_util::{BodyExt, Full};
use hyper::StatusCode;
use orv3_common::address::Slot;
use pmc_core::model::text::timestamp;
use pmc_core::shelf::Label;
use pmc_core::update::Progress;
use serde::Deserialize;
use serde_json::{Value, json};

use super::schema::{child, collection, enabled, link, resource};
use super::{ROOT, number, segments, slot};
use crate::frontends::web::Web;
use crate::frontends::web::exchange::{Call, Outcome, Problem, json_reply, parse_json, with_header};
use crate::host::clock::unix_ms;
use crate::host::files::image::{Image, MAX_FILE_LEN};
use crate::host::lock::lock;
use crate::service::accounts::Role;
use crate::service::update::{self, Order};

const KEPT_TASKS: usize = 8;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "PascalCase")]
struct Parameters {
    targets: Vec<String>,
    force_update: bool,
    #[serde(rename = "@Redfish.OperationApplyTime")]
    apply_time: Option<String>,
}

#[derive(Clone, Default)]
struct Task {
    id: u64,
    began_ms: u64,
    percent: usize,
    /// One for each BBU that is done.
    updated: Vec<String>,
    /// When it ended, and why if it failed.
    end: Option<(u64, Option<String>)>,
}

#[derive(Default)]
pub(in crate::frontends::web) struct Tasks(Mutex<VecDeque<Task>>);

impl Tasks {
    fn get(&self, id: u64) -> Result<Task, Problem> {
        lock(&self.0).iter().find(|task| task.id == id).cloned().ok_or_else(Problem::not_found)
    }

    fn change(&self, id: u64, change: impl FnOnce(&mut Task)) {
        lock(&self.0).iter_mut().find(|task| task.id == id).map(change);
    }
}

impl Task {
    fn monitor(&self) -> String {
        format!("{ROOT}/TaskService/TaskMonitors/{}", self.id)
    }

    fn resource(&self) -> Value {
        let failure = self.end.as_ref().and_then(|end| end.1.as_ref());
        let message = |kind, text| json!({ "MessageId": format!("Orv3Pmc.1.0.{kind}"), "Message": text, "MessageArgs": [text] });
        let messages = self
            .updated
            .iter()
            .map(|text| message("Firmware", text))
            .chain(failure.map(|text| message("UpdateFailed", text)));
        let mut task = resource(
            &format!("{ROOT}/TaskService/Tasks/{}", self.id),
            "Task",
            "BBU firmware update",
            json!({
                "TaskState": if failure.is_some() { "Exception" } else if self.end.is_some() { "Completed" } else { "Running" },
                "TaskStatus": if failure.is_some() { "Critical" } else { "OK" },
                "PercentComplete": self.percent,
                "StartTime": timestamp(self.began_ms),
                "TaskMonitor": self.monitor(),
                "Messages": messages.collect::<Value>(),
            }),
        );
        self.end.iter().for_each(|end| task["EndTime"] = timestamp(end.0).into());
        task
    }
}

pub(super) fn read(web: &Web, at: &str, path: &[&str]) -> Result<Value, Problem> {
    let firmware = |name: &str, version: Option<String>, owner: &str, updateable: bool| {
        resource(
            at,
            "SoftwareInventory",
            name,
            json!({ "Version": version, "Updateable": updateable, "RelatedItem": [link(owner)] }),
        )
    };
    Ok(match path {
        ["UpdateService"] => resource(
            at,
            "UpdateService",
            "Firmware updates",
            json!({
                "ServiceEnabled": true,
                "MultipartHttpPushUri": format!("{at}/Upload"),
                "HttpPushUri": format!("{at}/Push"),
                "MaxImageSizeBytes": MAX_FILE_LEN,
                "FirmwareInventory": child(at, "FirmwareInventory"),
                "Status": enabled("OK"),
            }),
        ),
        ["UpdateService", "FirmwareInventory"] => {
            let units = web.shelf_view()?.present_slots().into_iter().map(|slot| format!("BBU{slot}"));
            collection(at, "SoftwareInventory", ["PMC".to_owned()].into_iter().chain(units))
        }
        ["UpdateService", "FirmwareInventory", "PMC"] => {
            firmware("Shelf controller", Some(env!("CARGO_PKG_VERSION").into()), "/Managers/PMC", false)
        }
        ["UpdateService", "FirmwareInventory", id] => {
            let slot = slot(id.strip_prefix("BBU").unwrap_or_default())?;
            let version = web.shelf_view()?.slot(slot).label(Label::Firmware);
            firmware(
                &format!("BBU in slot {slot}"),
                version,
                &format!("/Chassis/Shelf/PowerSubsystem/Batteries/{slot}"),
                true,
            )
        }
        ["TaskService"] => resource(
            at,
            "TaskService",
            "Tasks",
            json!({
                "ServiceEnabled": true,
                "CompletedTaskOverWritePolicy": "Oldest",
                "Tasks": child(at, "Tasks"),
                "Status": enabled("OK"),
            }),
        ),
        ["TaskService", "Tasks"] => collection(at, "Task", lock(&web.tasks.0).iter().map(|task| task.id)),
        ["TaskService", "Tasks", id] => web.tasks.get(number(id)?)?.resource(),
        _ => return Err(Problem::not_found()),
    })
}

pub(super) fn monitor(web: &Web, id: u64) -> Outcome {
    let task = web.tasks.get(id)?;
    match &task.end {
        None => {
            Ok(with_header(json_reply(StatusCode::ACCEPTED, &task.resource()), "location", &task.monitor()))
        }
        Some((_, None)) => Ok(json_reply(StatusCode::OK, &task.resource())),
        Some((_, Some(failure))) => Err(Problem::new(StatusCode::BAD_REQUEST, "OperationFailed", failure)),
    }
}

/// A bare body is the image, for every BBU.
async fn unpack(call: &Call) -> Result<(Parameters, Image), Problem> {
    let (mut parameters, mut file) = (Parameters::default(), call.body.clone());
    if let Some(boundary) = call.header("content-type").and_then(|kind| multer::parse_boundary(kind).ok()) {
        let stream =
            Full::new(std::mem::take(&mut file)).map_err(|never: Infallible| never).into_data_stream();
        let mut parts = multer::Multipart::new(stream, boundary);
        while let Some(part) = parts.next_field().await.map_err(Problem::bad_value)? {
            match (
                part.name().unwrap_or_default().to_owned().as_str(),
                part.bytes().await.map_err(Problem::bad_value)?,
            ) {
                ("UpdateParameters", bytes) => parameters = parse_json(&bytes)?,
                ("UpdateFile", bytes) => file = bytes,
                (other, _) => {
                    return Err(Problem::bad_value(format!(
                        "a part is UpdateParameters or UpdateFile, not {other}"
                    )));
                }
            }
        }
    }
    Ok((parameters, Image::parse(&file).map_err(Problem::bad_value)?))
}

fn target(uri: &str) -> Result<Slot, Problem> {
    let id = match segments(uri.trim_end_matches('/')).as_deref() {
        Some(["UpdateService", "FirmwareInventory", id]) => id.strip_prefix("BBU"),
        Some(["Chassis", "Shelf", "PowerSubsystem", "Batteries", id]) => Some(*id),
        _ => None,
    };
    slot(id.unwrap_or_default())
        .map_err(|_| Problem::bad_value(format!("{uri} is not a battery or its firmware")))
}

pub(super) async fn start(web: &Arc<Web>, call: &Call) -> Outcome {
    call.as_role(Role::Administrator)?;
    let (parameters, image) = unpack(call).await?;
    if parameters.apply_time.is_some_and(|time| time != "Immediate") {
        return Err(Problem::bad_value("an update can only be applied at once"));
    }
    let targets: Vec<Slot> = parameters.targets.iter().map(|uri| target(uri)).collect::<Result<_, _>>()?;
    let slots = if targets.is_empty() {
        web.shelf_view()?.present_slots()
    } else {
        Slot::ALL.into_iter().filter(|it| targets.contains(it)).collect()
    };
    if slots.is_empty() {
        return Err(Problem::unavailable("no BBU answers"));
    }
    let id = {
        let tasks = &mut *lock(&web.tasks.0);
        if tasks.back().is_some_and(|task| task.end.is_none()) {
            return Err(Problem::conflict("another update is running"));
        }
        let id = tasks.back().map_or(1, |last| last.id + 1);
        tasks.drain(..tasks.len().saturating_sub(KEPT_TASKS - 1));
        tasks.push_back(Task { id, began_ms: unix_ms(), ..Task::default() });
        id
    };
    let order = Order { slots: slots.into_iter().map(Slot::get).collect(), force: parameters.force_update };
    let (shared, source) = (Arc::clone(web), call.source());
    tokio::spawn(async move {
        let report = |progress| {
            shared.tasks.change(id, |task| note(task, progress, order.slots.len()));
            true
        };
        let outcome = update::run(&shared.handles, source, &image, &order, &report).await;
        shared
            .tasks
            .change(id, |task| task.end = Some((unix_ms(), outcome.err().map(|error| format!("{error:#}")))));
    });
    monitor(web, id)
}

fn note(task: &mut Task, progress: Progress, units: usize) {
    let of_this_unit = match progress {
        Progress::Sending { sent, total, .. } => 90 * sent / total,
        Progress::Verifying { .. } | Progress::OnTrial { .. } => 90,
        Progress::Updated { slot, from, to, .. } => {
            task.updated.push(format!("slot {slot} went from firmware {from} to {to}"));
            0
        }
    };
    task.percent = (100 * task.updated.len() + of_this_unit) / units;
}
