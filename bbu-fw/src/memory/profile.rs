//! The pack profile, which takes two pages.
//!
//! Each half has a ring of its own. A new profile gets the sequence number after that of the last
//! whole one in both, so however often its writing is cut short, the last whole one stays.

use embedded_storage::Storage;
use orv3_common::pack::PackProfile;

use super::records::pad;
use super::ring::{PAYLOAD_WORDS, Ring};
use crate::battery::pack::ProfileSource;

pub(super) const HALVES: usize = 2;

#[derive(Debug)]
pub(super) struct ProfilePages([Ring; HALVES]);

impl ProfilePages {
    pub(super) const fn new(halves: [Ring; HALVES]) -> Self {
        Self(halves)
    }

    /// Finds the newest profile that is whole and sound, or else the built-in one.
    pub(super) fn open<S: Storage>(
        &mut self,
        storage: &mut S,
        found: &mut PackProfile,
    ) -> Result<ProfileSource, S::Error> {
        // The second half is written last, so it names the newest that may be whole.
        let [_, second] = &mut self.0;
        let was_begun = second.is_used(storage)?;
        second.open(storage)?;
        let newest = second.newest;
        for sequence in [newest, newest.saturating_sub(1)] {
            for (ring, half) in self.0.iter_mut().zip(found.words.chunks_mut(PAYLOAD_WORDS)) {
                ring.newest = sequence;
                half.copy_from_slice(&ring.read(storage, 0)?.unwrap_or([0; PAYLOAD_WORDS]));
            }
            if found.check().is_ok() {
                return Ok(ProfileSource::Memory);
            }
        }
        *found = PackProfile::BUILT_IN;
        Ok(if was_begun { ProfileSource::Damaged } else { ProfileSource::BuiltIn })
    }

    /// Writes one half, and returns whether it read back right. Half 0 must be written first.
    pub(super) fn write<S: Storage>(
        &mut self,
        storage: &mut S,
        profile: &PackProfile,
        half: usize,
    ) -> Result<bool, S::Error> {
        // Both halves count on from the second's number, which is that of the last whole profile.
        self.0[half].newest = self.0[HALVES - 1].newest;
        let words = &profile.words[half * PAYLOAD_WORDS..][..PAYLOAD_WORDS];
        self.0[half].append(storage, &pad(words))
    }
}
