//! The shelf, as power equipment and as a chassis, and its batteries.

use orv3_common::address::Slot;
use pmc_core::model::readings::State;
use pmc_core::model::records::Severity;
use pmc_core::profile::Quantity;
use pmc_core::shelf::{Label, ShelfView, SignalState};
use serde_json::{Value, json};

use super::schema::{child, collection, enabled, link, resource};
use super::sensors::{self, excerpt, excerpts};
use super::slot;
use crate::frontends::web::exchange::Problem;

pub(super) fn read(view: &ShelfView, at: &str, path: &[&str]) -> Result<Value, Problem> {
    let own = |name| excerpt(&sensors::of_shelf(view), name);
    let own_slot = |id| {
        slot(id).and_then(|slot| {
            view.profile.slots.contains(&slot).then_some(slot).ok_or_else(Problem::not_found)
        })
    };
    Ok(match path {
        ["PowerEquipment"] => resource(
            at,
            "PowerEquipment",
            "Power equipment",
            json!({ "PowerShelves": child(at, "PowerShelves"), "Status": status(view) }),
        ),
        ["PowerEquipment", "PowerShelves"] => collection(at, "PowerDistribution", ["Shelf"]),
        ["PowerEquipment", "PowerShelves", "Shelf"] => equipment(view, at),
        ["PowerEquipment", "PowerShelves", "Shelf", "Metrics"] => resource(
            at,
            "PowerDistributionMetrics",
            "Shelf metrics",
            json!({
                "PowerWatts": own("OutputPower"),
                "TemperatureCelsius": own("BoardTemperature"),
            }),
        ),
        ["Chassis"] => collection(at, "Chassis", ["Shelf"]),
        ["Chassis", "Shelf", rest @ ..] => match rest {
            [] => chassis(view, at),
            ["PowerSubsystem"] => resource(
                at,
                "PowerSubsystem",
                "Power subsystem",
                json!({ "Batteries": child(at, "Batteries"), "Status": status(view) }),
            ),
            ["PowerSubsystem", "Batteries"] => collection(at, "Battery", view.profile.slots),
            ["PowerSubsystem", "Batteries", id] => battery(view, at, own_slot(id)?),
            ["PowerSubsystem", "Batteries", id, "Metrics"] => battery_metrics(view, at, own_slot(id)?),
            ["ThermalSubsystem"] => resource(
                at,
                "ThermalSubsystem",
                "Thermal subsystem",
                json!({ "ThermalMetrics": child(at, "ThermalMetrics") }),
            ),
            ["ThermalSubsystem", "ThermalMetrics"] => {
                let of_units = view
                    .profile
                    .slots
                    .iter()
                    .map(|&slot| excerpt(&sensors::of_slot(view, slot), "Temperature"));
                let readings: Value = [own("BoardTemperature")].into_iter().chain(of_units).collect();
                resource(
                    at,
                    "ThermalMetrics",
                    "Temperatures",
                    json!({ "TemperatureReadingsCelsius": readings }),
                )
            }
            ["EnvironmentMetrics"] => resource(
                at,
                "EnvironmentMetrics",
                "Environment",
                json!({
                    "PowerWatts": own("OutputPower"),
                    "TemperatureCelsius": own("BoardTemperature"),
                }),
            ),
            ["Sensors"] => collection(at, "Sensor", sensors::all(view).map(|sensor| sensor.id)),
            ["Sensors", id] => {
                sensors::all(view).find(|it| it.id == *id).ok_or_else(Problem::not_found)?.resource(view, at)
            }
            _ => return Err(Problem::not_found()),
        },
        _ => return Err(Problem::not_found()),
    })
}

fn status(view: &ShelfView) -> Value {
    enabled(match view.severity() {
        Severity::Critical => "Critical",
        Severity::Warning => "Warning",
        Severity::Info => "OK",
    })
}

/// With the shelf's identity and status.
fn identified(mut resource: Value, view: &ShelfView) -> Value {
    let fru = view.board.fru.clone().unwrap_or_default();
    let fields = [
        ("Manufacturer", fru.manufacturer),
        ("Model", fru.model),
        ("PartNumber", fru.part_number),
        ("SerialNumber", fru.serial),
        ("Version", fru.version),
    ];
    fields.into_iter().for_each(|(name, text)| resource[name] = text.into());
    resource["Status"] = status(view);
    resource
}

fn oem_actions(at: &str, names: &[&str]) -> Value {
    names
        .iter()
        .map(|name| {
            (format!("#Orv3Pmc.{name}"), json!({ "target": format!("{at}/Actions/Oem/Orv3Pmc.{name}") }))
        })
        .collect()
}

fn equipment(view: &ShelfView, at: &str) -> Value {
    let reasons = |verdict: &SignalState| {
        verdict.reasons.iter().map(|reason| reason.message.as_str()).collect::<Value>()
    };
    let properties = json!({
        "EquipmentType": "BatteryShelf",
        "FirmwareVersion": env!("CARGO_PKG_VERSION"),
        "Metrics": child(at, "Metrics"),
        "Links": { "Chassis": [link("/Chassis/Shelf")], "ManagedBy": [link("/Managers/PMC")] },
        "Actions": { "Oem": oem_actions(at, &["ForcedDischarge", "Detach", "Resume", "LimitCharge"]) },
        "Oem": { "Orv3Pmc": {
            "@odata.type": "#Orv3Pmc.v1_0_0.Shelf",
            "RackAddress": view.address.get(),
            "Outage": view.outage.is_some(),
            "PowerLossSiren": view.siren.asserted,
            "PowerLossSirenReasons": reasons(&view.siren),
            "RedundancyLost": view.redundancy.asserted,
            "RedundancyLostReasons": reasons(&view.redundancy),
            "BackupSecondsRemaining": view.reserve.time_left_s,
            "BackupSecondsEstimated": view.reserve.time_is_estimate,
            "LoadWatts": view.reserve.load_w,
            "LoadSource": format!("{:?}", view.reserve.load_source),
            "SurvivesOneMoreFailure": view.reserve.survives_one_more_failure,
            "Alarms": view.alarms.iter().map(|alarm| alarm.message.as_str()).collect::<Value>(),
        } },
    });
    without_commands_it_lacks(
        identified(resource(at, "PowerDistribution", "Battery shelf", properties), view),
        view,
    )
}

fn location(kind: &str, label: &str, ordinal: u8) -> Value {
    json!({ "PartLocation": { "LocationType": kind, "LocationOrdinalValue": ordinal, "ServiceLabel": format!("{label} {ordinal}") } })
}

fn chassis(view: &ShelfView, at: &str) -> Value {
    let mut chassis = resource(
        at,
        "Chassis",
        "Battery shelf",
        json!({
            "ChassisType": "Shelf",
            "PowerState": "On",
            "Location": location("Slot", "Rack address", view.address.get()),
            "Links": { "ManagedBy": [link("/Managers/PMC")], "PowerDistribution": link("/PowerEquipment/PowerShelves/Shelf") },
        }),
    );
    ["PowerSubsystem", "ThermalSubsystem", "EnvironmentMetrics", "Sensors"]
        .into_iter()
        .for_each(|name| chassis[name] = child(at, name));
    identified(chassis, view)
}

fn battery_status(view: &ShelfView, slot: Slot) -> Value {
    let has_faults = view.slot(slot).faults().is_some_and(|faults| !faults.is_empty());
    let health = if has_faults { "Warning" } else { "OK" };
    match view.slot(slot).state() {
        State::Absent => json!({ "State": "Absent" }),
        State::Unknown => json!({ "State": "UnavailableOffline" }),
        State::Updating => json!({ "State": "Updating" }),
        State::Fault | State::NotReady => json!({ "State": "UnavailableOffline", "Health": "Critical" }),
        State::SohTest => json!({ "State": "InTest", "Health": health }),
        State::Standby | State::Charging | State::Discharging | State::Armed => enabled(health),
    }
}

fn battery(view: &ShelfView, at: &str, slot: Slot) -> Value {
    let unit = view.slot(slot);
    let state = unit.state();
    let charge_state = match state {
        State::Absent | State::Unknown | State::Updating => None,
        State::Charging => Some("Charging"),
        State::Discharging | State::SohTest => Some("Discharging"),
        State::Standby | State::Armed | State::NotReady | State::Fault => Some("Idle"),
    };
    let pack = unit.pack();
    let blockers = unit.soh_blockers();
    let mut battery = resource(
        at,
        "Battery",
        &format!("BBU in slot {slot}"),
        json!({
            "Status": battery_status(view, slot),
            "Location": location("Bay", "Slot", slot.get()),
            "HotPluggable": true,
            "Replaceable": true,
            "Manufacturer": unit.label(Label::Manufacturer),
            "Model": unit.label(Label::Model),
            "PartNumber": unit.label(Label::PartNumber),
            "SerialNumber": unit.label(Label::Serial),
            "Version": unit.label(Label::Hardware),
            "FirmwareVersion": unit.label(Label::Firmware),
            "CapacityRatedAmpHours": unit.measure(Quantity::DesignCharge),
            "CapacityActualAmpHours": unit.measure(Quantity::FullCharge),
            "CapacityRatedWattHours": unit.measure(Quantity::DesignEnergy),
            "CapacityActualWattHours": unit.measure(Quantity::FullEnergy),
            "ChargeState": charge_state,
            "StateOfHealthPercent": excerpt(&sensors::of_slot(view, slot), "Health"),
            "LocationIndicatorActive": unit.led_override().map(|word| word & 1 != 0),
            "Metrics": child(at, "Metrics"),
            "Actions": {
                "#Battery.SelfTest": { "target": format!("{at}/Actions/Battery.SelfTest") },
                "#Battery.Reset": { "target": format!("{at}/Actions/Battery.Reset"), "ResetType@Redfish.AllowableValues": ["ForceRestart"] },
                "Oem": oem_actions(at, &["ClearFaults"]),
            },
            "Oem": { "Orv3Pmc": {
                "@odata.type": "#Orv3Pmc.v1_0_0.Battery",
                "State": state,
                "Faults": unit.faults(),
                "SelfTestWaitingFor": blockers,
                "CellResistanceMilliohms": pack.as_ref().and_then(|pack| pack.resistance_mohm),
                "DaysToEndOfLife": pack.as_ref().and_then(|pack| pack.days_left),
            } },
        }),
    );
    // A list cannot be null, and an empty one would say that all is well.
    battery["Oem"]["Orv3Pmc"]
        .as_object_mut()
        .into_iter()
        .for_each(|all| all.retain(|_, value| !value.is_null()));
    without_commands_it_lacks(battery, view)
}

fn without_commands_it_lacks(mut resource: Value, view: &ShelfView) -> Value {
    if !view.profile.capabilities.takes_commands
        && let Some(all) = resource.as_object_mut()
    {
        all.retain(|name, _| !["Actions", "LocationIndicatorActive"].contains(&name.as_str()));
    }
    resource
}

fn battery_metrics(view: &ShelfView, at: &str, slot: Slot) -> Value {
    let sensors = &sensors::of_slot(view, slot);
    let mut metrics = resource(
        at,
        "BatteryMetrics",
        &format!("Metrics of slot {slot}"),
        json!({
            "Status": battery_status(view, slot),
            "DischargeCycles": view.slot(slot).measure(Quantity::Cycles),
            "ChargePercent": excerpt(sensors, "Charge"),
            "InputVoltage": excerpt(sensors, "InputVoltage"),
            "InputCurrentAmps": excerpt(sensors, "InputCurrent"),
            "OutputVoltages": excerpts(sensors, "OutputVoltage"),
            "OutputCurrentAmps": excerpts(sensors, "OutputCurrent"),
            "StoredEnergyWattHours": excerpt(sensors, "StoredEnergy"),
            "StoredChargeAmpHours": excerpt(sensors, "StoredCharge"),
            "TemperatureCelsius": excerpt(sensors, "Temperature"),
            "CellVoltages": excerpts(sensors, "Cell"),
        }),
    );
    // A battery that does not measure the bus has no sensor for it.
    metrics
        .as_object_mut()
        .into_iter()
        .for_each(|all| all.retain(|name, value| name != "InputVoltage" || !value.is_null()));
    metrics
}
