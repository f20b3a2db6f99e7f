//! The scenarios that are built in, so that an installed program has them too.

use anyhow::{Context, Result};
use pmc::host::terminal::{say, table};

macro_rules! examples {
    ($($name:literal)*) => {
        const EXAMPLES: &[(&str, &str)] = &[$(($name, include_str!(concat!("../../scenarios/", $name, ".toml"))),)*];
    };
}

examples!("outage" "long-outage" "fault-in-outage" "outage-in-soh-test" "peak-shaving" "ageing" "whole-rack" "v2-outage");

pub(super) fn named(name: &str) -> Option<&'static str> {
    let &(_, text) = EXAMPLES.iter().find(|&&(known, _)| known == name)?;
    Some(text)
}

/// Prints one example, or lists them all.
pub(crate) fn print(name: Option<&str>) -> Result<()> {
    if let Some(name) = name {
        let text = named(name).context("there is no such example; `shelf-sim examples` lists them")?;
        return say(text.trim_end());
    }
    let mut rows = Vec::new();
    for &(name, text) in EXAMPLES {
        rows.push(vec![name.into(), title_of(text).unwrap_or_default()]);
    }
    say(table("ll", &rows))
}

fn title_of(scenario: &str) -> Option<String> {
    let keys: toml::Table = scenario.parse().ok()?;
    Some(keys.get("title")?.as_str()?.to_owned())
}
