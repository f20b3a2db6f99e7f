//! Finds what would keep a draft from working.

use orv3_common::address::{RackAddress, Slot};
use orv3_common::modbus::{READ_FILE_RECORD, READ_REGISTERS, WRITE_REGISTER, WRITE_REGISTERS};
use orv3_common::registers::{Register, mailbox};
use pmc_core::model::map::{Entry, Format};
use pmc_core::profile::{ModuleKind, Quantity};

use super::changes::no_such_register;
use super::draft::{Draft, DraftEntry, Problem};

/// These two bound the mirror, and the time of one round of polls.
const MOST_ENTRIES: usize = 512;
const MOST_WORDS: usize = 2048;
/// The words between one slot's summary and the next.
const LONGEST_SUMMARY: usize = 16;
const LONGEST_NAME: usize = 80;

pub(super) fn check(draft: &Draft) -> Result<(), Problem> {
    let kind = draft.kind.ok_or_else(|| Problem::missing("kind"))?;
    check_addresses(draft)?;
    let words: usize = draft.registers.iter().map(|register| usize::from(register.entry.span.count)).sum();
    if draft.registers.len() > MOST_ENTRIES || words > MOST_WORDS {
        return Err(Problem::new(
            "registers",
            format!("a map has at most {MOST_ENTRIES} entries, of {MOST_WORDS} words in all"),
        ));
    }
    for (index, register) in draft.registers.iter().enumerate() {
        let problem = entry_problem(register, kind).or_else(|| conflict(register, &draft.registers[..index]));
        if let Some(problem) = problem {
            return Err(Problem::of_register(register.entry.name, problem));
        }
    }
    check_state(draft, kind)?;
    check_summary(draft)?;
    let known_functions = [READ_REGISTERS, WRITE_REGISTER, WRITE_REGISTERS, READ_FILE_RECORD];
    if let Some(function) = draft.private_functions.iter().find(|function| known_functions.contains(function))
    {
        return Err(Problem::new(
            "private_functions",
            format!("{function:#04x} is a standard function, which passes anyway"),
        ));
    }
    Ok(())
}

fn check_addresses(draft: &Draft) -> Result<(), Problem> {
    if draft.first_addresses.is_empty() {
        return Err(Problem::missing("first_addresses"));
    }
    let pmm = draft.pmm_address.ok_or_else(|| Problem::missing("pmm.first_address"))?;
    let slots = draft.slots.unwrap_or(Slot::COUNT as u8);
    let mut taken: Vec<u8> = (pmm..=pmm + (RackAddress::COUNT as u8 - 1)).collect();
    for (rack, &first) in draft.first_addresses.iter().enumerate() {
        let problem = |what: String| Problem::new("first_addresses", format!("shelf {rack} {what}"));
        let last =
            first.checked_add(slots - 1).ok_or_else(|| problem("would have addresses beyond 255".into()))?;
        if let Some(address) = (first..=last).find(|address| taken.contains(address)) {
            return Err(problem(format!(
                "would share {address:#04x} with another shelf, or with a controller"
            )));
        }
        taken.extend(first..=last);
    }
    let is_scanned = |first: &u8| draft.scanned_addresses.iter().any(|range| range.contains(first));
    if !draft.scanned_addresses.is_empty() && !draft.first_addresses.iter().any(is_scanned) {
        return Err(Problem::new("first_addresses", "none is in the rackmon map's `address_range`"));
    }
    Ok(())
}

fn entry_problem(register: &DraftEntry, kind: ModuleKind) -> Option<String> {
    let entry = &register.entry;
    let is_one_word_of_flags = matches!(entry.format, Format::Flags(_)) && entry.span.count == 1;
    let problem = if entry.name.is_empty() || entry.name.len() > LONGEST_NAME {
        "a name has 1 to 80 characters"
    } else if entry.span.range().end > usize::from(u16::MAX) {
        "it must end before register 65535"
    } else if entry.span.overlaps(mailbox::UPDATE) {
        "registers 0x300 to 0x310 are the update's mailbox, and are never polled"
    } else if entry.span.count > 2 && !matches!(entry.format, Format::Text | Format::Raw) {
        "only text and raw words can be longer than 2"
    } else if entry.alarms.all() != 0 && !is_one_word_of_flags {
        "`faults`, `failures` and `no_mains` are for one word of flags"
    } else if entry.alarms.no_mains != 0 && kind != ModuleKind::Supply {
        "`no_mains` is for kind = \"supply\""
    } else if entry.span.count > 1 && entry.write.is_some_and(|write| write.limits.is_some()) {
        "`range` is for one word"
    } else {
        return role_problem(entry).or_else(|| reading_problem(register));
    };
    Some(problem.into())
}

fn role_problem(entry: &Entry) -> Option<String> {
    let role = entry.role?;
    let orv3 = Entry::of_orv3(role);
    let needs = match (entry.format, orv3.format) {
        (Format::Text, Format::Text) => return None,
        (_, Format::Text) => "text".into(),
        _ if entry.span.count != orv3.span.count => format!("of length {}", orv3.span.count),
        (Format::Flags(_), Format::Flags(_)) => return None,
        (_, Format::Flags(_)) => "flags".into(),
        // The gate counts a clock on by itself, word by word.
        (Format::Number(own), _) if role == Register::WallClock && (own.step != 1.0 || own.little_endian) => {
            "in seconds, with the high word first".into()
        }
        (Format::Number(own), Format::Number(scale)) if own.unit == scale.unit => return None,
        (_, Format::Number(scale)) => number_in(scale.unit),
        (own, words) if own == words => return None,
        _ => "a plain number, with no unit or scale".into(),
    };
    Some(format!("it means {}, so it must be {needs}", role.name()))
}

fn number_in(unit: &str) -> String {
    if unit.is_empty() {
        "a number with no unit".into()
    } else {
        format!("a number whose `unit` converts to {unit}")
    }
}

fn reading_problem(register: &DraftEntry) -> Option<String> {
    let quantity = if register.is_cell { Some(Quantity::PackVoltage) } else { register.reading }?;
    if factor(&register.entry, quantity).is_some() {
        return None;
    }
    Some(format!("it gives a reading, so it must be {}", number_in(quantity.unit())))
}

/// What converts the entry's number into the quantity's unit, if anything does.
pub(super) fn factor(entry: &Entry, quantity: Quantity) -> Option<f64> {
    let Format::Number(scale) = entry.format else { return None };
    match (scale.unit, quantity.unit()) {
        ("J", "Wh") => Some(1.0 / 3600.0),
        (own, wanted) => (own == wanted).then_some(1.0),
    }
}

fn conflict(register: &DraftEntry, earlier: &[DraftEntry]) -> Option<String> {
    for other in earlier {
        let what = if other.entry.span.overlaps(register.entry.span) {
            "it shares an address with"
        } else if register.entry.role.is_some() && other.entry.role == register.entry.role {
            "it means the same as"
        } else if register.reading.is_some() && other.reading == register.reading {
            "it gives the same reading as"
        } else {
            continue;
        };
        return Some(format!("{what} {}, which is at {}", other.entry.name, other.entry.span.first));
    }
    None
}

/// Without these, the controller could never tell what a module is doing.
fn check_state(draft: &Draft, kind: ModuleKind) -> Result<(), Problem> {
    let entries = || draft.registers.iter().map(|register| &register.entry);
    if kind == ModuleKind::Supply {
        if entries().all(|entry| entry.alarms.no_mains == 0) {
            return Err(Problem::new(
                "registers",
                "none has `no_mains`, the flags that show a PSU's AC to be gone",
            ));
        }
        return Ok(());
    }
    for role in [Register::BbuStatus, Register::BbuMode] {
        if entries().all(|entry| entry.role != Some(role)) {
            return Err(Problem::new(
                "registers",
                format!("none has means = \"{}\", which a module's state is read from", role.name()),
            ));
        }
    }
    Ok(())
}

fn check_summary(draft: &Draft) -> Result<(), Problem> {
    let problem = |message: String| Problem::new("pmm.summary", message);
    if draft.summary.len() > LONGEST_SUMMARY {
        return Err(problem(format!("it takes at most {LONGEST_SUMMARY} registers")));
    }
    for name in &draft.summary {
        let entry = draft.named(name).ok_or_else(|| problem(no_such_register(draft, name)))?.entry;
        if entry.span.count != 1 || !matches!(entry.format, Format::Number(_)) {
            return Err(problem(format!("{name} is not a number of one word")));
        }
    }
    Ok(())
}
