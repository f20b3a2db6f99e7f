//! The documents that follow from the code. `UPDATE_DOCS=1 cargo test --test documents` rewrites the generated ones.
#![allow(clippy::unwrap_used)]

use std::collections::BTreeSet;
use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use orv3_common::address::{BbuAddress, RackAddress};
use orv3_common::can::{Heartbeat, PsuShelf, SIGNATURE, STATUS_PERIOD, Sender, Status, Supply};
use orv3_common::modbus::Span;
use orv3_common::registers::{Encoding, Origin, Persistence, Register};
use pmc::config::Config;
use pmc::host::profiles::built_in;
use pmc_core::model::notation::Target;
use pmc_core::profile::ORV3;
use pmc_core::shelf::pmm::{Content, Entry, Identity, entries};

fn root(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

fn assert_current(path: &str, expected: &str) {
    if std::env::var_os("UPDATE_DOCS").is_some() {
        fs::write(root(path), expected).unwrap();
    }
    assert!(
        fs::read_to_string(root(path)).unwrap() == expected,
        "{path} is out of date; set UPDATE_DOCS=1 and run again"
    );
}

fn addresses(span: Span) -> String {
    if span.count > 1 { format!("{}+{}", span.first, span.count) } else { span.first.to_string() }
}

fn describe(encoding: Encoding) -> String {
    match encoding {
        Encoding::Text => "text".into(),
        Encoding::Flags(_) => "flags".into(),
        Encoding::ChargeOverride => "0 postpones; 1-5 are A; 100-5000 are mA; 65535 is off".into(),
        Encoding::Choice(choices) => {
            choices.iter().map(|(raw, name)| format!("{raw} {name}")).collect::<Vec<_>>().join(", ")
        }
        Encoding::Number(quantity) => {
            let unit = if quantity.offset == 0.0 { quantity.unit } else { "K" };
            let step = format!("{} {unit}", 10f64.powi(-i32::from(quantity.decimals)));
            let parts = [
                Some(if unit.is_empty() { "number".into() } else { step }),
                quantity.signed.then(|| "signed".into()),
                quantity.special.map(|(raw, word)| format!("{raw} is {word}")),
            ];
            parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
        }
        other => format!("{other:?}"),
    }
}

#[test]
fn the_register_reference_is_current() {
    let mut text = String::from(include_str!("../fixtures/registers-preface.md"));
    text += "\n## Map\n\n| Address | Name | Encoding | Holds |\n|---|---|---|---|\n";
    for register in Register::ALL {
        let (ours, encoding) =
            (if register.origin() == Origin::Ours { " †" } else { "" }, describe(register.encoding()));
        writeln!(
            text,
            "| {} | `{}` | {encoding}{ours} | {} |",
            addresses(register.span()),
            register.name(),
            register.about()
        )
        .unwrap();
    }
    text += "\n## Writable registers\n\n| Address | Our firmware takes | Default | After a reset | The gate passes |\n|---|---|---|---|---|\n";
    for (&register, setting) in
        Register::ALL.iter().filter_map(|register| Some((register, register.setting()?)))
    {
        let target = Target::from(register);
        let default = target.decode(&target.words(setting.default).unwrap());
        let kept = if setting.persistence == Persistence::Stored { "kept" } else { "default" };
        let gate = setting
            .confirmed
            .map_or("any value".into(), |range| format!("{} to {}", range.start(), range.end()));
        writeln!(text, "| {} | {} | {default} | {kept} | {gate} |", register.address(), target.accepted())
            .unwrap();
    }
    text += "\n## Flags\n\n| Address | Bits |\n|---|---|\n";
    for register in Register::ALL {
        if let Encoding::Flags(names) = register.encoding() {
            let bits: Vec<String> = names.iter().map(|(bit, name)| format!("{bit} `{name}`")).collect();
            writeln!(text, "| {} | {} |", register.address(), bits.join(", ")).unwrap();
        }
    }
    assert_current("docs/registers.md", &text);
}

/// Leaves out the entries that are like those of the first module, and the first of the further ones.
fn controller_rows<'a>(entries: impl Iterator<Item = &'a Entry>) -> String {
    let mut text = String::from("\n| Address | Name | Encoding | Holds |\n|---|---|---|---|\n");
    let is_repeat = |name: &str| {
        (2..=6)
            .chain(8..=11)
            .any(|n| name.starts_with(&format!("Module{n}_")) || name.ends_with(&format!("r_{n}")))
    };
    for entry in entries.filter(|entry| !is_repeat(&entry.name)) {
        let encoding = match &entry.content {
            Content::Text(_) => "text".into(),
            Content::Flags(bits, _) => {
                bits.iter().map(|(bit, name)| format!("{bit} `{name}`")).collect::<Vec<_>>().join(", ")
            }
            Content::Number { unit: "", .. } => "number".into(),
            Content::Number { unit, scale, signed, .. } => {
                format!("{scale} {unit}{}", if *signed { ", signed" } else { "" })
            }
        };
        writeln!(text, "| {} | `{}` | {encoding} | {} |", addresses(entry.span), entry.name, entry.about)
            .unwrap();
    }
    text
}

#[test]
fn the_controllers_register_reference_is_current() {
    let classic = entries(&ORV3, &Identity::default());
    let mut text = String::from(include_str!("../fixtures/controller-registers-preface.md"));
    text += &controller_rows(classic.iter());
    text += "\n## On an HPR shelf\n\nThe controller is [a whole PMM](profiles.md#the-controller-as-a-pmm) there, \
        and these entries are added or differ.\nThe counters of modules 8 to 11 follow those of module 7.\n";
    let hpr = entries(built_in("hpr-bbu").unwrap(), &Identity::default());
    let is_classic =
        |entry: &Entry| classic.iter().any(|other| other.name == entry.name && other.about == entry.about);
    text += &controller_rows(hpr.iter().filter(|entry| !is_classic(entry)));
    assert_current("docs/controller-registers.md", &text);
}

#[test]
fn the_dbc_file_is_current() {
    let bbus = (0..=255).filter_map(BbuAddress::from_modbus);
    let racks = (0..=255).filter_map(RackAddress::new);
    let status = Status::MESSAGE;
    let heartbeat = Heartbeat::MESSAGE;
    let frames: Vec<_> = (bbus.map(|bbu| (status, status.id(bbu), "BBU", bbu.modbus())))
        .chain(racks.clone().map(|rack| (heartbeat, heartbeat.id(rack), "PMC", rack.controller())))
        .chain(
            racks.map(|rack| (Supply::MESSAGE, Supply::MESSAGE.id(PsuShelf(rack)), "PMC", 0x20 + rack.get())),
        )
        .collect();
    let nodes: Vec<String> =
        frames.iter().map(|(_, _, kind, address)| format!("{kind}_{address:02X}")).collect();
    let mut text = format!("VERSION \"1\"\n\nNS_ :\n\nBS_:\n\nBU_: ALL {}\n", nodes.join(" "));
    for ((message, id, _, address), node) in frames.iter().zip(&nodes) {
        writeln!(text, "\nBO_ {id} {}_{address:02X}: 8 {node}", message.name).unwrap();
        for signal in message.signals {
            let name = signal.name;
            let start = signal.start;
            let bits = signal.bits;
            let unit = signal.unit;
            let (scale, offset, unit) = match name {
                "bus" => (0.2, 42.0, "V"),
                "current" => (2.0, 0.0, "A"),
                _ => (1.0, 0.0, unit),
            };
            let most = offset + scale * f64::from((1u32 << bits) - 1);
            writeln!(
                text,
                " SG_ {name} : {start}|{bits}@1+ ({scale},{offset}) [{offset}|{most}] \"{unit}\" ALL"
            )
            .unwrap();
        }
        let signature = if message.name == Supply::MESSAGE.name { PsuShelf::SIGNATURE } else { SIGNATURE };
        writeln!(text, " SG_ signature : 56|8@1+ (1,0) [{signature}|{signature}] \"\" ALL").unwrap();
    }
    writeln!(
        text,
        "\nCM_ \"Generated from the CAN table. Signals are described once, on the first sender's message.\";"
    )
    .unwrap();
    for (message, id, ..) in frames.chunk_by(|a, b| a.0.name == b.0.name).map(|alike| alike[0]) {
        for signal in message.signals {
            writeln!(text, "CM_ SG_ {id} {} \"{}\";", signal.name, signal.about).unwrap();
        }
    }
    writeln!(
        text,
        "BA_DEF_ BO_ \"GenMsgCycleTime\" INT 0 65535;\nBA_DEF_DEF_ \"GenMsgCycleTime\" {};",
        STATUS_PERIOD.as_millis()
    )
    .unwrap();
    assert_current("docs/bbu.dbc", &text);
}

#[test]
fn the_conformance_table_and_the_conformance_tests_name_each_other() {
    let table = fs::read_to_string(root("docs/conformance.md")).unwrap();
    let rows = table.lines().filter(|line| {
        line.starts_with('|') && line.chars().nth(2).is_some_and(|c| c.is_ascii_digit() || c == 'V')
    });
    let mut named = BTreeSet::new();
    for row in rows {
        let tests: Vec<&str> = row.split('|').nth(3).unwrap().split('`').skip(1).step_by(2).collect();
        assert!(!tests.is_empty(), "no test for {row}");
        named.extend(tests.into_iter().map(String::from));
    }
    let mut existing = BTreeSet::new();
    for file in fs::read_dir(root("tests/tests/conformance")).unwrap().map(|entry| entry.unwrap().path()) {
        let (module, source) =
            (file.file_stem().unwrap().to_str().unwrap(), fs::read_to_string(&file).unwrap());
        let names = source.split("#[test]\nfn ").skip(1).map(|rest| rest.split_once('(').unwrap().0);
        existing.extend(names.map(|name| format!("{module}::{name}")));
    }
    assert_eq!(named.difference(&existing).collect::<Vec<_>>(), [""; 0], "named, but there is no such test");
    assert_eq!(existing.difference(&named).collect::<Vec<_>>(), [""; 0], "tests that the table leaves out");
}

#[test]
fn every_configuration_in_the_manual_is_valid() {
    let manual = ["README.md", "docs/configuration.md", "docs/v2.md"]
        .map(|page| fs::read_to_string(root(page)).unwrap())
        .concat();
    let examples: Vec<&str> =
        manual.split("```toml\n").skip(1).map(|rest| rest.split_once("```").unwrap().0).collect();
    assert!(examples.len() >= 2);
    for example in examples {
        Config::parse(example, Path::new("example.toml")).unwrap();
    }
}
