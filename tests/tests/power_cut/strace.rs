//! Records the calls by which a program changes files.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

/// `sync_file_range` is left out: it commits no metadata and flushes no drive's cache.
/// A `?` marks a call that some architectures lack.
const CALLS: &str = "trace=?open,openat,?mkdir,mkdirat,?rename,?renameat,renameat2,?unlink,unlinkat,?rmdir,\
                     write,pwrite64,ftruncate,fsync,fdatasync";

/// Paths are relative to [`Recorder::root`].
#[derive(Debug)]
pub(crate) enum Call {
    Open {
        path: PathBuf,
        descriptor: u32,
        truncate: bool,
    },
    MakeFolder(PathBuf),
    Rename {
        from: PathBuf,
        to: PathBuf,
    },
    Remove(PathBuf),
    Write {
        descriptor: u32,
        offset: usize,
        bytes: Vec<u8>,
    },
    Truncate {
        descriptor: u32,
        length: usize,
    },
    Sync {
        descriptor: u32,
    },
    /// Text on standard output.
    Print(String),
}

pub(crate) struct Recorder {
    /// An empty folder. Only what happens in it is recorded.
    pub(crate) root: PathBuf,
    log: PathBuf,
    _folder: TempDir,
}

impl Recorder {
    pub(crate) fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap().join("root");
        fs::create_dir(&root).unwrap();
        Self { root, log: folder.path().join("strace.log"), _folder: folder }
    }

    /// The child is the program itself, so strace ends when that is killed.
    pub(crate) fn command(&self, program: &Command) -> Command {
        let version = Command::new("strace").arg("-V").output();
        assert!(version.is_ok(), "these tests need strace, which tests/run installs");
        let mut command = Command::new("strace");
        command.args(["--daemonize", "--follow-forks", "--successful-only", "--decode-fds=path", "-qq"]);
        command.args(["-xx", "-s", "1000000", "-e", "signal=none", "-e", CALLS, "-o"]).arg(&self.log);
        command.arg(program.get_program()).args(program.get_args()).current_dir(&self.root);
        command
    }

    /// The calls that have returned so far.
    pub(crate) fn calls(&self) -> Vec<Call> {
        let mut calls = Vec::new();
        let mut positions = HashMap::new();
        for line in fs::read_to_string(&self.log).unwrap().split_inclusive('\n') {
            calls.extend(self.parse(line, &mut positions));
        }
        calls
    }

    /// A line is like `71 write(3<\x2f\x61>, "\x62", 1) = 1`. `None` if it is about nothing in the root.
    fn parse(&self, line: &str, positions: &mut HashMap<u32, usize>) -> Option<Call> {
        let (call, result) = line.strip_suffix('\n')?.rsplit_once(" = ")?;
        let (head, arguments) = call.trim_end().strip_suffix(')')?.split_once('(')?;
        let name = head.split_whitespace().last()?;
        let arguments: Vec<&str> = arguments.split(", ").collect();
        let path = |index: usize| self.inside(&self.root.join(to_path(arguments[index])));
        let path_at = |index: usize| {
            let folder = self.root.join(to_path(arguments[index]));
            self.inside(&folder.join(to_path(arguments[index + 1])))
        };
        Some(match name {
            "open" | "openat" => {
                let descriptor = self.descriptor(result)?;
                positions.insert(descriptor, 0);
                Call::Open {
                    path: self.inside(&to_path(result))?,
                    descriptor,
                    truncate: call.contains("O_TRUNC"),
                }
            }
            "mkdir" => Call::MakeFolder(path(0)?),
            "mkdirat" => Call::MakeFolder(path_at(0)?),
            "rename" => Call::Rename { from: path(0)?, to: path(1)? },
            "renameat" | "renameat2" => Call::Rename { from: path_at(0)?, to: path_at(2)? },
            "unlink" | "rmdir" => Call::Remove(path(0)?),
            "unlinkat" => Call::Remove(path_at(0)?),
            "write" if arguments[0].starts_with("1<") => {
                Call::Print(String::from_utf8(unescape(arguments[1])).unwrap())
            }
            "write" | "pwrite64" => {
                let descriptor = self.descriptor(arguments[0])?;
                let bytes = unescape(arguments[1])[..result.parse().unwrap()].to_vec();
                if name == "pwrite64" {
                    return Some(Call::Write { descriptor, offset: arguments[3].parse().unwrap(), bytes });
                }
                let offset = positions[&descriptor];
                positions.insert(descriptor, offset + bytes.len());
                Call::Write { descriptor, offset, bytes }
            }
            "ftruncate" => Call::Truncate {
                descriptor: self.descriptor(arguments[0])?,
                length: arguments[1].parse().unwrap(),
            },
            "fsync" | "fdatasync" => Call::Sync { descriptor: self.descriptor(arguments[0])? },
            _ => panic!("strace recorded {name}"),
        })
    }

    fn inside(&self, path: &Path) -> Option<PathBuf> {
        Some(path.strip_prefix(&self.root).ok()?.components().collect())
    }

    fn descriptor(&self, argument: &str) -> Option<u32> {
        self.inside(&to_path(argument))?;
        argument.split_once('<')?.0.parse().ok()
    }
}

/// The bytes of a string, or of a descriptor's path.
fn unescape(argument: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    for escape in argument.split("\\x").skip(1) {
        bytes.push(u8::from_str_radix(&escape[..2], 16).unwrap());
    }
    bytes
}

fn to_path(argument: &str) -> PathBuf {
    OsString::from_vec(unescape(argument)).into()
}
