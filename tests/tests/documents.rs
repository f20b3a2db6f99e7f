//! The documents that follow from the code. `UPDATE_DOCS=1 cargo test --test documents` rewrites the generated ones.
#![allow(clippy::unwrap_used)]

use std::collections::BTreeSet;
use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use orv3_common::address::BbuAddress;
use orv3_common::can::{MESSAGES, STATUS_PERIOD};
use orv3_common::registers::{Encoding, Origin, Persistence, Register};
use pmc::config::Config;
use pmc::notation::Target;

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
        let length = Some(register.span().count)
            .filter(|&count| count > 1)
            .map(|count| format!("+{count}"))
            .unwrap_or_default();
        let (ours, encoding) =
            (if register.origin() == Origin::Ours { " †" } else { "" }, describe(register.encoding()));
        writeln!(
            text,
            "| {}{length} | `{}` | {encoding}{ours} | {} |",
            register.address(),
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

#[test]
fn the_dbc_file_is_current() {
    let bbus: Vec<BbuAddress> = (0..=255).filter_map(BbuAddress::from_modbus).collect();
    let node = |bbu: &BbuAddress| format!("BBU_{:02X}", bbu.modbus());
    let nodes: Vec<String> = bbus.iter().map(node).collect();
    let mut text = format!("VERSION \"1\"\n\nNS_ :\n\nBS_:\n\nBU_: PMC {}\n", nodes.join(" "));
    for (message, bbu) in MESSAGES.iter().flat_map(|message| bbus.iter().map(move |bbu| (message, bbu))) {
        writeln!(text, "\nBO_ {} {}_{:02X}: 8 {}", message.id(*bbu), message.name, bbu.modbus(), node(bbu))
            .unwrap();
        for signal in message.signals {
            let (name, start, bits, unit) = (signal.name, signal.start, signal.bits, signal.unit);
            writeln!(text, " SG_ {name} : {start}|{bits}@1+ (1,0) [0|{}] \"{unit}\" PMC", (1u32 << bits) - 1)
                .unwrap();
        }
    }
    writeln!(
        text,
        "\nCM_ \"Generated from the CAN table. Signals are described once, on the first sender's message.\";"
    )
    .unwrap();
    for (message, signal) in
        MESSAGES.iter().flat_map(|message| message.signals.iter().map(move |signal| (message, signal)))
    {
        writeln!(text, "CM_ SG_ {} {} \"{}\";", message.id(bbus[0]), signal.name, signal.about).unwrap();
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
    let rows = table
        .lines()
        .filter(|line| line.starts_with('|') && line.chars().nth(2).is_some_and(|c| c.is_ascii_digit()));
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
    let manual =
        ["README.md", "docs/configuration.md"].map(|page| fs::read_to_string(root(page)).unwrap()).concat();
    let examples: Vec<&str> =
        manual.split("```toml\n").skip(1).map(|rest| rest.split_once("```").unwrap().0).collect();
    assert!(examples.len() >= 2);
    for example in examples {
        Config::parse(example, Path::new("example.toml")).unwrap();
    }
}
