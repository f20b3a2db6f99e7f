//! Takes Redfish paths apart. A segment that does not parse names no resource, so its error is 404.

use orv3_common::address::Slot;
use pmc_core::profile::Profile;

use crate::frontends::web::error::ApiError;
use crate::frontends::web::names::names;

pub(super) const ROOT: &str = "/redfish/v1";

/// The parts of a path after the root, or `None` if the path is not under the root.
pub(super) fn segments(path: &str) -> Option<Vec<&str>> {
    let rest = path.strip_prefix(ROOT)?;
    if !rest.is_empty() && !rest.starts_with('/') {
        return None;
    }
    Some(rest.split('/').skip(1).collect())
}

pub(super) fn parse_slot(profile: &Profile, segment: &str) -> Result<Slot, ApiError> {
    profile.slots.iter().copied().find(|slot| slot.to_string() == segment).ok_or_else(ApiError::not_found)
}

/// The slot of a module, from the two segments after `PowerSubsystem`.
pub(super) fn parse_unit(profile: &Profile, collection: &str, id: &str) -> Result<Slot, ApiError> {
    if collection != names(profile.kind).collection {
        return Err(ApiError::not_found());
    }
    parse_slot(profile, id)
}

pub(super) fn parse_id(segment: &str) -> Result<u64, ApiError> {
    segment.parse().map_err(|_| ApiError::not_found())
}
