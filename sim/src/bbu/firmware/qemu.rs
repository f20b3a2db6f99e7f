//! A QEMU process that runs the MPS2 AN386 board, and the sockets to its UARTs and its monitor.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bbu_fw::link::{FLASH_FILE, SLOTS};
use orv3_common::image::slot;
use pmc::host::files::image::Image;
use tempfile::TempDir;

const PROGRAM: &str = "qemu-system-arm";
const FLASH_FILE_BYTES: u64 = 16 << 20;
/// QEMU would outlive a simulator that is killed. This script ends QEMU when its own input closes.
const GUARD: &str = r#""$@" & read -r _; kill $!"#;

#[derive(Debug)]
pub(super) struct Qemu {
    pub(super) modbus: UnixStream,
    pub(super) link: UnixStream,
    pub(super) monitor: UnixStream,
    guard: Child,
    _folder: TempDir,
}

impl Qemu {
    /// `build` holds `bootloader.elf` and `application.img`.
    pub(super) fn start(build: &Path) -> Result<Self> {
        let bootloader = build.join("bootloader.elf");
        let image = Image::load(&build.join("application.img"))?;
        ensure!(bootloader.is_file(), "{} is missing", bootloader.display());
        Command::new(PROGRAM).arg("--version").output().with_context(|| format!("cannot run {PROGRAM}"))?;

        let folder = tempfile::tempdir()?;
        let flash = File::create(folder.path().join("flash"))?;
        flash.set_len(FLASH_FILE_BYTES)?;
        for (start, mut bytes) in SLOTS.into_iter().zip([image.to_slot(), Vec::new()]) {
            bytes.resize(slot::LEN as usize, 0xFF);
            flash.write_all_at(&bytes, (start - FLASH_FILE).into())?;
        }
        let [modbus, link, monitor] =
            ["modbus", "link", "monitor"].map(|name| UnixListener::bind(folder.path().join(name)));
        let guard = Command::new("sh")
            .args(["-c", GUARD, "sh", PROGRAM])
            .args(["-M", "mps2-an386,memory-backend=flash", "-display", "none", "-icount", "shift=5"])
            .args(["-object", "memory-backend-file,id=flash,size=16M,mem-path=flash,share=on"])
            .args(["-serial", "unix:modbus", "-serial", "unix:link"])
            .args(["-monitor", "unix:monitor", "-nic", "none"])
            .arg("-kernel")
            .arg(std::path::absolute(bootloader)?)
            .current_dir(&folder)
            .stdin(Stdio::piped())
            .stderr(File::create(folder.path().join("log"))?)
            .spawn()?;
        let accept = |listener: std::io::Result<UnixListener>| {
            let listener = listener?;
            listener.set_nonblocking(true)?;
            for _ in 0..1000 {
                match listener.accept() {
                    Ok((stream, _)) => return Ok(stream),
                    Err(_) => std::thread::sleep(Duration::from_millis(10)),
                }
            }
            bail!("{PROGRAM} did not start: {}", std::fs::read_to_string(folder.path().join("log"))?.trim())
        };
        Ok(Self {
            modbus: accept(modbus)?,
            link: accept(link)?,
            monitor: accept(monitor)?,
            guard,
            _folder: folder,
        })
    }
}

impl Drop for Qemu {
    fn drop(&mut self) {
        // Waiting closes the guard's input, which ends QEMU.
        self.guard.wait().ok();
    }
}
