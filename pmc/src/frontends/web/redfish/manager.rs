//! The controller itself: its network interfaces, and its certificate.

use base64::Engine;
use pmc_core::model::records::Kind;
use pmc_core::model::text::timestamp;
use serde_json::{Value, json};
use x509_parser::time::ASN1Time;
use x509_parser::x509::X509Name;

use super::body::body;
use super::schema::{child, collection, enabled, link, resource};
use crate::frontends::web::error::ApiError;
use crate::frontends::web::machine::{ethernet_interfaces, host_name, interface_attribute, uuid};
use crate::frontends::web::reply::{Reply, no_content};
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;
use crate::host::clock::unix_ms;
use crate::service::accounts::Role;

const CERTIFICATE: &str = "/Managers/PMC/NetworkProtocol/HTTPS/Certificates/1";
/// 48 bytes make the 64 characters of one line of PEM.
const PEM_LINE_BYTES: usize = 48;

body!(Replacement { certificate_string: String, certificate_type: String, certificate_uri: Value });

pub(super) fn read(web: &Web, uri: &str, path: &[&str]) -> Result<Value, ApiError> {
    let secure = web.certificate.is_some();
    Ok(match path {
        ["Managers"] => collection(uri, "Manager", ["PMC"]),
        ["Managers", "PMC"] => manager(web, uri),
        ["Managers", "PMC", "NetworkProtocol"] => network_protocol(web, uri),
        ["Managers", "PMC", "NetworkProtocol", "HTTPS", "Certificates"] => {
            collection(uri, "Certificate", secure.then_some(1))
        }
        ["Managers", "PMC", "NetworkProtocol", "HTTPS", "Certificates", "1"] => {
            certificate(web, uri).ok_or_else(ApiError::not_found)?
        }
        ["Managers", "PMC", "EthernetInterfaces"] => {
            collection(uri, "EthernetInterface", ethernet_interfaces())
        }
        ["Managers", "PMC", "EthernetInterfaces", name] => ethernet_interface(uri, name)?,
        ["CertificateService"] => resource(
            uri,
            "CertificateService",
            "Certificates",
            json!({
                "CertificateLocations": child(uri, "CertificateLocations"),
                "Actions": { "#CertificateService.ReplaceCertificate": {
                    "target": format!("{uri}/Actions/CertificateService.ReplaceCertificate"),
                    "CertificateType@Redfish.AllowableValues": ["PEM", "PEMchain"],
                } },
            }),
        ),
        ["CertificateService", "CertificateLocations"] => {
            let certificates = if secure { vec![link(CERTIFICATE)] } else { Vec::new() };
            resource(
                uri,
                "CertificateLocations",
                "Certificate locations",
                json!({ "Links": { "Certificates": certificates } }),
            )
        }
        _ => return Err(ApiError::not_found()),
    })
}

fn manager(web: &Web, uri: &str) -> Value {
    let is_healthy = web.shelf_view().is_ok_and(|view| view.alarms.is_empty());
    let properties = json!({
        "ManagerType": "ManagementController",
        "FirmwareVersion": env!("CARGO_PKG_VERSION"),
        "UUID": uuid(web.port),
        "ServiceEntryPointUUID": uuid(web.port),
        "DateTime": timestamp(unix_ms()),
        "DateTimeLocalOffset": "+00:00",
        "PowerState": "On",
        "Status": enabled(if is_healthy { "OK" } else { "Warning" }),
        "NetworkProtocol": child(uri, "NetworkProtocol"),
        "EthernetInterfaces": child(uri, "EthernetInterfaces"),
        "LogServices": child(uri, "LogServices"),
        "Links": {
            "ManagerForChassis": [link("/Chassis/Shelf")],
            "ManagerInChassis": link("/Chassis/Shelf"),
        },
    });
    resource(uri, "Manager", "Shelf controller", properties)
}

fn network_protocol(web: &Web, uri: &str) -> Value {
    let secure = web.certificate.is_some();
    let properties = json!({
        "HostName": host_name(),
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

fn ethernet_interface(uri: &str, name: &str) -> Result<Value, ApiError> {
    // The name becomes part of a file's path, so it must be one that the kernel lists.
    if !ethernet_interfaces().iter().any(|known| known == name) {
        return Err(ApiError::not_found());
    }
    let number = |attribute| interface_attribute(name, attribute)?.parse::<u32>().ok();
    let has_link = interface_attribute(name, "carrier").as_deref() == Some("1");
    let properties = json!({
        "MACAddress": interface_attribute(name, "address"),
        "MTUSize": number("mtu"),
        "SpeedMbps": number("speed"),
        "LinkStatus": if has_link { "LinkUp" } else { "LinkDown" },
        "HostName": host_name(),
    });
    Ok(resource(uri, "EthernetInterface", name, properties))
}

fn certificate(web: &Web, uri: &str) -> Option<Value> {
    let der = web.certificate.as_ref()?.leaf();
    let (_, parsed) = x509_parser::parse_x509_certificate(&der).ok()?;
    let time = |time: ASN1Time| timestamp(u64::try_from(time.timestamp()).unwrap_or(0) * 1000);
    let properties = json!({
        "CertificateType": "PEM",
        "CertificateString": to_pem(&der),
        "Issuer": identifier(parsed.issuer()),
        "Subject": identifier(parsed.subject()),
        "ValidNotBefore": time(parsed.validity().not_before),
        "ValidNotAfter": time(parsed.validity().not_after),
    });
    Some(resource(uri, "Certificate", "HTTPS certificate", properties))
}

fn identifier(name: &X509Name<'_>) -> Value {
    let common_name = name.iter_common_name().find_map(|attribute| attribute.as_str().ok());
    json!({ "CommonName": common_name.unwrap_or_default() })
}

fn to_pem(der: &[u8]) -> String {
    let mut pem = String::from("-----BEGIN CERTIFICATE-----\n");
    for line in der.chunks(PEM_LINE_BYTES) {
        pem += &base64::engine::general_purpose::STANDARD.encode(line);
        pem.push('\n');
    }
    pem + "-----END CERTIFICATE-----\n"
}

pub(super) fn replace_certificate(web: &Web, request: &Request) -> Result<Reply, ApiError> {
    request.require_role(Role::Administrator)?;
    let Replacement { certificate_string, certificate_type, certificate_uri } = request.json()?;
    let certificate = match &web.certificate {
        Some(certificate) if certificate_uri == link(CERTIFICATE) => certificate,
        _ => return Err(ApiError::bad_value("CertificateUri is not in CertificateLocations")),
    };
    if !["PEM", "PEMchain"].contains(&certificate_type.as_str()) {
        return Err(ApiError::bad_value("CertificateType must be PEM or PEMchain"));
    }
    certificate.replace(&certificate_string).map_err(ApiError::bad_value)?;
    let message = format!("the certificate was replaced, from {}", request.source());
    web.handles.history.record_now(Kind::Access, &message);
    Ok(no_content())
}
