//! Takes Redfish paths apart. A segment that does not parse names no resource, so its error is 404.

use orv3_common::address::Slot;

use crate::frontends::web::error::ApiError;

pub(super) const ROOT: &str = "/redfish/v1";

/// The parts of a path after the root, or `None` if the path is not under the root.
pub(super) fn segments(path: &str) -> Option<Vec<&str>> {
    let rest = path.strip_prefix(ROOT)?;
    if !rest.is_empty() && !rest.starts_with('/') {
        return None;
    }
    Some(rest.split('/').skip(1).collect())
}

pub(super) fn parse_slot(segment: &str) -> Result<Slot, ApiError> {
    Slot::ALL.into_iter().find(|slot| slot.to_string() == segment).ok_or_else(ApiError::not_found)
}

pub(super) fn parse_id(segment: &str) -> Result<u64, ApiError> {
    segment.parse().map_err(|_| ApiError::not_found())
}
