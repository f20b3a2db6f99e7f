//! The scenarios that are built in, so that an installed program has them too.

use anyhow::{Context, Result};
use pmc::terminal::{say, table};

macro_rules! examples {
    ($($name:literal)*) => {
        const EXAMPLES: &[(&str, &str)] = &[$(($name, include_str!(concat!("../../scenarios/", $name, ".toml"))),)*];
    };
}

examples!("outage" "long-outage" "fault-in-outage" "outage-in-soh-test" "peak-shaving" "ageing" "v2-outage");

pub(super) fn named(name: &str) -> Option<&'static str> {
    EXAMPLES.iter().find(|example| example.0 == name).map(|example| example.1)
}

/// One's text, or the list.
pub(crate) fn print(name: Option<&str>) -> Result<()> {
    if let Some(name) = name {
        return say(named(name)
            .context("there is no such example; `shelf-sim examples` lists them")?
            .trim_end());
    }
    let title = |text: &str| Some(text.parse::<toml::Table>().ok()?.get("title")?.as_str()?.to_owned());
    say(table(
        "ll",
        &EXAMPLES
            .iter()
            .map(|&(name, text)| vec![name.into(), title(text).unwrap_or_default()])
            .collect::<Vec<_>>(),
    ))
}
