//! The PSU shelves of a live rack: each has a line to its PSUs, and a port on the chain.

use anyhow::Result;
use pmc::host::devices::can::CanPort;

use super::arguments::Arguments;
use super::connection::Connection;
use super::folder::Folder;
use super::fru;
use super::line::Line;
use super::wiring::{UnitKind, Units, quoted, unit_line};
use crate::rack::Rack;

pub(super) struct PsuShelf {
    pub(super) units: Units,
    pub(super) line: Line,
    /// `None` if it is not wired, or the kernel joins the PMCs.
    pub(super) chain: Option<Connection<CanPort>>,
}

pub(super) fn build(rack: &Rack, arguments: &Arguments, folder: &mut Folder) -> Result<Vec<PsuShelf>> {
    let mut shelves = Vec::new();
    for (index, psus) in rack.psu_shelves().enumerate() {
        let name = UnitKind::Psu.file_stem(index);
        let baud = rack.generation(index).baud();
        let mut sections = rack.psu_profile_keys(index);
        let mut chain = None;
        if arguments.is_wired() {
            let (connection, device) = arguments.kernel.connect_chain(index, &name, folder)?;
            chain = connection;
            let fru = quoted(fru::write(folder, &name, fru::psu_shelf(rack.generation(index)), index)?);
            sections += &format!("\n[can]\nchain = {device}\n\n[fru]\ndevice = {fru}\n");
        }
        let (line, path) = unit_line(&name, baud, arguments.no_pmc, folder)?;
        sections += &format!("\n[bbu_bus]\ndevice = {}\n", quoted(&path));
        let units = Units {
            kind: UnitKind::Psu,
            index,
            generation: rack.generation(index),
            rack_address: rack.shelf(index)[0].address.rack,
            addresses: (psus[0].address, psus[psus.len() - 1].address),
            line: Some(path),
            sections,
        };
        shelves.push(PsuShelf { units, line, chain });
    }
    Ok(shelves)
}
