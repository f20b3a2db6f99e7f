//! A live rack of V2 shelves: each battery's SMBus is a socket. `docs/v2.md` describes what it carries.

use std::io::{ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use anyhow::{Result, ensure};
use orv3_common::address::{RackAddress, Slot};
use orv3_common::time::Instant;
use pmc_core::profile::V2;

use super::arguments::Arguments;
use super::connection::Connection;
use super::engine::Cabling;
use super::folder::Folder;
use super::fru;
use super::wiring::{UnitKind, Units, listen, quoted};
use crate::bbu::v2::SLOTS;
use crate::{Generation, Setup, V2Rack};

const NO_ACKNOWLEDGEMENT: u8 = 0xFF;

/// Shelf by shelf, three each. A new host takes the place of the one before.
pub(super) struct V2Cabling(Vec<Connection<UnixStream>>);

pub(super) fn build(
    arguments: &Arguments,
    setup: &Setup,
    folder: &mut Folder,
) -> Result<(V2Rack, V2Cabling, Vec<Units>)> {
    ensure!(!arguments.kernel.are_given(), "a V2 shelf has no CAN and no GPIO lines");
    ensure!(!arguments.psus, "a V2 shelf holds its own power modules, so it cannot have --psus");
    let mut shelves = Vec::new();
    let mut connections = Vec::new();
    for (index, rack_address) in (0..setup.shelves as u8).filter_map(RackAddress::new).enumerate() {
        let fru = fru::write(
            folder,
            &UnitKind::Bbu.file_stem(index),
            fru::battery_shelf(Generation::Classic),
            index,
        )?;
        let mut sections = format!("\n[fru]\ndevice = {}\n", quoted(fru));
        for slot in 0..SLOTS {
            let (connection, device) = listen(folder, format!("shelf{index}-slot{slot}.smbus"))?;
            connections.push(connection);
            sections += &format!("\n[[v2_battery]]\ndevice = {device}\n");
        }
        let [first, last] = [0, SLOTS - 1].map(|slot| V2.addresses.of(rack_address, Slot::ALL[slot]));
        shelves.push(Units {
            kind: UnitKind::Bbu,
            index,
            generation: Generation::Classic,
            rack_address,
            addresses: (first, last),
            line: None,
            sections,
        });
    }
    let mut rack = V2Rack::new(setup);
    if let Some(build) = &arguments.emulate {
        rack.emulate(build)?;
    }
    Ok((rack, V2Cabling(connections), shelves))
}

impl Cabling for V2Cabling {
    type Rack = V2Rack;

    fn service(&mut self, rack: &mut V2Rack, _: Instant) {
        for (index, connection) in self.0.iter_mut().enumerate() {
            if let Some(listener) = &connection.listener
                && let Ok((stream, _)) = listener.accept()
            {
                connection.peer = stream.set_nonblocking(true).map(|()| stream).ok();
            }
            let Some(host) = &mut connection.peer else { continue };
            if !serve_request(host, rack, index / SLOTS, index % SLOTS) {
                connection.peer = None;
            }
        }
    }

    fn awaited(&self, _: &V2Rack) -> (Instant, Vec<BorrowedFd<'_>>) {
        (
            Instant::NEVER,
            self.0.iter().filter_map(|connection| connection.peer.as_ref()).map(AsFd::as_fd).collect(),
        )
    }
}

/// Answers the host's request, if it has sent one. Returns whether to keep the connection.
fn serve_request(host: &mut UnixStream, rack: &mut V2Rack, shelf: usize, slot: usize) -> bool {
    let mut buffer = [0; 64];
    let request = match host.read(&mut buffer) {
        Ok(count) => &buffer[..count],
        Err(error) => return error.kind() == ErrorKind::WouldBlock,
    };
    let [length, reads, bytes @ ..] = request else { return false };
    if usize::from(*length) != bytes.len() {
        return false;
    }
    let reply = match rack.smbus(shelf, slot, bytes, *reads != 0) {
        Some(data) => [&[data.len() as u8], &data[..]].concat(),
        None => vec![NO_ACKNOWLEDGEMENT],
    };
    host.write_all(&reply).is_ok()
}
