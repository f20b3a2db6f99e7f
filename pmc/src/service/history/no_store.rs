//! In a build without the `history` feature, no store can exist.

use std::io;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use super::format::{Row, Series, StoreError};
use super::loss::Loss;

pub(super) enum Store {}

impl Store {
    pub(super) fn open(_: &Path, _: u64) -> Result<Self, StoreError> {
        Err(StoreError::Unavailable("this pmc was built without `history`".into()))
    }

    pub(super) fn set_aside(_: &Path) -> io::Result<PathBuf> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(super) fn last_number(&self) -> u64 {
        match *self {}
    }

    pub(super) fn loss(&self, _: Series) -> Loss {
        match *self {}
    }

    pub(super) fn count(&self, _: Series) -> usize {
        match *self {}
    }

    pub(super) fn rows(&self, _: Series, _: RangeInclusive<u64>) -> std::iter::Empty<Row> {
        match *self {}
    }

    pub(super) fn save<T>(self, _: T, _: &[Loss; 2]) -> Result<Self, StoreError> {
        match self {}
    }
}
