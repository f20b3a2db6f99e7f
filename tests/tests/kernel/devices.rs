//! Kernel devices that last as long as a test.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use pmc_core::model::signals::Signal;
use rack_tests::process::Pmc;
use tempfile::TempDir;

#[track_caller]
pub(crate) fn sh(script: &str) -> String {
    let output = Command::new("sh").args(["-ec", script]).output().unwrap();
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Runs a script when it is dropped.
pub(crate) struct Undo(pub(crate) String);

impl Drop for Undo {
    fn drop(&mut self) {
        Command::new("sh").args(["-c", &self.0]).output().ok();
    }
}

pub(crate) fn vcan(name: &str) -> Undo {
    sh(&format!("ip link add {name} type vcan; ip link set {name} up"));
    Undo(format!("ip link delete {name}"))
}

/// A daemon whose BBU device does not exist.
pub(crate) fn lone_pmc(configuration: &str) -> (Pmc, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    (Pmc::with(folder.path(), &format!("{configuration}\n[bbu_bus]\ndevice = 'none'")), folder)
}

/// Finds every line by its default name. Outputs are push-pull, since gpio-sim does not show
/// the release of an open-drain line.
pub(crate) const GPIO: &str = "[gpio]\npush_pull = true";

/// A gpio-sim chip with a line for each signal, named after it and pulled to where it is not asserted.
pub(crate) struct Chip {
    pub(crate) device: PathBuf,
    lines: PathBuf,
    _undo: Undo,
}

impl Chip {
    pub(crate) fn new(label: &str) -> Self {
        let folder = PathBuf::from(format!("/sys/kernel/config/gpio-sim/pmc-test-{label}"));
        let bank = folder.join("bank");
        let shown = folder.display();
        let _undo = Undo(format!("echo 0 >{shown}/live; rmdir {shown}/bank/line* {shown}/bank {shown}"));
        fs::create_dir(&folder).and_then(|()| fs::create_dir(&bank)).unwrap();
        fs::write(bank.join("num_lines"), Signal::COUNT.to_string()).unwrap();
        for signal in Signal::all() {
            let line = bank.join(format!("line{}", signal.index()));
            fs::create_dir(&line).and_then(|()| fs::write(line.join("name"), signal.to_string())).unwrap();
        }
        fs::write(folder.join("live"), "1").unwrap();
        let name = fs::read_to_string(bank.join("chip_name")).unwrap();
        let [device, lines] =
            ["/dev", "/sys/bus/gpio/devices"].map(|parent| PathBuf::from(parent).join(name.trim()));
        let chip = Self { device, lines, _undo };
        for signal in Signal::all() {
            chip.pull(signal, signal.is_active_low());
        }
        chip
    }

    fn file(&self, signal: Signal, name: &str) -> PathBuf {
        self.lines.join(format!("sim_gpio{}/{name}", signal.index()))
    }

    pub(crate) fn pull(&self, signal: Signal, high: bool) {
        fs::write(self.file(signal, "pull"), if high { "pull-up" } else { "pull-down" }).unwrap();
    }

    pub(crate) fn is_high(&self, signal: Signal) -> bool {
        fs::read_to_string(self.file(signal, "value")).unwrap().trim() == "1"
    }
}
