//! The schemas that resources follow, and the parts that all resources share.

use std::fmt::Display;

use serde_json::{Value, json};

use super::ROOT;

/// Each type and its version, and whether there is a collection of it.
const TYPES: [(&str, &str, bool); 34] = [
    ("AccountService", "v1_15_0", false),
    ("Battery", "v1_3_0", true),
    ("BatteryMetrics", "v1_0_4", false),
    ("Certificate", "v1_8_0", true),
    ("CertificateLocations", "v1_0_4", false),
    ("CertificateService", "v1_0_5", false),
    ("Chassis", "v1_25_0", true),
    ("EnvironmentMetrics", "v1_3_0", false),
    ("EthernetInterface", "v1_12_0", true),
    ("Event", "v1_10_0", false),
    ("EventDestination", "v1_14_0", true),
    ("EventService", "v1_10_0", false),
    ("LogEntry", "v1_16_0", true),
    ("LogService", "v1_6_0", true),
    ("Manager", "v1_19_0", true),
    ("ManagerAccount", "v1_12_0", true),
    ("ManagerNetworkProtocol", "v1_10_0", false),
    ("MessageRegistry", "v1_6_0", false),
    ("MessageRegistryFile", "v1_1_5", true),
    ("PowerDistribution", "v1_4_0", true),
    ("PowerDistributionMetrics", "v1_3_0", false),
    ("PowerEquipment", "v1_2_0", false),
    ("PowerSubsystem", "v1_1_0", false),
    ("Role", "v1_3_0", true),
    ("Sensor", "v1_9_0", true),
    ("ServiceRoot", "v1_16_0", false),
    ("Session", "v1_7_0", true),
    ("SessionService", "v1_1_9", false),
    ("SoftwareInventory", "v1_10_0", true),
    ("Task", "v1_7_0", true),
    ("TaskService", "v1_2_0", false),
    ("ThermalMetrics", "v1_3_0", false),
    ("ThermalSubsystem", "v1_3_0", false),
    ("UpdateService", "v1_13_0", false),
];

pub(super) fn odata_type(name: &str) -> String {
    format!("#{name}.{}.{name}", TYPES.iter().find(|known| known.0 == name).map_or("v1_0_0", |known| known.1))
}

/// To a path under the root.
pub(super) fn link(path: &str) -> Value {
    json!({ "@odata.id": format!("{ROOT}{path}") })
}

pub(super) fn child(at: &str, name: impl Display) -> Value {
    json!({ "@odata.id": format!("{at}/{name}") })
}

/// Its id is the last part of its path, unless `properties` has one.
pub(super) fn resource(at: &str, kind: &str, name: &str, properties: Value) -> Value {
    let mut all = json!({ "@odata.id": at, "@odata.type": odata_type(kind), "Id": at.rsplit('/').next(), "Name": name });
    if let (Some(all), Value::Object(properties)) = (all.as_object_mut(), properties) {
        all.extend(properties);
    }
    all
}

pub(super) fn collection(at: &str, kind: &str, ids: impl IntoIterator<Item = impl Display>) -> Value {
    let members: Vec<Value> = ids.into_iter().map(|id| child(at, id)).collect();
    json!({
        "@odata.id": at,
        "@odata.type": format!("#{kind}Collection.{kind}Collection"),
        "Name": format!("{kind} collection"),
        "Members@odata.count": members.len(),
        "Members": members,
    })
}

pub(super) fn enabled(health: &str) -> Value {
    json!({ "State": "Enabled", "Health": health })
}

pub(super) fn metadata() -> String {
    let reference = |uri: &str, namespaces: &[&str]| {
        let includes: String =
            namespaces.iter().map(|name| format!("<edmx:Include Namespace=\"{name}\"/>")).collect();
        format!("  <edmx:Reference Uri=\"{uri}\">{includes}</edmx:Reference>\n")
    };
    let standard = |name: &str, namespaces: &[&str]| {
        reference(&format!("http://redfish.dmtf.org/schemas/v1/{name}_v1.xml"), namespaces)
    };
    let mut references = reference("/redfish/v1/Schemas/Orv3Pmc_v1.xml", &["Orv3Pmc", "Orv3Pmc.v1_0_0"]);
    references += &standard("RedfishExtensions", &["RedfishExtensions.v1_0_0\" Alias=\"Redfish"]);
    for (name, version, has_collection) in TYPES {
        references += &standard(name, &[name, &format!("{name}.{version}")]);
        let collection = format!("{name}Collection");
        references.extend(has_collection.then(|| standard(&collection, &[&collection])));
    }
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
         <edmx:Edmx xmlns:edmx=\"http://docs.oasis-open.org/odata/ns/edmx\" Version=\"4.0\">\n{references}  \
         <edmx:DataServices><Schema xmlns=\"http://docs.oasis-open.org/odata/ns/edm\" Namespace=\"Service\">\
         <EntityContainer Name=\"Service\" Extends=\"ServiceRoot.v1_16_0.ServiceContainer\"/></Schema></edmx:DataServices>\n\
         </edmx:Edmx>\n"
    )
}
