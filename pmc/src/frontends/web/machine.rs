//! What Linux says about the machine: its name, its identity and its network interfaces.

use std::fs;
use std::net::{IpAddr, Ipv4Addr};

use nix::sys::socket::SockaddrStorage;
use orv3_common::image::Sha512;
use pmc_core::model::text::parse_integer;

use crate::host::files::image::hex;

const INTERFACES: &str = "/sys/class/net";
/// `ARPHRD_ETHER`, as an interface's `type` attribute gives it.
const ETHERNET: &str = "1";

pub(super) fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into()
}

/// A UUID that stays the same for one machine and port. It is a hash, so it does not reveal the machine's id.
pub(super) fn uuid(port: u16) -> String {
    let machine = fs::read_to_string("/etc/machine-id").unwrap_or_else(|_| host_name());
    uuid_of(&format!("pmc {port} {machine}"))
}

/// A UUID of version 8, which is the one for a hash of one's own choice.
pub(super) fn uuid_of(name: &str) -> String {
    let digits = hex(&Sha512::new().updated(name.as_bytes()).finalize());
    format!(
        "{}-{}-8{}-8{}-{}",
        &digits[..8],
        &digits[8..12],
        &digits[12..15],
        &digits[15..18],
        &digits[18..30]
    )
}

pub(super) fn interface_attribute(interface: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(format!("{INTERFACES}/{interface}/{name}")).ok()?;
    Some(text.trim().into())
}

/// The names of the Ethernet interfaces, sorted.
pub(super) fn ethernet_interfaces() -> Vec<String> {
    let Ok(entries) = fs::read_dir(INTERFACES) else { return Vec::new() };
    let mut names = Vec::new();
    for entry in entries.flatten() {
        if let Ok(name) = entry.file_name().into_string()
            && interface_attribute(&name, "type").as_deref() == Some(ETHERNET)
        {
            names.push(name);
        }
    }
    names.sort();
    names
}

/// Whether the interface has been brought up, with or without a link.
pub(super) fn is_enabled(interface: &str) -> Option<bool> {
    let flags = parse_integer(&interface_attribute(interface, "flags")?)?;
    Some(flags & libc::IFF_UP as u32 != 0)
}

/// Each address of the interface, with its mask.
pub(super) fn addresses(interface: &str) -> nix::Result<Vec<(IpAddr, IpAddr)>> {
    let mut addresses = Vec::new();
    for entry in nix::ifaddrs::getifaddrs()? {
        // A further address may have a label, such as `eth0:1`.
        if entry.interface_name.split(':').next() == Some(interface)
            && let Some(address) = entry.address.and_then(ip_address)
            && let Some(mask) = entry.netmask.and_then(ip_address)
        {
            addresses.push((address, mask));
        }
    }
    Ok(addresses)
}

fn ip_address(address: SockaddrStorage) -> Option<IpAddr> {
    match address.as_sockaddr_in() {
        Some(address) => Some(address.ip().into()),
        None => Some(address.as_sockaddr_in6()?.ip().into()),
    }
}

/// The lines of a system file as their words, without comments. A file that cannot be read has none.
fn table(path: &str) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    for line in fs::read_to_string(path).unwrap_or_default().lines() {
        let uncommented = line.split('#').next().unwrap_or_default();
        rows.push(uncommented.split_whitespace().map(String::from).collect());
    }
    rows
}

pub(super) fn default_gateway(interface: &str) -> Option<Ipv4Addr> {
    // The systemd unit hides `/proc/net`, but not this path to it.
    for row in table("/proc/self/net/route") {
        if let [name, _, gateway, _, _, _, _, mask, ..] = &row[..]
            && name == interface
            && mask == "00000000"
            && let Ok(gateway @ 1..) = u32::from_str_radix(gateway, 16)
        {
            return Some(gateway.to_ne_bytes().into());
        }
    }
    None
}

pub(super) fn name_servers() -> Vec<String> {
    // Where systemd-resolved runs, `/etc/resolv.conf` names only its stub.
    let mut rows = table("/run/systemd/resolve/resolv.conf");
    if rows.is_empty() {
        rows = table("/etc/resolv.conf");
    }
    let mut servers = Vec::new();
    for row in rows {
        if let [keyword, server, ..] = &row[..]
            && keyword == "nameserver"
        {
            servers.push(server.clone());
        }
    }
    servers
}

/// The host name with its domain, if the name itself or `/etc/hosts` has one. No name server is asked.
pub(super) fn qualified_name() -> Option<String> {
    let host = host_name();
    if host.contains('.') {
        return Some(host);
    }
    let prefix = format!("{host}.");
    table("/etc/hosts").into_iter().flatten().find(|name| name.starts_with(&prefix))
}
