//! What Linux says about the machine: its name, its identity and its network interfaces.

use std::fs;

use orv3_common::image::Sha512;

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
    let digits = hex(&Sha512::new().updated(format!("pmc {port} {machine}").as_bytes()).finalize());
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
