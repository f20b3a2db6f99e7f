//! A file system that knows what has been synced.
//!
//! Syncing a file keeps its bytes, but not its name. Syncing a folder keeps the names in it, and no more.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::strace::Call;

/// What else, beside all that was synced, had reached the disk when the power went.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kept {
    NothingElse,
    /// As when a journal is committed ahead of the data.
    Names,
    /// Bytes within a file's synced length, which need no metadata.
    Overwrites,
    Bytes,
    /// As after `kill -9`.
    Everything,
}

impl Kept {
    pub(crate) const ALL: [Self; 5] =
        [Self::NothingElse, Self::Names, Self::Overwrites, Self::Bytes, Self::Everything];
}

/// Each file's bytes, and `None` for each folder.
#[derive(Default, PartialEq, Eq, Hash)]
pub(crate) struct Tree(pub(crate) BTreeMap<PathBuf, Option<Vec<u8>>>);

impl Tree {
    pub(crate) fn read(root: &Path) -> Self {
        let mut tree = Self::default();
        let mut folders = vec![root.to_owned()];
        while let Some(folder) = folders.pop() {
            for entry in fs::read_dir(folder).unwrap() {
                let path = entry.unwrap().path();
                tree.0.insert(path.strip_prefix(root).unwrap().into(), fs::read(&path).ok());
                if path.is_dir() {
                    folders.push(path);
                }
            }
        }
        tree
    }

    pub(crate) fn write(&self) -> TempDir {
        let root = tempfile::tempdir().unwrap();
        for (path, bytes) in &self.0 {
            match bytes {
                Some(bytes) => fs::write(root.path().join(path), bytes).unwrap(),
                None => fs::create_dir(root.path().join(path)).unwrap(),
            }
        }
        root
    }
}

#[derive(Clone, Default)]
struct Content {
    bytes: Vec<u8>,
    entries: BTreeMap<OsString, usize>,
}

#[derive(Default)]
struct Inode {
    is_folder: bool,
    cached: Content,
    synced: Content,
}

pub(crate) struct Disk {
    /// The first inode is the root.
    inodes: Vec<Inode>,
    descriptors: HashMap<u32, usize>,
}

impl Disk {
    pub(crate) fn new() -> Self {
        Self { inodes: vec![Inode { is_folder: true, ..Inode::default() }], descriptors: HashMap::new() }
    }

    pub(crate) fn apply_all(&mut self, calls: &[Call]) {
        for call in calls {
            self.apply(call);
        }
    }

    pub(crate) fn apply(&mut self, call: &Call) {
        match call {
            Call::Open { path, descriptor, truncate } => {
                let inode = self.find(path).unwrap_or_else(|| self.create(path, false));
                self.descriptors.insert(*descriptor, inode);
                if *truncate {
                    self.inodes[inode].cached.bytes.clear();
                }
            }
            Call::MakeFolder(path) => {
                self.create(path, true);
            }
            Call::Rename { from, to } => {
                let inode = self.unlink(from);
                self.link(to, inode);
            }
            Call::Remove(path) => {
                self.unlink(path);
            }
            Call::Write { descriptor, offset, bytes } => {
                let file = &mut self.opened(*descriptor).cached.bytes;
                let end = offset + bytes.len();
                file.resize(file.len().max(end), 0);
                file[*offset..end].copy_from_slice(bytes);
            }
            Call::Truncate { descriptor, length } => self.opened(*descriptor).cached.bytes.resize(*length, 0),
            Call::Sync { descriptor } => {
                let inode = self.opened(*descriptor);
                inode.synced = inode.cached.clone();
            }
            Call::Print(_) => {}
        }
    }

    /// What would be there if the power went now.
    pub(crate) fn cut(&self, kept: Kept) -> Tree {
        let mut tree = Tree::default();
        let mut waiting = vec![(PathBuf::new(), &self.inodes[0])];
        while let Some((folder, Inode { cached, synced, .. })) = waiting.pop() {
            let names = if matches!(kept, Kept::Names | Kept::Everything) { cached } else { synced };
            for (name, &index) in &names.entries {
                let inode = &self.inodes[index];
                if inode.is_folder {
                    tree.0.insert(folder.join(name), None);
                    waiting.push((folder.join(name), inode));
                } else {
                    tree.0.insert(folder.join(name), Some(inode.bytes_after_cut(kept)));
                }
            }
        }
        tree
    }

    fn opened(&mut self, descriptor: u32) -> &mut Inode {
        &mut self.inodes[self.descriptors[&descriptor]]
    }

    fn find(&self, path: &Path) -> Option<usize> {
        let mut inode = 0;
        for name in path {
            inode = *self.inodes[inode].cached.entries.get(name)?;
        }
        Some(inode)
    }

    fn create(&mut self, path: &Path, is_folder: bool) -> usize {
        let inode = self.inodes.len();
        self.inodes.push(Inode { is_folder, ..Inode::default() });
        self.link(path, inode);
        inode
    }

    fn link(&mut self, path: &Path, inode: usize) {
        let folder = self.find(path.parent().unwrap()).unwrap();
        self.inodes[folder].cached.entries.insert(path.file_name().unwrap().into(), inode);
    }

    fn unlink(&mut self, path: &Path) -> usize {
        let folder = self.find(path.parent().unwrap()).unwrap();
        self.inodes[folder].cached.entries.remove(path.file_name().unwrap()).unwrap()
    }
}

impl Inode {
    fn bytes_after_cut(&self, kept: Kept) -> Vec<u8> {
        match kept {
            Kept::NothingElse | Kept::Names => self.synced.bytes.clone(),
            Kept::Bytes | Kept::Everything => self.cached.bytes.clone(),
            Kept::Overwrites => {
                let mut bytes = self.synced.bytes.clone();
                let shared = bytes.len().min(self.cached.bytes.len());
                bytes[..shared].copy_from_slice(&self.cached.bytes[..shared]);
                bytes
            }
        }
    }
}
