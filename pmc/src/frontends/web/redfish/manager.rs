//! The controller itself: its network interfaces, and its certificate.

use std::fs;

use base64::Engine;
use orv3_common::image::Sha512;
use pmc_core::model::records::Kind;
use pmc_core::model::text::timestamp;
use serde_json::{Value, json};
use x509_parser::x509::X509Name;

use super::body::body;
use super::schema::{child, collection, enabled, link, resource};
use crate::frontends::web::exchange::{Call, Outcome, Problem, done};
use crate::frontends::web::{Web, host_name};
use crate::host::clock::unix_ms;
use crate::host::files::image::hex;
use crate::service::accounts::Role;

const CERTIFICATE: &str = "/Managers/PMC/NetworkProtocol/HTTPS/Certificates/1";
const INTERFACES: &str = "/sys/class/net";
const ETHERNET: &str = "1";

body!(Replacement { certificate_string: String, certificate_type: String, certificate_uri: Value });

/// It stays the same for one machine and port, and gives nothing of the machine's own id away.
pub(super) fn uuid(web: &Web) -> String {
    let machine = fs::read_to_string("/etc/machine-id").unwrap_or_else(|_| host_name());
    let digits = hex(&Sha512::new().updated(format!("pmc {} {machine}", web.port).as_bytes()).finalize());
    format!(
        "{}-{}-8{}-8{}-{}",
        &digits[..8],
        &digits[8..12],
        &digits[12..15],
        &digits[15..18],
        &digits[18..30]
    )
}

fn attribute(interface: &str, name: &str) -> Option<String> {
    Some(fs::read_to_string(format!("{INTERFACES}/{interface}/{name}")).ok()?.trim().into())
}

fn interfaces() -> Vec<String> {
    let names = fs::read_dir(INTERFACES)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| entry.file_name().into_string().ok());
    let mut names: Vec<String> =
        names.filter(|name| attribute(name, "type").is_some_and(|kind| kind == ETHERNET)).collect();
    names.sort();
    names
}

pub(super) fn read(web: &Web, at: &str, path: &[&str]) -> Result<Value, Problem> {
    let secure = web.certificate.is_some();
    Ok(match path {
        ["Managers"] => collection(at, "Manager", ["PMC"]),
        ["Managers", "PMC"] => resource(
            at,
            "Manager",
            "Shelf controller",
            json!({
                "ManagerType": "ManagementController",
                "FirmwareVersion": env!("CARGO_PKG_VERSION"),
                "UUID": uuid(web),
                "ServiceEntryPointUUID": uuid(web),
                "DateTime": timestamp(unix_ms()),
                "DateTimeLocalOffset": "+00:00",
                "PowerState": "On",
                "Status": enabled(if web.shelf_view().is_ok_and(|view| view.alarms.is_empty()) { "OK" } else { "Warning" }),
                "NetworkProtocol": child(at, "NetworkProtocol"),
                "EthernetInterfaces": child(at, "EthernetInterfaces"),
                "LogServices": child(at, "LogServices"),
                "Links": { "ManagerForChassis": [link("/Chassis/Shelf")], "ManagerInChassis": link("/Chassis/Shelf") },
            }),
        ),
        ["Managers", "PMC", "NetworkProtocol"] => resource(
            at,
            "ManagerNetworkProtocol",
            "Network protocols",
            json!({
                "HostName": host_name(),
                "HTTP": { "ProtocolEnabled": !secure, "Port": (!secure).then_some(web.port) },
                "HTTPS": { "ProtocolEnabled": secure, "Port": secure.then_some(web.port), "Certificates": child(at, "HTTPS/Certificates") },
                "Status": enabled("OK"),
            }),
        ),
        ["Managers", "PMC", "NetworkProtocol", "HTTPS", "Certificates"] => {
            collection(at, "Certificate", secure.then_some(1))
        }
        ["Managers", "PMC", "NetworkProtocol", "HTTPS", "Certificates", "1"] => {
            certificate(web, at).ok_or_else(Problem::not_found)?
        }
        ["Managers", "PMC", "EthernetInterfaces"] => collection(at, "EthernetInterface", interfaces()),
        ["Managers", "PMC", "EthernetInterfaces", name] if interfaces().iter().any(|known| known == name) => {
            let has_link = attribute(name, "carrier").is_some_and(|carrier| carrier == "1");
            resource(
                at,
                "EthernetInterface",
                name,
                json!({
                    "MACAddress": attribute(name, "address"),
                    "MTUSize": attribute(name, "mtu").and_then(|text| text.parse::<u32>().ok()),
                    "SpeedMbps": attribute(name, "speed").and_then(|text| text.parse::<u32>().ok()),
                    "LinkStatus": if has_link { "LinkUp" } else { "LinkDown" },
                    "HostName": host_name(),
                }),
            )
        }
        ["CertificateService"] => resource(
            at,
            "CertificateService",
            "Certificates",
            json!({
                "CertificateLocations": child(at, "CertificateLocations"),
                "Actions": { "#CertificateService.ReplaceCertificate": {
                    "target": format!("{at}/Actions/CertificateService.ReplaceCertificate"),
                    "CertificateType@Redfish.AllowableValues": ["PEM", "PEMchain"],
                } },
            }),
        ),
        ["CertificateService", "CertificateLocations"] => {
            let certificates: Value = secure.then(|| link(CERTIFICATE)).into_iter().collect();
            resource(
                at,
                "CertificateLocations",
                "Certificate locations",
                json!({ "Links": { "Certificates": certificates } }),
            )
        }
        _ => return Err(Problem::not_found()),
    })
}

fn certificate(web: &Web, at: &str) -> Option<Value> {
    let der = web.certificate.as_ref()?.leaf();
    let (_, parsed) = x509_parser::parse_x509_certificate(&der).ok()?;
    let name = |name: &X509Name<'_>| json!({ "CommonName": name.iter_common_name().find_map(|it| it.as_str().ok()).unwrap_or_default() });
    let time =
        |time: x509_parser::time::ASN1Time| timestamp(u64::try_from(time.timestamp()).unwrap_or(0) * 1000);
    let lines: Vec<String> =
        der.chunks(48).map(|chunk| base64::engine::general_purpose::STANDARD.encode(chunk)).collect();
    Some(resource(
        at,
        "Certificate",
        "HTTPS certificate",
        json!({
            "CertificateType": "PEM",
            "CertificateString": format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", lines.join("\n")),
            "Issuer": name(parsed.issuer()),
            "Subject": name(parsed.subject()),
            "ValidNotBefore": time(parsed.validity().not_before),
            "ValidNotAfter": time(parsed.validity().not_after),
        }),
    ))
}

pub(super) fn replace_certificate(web: &Web, call: &Call) -> Outcome {
    call.as_role(Role::Administrator)?;
    let Replacement { certificate_string, certificate_type, certificate_uri } = call.json()?;
    let certificate = web.certificate.as_ref().filter(|_| certificate_uri == link(CERTIFICATE));
    let certificate =
        certificate.ok_or_else(|| Problem::bad_value("CertificateUri is not in CertificateLocations"))?;
    if !["PEM", "PEMchain"].contains(&certificate_type.as_str()) {
        return Err(Problem::bad_value("CertificateType must be PEM or PEMchain"));
    }
    certificate.replace(&certificate_string).map_err(Problem::bad_value)?;
    web.handles
        .history
        .record_now(Kind::Access, &format!("the certificate was replaced, from {}", call.source()));
    Ok(done())
}
