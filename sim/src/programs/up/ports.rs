//! The PMCs' TCP ports, on loopback.

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Context, Result, ensure};
use tokio::net::TcpSocket;

/// A port that stays the rack's while its PMC is off.
pub(super) struct Port {
    pub(super) number: u16,
    /// Bound, and never listening. The PMC can listen there, but the kernel gives the port to nobody who asks for
    /// a free one, and refuses connections while the PMC is off.
    _socket: TcpSocket,
}

/// `None` where the shelf's configuration names no port.
pub(super) struct ShelfPorts {
    pub(super) modbus: Option<Port>,
    pub(super) http: Option<Port>,
}

/// Takes the ports of `shelves` shelves. Where none was chosen, a shelf gets a free one if it `has_pmc`.
pub(super) fn reserve(
    chosen_modbus: &[u16],
    chosen_http: &[u16],
    shelves: usize,
    has_pmc: bool,
) -> Result<Vec<ShelfPorts>> {
    let modbus = one_for_each("--modbus-port", chosen_modbus, shelves)?;
    let http = one_for_each("--http-port", chosen_http, shelves)?;
    let all = [&modbus[..], &http[..]].concat();
    for (index, number) in all.iter().enumerate() {
        ensure!(
            !all[..index].contains(number),
            "port {number} would be used twice: each of the {shelves} PMCs has two ports of its own"
        );
    }
    let take = |option: &str, chosen: Option<&u16>| -> Result<Option<Port>> {
        match chosen {
            Some(&number) => Ok(Some(bind(number).with_context(|| format!("{option}: port {number}"))?)),
            None if has_pmc => Ok(Some(bind(0).context("cannot find a free port")?)),
            None => Ok(None),
        }
    };
    let mut ports = Vec::new();
    for shelf in 0..shelves {
        ports.push(ShelfPorts {
            modbus: take("--modbus-port", modbus.get(shelf))?,
            http: take("--http-port", http.get(shelf))?,
        });
    }
    Ok(ports)
}

/// A single port is the first shelf's, and the others count up from it.
fn one_for_each(option: &str, chosen: &[u16], shelves: usize) -> Result<Vec<u16>> {
    if let [first] = *chosen {
        let numbers: Vec<u16> = (first..=u16::MAX).take(shelves).collect();
        ensure!(numbers.len() == shelves, "{option} {first} leaves no room for {shelves} PMCs");
        return Ok(numbers);
    }
    ensure!(
        chosen.is_empty() || chosen.len() == shelves,
        "{option} needs one port to count up from, or one for each of the {shelves} PMCs"
    );
    Ok(chosen.to_vec())
}

fn bind(number: u16) -> std::io::Result<Port> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.bind(SocketAddr::from((Ipv4Addr::LOCALHOST, number)))?;
    Ok(Port { number: socket.local_addr()?.port(), _socket: socket })
}
