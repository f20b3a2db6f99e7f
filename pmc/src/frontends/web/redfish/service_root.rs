//! The service root, and the OData service document that lists the same services.

use serde_json::{Value, json};

use super::path::ROOT;
use super::schema::{VENDOR, link, resource};
use crate::frontends::web::machine::uuid;
use crate::frontends::web::names::names;
use crate::frontends::web::state::Web;

const SERVICES: [&str; 10] = [
    "PowerEquipment",
    "Chassis",
    "Systems",
    "Managers",
    "UpdateService",
    "EventService",
    "SessionService",
    "AccountService",
    "CertificateService",
    "Registries",
];

pub(super) fn service_root(web: &Web) -> Value {
    let name = format!("{} controller", names(web.profile.kind).shelf);
    let properties = json!({
        "Id": "RootService",
        "RedfishVersion": "1.17.0",
        "Product": format!("ORV3 {}", name.to_ascii_lowercase()),
        "Vendor": VENDOR,
        "UUID": uuid(web.port),
        "ProtocolFeaturesSupported": {
            "OnlyMemberQuery": true,
            "MultipleHTTPRequests": true,
            "ExpandQuery": { "ExpandAll": false, "Levels": false, "Links": false, "NoLinks": false },
            "FilterQuery": false,
            "SelectQuery": false,
            "ExcerptQuery": false,
        },
        "Tasks": link("/TaskService"),
        "Links": {
            "Sessions": link("/SessionService/Sessions"),
            "ManagerProvidingService": link("/Managers/PMC"),
        },
    });
    let mut root = resource(ROOT, "ServiceRoot", &name, properties);
    for name in SERVICES {
        root[name] = link(&format!("/{name}"));
    }
    root
}

pub(super) fn service_document(web: &Web) -> Value {
    let singleton = |name: &str, url: &str| json!({ "name": name, "kind": "Singleton", "url": url });
    let mut entries = vec![singleton("Service", "/redfish/v1/")];
    if let Value::Object(properties) = &service_root(web) {
        for (name, value) in properties {
            if let Some(url) = value["@odata.id"].as_str() {
                entries.push(singleton(name, url));
            }
        }
    }
    json!({ "@odata.context": "/redfish/v1/$metadata", "value": entries })
}
