//! The controller's own Modbus registers, at 0x10 + its rack address.
//!
//! They follow the layout that rack monitors know from a power monitor module (PMM).
//! One table drives the server, the rackmon map and the reference.

mod table;

use orv3_common::address::Slot;
use orv3_common::modbus::Span;
use orv3_common::registers::{UNKNOWN, UNKNOWN_SIGNED};
use orv3_common::rtu::Baud;
use serde_json::{Value, json};

pub use table::entries;

use crate::gate::Bulletin;
use crate::shelf::{Report, Signal};

/// The map ends here. Below it, an address with no entry reads 0xFFFF.
pub const END: u16 = 512;
pub const UNIX_TIME: Span = Span::new(80, 2);
pub const STOP_POLLING: Span = Span::new(123, 1);
pub const RESET_SLOT: Span = Span::new(496, 1);

type Source<T> = Box<dyn Fn(&Report) -> T + Send + Sync>;

/// How an entry is encoded, and where its value comes from.
pub enum Content {
    Text(Source<Option<String>>),
    Flags(Vec<(u8, String)>, Source<u16>),
    /// In steps of `scale` units.
    Number {
        unit: &'static str,
        scale: f64,
        signed: bool,
        value: Source<Option<f64>>,
    },
}

pub struct Entry {
    pub span: Span,
    pub name: String,
    pub about: &'static str,
    pub content: Content,
}

impl Entry {
    fn render(&self, report: &Report, words: &mut [u16]) {
        match &self.content {
            Content::Text(text) => {
                let text = text(report).unwrap_or_default();
                let mut bytes = text.chars().map(|c| if c.is_ascii() { c as u8 } else { b'?' });
                let mut next = || bytes.next().unwrap_or_default();
                words.fill_with(|| u16::from_be_bytes([next(), next()]));
            }
            Content::Flags(_, bits) => words.fill(bits(report)),
            Content::Number { scale, signed, value, .. } => {
                match (value(report).map(|it| (it / scale).round()), words) {
                    (None, words) => words.fill(if *signed { UNKNOWN_SIGNED } else { UNKNOWN }),
                    (Some(steps), [high, low]) => {
                        (*high, *low) = ((steps as u32 >> 16) as u16, steps as u32 as u16)
                    }
                    (Some(steps), words) if *signed => words.fill((steps as i16).max(-i16::MAX) as u16),
                    (Some(steps), words) => words.fill((steps as u16).min(UNKNOWN - 1)),
                }
            }
        }
    }

    fn for_rackmon(&self) -> Value {
        let mut entry = json!({ "begin": self.span.first, "length": self.span.count, "name": self.name });
        match &self.content {
            Content::Text(_) => entry["format"] = "STRING".into(),
            Content::Flags(names, _) => (entry["format"], entry["flags"]) = ("FLAGS".into(), json!(names)),
            Content::Number { scale, signed, .. } => {
                entry["format"] = if *scale == 1.0 { "INTEGER" } else { "FLOAT" }.into();
                entry["sign"] = (*signed).into();
                if *scale != 1.0 {
                    (entry["precision"], entry["scale"]) = (0.into(), (*scale).into());
                }
            }
        }
        entry
    }
}

/// What the gate needs to know of the shelf. `None` while the address is a guess, and may be another shelf's.
pub fn bulletin(report: &Report) -> Option<Bulletin> {
    let mut registers = vec![UNKNOWN; END.into()];
    entries().iter().for_each(|entry| entry.render(report, &mut registers[entry.span.range()]));
    report.address_is_known.then(|| Bulletin {
        taken: report.taken,
        registers,
        can_reset: Slot::ALL.map(|slot| report.inputs.get(Signal::reset(slot)).is_some()),
        outage: report.outage.is_some() || report.peer_outage,
        peer_updating: report.peer_updating,
        units_updating: report.units_updating,
    })
}

/// A register map file for rackmon.
pub fn rackmon_map(baud: Baud) -> Value {
    let set_clock = json!({
        "reg": UNIX_TIME.first,
        "len": UNIX_TIME.count,
        "period": 3600,
        "action": "write",
        "info": { "interpret": "INTEGER", "shell": "date +%s" },
    });
    json!({
        "name": "ORV3_PMC_BBU",
        "address_range": [[0x10, 0x17]],
        "probe_register": 0,
        "baudrate": baud.get(),
        "special_handlers": [set_clock],
        "registers": entries().iter().map(Entry::for_rackmon).collect::<Vec<_>>(),
    })
}
