//! Finds Unicorn's shared library, and the functions in it.
//!
//! Unicorn is under the GPL and takes minutes to build. So it is not linked, but loaded by those who ask for it.
#![allow(unsafe_code)]

use std::ffi::{OsString, c_char, c_int, c_uint, c_void};
use std::sync::LazyLock;

use libloading::Library;

const PATH_VARIABLE: &str = "UNICORN_LIBRARY";
const USUAL_NAME: &str = "libunicorn.so.2";
const MAJOR_VERSION: c_uint = 2;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "cannot load the Unicorn CPU emulator: {0}; install Debian's libunicorn2, or set {PATH_VARIABLE} to its path"
    )]
    Missing(String),
    #[error("Unicorn failed: {0}")]
    Failed(String),
}

pub(super) type Engine = *mut c_void;
pub(super) type Status = c_int;
pub(super) type ReadCallback = extern "C" fn(Engine, u64, c_uint, *mut c_void) -> u64;
pub(super) type WriteCallback = extern "C" fn(Engine, u64, c_uint, u64, *mut c_void);

/// Each is the function of `unicorn.h` that has its name after `uc_`.
pub(super) struct Functions {
    pub(super) open: unsafe extern "C" fn(c_int, c_int, *mut Engine) -> Status,
    pub(super) close: unsafe extern "C" fn(Engine) -> Status,
    pub(super) ctl: unsafe extern "C" fn(Engine, c_int, ...) -> Status,
    pub(super) strerror: unsafe extern "C" fn(Status) -> *const c_char,
    pub(super) reg_read: unsafe extern "C" fn(Engine, c_int, *mut u64) -> Status,
    pub(super) reg_write: unsafe extern "C" fn(Engine, c_int, *const u64) -> Status,
    pub(super) mem_map: unsafe extern "C" fn(Engine, u64, usize, u32) -> Status,
    pub(super) mem_unmap: unsafe extern "C" fn(Engine, u64, usize) -> Status,
    pub(super) mem_read: unsafe extern "C" fn(Engine, u64, *mut u8, usize) -> Status,
    pub(super) mem_write: unsafe extern "C" fn(Engine, u64, *const u8, usize) -> Status,
    pub(super) mem_protect: unsafe extern "C" fn(Engine, u64, usize, u32) -> Status,
    pub(super) mmio_map: unsafe extern "C" fn(
        Engine,
        u64,
        usize,
        ReadCallback,
        *mut c_void,
        WriteCallback,
        *mut c_void,
    ) -> Status,
    pub(super) hook_add:
        unsafe extern "C" fn(Engine, *mut usize, c_int, *const c_void, *mut c_void, u64, u64, ...) -> Status,
    pub(super) emu_start: unsafe extern "C" fn(Engine, u64, u64, u64, usize) -> Status,
    pub(super) emu_stop: unsafe extern "C" fn(Engine) -> Status,
    _library: Library,
}

/// Loads the library once. It stays loaded.
pub(super) fn functions() -> Result<&'static Functions, Error> {
    static FUNCTIONS: LazyLock<Result<Functions, String>> = LazyLock::new(|| {
        let path = std::env::var_os(PATH_VARIABLE).unwrap_or_else(|| USUAL_NAME.into());
        load(path).map_err(|error| error.to_string())
    });
    FUNCTIONS.as_ref().map_err(|reason| Error::Missing(reason.clone()))
}

fn load(path: OsString) -> Result<Functions, Box<dyn std::error::Error>> {
    // SAFETY: the library is Unicorn, whose initialisers have no preconditions. The types are those of its
    // version 2, which is checked before any other function is called.
    unsafe {
        let library = Library::new(path)?;
        let version =
            library.get::<unsafe extern "C" fn(*mut c_uint, *mut c_uint) -> c_uint>(b"uc_version")?;
        let mut major = 0;
        let mut minor = 0;
        version(&mut major, &mut minor);
        if major != MAJOR_VERSION {
            return Err(format!("it is version {major}.{minor}, not {MAJOR_VERSION}").into());
        }
        Ok(Functions {
            open: *library.get(b"uc_open")?,
            close: *library.get(b"uc_close")?,
            ctl: *library.get(b"uc_ctl")?,
            strerror: *library.get(b"uc_strerror")?,
            reg_read: *library.get(b"uc_reg_read")?,
            reg_write: *library.get(b"uc_reg_write")?,
            mem_map: *library.get(b"uc_mem_map")?,
            mem_unmap: *library.get(b"uc_mem_unmap")?,
            mem_read: *library.get(b"uc_mem_read")?,
            mem_write: *library.get(b"uc_mem_write")?,
            mem_protect: *library.get(b"uc_mem_protect")?,
            mmio_map: *library.get(b"uc_mmio_map")?,
            hook_add: *library.get(b"uc_hook_add")?,
            emu_start: *library.get(b"uc_emu_start")?,
            emu_stop: *library.get(b"uc_emu_stop")?,
            _library: library,
        })
    }
}
