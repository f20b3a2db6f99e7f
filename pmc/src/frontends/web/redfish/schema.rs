//! The schemas that resources follow, and the parts that all resources share.

use std::fmt::Display;

use pmc_core::model::records::Severity;
use pmc_core::model::text::timestamp;
use serde_json::{Value, json};

use super::path::ROOT;

/// Who made the controller's software.
pub(super) const VENDOR: &str = "Orv3Pmc";

#[derive(Clone, Copy)]
struct Schema {
    name: &'static str,
    version: &'static str,
    has_collection: bool,
}

impl Schema {
    const fn single(name: &'static str, version: &'static str) -> Self {
        Self { name, version, has_collection: false }
    }

    const fn with_collection(name: &'static str, version: &'static str) -> Self {
        Self { name, version, has_collection: true }
    }
}

const SCHEMAS: &[Schema] = &[
    Schema::single("AccountService", "v1_15_0"),
    Schema::single("ActionInfo", "v1_4_0"),
    Schema::with_collection("Battery", "v1_4_0"),
    Schema::single("BatteryMetrics", "v1_0_4"),
    Schema::with_collection("Certificate", "v1_8_0"),
    Schema::single("CertificateLocations", "v1_0_4"),
    Schema::single("CertificateService", "v1_0_5"),
    Schema::with_collection("Chassis", "v1_25_0"),
    Schema::with_collection("Circuit", "v1_7_0"),
    Schema::with_collection("ComputerSystem", "v1_20_0"),
    Schema::single("EnvironmentMetrics", "v1_3_0"),
    Schema::with_collection("EthernetInterface", "v1_12_0"),
    Schema::single("Event", "v1_10_0"),
    Schema::with_collection("EventDestination", "v1_14_0"),
    Schema::single("EventService", "v1_10_0"),
    Schema::with_collection("LogEntry", "v1_16_0"),
    Schema::with_collection("LogService", "v1_6_0"),
    Schema::with_collection("Manager", "v1_19_0"),
    Schema::with_collection("ManagerAccount", "v1_12_0"),
    Schema::single("ManagerNetworkProtocol", "v1_10_0"),
    Schema::single("MessageRegistry", "v1_6_0"),
    Schema::with_collection("MessageRegistryFile", "v1_1_5"),
    Schema::single("Power", "v1_7_1"),
    Schema::with_collection("PowerDistribution", "v1_4_0"),
    Schema::single("PowerDistributionMetrics", "v1_3_0"),
    Schema::single("PowerEquipment", "v1_2_0"),
    Schema::single("PowerSubsystem", "v1_1_0"),
    Schema::with_collection("PowerSupply", "v1_5_0"),
    Schema::single("PowerSupplyMetrics", "v1_1_0"),
    Schema::with_collection("Role", "v1_3_0"),
    Schema::with_collection("Sensor", "v1_9_0"),
    Schema::single("ServiceRoot", "v1_16_0"),
    Schema::with_collection("Session", "v1_7_0"),
    Schema::single("SessionService", "v1_1_9"),
    Schema::with_collection("SoftwareInventory", "v1_10_0"),
    Schema::with_collection("Task", "v1_7_0"),
    Schema::single("TaskService", "v1_2_0"),
    Schema::single("Thermal", "v1_7_1"),
    Schema::single("ThermalMetrics", "v1_3_0"),
    Schema::single("ThermalSubsystem", "v1_3_0"),
    Schema::single("UpdateService", "v1_13_0"),
];

pub(super) fn odata_type(name: &str) -> String {
    let version = match SCHEMAS.iter().find(|schema| schema.name == name) {
        Some(schema) => schema.version,
        None => "v1_0_0",
    };
    format!("#{name}.{version}.{name}")
}

/// A time to the second, with an offset. Clients misread both a fraction and a `Z`.
pub(super) fn date_time(unix_ms: u64) -> String {
    let precise = timestamp(unix_ms);
    format!("{}+00:00", precise.split('.').next().unwrap_or_default())
}

/// A link to a path under the root.
pub(super) fn link(path: &str) -> Value {
    json!({ "@odata.id": format!("{ROOT}{path}") })
}

/// A link to a resource below `uri`.
pub(super) fn child(uri: &str, name: impl Display) -> Value {
    json!({ "@odata.id": format!("{uri}/{name}") })
}

/// The resource's id is the last part of its URI, unless `properties` has one.
pub(super) fn resource(uri: &str, kind: &str, name: &str, properties: Value) -> Value {
    let mut all = json!({
        "@odata.id": uri,
        "@odata.type": odata_type(kind),
        "Id": uri.rsplit('/').next(),
        "Name": name,
    });
    extend(&mut all, properties);
    all
}

/// Adds the properties of one object to another.
pub(super) fn extend(object: &mut Value, properties: Value) {
    if let (Some(object), Value::Object(properties)) = (object.as_object_mut(), properties) {
        object.extend(properties);
    }
}

pub(super) fn collection(uri: &str, kind: &str, ids: impl IntoIterator<Item = impl Display>) -> Value {
    let mut members = Vec::new();
    for id in ids {
        members.push(child(uri, &id as &dyn Display));
    }
    collection_of(uri, kind, members)
}

/// This is apart from the generic `collection`, so that the binary holds one copy of it.
pub(super) fn collection_of(uri: &str, kind: &str, members: Vec<Value>) -> Value {
    json!({
        "@odata.id": uri,
        "@odata.type": format!("#{kind}Collection.{kind}Collection"),
        "Name": format!("{kind} collection"),
        "Members@odata.count": members.len(),
        "Members": members,
    })
}

/// An element of one of the arrays in the older `Power` and `Thermal` resources.
pub(super) fn array_member(uri: &str, array: &str, index: usize, name: &str, status: Value) -> Value {
    json!({
        "@odata.id": format!("{uri}#/{array}/{index}"),
        "MemberId": index.to_string(),
        "Name": name,
        "Status": status,
    })
}

/// Tells a client where to POST one of a resource's actions.
pub(super) fn action(uri: &str, name: &str) -> Value {
    json!({ "target": format!("{uri}/Actions/{name}") })
}

pub(super) fn oem_actions(uri: &str, names: &[&str]) -> Value {
    let mut actions = json!({});
    for name in names {
        actions[format!("#Orv3Pmc.{name}")] = action(uri, &format!("Oem/Orv3Pmc.{name}"));
    }
    actions
}

pub(super) fn location(kind: &str, label: &str, ordinal: u8) -> Value {
    json!({ "PartLocation": {
        "LocationType": kind,
        "LocationOrdinalValue": ordinal,
        "ServiceLabel": format!("{label} {ordinal}"),
    } })
}

pub(super) const fn health(severity: Severity) -> &'static str {
    match severity {
        Severity::Info => "OK",
        Severity::Warning => "Warning",
        Severity::Critical => "Critical",
    }
}

/// The `Status` of a resource that is in service.
pub(super) fn enabled(health: &str) -> Value {
    json!({ "State": "Enabled", "Health": health })
}

fn reference(uri: &str, namespaces: &[&str]) -> String {
    let mut includes = String::new();
    for name in namespaces {
        includes += &format!("<edmx:Include Namespace=\"{name}\"/>");
    }
    format!("  <edmx:Reference Uri=\"{uri}\">{includes}</edmx:Reference>\n")
}

fn dmtf_reference(name: &str, namespaces: &[&str]) -> String {
    reference(&format!("http://redfish.dmtf.org/schemas/v1/{name}_v1.xml"), namespaces)
}

/// The `$metadata` document, which refers to every schema in use.
pub(super) fn metadata() -> String {
    let mut references = reference("/redfish/v1/Schemas/Orv3Pmc_v1.xml", &["Orv3Pmc", "Orv3Pmc.v1_0_0"]);
    // The quotes end the `Namespace` attribute and add an `Alias`, which only this include has.
    references += &dmtf_reference("RedfishExtensions", &["RedfishExtensions.v1_0_0\" Alias=\"Redfish"]);
    for Schema { name, version, has_collection } in SCHEMAS.iter().copied() {
        references += &dmtf_reference(name, &[name, &format!("{name}.{version}")]);
        if has_collection {
            let collection = format!("{name}Collection");
            references += &dmtf_reference(&collection, &[&collection]);
        }
    }
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
         <edmx:Edmx xmlns:edmx=\"http://docs.oasis-open.org/odata/ns/edmx\" Version=\"4.0\">\n{references}  \
         <edmx:DataServices><Schema xmlns=\"http://docs.oasis-open.org/odata/ns/edm\" Namespace=\"Service\">\
         <EntityContainer Name=\"Service\" Extends=\"ServiceRoot.v1_16_0.ServiceContainer\"/>\
         </Schema></edmx:DataServices>\n\
         </edmx:Edmx>\n"
    )
}
