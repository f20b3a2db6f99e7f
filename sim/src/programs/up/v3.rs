//! A live rack of V3 shelves: each has a BBU line, CAN ports and GPIO lines.

use std::os::fd::BorrowedFd;

use anyhow::Result;
use orv3_common::address::Slot;
use orv3_common::time::Instant;

use super::arguments::Arguments;
use super::engine::Cabling;
use super::folder::Folder;
use super::harness::Harness;
use super::line::Line;
use super::pty::Pty;
use super::wiring::{Batteries, quoted};
use crate::rack::Rack;
use crate::setup::Setup;

pub(super) struct V3Cabling {
    shelf_lines: Vec<Line>,
    harness: Harness,
}

pub(super) fn build(
    arguments: &Arguments,
    setup: &Setup,
    folder: &mut Folder,
) -> Result<(Rack, V3Cabling, Vec<Batteries>)> {
    arguments.kernel.check(setup.shelves)?;
    let is_wired = !arguments.no_pmc || arguments.wired || arguments.kernel.are_given();
    let mut rack = Rack::new(setup);
    if let Some(build) = &arguments.emulate {
        rack.emulate(build)?;
    }
    for connector in &mut rack.connectors {
        connector.has_controller = is_wired;
    }

    let mut shelves = Vec::new();
    let mut shelf_lines = Vec::new();
    let mut connections = Vec::new();
    for (index, modules) in rack.shelves().enumerate() {
        let pty = Pty::open()?;
        let rack_address = modules[0].address.rack;
        let mut sections = String::new();
        if is_wired {
            let (connection, devices) =
                arguments.kernel.connect(index, &rack.peers_of(rack_address), folder)?;
            connections.push(connection);
            sections += &devices;
        }
        let line = if arguments.no_pmc {
            folder.link(&format!("shelf{index}.tty"), &pty.path)?
        } else {
            pty.path.clone()
        };
        sections += &format!("\n[bbu_bus]\ndevice = {}\n", quoted(&line));
        let [first, .., last] = Slot::ALL.map(|slot| rack_address.bbu(slot).modbus());
        shelves.push(Batteries { rack_address, addresses: (first, last), line: Some(line), sections });
        let mut shelf_line = Line::new(vec![pty], Slot::COUNT);
        if !arguments.no_pmc {
            shelf_line.allow_any_rate();
        }
        shelf_lines.push(shelf_line);
    }
    Ok((rack, V3Cabling { shelf_lines, harness: Harness::new(connections) }, shelves))
}

impl Cabling for V3Cabling {
    type Rack = Rack;

    fn service(&mut self, rack: &mut Rack, now: Instant) {
        for (line, bbus) in self.shelf_lines.iter_mut().zip(rack.modules.chunks_mut(Slot::COUNT)) {
            line.service(bbus, now);
        }
    }

    fn awaited(&self, rack: &Rack) -> (Instant, Vec<BorrowedFd<'_>>) {
        let deadlines = self.shelf_lines.iter().zip(rack.shelves()).map(|(line, bbus)| line.deadline(bbus));
        let ptys = self.shelf_lines.iter().flat_map(Line::to_wait_on).collect();
        (deadlines.fold(Instant::NEVER, Instant::min), ptys)
    }

    fn follow_commands(&mut self, rack: &Rack, rack_line: &mut Line) {
        // The monitor's pty is the first on the rack line, and each shelf's follows.
        rack_line.set_echo(0, rack.rack_line.monitor_echoes);
        for (shelf, connector) in rack.connectors.iter().enumerate() {
            rack_line.set_echo(1 + shelf, connector.rack_tap_echoes);
            self.shelf_lines[shelf].set_echo(0, connector.bbu_line_echoes);
        }
    }

    fn tick(&mut self, rack: &mut Rack, is_advancing: bool, now: Instant) {
        self.harness.tick(rack, is_advancing, now);
    }

    fn pass_on(&mut self, rack: &mut Rack, now: Instant) {
        self.harness.pass_on(rack, now);
    }

    fn is_behind(&self, now: Instant) -> bool {
        self.harness.is_behind(now)
    }
}
