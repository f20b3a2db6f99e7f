//! `CertificateService.GenerateCSR`.

use std::net::IpAddr;

use anyhow::{Context, Result, bail, ensure};
use hyper::StatusCode;
use pmc_core::model::records::Kind;
use rcgen::{
    Attribute, CertificateParams, DistinguishedName, DnType, DnValue, ExtendedKeyUsagePurpose, KeyPair,
    KeyUsagePurpose, SignatureAlgorithm,
};
use serde_json::{Value, json};

use super::body::body;
use super::schema::{link, resource};
use crate::frontends::web::error::ApiError;
use crate::frontends::web::reply::{Reply, json_reply};
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;
use crate::service::accounts::Role;

const COLLECTION: &str = "/Managers/PMC/NetworkProtocol/HTTPS/Certificates";
/// ring cannot make an RSA key.
const ALGORITHMS: [&str; 2] = ["TPM_ALG_ECDSA", "TPM_ALG_ECC"];
const CURVES: [&str; 2] = ["TPM_ECC_NIST_P256", "TPM_ECC_NIST_P384"];
const KEY_USAGES: [&str; 5] =
    ["DigitalSignature", "NonRepudiation", "KeyAgreement", "ServerAuthentication", "ClientAuthentication"];
const MAX_NAMES: usize = 32;
const MAX_TEXT_LEN: usize = 253;
/// With this many bytes, each length in the password's DER still takes one byte.
const MAX_PASSWORD_LEN: usize = 120;

const EMAIL: &[u64] = &[1, 2, 840, 113_549, 1, 9, 1];
const UNSTRUCTURED_NAME: &[u64] = &[1, 2, 840, 113_549, 1, 9, 2];
const CHALLENGE_PASSWORD: &[u64] = &[1, 2, 840, 113_549, 1, 9, 7];
const SURNAME: &[u64] = &[2, 5, 4, 4];
const NAME: &[u64] = &[2, 5, 4, 41];
const GIVEN_NAME: &[u64] = &[2, 5, 4, 42];
const INITIALS: &[u64] = &[2, 5, 4, 43];

type Text = Option<String>;

body!(SigningRequest {
    certificate_collection: Value,
    common_name: String,
    alternative_names: Option<Vec<String>>,
    country: Text,
    state: Text,
    city: Text,
    organization: Text,
    organizational_unit: Text,
    email: Text,
    contact_person: Text,
    given_name: Text,
    initials: Text,
    surname: Text,
    unstructured_name: Text,
    challenge_password: Text,
    key_pair_algorithm: Text,
    key_curve_id: Text,
    key_bit_length: Option<u32>,
    key_usage: Option<Vec<String>>
});

/// Forms send an empty string for what was not filled in.
fn given(text: &Text) -> Option<&str> {
    text.as_deref().filter(|text| !text.is_empty())
}

fn is_host(name: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_*".contains(&byte);
    let is_name = (1..=MAX_TEXT_LEN).contains(&name.len()) && name.bytes().all(is_allowed);
    is_name || name.parse::<IpAddr>().is_ok()
}

impl SigningRequest {
    fn algorithm(&self) -> Result<&'static SignatureAlgorithm> {
        ensure!(
            given(&self.key_pair_algorithm).is_none_or(|name| ALGORITHMS.contains(&name)),
            "KeyPairAlgorithm must be TPM_ALG_ECDSA; give an RSA key with its certificate to ReplaceCertificate"
        );
        match (given(&self.key_curve_id), self.key_bit_length) {
            (None | Some("TPM_ECC_NIST_P256"), None | Some(256)) => Ok(&rcgen::PKCS_ECDSA_P256_SHA256),
            (None | Some("TPM_ECC_NIST_P384"), None | Some(384)) => Ok(&rcgen::PKCS_ECDSA_P384_SHA384),
            _ => bail!("KeyCurveId must be {}, and KeyBitLength that of the curve", CURVES.join(" or ")),
        }
    }

    fn subject(&self) -> Result<DistinguishedName> {
        ensure!(!self.common_name.is_empty(), "CommonName is empty");
        let mut subject = DistinguishedName::new();
        if let Some(country) = given(&self.country) {
            let is_code = country.len() == 2 && country.bytes().all(|byte| byte.is_ascii_alphabetic());
            ensure!(is_code, "Country must be a code of two letters");
            subject.push(DnType::CountryName, DnValue::PrintableString(country.to_uppercase().try_into()?));
        }
        for (kind, text) in [
            (DnType::StateOrProvinceName, given(&self.state)),
            (DnType::LocalityName, given(&self.city)),
            (DnType::OrganizationName, given(&self.organization)),
            (DnType::OrganizationalUnitName, given(&self.organizational_unit)),
            (DnType::CommonName, Some(&self.common_name)),
            (DnType::from_oid(NAME), given(&self.contact_person)),
            (DnType::from_oid(GIVEN_NAME), given(&self.given_name)),
            (DnType::from_oid(INITIALS), given(&self.initials)),
            (DnType::from_oid(SURNAME), given(&self.surname)),
            (DnType::from_oid(UNSTRUCTURED_NAME), given(&self.unstructured_name)),
        ] {
            if let Some(text) = text {
                ensure!(text.len() <= MAX_TEXT_LEN, "a part of the name has over {MAX_TEXT_LEN} bytes");
                subject.push(kind, text);
            }
        }
        if let Some(email) = given(&self.email) {
            ensure!(
                email.is_ascii() && email.len() <= MAX_TEXT_LEN,
                "Email must be ASCII, up to {MAX_TEXT_LEN} bytes"
            );
            subject.push(DnType::from_oid(EMAIL), DnValue::Ia5String(email.try_into()?));
        }
        Ok(subject)
    }

    fn parameters(&self) -> Result<CertificateParams> {
        let mut hosts = self.alternative_names.clone().unwrap_or_default();
        ensure!(hosts.len() <= MAX_NAMES, "AlternativeNames can have {MAX_NAMES} names");
        for host in &hosts {
            ensure!(is_host(host), "{host:?} in AlternativeNames is not a host's name or address");
        }
        // Clients look for the host only among the alternative names.
        if is_host(&self.common_name) && !hosts.contains(&self.common_name) {
            hosts.insert(0, self.common_name.clone());
        }
        let mut parameters = CertificateParams::new(hosts)?;
        parameters.distinguished_name = self.subject()?;
        let defaults = ["DigitalSignature".into(), "ServerAuthentication".into()];
        for usage in self.key_usage.as_deref().unwrap_or(&defaults) {
            match usage.as_str() {
                "DigitalSignature" => parameters.key_usages.push(KeyUsagePurpose::DigitalSignature),
                "NonRepudiation" => parameters.key_usages.push(KeyUsagePurpose::ContentCommitment),
                "KeyAgreement" => parameters.key_usages.push(KeyUsagePurpose::KeyAgreement),
                "ServerAuthentication" => {
                    parameters.insert_extended_key_usage(ExtendedKeyUsagePurpose::ServerAuth)
                }
                "ClientAuthentication" => {
                    parameters.insert_extended_key_usage(ExtendedKeyUsagePurpose::ClientAuth)
                }
                _ => bail!("KeyUsage can have {}", KEY_USAGES.join(", ")),
            }
        }
        Ok(parameters)
    }

    fn attributes(&self) -> Result<Vec<Attribute>> {
        const DER_SET: u8 = 0x31;
        const DER_UTF8_STRING: u8 = 0x0C;
        let Some(password) = given(&self.challenge_password) else { return Ok(Vec::new()) };
        ensure!(password.len() <= MAX_PASSWORD_LEN, "ChallengePassword can have {MAX_PASSWORD_LEN} bytes");
        let length = password.len() as u8;
        let values = [&[DER_SET, length + 2, DER_UTF8_STRING, length], password.as_bytes()].concat();
        Ok(vec![Attribute { oid: CHALLENGE_PASSWORD, values }])
    }

    /// Returns a new key and its request, both in PEM.
    fn generate(&self) -> Result<(String, String)> {
        let key = KeyPair::generate_for(self.algorithm()?).context("no key could be made")?;
        let request = self.parameters()?.serialize_request_with_attributes(&key, self.attributes()?)?;
        Ok((key.serialize_pem(), request.pem()?))
    }
}

pub(super) fn generate(web: &Web, request: &Request) -> Result<Reply, ApiError> {
    request.require_role(Role::Administrator)?;
    let asked: SigningRequest = request.json()?;
    let Some(certificate) = &web.certificate else {
        return Err(ApiError::not_supported("the server speaks plain HTTP, and has no certificate"));
    };
    let collection = link(COLLECTION);
    let named = &asked.certificate_collection;
    let uri = named["@odata.id"].as_str().or(named.as_str()).unwrap_or_default();
    if collection["@odata.id"] != uri.trim_end_matches('/') {
        return Err(ApiError::bad_value(format!("CertificateCollection must be {collection}")));
    }
    let (key, signing_request) = asked.generate().map_err(ApiError::bad_value)?;
    certificate.keep_requested_key(key)?;
    let message = format!("a key was made for a certificate request, from {}", request.source());
    web.handles.history.record_now(Kind::Access, &message);
    Ok(json_reply(
        StatusCode::OK,
        &json!({ "CSRString": signing_request, "CertificateCollection": collection }),
    ))
}

pub(super) fn action_info(uri: &str) -> Value {
    let mut parameters = vec![
        json!({ "Name": "CertificateCollection", "Required": true, "DataType": "Object" }),
        json!({ "Name": "CommonName", "Required": true, "DataType": "String" }),
        json!({ "Name": "AlternativeNames", "DataType": "StringArray", "ArraySizeMaximum": MAX_NAMES }),
        json!({ "Name": "KeyPairAlgorithm", "DataType": "String", "AllowableValues": ALGORITHMS }),
        json!({ "Name": "KeyCurveId", "DataType": "String", "AllowableValues": CURVES }),
        json!({ "Name": "KeyBitLength", "DataType": "Number", "AllowableNumbers": ["256", "384"] }),
        json!({ "Name": "KeyUsage", "DataType": "StringArray", "AllowableValues": KEY_USAGES }),
    ];
    for name in [
        "Country",
        "State",
        "City",
        "Organization",
        "OrganizationalUnit",
        "Email",
        "ContactPerson",
        "GivenName",
        "Initials",
        "Surname",
        "UnstructuredName",
        "ChallengePassword",
    ] {
        parameters.push(json!({ "Name": name, "DataType": "String" }));
    }
    resource(uri, "ActionInfo", "The parameters of GenerateCSR", json!({ "Parameters": parameters }))
}
