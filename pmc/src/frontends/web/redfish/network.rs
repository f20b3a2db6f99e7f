//! The controller's network interfaces, its protocols and its name.

use std::net::IpAddr;

use serde_json::{Value, json};

use super::patch::Patch;
use super::schema::{child, enabled, resource};
use crate::frontends::web::error::ApiError;
use crate::frontends::web::machine::{self, interface_attribute};
use crate::frontends::web::state::Web;
use crate::frontends::web::stores::labels::Label;

/// The label that holds the name which a user gave, with its domain if it has one.
const NAME_KEY: &str = "PMC/HostName";
const MAX_LABEL_LEN: usize = 63;
const MAX_NAME_LEN: usize = 253;

/// The host name, and the name with its domain. They are the machine's until a user sets one.
fn names(web: &Web) -> (String, Option<String>) {
    let Value::String(name) = web.labels.get(NAME_KEY) else {
        return (machine::host_name(), machine::qualified_name());
    };
    match name.split_once('.') {
        Some((host, _)) => (host.into(), Some(name.clone())),
        None => (name, None),
    }
}

pub(super) fn protocols(web: &Web, uri: &str) -> Value {
    let secure = web.certificate.is_some();
    let (host_name, qualified_name) = names(web);
    let properties = json!({
        "HostName": host_name,
        "FQDN": qualified_name,
        "HTTP": { "ProtocolEnabled": !secure, "Port": (!secure).then_some(web.port) },
        "HTTPS": {
            "ProtocolEnabled": secure,
            "Port": secure.then_some(web.port),
            "Certificates": child(uri, "HTTPS/Certificates"),
        },
        "Status": enabled("OK"),
    });
    resource(uri, "ManagerNetworkProtocol", "Network protocols", properties)
}

pub(super) fn interface(web: &Web, uri: &str, name: &str) -> Result<Value, ApiError> {
    // The name becomes part of a file's path, so it must be one that the kernel lists.
    if !machine::ethernet_interfaces().iter().any(|known| known == name) {
        return Err(ApiError::not_found());
    }
    let number = |attribute| interface_attribute(name, attribute)?.parse::<u32>().ok();
    let has_link = interface_attribute(name, "carrier").as_deref() == Some("1");
    let is_enabled = machine::is_enabled(name);
    // A port with no cable may be a spare, so it is no fault.
    let state = match is_enabled {
        Some(false) => "Disabled",
        _ if has_link => "Enabled",
        _ => "StandbyOffline",
    };
    let (host_name, qualified_name) = names(web);
    let properties = json!({
        "MACAddress": interface_attribute(name, "address"),
        "MTUSize": number("mtu"),
        "SpeedMbps": number("speed"),
        "InterfaceEnabled": is_enabled,
        "LinkStatus": if has_link { "LinkUp" } else { "LinkDown" },
        "Status": { "State": state, "Health": "OK" },
        "HostName": host_name,
        "FQDN": qualified_name,
        "NameServers": machine::name_servers(),
    });
    let mut interface = resource(uri, "EthernetInterface", name, properties);
    add_addresses(&mut interface, name)?;
    Ok(interface)
}

/// Linux does not record who gave it an address, so only a link-local one has an origin.
fn add_addresses(interface: &mut Value, name: &str) -> anyhow::Result<()> {
    let gateway = machine::default_gateway(name);
    let mut version_4 = Vec::new();
    let mut version_6 = Vec::new();
    for address_and_mask in machine::addresses(name)? {
        match address_and_mask {
            (IpAddr::V4(address), IpAddr::V4(mask)) => version_4.push(json!({
                "Address": address,
                "SubnetMask": mask,
                "AddressOrigin": address.is_link_local().then_some("IPv4LinkLocal"),
                "Gateway": gateway,
            })),
            (IpAddr::V6(address), IpAddr::V6(mask)) => version_6.push(json!({
                "Address": address,
                "PrefixLength": mask.to_bits().count_ones(),
                "AddressOrigin": address.is_unicast_link_local().then_some("LinkLocal"),
                "AddressState": null,
            })),
            _ => {}
        }
    }
    interface["IPv4Addresses"] = version_4.into();
    interface["IPv6Addresses"] = version_6.into();
    Ok(())
}

fn is_dns_label(label: &str) -> bool {
    (1..=MAX_LABEL_LEN).contains(&label.len())
        && label.chars().all(|character| character.is_ascii_alphanumeric() || character == '-')
        && label.trim_matches('-') == label
}

fn is_dns_name(name: &str) -> bool {
    name.len() <= MAX_NAME_LEN && name.split('.').all(is_dns_label) && name.parse::<IpAddr>().is_err()
}

/// The name that a PATCH of `HostName` or `FQDN` asks for. Null stands for the machine's own.
pub(super) fn take_name(web: &Web, patch: &mut Patch) -> Result<Option<Value>, ApiError> {
    let name = match (patch.take("/HostName"), patch.take("/FQDN")) {
        (None, None) => return Ok(None),
        (Some(Value::Null), None | Some(Value::Null)) | (None, Some(Value::Null)) => {
            return Ok(Some(Value::Null));
        }
        (None, Some(Value::String(name))) => name,
        (Some(Value::String(host)), Some(Value::String(name))) if name.split('.').next() == Some(&host) => {
            name
        }
        (Some(Value::String(host)), Some(Value::Null)) => host,
        // A new host name stays in the domain.
        (Some(Value::String(host)), None) => {
            match names(web).1.as_ref().and_then(|name| name.split_once('.')) {
                Some((_, domain)) if !host.contains('.') => format!("{host}.{domain}"),
                _ => host,
            }
        }
        _ => {
            return Err(ApiError::bad_value(
                "HostName and FQDN must be text, and FQDN must start with HostName",
            ));
        }
    };
    if !is_dns_name(&name) {
        return Err(ApiError::bad_value(format!(
            "{name:?} is no DNS name: each part has 1 to {MAX_LABEL_LEN} letters, digits and inner dashes"
        )));
    }
    Ok(Some(name.into()))
}

/// Keeps the name, and has the controller's own certificate issued to it.
pub(super) fn rename(web: &Web, name: Value) -> anyhow::Result<()> {
    let before = names(web);
    web.labels.set(vec![Label { key: NAME_KEY.into(), value: name }])?;
    let after = names(web);
    if let Some(certificate) = &web.certificate
        && after != before
    {
        let (host_name, qualified_name) = after;
        certificate.reissue(host_name, qualified_name)?;
    }
    Ok(())
}
