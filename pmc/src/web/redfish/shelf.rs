//! The shelf, as power equipment and as a chassis, and its batteries.

use orv3_common::address::Slot;
use orv3_common::registers::Register;
use serde_json::{Value, json};

use super::schema::{child, collection, enabled, link, resource};
use super::sensors::{self, excerpt, excerpts};
use super::slot;
use crate::readings::State;
use crate::shelf::{Report, Verdict};
use crate::web::exchange::Problem;
use crate::web::quantities::watt_hours;

pub(super) fn read(report: &Report, at: &str, path: &[&str]) -> Result<Value, Problem> {
    let own = |name| excerpt(&sensors::of(report, None), name);
    let own_slot = |id| {
        slot(id)
            .and_then(|slot| report.slots().contains(&slot).then_some(slot).ok_or_else(Problem::not_found))
    };
    Ok(match path {
        ["PowerEquipment"] => resource(
            at,
            "PowerEquipment",
            "Power equipment",
            json!({ "PowerShelves": child(at, "PowerShelves"), "Status": status(report) }),
        ),
        ["PowerEquipment", "PowerShelves"] => collection(at, "PowerDistribution", ["Shelf"]),
        ["PowerEquipment", "PowerShelves", "Shelf"] => equipment(report, at),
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
            [] => chassis(report, at),
            ["PowerSubsystem"] => resource(
                at,
                "PowerSubsystem",
                "Power subsystem",
                json!({ "Batteries": child(at, "Batteries"), "Status": status(report) }),
            ),
            ["PowerSubsystem", "Batteries"] => collection(at, "Battery", report.slots()),
            ["PowerSubsystem", "Batteries", id] => battery(report, at, own_slot(id)?),
            ["PowerSubsystem", "Batteries", id, "Metrics"] => battery_metrics(report, at, own_slot(id)?),
            ["ThermalSubsystem"] => resource(
                at,
                "ThermalSubsystem",
                "Thermal subsystem",
                json!({ "ThermalMetrics": child(at, "ThermalMetrics") }),
            ),
            ["ThermalSubsystem", "ThermalMetrics"] => {
                let of_units = report
                    .slots()
                    .iter()
                    .map(|&slot| excerpt(&sensors::of(report, Some(slot)), "Temperature"));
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
            ["Sensors"] => collection(at, "Sensor", sensors::all(report).map(|sensor| sensor.id)),
            ["Sensors", id] => sensors::all(report)
                .find(|it| it.id == *id)
                .ok_or_else(Problem::not_found)?
                .resource(report, at),
            _ => return Err(Problem::not_found()),
        },
        _ => return Err(Problem::not_found()),
    })
}

fn status(report: &Report) -> Value {
    enabled(match () {
        () if report.siren.asserted || report.reserve.time_left_s == Some(0) => "Critical",
        () if report.outage.is_some() || report.redundancy.asserted || !report.alarms.is_empty() => "Warning",
        () => "OK",
    })
}

/// With the shelf's identity and status.
fn identified(mut resource: Value, report: &Report) -> Value {
    let fru = report.board.fru.clone().unwrap_or_default();
    let fields = [
        ("Manufacturer", fru.manufacturer),
        ("Model", fru.model),
        ("PartNumber", fru.part_number),
        ("SerialNumber", fru.serial),
        ("Version", fru.version),
    ];
    fields.into_iter().for_each(|(name, text)| resource[name] = text.into());
    resource["Status"] = status(report);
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

fn equipment(report: &Report, at: &str) -> Value {
    let reasons =
        |verdict: &Verdict| verdict.reasons.iter().map(|reason| reason.message.as_str()).collect::<Value>();
    let properties = json!({
        "EquipmentType": "BatteryShelf",
        "FirmwareVersion": env!("CARGO_PKG_VERSION"),
        "Metrics": child(at, "Metrics"),
        "Links": { "Chassis": [link("/Chassis/Shelf")], "ManagedBy": [link("/Managers/PMC")] },
        "Actions": { "Oem": oem_actions(at, &["ForcedDischarge", "Detach", "Resume", "LimitCharge"]) },
        "Oem": { "Orv3Pmc": {
            "@odata.type": "#Orv3Pmc.v1_0_0.Shelf",
            "RackAddress": report.address.get(),
            "Outage": report.outage.is_some(),
            "PowerLossSiren": report.siren.asserted,
            "PowerLossSirenReasons": reasons(&report.siren),
            "RedundancyLost": report.redundancy.asserted,
            "RedundancyLostReasons": reasons(&report.redundancy),
            "BackupSecondsRemaining": report.reserve.time_left_s,
            "BackupSecondsEstimated": report.reserve.time_is_estimate,
            "LoadWatts": report.reserve.load_w,
            "LoadSource": format!("{:?}", report.reserve.load_source),
            "SurvivesOneMoreFailure": report.reserve.survives_one_more_failure,
            "Alarms": report.alarms.iter().map(|alarm| alarm.message.as_str()).collect::<Value>(),
        } },
    });
    without_orders_for_v2(
        identified(resource(at, "PowerDistribution", "Battery shelf", properties), report),
        report,
    )
}

fn location(kind: &str, label: &str, ordinal: u8) -> Value {
    json!({ "PartLocation": { "LocationType": kind, "LocationOrdinalValue": ordinal, "ServiceLabel": format!("{label} {ordinal}") } })
}

fn chassis(report: &Report, at: &str) -> Value {
    let mut chassis = resource(
        at,
        "Chassis",
        "Battery shelf",
        json!({
            "ChassisType": "Shelf",
            "PowerState": "On",
            "Location": location("Slot", "Rack address", report.address.get()),
            "Links": { "ManagedBy": [link("/Managers/PMC")], "PowerDistribution": link("/PowerEquipment/PowerShelves/Shelf") },
        }),
    );
    ["PowerSubsystem", "ThermalSubsystem", "EnvironmentMetrics", "Sensors"]
        .into_iter()
        .for_each(|name| chassis[name] = child(at, name));
    identified(chassis, report)
}

fn battery_status(report: &Report, slot: Slot) -> Value {
    let has_faults = report.survey.readings[slot.index()].faults().is_some_and(|faults| !faults.is_empty());
    let health = if has_faults { "Warning" } else { "OK" };
    match report.state_of(slot) {
        State::Absent => json!({ "State": "Absent" }),
        State::Unknown => json!({ "State": "UnavailableOffline" }),
        State::Updating => json!({ "State": "Updating" }),
        State::Fault | State::NotReady => json!({ "State": "UnavailableOffline", "Health": "Critical" }),
        State::SohTest => json!({ "State": "InTest", "Health": health }),
        State::Standby | State::Charging | State::Discharging | State::Armed => enabled(health),
    }
}

fn battery(report: &Report, at: &str, slot: Slot) -> Value {
    let (readings, state) = (&report.survey.readings[slot.index()], report.state_of(slot));
    let charge_state = match state {
        State::Absent | State::Unknown | State::Updating => None,
        State::Charging => Some("Charging"),
        State::Discharging | State::SohTest => Some("Discharging"),
        State::Standby | State::Armed | State::NotReady | State::Fault => Some("Idle"),
    };
    let pack = readings.pack_status();
    let blockers = readings.value(Register::SohBlockers);
    let mut battery = resource(
        at,
        "Battery",
        &format!("BBU in slot {slot}"),
        json!({
            "Status": battery_status(report, slot),
            "Location": location("Bay", "Slot", slot.get()),
            "HotPluggable": true,
            "Replaceable": true,
            "Manufacturer": readings.text(Register::ManufactureName),
            "Model": readings.text(Register::ManufactureModel),
            "PartNumber": readings.text(Register::PartNumber),
            "SerialNumber": readings.text(Register::Serial),
            "Version": readings.text(Register::HardwareRevision),
            "FirmwareVersion": readings.text(Register::FirmwareRevision),
            "CapacityRatedAmpHours": readings.number(Register::DesignCapacity),
            "CapacityActualAmpHours": readings.number(Register::FullCapacity),
            "CapacityRatedWattHours": watt_hours(readings, Register::DesignCapacity),
            "CapacityActualWattHours": watt_hours(readings, Register::FullCapacity),
            "ChargeState": charge_state,
            "StateOfHealthPercent": excerpt(&sensors::of(report, Some(slot)), "Health"),
            "LocationIndicatorActive": readings.word(Register::LedOverride).map(|word| word & 1 != 0),
            "Metrics": child(at, "Metrics"),
            "Actions": {
                "#Battery.SelfTest": { "target": format!("{at}/Actions/Battery.SelfTest") },
                "#Battery.Reset": { "target": format!("{at}/Actions/Battery.Reset"), "ResetType@Redfish.AllowableValues": ["ForceRestart"] },
                "Oem": oem_actions(at, &["ClearFaults"]),
            },
            "Oem": { "Orv3Pmc": {
                "@odata.type": "#Orv3Pmc.v1_0_0.Battery",
                "State": state,
                "Faults": readings.faults(),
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
    without_orders_for_v2(battery, report)
}

fn without_orders_for_v2(mut resource: Value, report: &Report) -> Value {
    if let Some(all) = resource.as_object_mut().filter(|_| report.is_v2) {
        all.retain(|name, _| !["Actions", "LocationIndicatorActive"].contains(&name.as_str()));
    }
    resource
}

fn battery_metrics(report: &Report, at: &str, slot: Slot) -> Value {
    let sensors = &sensors::of(report, Some(slot));
    let mut metrics = resource(
        at,
        "BatteryMetrics",
        &format!("Metrics of slot {slot}"),
        json!({
            "Status": battery_status(report, slot),
            "DischargeCycles": report.survey.readings[slot.index()].number(Register::CycleCount),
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
    // A V2 battery has no sensor for it.
    metrics
        .as_object_mut()
        .into_iter()
        .for_each(|all| all.retain(|name, value| name != "InputVoltage" || !value.is_null()));
    metrics
}
