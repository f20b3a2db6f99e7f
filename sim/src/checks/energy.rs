//! When the checks count a V2 or V3 pack as empty, and when as surely able to give a backup.

use crate::physics::pack::Pack;

/// A pack with less left than this at full power is as good as empty.
pub(super) const EMPTY_SECONDS: f64 = 3.0;
/// It stays so until it has been charged this far.
pub(super) const REFILLED: f64 = 0.15;

/// Whether a pack outlasts a backup by more than the margin that the firmware's estimate must keep.
pub(super) fn amply_outlasts<const GROUPS: usize, const PARALLEL: usize>(
    pack: &Pack<GROUPS, PARALLEL>,
    watts: f64,
    backup_seconds: f64,
) -> bool {
    let horizon = 1.25 * backup_seconds + 25.0;
    pack.seconds_left(watts, horizon) >= horizon
}
