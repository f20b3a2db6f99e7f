//! `http.shelf_urls`: where the page finds the other shelves' pages.

use std::collections::BTreeMap;

use orv3_common::address::RackAddress;
use serde::{Deserialize, Serialize};

const LONGEST_URL: usize = 500;

/// By rack address.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(try_from = "BTreeMap<String, String>")]
pub(crate) struct ShelfUrls(BTreeMap<String, String>);

impl TryFrom<BTreeMap<String, String>> for ShelfUrls {
    type Error = String;

    fn try_from(urls: BTreeMap<String, String>) -> Result<Self, String> {
        for (address, url) in &urls {
            if address.len() != 1 || address.parse().ok().and_then(RackAddress::new).is_none() {
                return Err(format!("each key must be a rack address from 0 to 7, not `{address}`"));
            }
            // Any other scheme could run a script in the page.
            let rest = url.strip_prefix("https://").or(url.strip_prefix("http://")).unwrap_or_default();
            if rest.is_empty() || rest.contains(char::is_whitespace) || url.len() > LONGEST_URL {
                return Err(format!(
                    "shelf {address} needs an http:// or https:// address of up to {LONGEST_URL} bytes"
                ));
            }
        }
        Ok(Self(urls))
    }
}
