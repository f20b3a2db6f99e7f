//! The address of a serial device server, as a line's `device` gives it: `tcp://HOST:PORT`.

use std::net::Ipv6Addr;
use std::path::Path;

const SCHEME: &str = "tcp";

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct ServerAddress {
    /// A name, or an address without brackets.
    pub(crate) host: String,
    pub(crate) port: u16,
}

/// Whether `device` is meant as a server's address, however wrongly it is written.
pub(super) fn is_meant(device: &Path) -> bool {
    let text = device.to_string_lossy();
    let Some((scheme, rest)) = text.split_once(':') else { return false };
    scheme.eq_ignore_ascii_case(SCHEME) || (rest.starts_with("//") && !scheme.contains('/'))
}

impl ServerAddress {
    pub(crate) fn parse(device: &Path) -> Result<Self, String> {
        let text = device.to_string_lossy();
        let Some((scheme, rest)) = text.split_once("://") else {
            return Err("write a device server as tcp://HOST:PORT".into());
        };
        if !scheme.eq_ignore_ascii_case(SCHEME) {
            return Err(format!("`{scheme}://` is not supported; give a device's path, or tcp://HOST:PORT"));
        }
        let (host, port) = match rest.rsplit_once(':') {
            Some((host, port)) if !port.is_empty() && !port.ends_with(']') => (host, port),
            _ => return Err("the port is missing; write tcp://HOST:PORT".into()),
        };
        let host = parse_host(host)?.to_owned();
        match port.parse() {
            Ok(port @ 1..) => Ok(Self { host, port }),
            _ => Err(format!("the port must be a number from 1 to 65535, not `{port}`")),
        }
    }
}

fn parse_host(host: &str) -> Result<&str, String> {
    if host.is_empty() {
        return Err("the host is missing; write tcp://HOST:PORT".into());
    }
    if let Some(inside) = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        // A link-local address names its interface after a percent sign.
        let (address, _interface) = inside.split_once('%').unwrap_or((inside, ""));
        if address.parse::<Ipv6Addr>().is_err() {
            return Err(format!("`{inside}` is not an IPv6 address"));
        }
        return Ok(inside);
    }
    if host.contains(':') && !host.contains('@') {
        return Err("an IPv6 address needs brackets, as in tcp://[fd00::7]:4001".into());
    }
    if !host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c)) {
        return Err(format!("`{host}` is not a host's name or address"));
    }
    Ok(host)
}
