//! The controller's floors: each uses only those below it, and no two modules import each other.
#![allow(clippy::unwrap_used, clippy::panic)]

mod imports;

use std::collections::BTreeMap;
use std::process::Command;

use imports::Sources;

/// From the bottom. Modules that share a floor do not use each other.
const CORE_FLOORS: &[&[&str]] =
    &[&["model"], &["profile"], &["gate", "bridge"], &["shelf"], &["update"], &["controller"]];
const PMC_FLOORS: &[&[&str]] = &[&["host"], &["service"], &["frontends"], &["daemon"], &["cli"], &["main"]];

/// Every crate that is linked beneath the core. None reaches a device, a socket, a file or a clock.
const CORE_CRATES: &[&str] = &[
    "anyhow",
    "arc-swap",
    "bitflags",
    "byteorder",
    "crc",
    "crc-catalog",
    "equivalent",
    "foldhash",
    "hash32",
    "hashbrown",
    "heapless",
    "humantime",
    "indexmap",
    "itoa",
    "memchr",
    "orv3-common",
    "salty",
    "serde",
    "serde_core",
    "serde_json",
    "stable_deref_trait",
    "strsim",
    "strum",
    "subtle",
    "thiserror",
    "zeroize",
    "zmij",
];
/// The core takes only the types of errors and addresses from `std::io` and `std::net`.
const CORE_STD: &[&str] = &[
    "std::array",
    "std::collections",
    "std::fmt",
    "std::io::ErrorKind",
    "std::io::Result",
    "std::iter",
    "std::mem",
    "std::net::IpAddr",
    "std::net::SocketAddr",
    "std::ops",
    "std::ptr::eq",
    "std::pin",
    "std::str",
    "std::sync",
    "std::time::Duration",
    "std::time::UNIX_EPOCH",
];

fn imports_that_do_not_go_down(sources: &Sources, floors: &[&[&str]]) -> Vec<String> {
    let top_of = |module: &str| module.split("::").next().unwrap().to_owned();
    let floor_of = |module: &str| {
        if module.is_empty() {
            return floors.len();
        }
        let floor = floors.iter().position(|floor| floor.contains(&top_of(module).as_str()));
        floor.unwrap_or_else(|| panic!("{module} is on no floor"))
    };
    let mut found = Vec::new();
    for module in sources.0.keys() {
        let floor = floor_of(module);
        for import in sources.imports(module) {
            if top_of(import) != top_of(module) && floor_of(import) >= floor {
                found.push(format!("{module} -> {import}"));
            }
        }
    }
    found
}

#[test]
fn each_floor_uses_only_those_below_it() {
    assert_eq!(imports_that_do_not_go_down(&Sources::read("pmc/core/src"), CORE_FLOORS), [""; 0]);
    assert_eq!(imports_that_do_not_go_down(&Sources::read("pmc/src"), PMC_FLOORS), [""; 0]);
}

#[test]
fn no_two_modules_import_each_other() {
    assert_eq!(Sources::read("pmc/core/src").cycles(), [""; 0]);
    assert_eq!(Sources::read("pmc/src").cycles(), [""; 0]);
}

#[test]
fn only_the_configuration_names_a_profile() {
    let mut naming = Vec::new();
    for folder in ["pmc/core/src", "pmc/src"] {
        for (module, paths) in Sources::read(folder).0 {
            let names_one = paths.iter().any(|path| path.ends_with("::ORV3") || path.ends_with("::V2"));
            if names_one && module != "profile" {
                naming.push(module);
            }
        }
    }
    assert_eq!(
        naming,
        ["host::config", "host::profiles", "host::profiles::build", "host::profiles::changes"]
    );
}

#[test]
fn the_core_links_no_crate_that_does_io() {
    let arguments = "tree --locked --offline --package pmc-core --edges normal,no-proc-macro --prefix none";
    let tree = Command::new(env!("CARGO")).args(arguments.split(' ')).output().unwrap();
    assert!(tree.status.success(), "{}", String::from_utf8_lossy(&tree.stderr));
    let tree = String::from_utf8(tree.stdout).unwrap();
    let mut crates: Vec<&str> = tree.lines().skip(1).map(|line| line.split(' ').next().unwrap()).collect();
    crates.sort_unstable();
    crates.dedup();
    assert_eq!(crates, CORE_CRATES);
}

#[test]
fn the_core_uses_no_part_of_std_that_does_io() {
    for (module, paths) in Sources::read("pmc/core/src").0 {
        for path in paths.iter().filter(|path| path.starts_with("std::")) {
            assert!(CORE_STD.iter().any(|allowed| path.starts_with(allowed)), "{module} uses {path}");
        }
    }
}

#[test]
fn the_checks_see_an_import_however_it_is_written() {
    let ways = [
        "use crate::high::Item;",
        "use crate::{high::{self}, low::inner};",
        "use super::super::high::*;",
        "fn f() { json!({ \"a\": crate::high::f::<u8>() }); }",
        "mod tests { use super::super::super::high::Item; }",
    ];
    let crate_with = |inner: &str| {
        let mut sources = Sources(BTreeMap::new());
        sources.add("", "mod high; mod low;");
        sources.add("high", "use crate::low::Item;");
        sources.add("low", "mod inner; pub use inner::Item;");
        sources.add("low::inner", inner);
        sources
    };
    let floors: &[&[&str]] = &[&["low"], &["high"]];
    for way in ways {
        assert_eq!(imports_that_do_not_go_down(&crate_with(way), floors), ["low::inner -> high"], "{way}");
        assert_eq!(
            crate_with(way).cycles(),
            ["high -> low", "low -> low::inner", "low::inner -> high"],
            "{way}"
        );
    }
    let innocent = "// crate::high::Item\npub(in crate::low) const A: &str = \"crate::high\"; mod tests { use super::A; }";
    assert_eq!(crate_with(innocent).cycles(), [""; 0]);
}
