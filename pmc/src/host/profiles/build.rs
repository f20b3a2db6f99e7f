//! Makes a profile of a sound draft: its poll blocks, its checks of doubtful values, and its feeds.

use orv3_common::address::{RackAddress, Slot};
use orv3_common::modbus::Span;
use orv3_common::registers::{Register, UNKNOWN, mailbox};
use orv3_common::rtu::Baud;
use pmc_core::model::map::{Entry, Format, RegisterMap};
use pmc_core::profile::{
    Addresses, Capabilities, Change, Check, Feed, Formula, Limits, Link, ModbusLink, ModuleKind, ORV3, Pmm,
    Profile, Quantity, Rating, Tier,
};

use super::checks::factor;
use super::draft::{Draft, DraftEntry, Problem, lasting_text};

/// No poll holds the line for longer than that of the ORV3 map's live registers.
const LONGEST_POLL: u16 = 65;
/// Each costs every module a request, in turn.
const MOST_POLL_BLOCKS: usize = 64;
/// The gate's probes differ in length, so that a late reply cannot pass for the next one.
const PROBE_LENGTHS: std::ops::RangeInclusive<u16> = 4..=8;
/// What the policy and the shelf need even with the mirror off.
const STATUS_ROLES: [Register; 7] = [
    Register::BbuStatus,
    Register::PermanentFailures,
    Register::BbuMode,
    Register::BusVoltage,
    Register::ModuleSignals,
    Register::WallClock,
    Register::ControlMode,
];

pub(super) fn profile(mut draft: Draft, name: &str) -> Result<&'static Profile, Problem> {
    let kind = draft.kind.ok_or_else(|| Problem::missing("kind"))?;
    give_status_role(&mut draft.registers);
    let entries: Vec<Entry> = draft.registers.iter().map(|register| register.entry).collect();
    let map = Box::leak(Box::new(RegisterMap::new(entries.leak())));
    let slots = draft.slots.unwrap_or(Slot::COUNT as u8);
    let mut addresses = Addresses { first: [0; RackAddress::COUNT], per_shelf: slots };
    addresses.first.copy_from_slice(&draft.first_addresses);
    let summary: Vec<u16> =
        draft.summary.iter().filter_map(|name| Some(map.named(name)?.span.first)).collect();
    let cells: Vec<u16> = draft
        .registers
        .iter()
        .filter(|register| register.is_cell)
        .map(|cell| cell.entry.span.first)
        .collect();
    let profile = Profile {
        name: lasting_text(name),
        title: lasting_text(draft.title.as_deref().unwrap_or(name)),
        kind,
        slots: &Slot::ALL[..slots.into()],
        addresses,
        local_addresses: addresses,
        monitor_probes: draft.probes.clone().leak(),
        pmm: Pmm {
            first_address: draft.pmm_address.ok_or_else(|| Problem::missing("pmm.first_address"))?,
            shelf_type: lasting_text(&draft.shelf_type),
            is_complete: draft.pmm_is_complete,
            summary: summary.leak(),
        },
        link: Link::Modbus(Box::leak(Box::new(link(&draft, map, kind)?))),
        feeds: feeds(&draft, map, kind).leak(),
        cells: cells.leak(),
        cell_limits: Limits::NONE,
        fault_names: &[],
        rating: rating(&draft, kind, slots)?,
        capabilities: Capabilities {
            takes_commands: true,
            has_clock: map.with_role(Register::WallClock).is_some_and(|clock| clock.write.is_some()),
            has_converter: map.with_role(Register::BoostStatus).is_some(),
            has_mailbox: draft.has_mailbox,
        },
    };
    Ok(Box::leak(Box::new(profile)))
}

/// A module's state counts as read once its status word is. A PSU has none, and its word on the mains stands in.
fn give_status_role(registers: &mut [DraftEntry]) {
    if registers.iter().any(|register| register.entry.role == Some(Register::BbuStatus)) {
        return;
    }
    if let Some(register) = registers.iter_mut().find(|register| register.entry.alarms.no_mains != 0) {
        register.entry.role = Some(Register::BbuStatus);
        register.entry.role_bits = 0;
    }
}

fn rating(draft: &Draft, kind: ModuleKind, slots: u8) -> Result<Rating, Problem> {
    let watts = match draft.unit_watts {
        Some(watts) => watts,
        // Nothing is reckoned from a capacitor bank's power.
        None if kind == ModuleKind::Capacitor => 0,
        None => return Err(Problem::missing("unit_watts")),
    };
    let all_but_one = watts * u32::from(slots - 1).max(1);
    Ok(Rating {
        watts: watts.into(),
        shelf_design_load_w: draft.design_load_w.unwrap_or(all_but_one.try_into().unwrap_or(u16::MAX)),
        pack: draft.pack,
        has_fan: true,
    })
}

fn link(draft: &Draft, map: &'static RegisterMap, kind: ModuleKind) -> Result<ModbusLink, Problem> {
    let tiers = blocks(draft, |register| Some(tier(register)));
    if tiers.len() > MOST_POLL_BLOCKS {
        let message =
            format!("reading them all takes {} requests, and the most is {MOST_POLL_BLOCKS}", tiers.len());
        return Err(Problem::new("registers", message));
    }
    let status = blocks(draft, |register| is_needed_without_mirror(register).then(|| tier(register)));
    let mut map_end = 0;
    for entry in map.entries() {
        if entry.span.first < mailbox::LOG_SELECT {
            map_end = entry.span.first + entry.span.count;
        }
    }
    Ok(ModbusLink {
        baud: draft.baud.and_then(Baud::new).ok_or_else(|| Problem::missing("baud"))?,
        parity: draft.parity,
        probe: probe(draft, map)?,
        poll_blocks: tiers.iter().map(|&(block, _)| block).collect::<Vec<_>>().leak(),
        gap_blocks: &[],
        status_blocks: status.iter().map(|&(block, _)| block).collect::<Vec<_>>().leak(),
        tiers: tiers.leak(),
        map,
        map_end,
        private_functions: draft.private_functions.clone().leak(),
        checks: draft
            .registers
            .iter()
            .filter_map(|register| check(register, kind))
            .collect::<Vec<_>>()
            .leak(),
        // An empty capacitor truly has 0 V.
        never_blank: match kind {
            ModuleKind::Battery => &[Register::ManufactureModel, Register::Serial, Register::PackVoltage],
            ModuleKind::Capacitor | ModuleKind::Supply => &[Register::ManufactureModel, Register::Serial],
        },
    })
}

fn tier(register: &DraftEntry) -> Tier {
    let is_watched = register.reading.is_some() || register.is_cell || register.entry.alarms.all() != 0;
    register.tier.unwrap_or(if is_watched { Tier::Live } else { Tier::Slow })
}

fn is_needed_without_mirror(register: &DraftEntry) -> bool {
    let entry = &register.entry;
    entry.role.is_some_and(|role| STATUS_ROLES.contains(&role))
        || entry.alarms.failures | entry.alarms.no_mains != 0
        || register.reading == Some(Quantity::OutputPower)
}

/// Joins neighbours of one tier into reads, the live ones first. No read crosses a gap, which a module may refuse.
fn blocks(draft: &Draft, tier_of: fn(&DraftEntry) -> Option<Tier>) -> Vec<(Span, Tier)> {
    let longest = draft.longest_read.unwrap_or(LONGEST_POLL).min(LONGEST_POLL);
    let mut blocks: Vec<(Span, Tier)> = Vec::new();
    for tier in [Tier::Live, Tier::Identity, Tier::Slow] {
        for register in draft.registers.iter().filter(|register| tier_of(register) == Some(tier)) {
            let span = register.entry.span;
            match blocks.last_mut() {
                Some((block, its_tier))
                    if *its_tier == tier
                        && block.first + block.count == span.first
                        && block.count + span.count <= longest =>
                {
                    block.count += span.count;
                }
                _ => blocks.push((span, tier)),
            }
        }
    }
    blocks
}

/// The start of the entry that monitors probe, which every module serves, or else of the first text.
fn probe(draft: &Draft, map: &RegisterMap) -> Result<Span, Problem> {
    let probed = draft.probes.iter().filter_map(|&address| map.at(address));
    let texts = map.entries().iter().filter(|entry| entry.format == Format::Text);
    match probed.chain(texts).find(|entry| entry.span.count >= *PROBE_LENGTHS.start()) {
        Some(entry) => Ok(Span::new(entry.span.first, entry.span.count.min(*PROBE_LENGTHS.end()))),
        None => Err(Problem::new(
            "registers",
            "none is a text of 4 registers or more, which the gate finds a module by",
        )),
    }
}

/// A battery's values are doubted as an ORV3 one's are. A capacitor's change too fast for that.
fn check(register: &DraftEntry, kind: ModuleKind) -> Option<Check> {
    let entry = &register.entry;
    let role = if register.is_cell { Some(Register::CellVoltage1) } else { entry.role };
    if let Link::Modbus(orv3) = ORV3.link
        && kind == ModuleKind::Battery
        && let Some(role) = role
        && let Some(check) = orv3.check_of(role.address())
        && has_orv3_steps(entry, role)
    {
        let change = match check.change {
            Change::Flags(bits) => Change::Flags(bits & entry.role_bits | entry.alarms.all()),
            Change::Faults(bits) => Change::Faults(bits & entry.role_bits | entry.alarms.all()),
            step @ Change::Step(_) => step,
        };
        return Some(Check { span: entry.span, plausible: check.plausible.clone(), change });
    }
    let alarms = entry.alarms.all();
    (alarms != 0).then_some(Check {
        span: entry.span,
        plausible: 0..=UNKNOWN - 1,
        change: Change::Faults(alarms),
    })
}

fn has_orv3_steps(entry: &Entry, role: Register) -> bool {
    match (entry.format, Entry::of_orv3(role).format) {
        (Format::Number(own), Format::Number(orv3)) => {
            own.step == orv3.step && own.offset == orv3.offset && !own.little_endian
        }
        _ => true,
    }
}

/// A register's `reading` goes before what the roles give.
fn feeds(draft: &Draft, map: &RegisterMap, kind: ModuleKind) -> Vec<Feed> {
    let mut feeds = Vec::new();
    for register in &draft.registers {
        let address = register.entry.span.first;
        if let Some(quantity) = register.reading
            && let Some(factor) = factor(&register.entry, quantity)
        {
            feeds.push(Feed::new(quantity, Formula::Own(address, factor)));
            if kind == ModuleKind::Supply && quantity == Quantity::OutputVoltage {
                feeds.push(Feed::new(Quantity::BusVoltage, Formula::WhileSupplying(address)));
            }
        }
    }
    for feed in ORV3.feeds {
        let roles = feed.formula.roles();
        let found = roles.iter().filter(|&&role| map.with_role(role).is_some()).count();
        let needed = if matches!(feed.formula, Formula::Highest(_)) { 1 } else { roles.len() };
        // The limits are left out, since they are our firmware's.
        if found >= needed && feeds.iter().all(|other| other.quantity != feed.quantity) {
            feeds.push(Feed::new(feed.quantity, feed.formula));
        }
    }
    feeds
}
