//! A live rack of V2 shelves: each battery's SMBus is a socket. `docs/v2.md` describes what it carries.

use std::io::{ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use anyhow::{Result, ensure};
use orv3_common::address::{RackAddress, Slot};
use orv3_common::time::Instant;
use pmc::v2::{SLOTS, modbus_address};

use super::engine::Cabling;
use super::folder::Folder;
use super::harness::Connection;
use super::wiring::{Batteries, listen, quoted};
use super::{Arguments, fru};
use crate::{Setup, V2Rack};

const NO_ACKNOWLEDGEMENT: u8 = 0xFF;

/// Shelf by shelf, three each. A new host takes the place of the one before.
pub(super) struct V2Cabling(Vec<Connection<UnixStream>>);

pub(super) fn build(
    arguments: &Arguments,
    setup: &Setup,
    folder: &mut Folder,
) -> Result<(V2Rack, V2Cabling, Vec<Batteries>)> {
    ensure!(
        !arguments.kernel.are_given() && arguments.emulate.is_none(),
        "a V2 shelf has no CAN, no GPIO lines and no image for QEMU"
    );
    let (mut shelves, mut connections) = (Vec::new(), Vec::new());
    for (index, rack_address) in (0..setup.shelves as u8).filter_map(RackAddress::new).enumerate() {
        let fru = folder.write_after(&format!("shelf{index}.fru"), &fru::image(index))?;
        let mut sections = format!("\n[fru]\ndevice = {}\n", quoted(fru));
        for slot in 0..SLOTS {
            let (connection, device) = listen(folder, format!("shelf{index}-slot{slot}.smbus"))?;
            connections.push(connection);
            sections += &format!("\n[[v2_battery]]\ndevice = {device}\n");
        }
        let addresses = [0, SLOTS - 1].map(|slot| modbus_address(rack_address, Slot::ALL[slot])).into();
        shelves.push(Batteries { rack_address, addresses, line: None, sections });
    }
    Ok((V2Rack::new(setup), V2Cabling(connections), shelves))
}

impl Cabling for V2Cabling {
    type Rack = V2Rack;

    fn service(&mut self, rack: &mut V2Rack, _: Instant) {
        for (index, connection) in self.0.iter_mut().enumerate() {
            if let Some(Ok((stream, _))) = connection.listener.as_ref().map(|listener| listener.accept()) {
                connection.peer = stream.set_nonblocking(true).map(|()| stream).ok();
            }
            let (Some(host), mut request) = (&mut connection.peer, [0; 64]) else { continue };
            let is_alive = match host.read(&mut request).map(|length| &request[..length]) {
                Ok([length, reads, bytes @ ..]) if usize::from(*length) == bytes.len() => {
                    let reply = rack.smbus(index / SLOTS, index % SLOTS, bytes, *reads != 0);
                    host.write_all(
                        &reply.map_or(vec![NO_ACKNOWLEDGEMENT], |it| [&[it.len() as u8], &it[..]].concat()),
                    )
                    .is_ok()
                }
                Ok(_) => false,
                Err(error) => error.kind() == ErrorKind::WouldBlock,
            };
            connection.peer.take_if(|_| !is_alive);
        }
    }

    fn awaited(&self, _: &V2Rack) -> (Instant, Vec<BorrowedFd<'_>>) {
        (
            Instant::NEVER,
            self.0.iter().filter_map(|connection| connection.peer.as_ref()).map(AsFd::as_fd).collect(),
        )
    }
}
