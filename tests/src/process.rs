//! The real programs, as child processes that end with the test.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

/// The limit on every wait. Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(60);

/// Waits until `check` gives a value.
#[track_caller]
pub fn eventually<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = check() {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// One of the workspace's programs, from the profile that this test was built in.
pub fn program(name: &str) -> Command {
    let path = std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join(name);
    assert!(path.exists(), "{} is not built; use tests/run or tests/bench", path.display());
    let mut command = Command::new(path);
    command.stdin(Stdio::null());
    command
}

/// A command's standard output, or the single line that it failed with.
#[track_caller]
pub fn outcome(command: &mut Command) -> Result<String, String> {
    let output = command.output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    if output.status.success() {
        return Ok(stdout);
    }
    assert_eq!(stderr.lines().count(), 1, "a failure is one line: {stderr}");
    Err(stderr.trim_end().into())
}

/// A program that runs until it is stopped. Its output goes to a file.
pub struct Service {
    child: Child,
    log: PathBuf,
}

impl Service {
    pub fn start(command: &mut Command, log: PathBuf) -> Self {
        let file = File::create(&log).unwrap();
        Self { child: command.stdout(file.try_clone().unwrap()).stderr(file).spawn().unwrap(), log }
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    /// Waits for a log line that holds `text`, and returns the rest of that line.
    #[track_caller]
    pub fn await_log(&self, text: &str) -> String {
        eventually(text, || {
            let log = self.log();
            let (_, after) = log.split_once(text)?;
            let (rest_of_line, _) = after.split_once('\n')?;
            Some(rest_of_line.to_owned())
        })
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        eventually("the process to end", || self.child.try_wait().unwrap())
    }

    /// The processor time that its threads have had.
    pub fn processor_time(&self) -> Duration {
        let threads = fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap();
        let mut total = Duration::ZERO;
        for thread in threads.flatten() {
            // A thread may have ended since the listing.
            if let Ok(schedstat) = fs::read_to_string(thread.path().join("schedstat")) {
                let nanos = schedstat.split(' ').next().unwrap().parse().unwrap();
                total += Duration::from_nanos(nanos);
            }
        }
        total
    }

    /// The names of its threads that have real-time priority.
    pub fn real_time_threads(&self) -> Vec<String> {
        /// Counted from the field after the name in `stat`.
        const RT_PRIORITY: usize = 37;
        let mut names = Vec::new();
        for thread in fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap().flatten() {
            // A thread may have ended since the listing.
            let Ok(stat) = fs::read_to_string(thread.path().join("stat")) else { continue };
            let (start, fields) = stat.rsplit_once(") ").unwrap();
            if fields.split(' ').nth(RT_PRIORITY) != Some("0") {
                names.push(start.split_once('(').unwrap().1.to_owned());
            }
        }
        names
    }

    /// A field of `/proc/PID/status` that is in kB.
    pub fn kilobytes(&self, field: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let (_, after) = status.split_once(field).unwrap();
        after.split_whitespace().nth(1).unwrap().parse().unwrap()
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        if self.child.kill().is_ok() {
            self.child.wait().ok();
        }
        if std::thread::panicking() {
            eprintln!("{}", fs::read_to_string(&self.log).unwrap_or_default());
        }
    }
}

/// `pmc run`.
pub struct Pmc {
    pub service: Service,
    pub config: PathBuf,
}

impl Pmc {
    pub fn start(config: &Path) -> Self {
        let service = Service::start(
            program("pmc").args(["run", "--config"]).arg(config),
            config.with_extension("log"),
        );
        let pmc = Self { service, config: config.into() };
        eventually("the daemon", || pmc.run("status").ok());
        pmc
    }

    /// Writes a configuration with a control socket into `folder`, and starts on it.
    pub fn with(folder: &Path, configuration: &str) -> Self {
        let config = folder.join("pmc.toml");
        fs::write(&config, format!("control_socket = 'pmc.sock'\n{configuration}")).unwrap();
        Self::start(&config)
    }

    #[track_caller]
    pub fn run(&self, arguments: &str) -> Result<String, String> {
        outcome(program("pmc").args(arguments.split(' ')).arg("--config").arg(&self.config))
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json")).unwrap()).unwrap()
    }

    #[track_caller]
    pub fn await_status(&self, what: &str, check: impl Fn(&Value) -> bool) -> Value {
        eventually(what, || Some(self.json("status")).filter(&check))
    }

    /// Waits until exactly this many slots have been read.
    #[track_caller]
    pub fn await_units(&self, count: usize) -> Value {
        let is_read = |slot: &&Value| slot["serial"].is_string() && slot["charge_percent"].is_number();
        self.await_status("the units", |status| {
            status["slots"].as_array().unwrap().iter().filter(is_read).count() == count
        })
    }

    /// Waits until an alarm of this kind is raised, and returns its message.
    #[track_caller]
    pub fn await_alarm(&self, kind: &str) -> String {
        eventually(kind, || self.alarm(kind))
    }

    pub fn alarm(&self, kind: &str) -> Option<String> {
        let status = self.json("status");
        let alarms = status["alarms"].as_array()?;
        let alarm = alarms.iter().find(|alarm| alarm["kind"] == kind)?;
        Some(alarm["message"].as_str()?.into())
    }

    /// Waits for the first event of this kind.
    #[track_caller]
    pub fn await_event(&self, kind: &str) -> Value {
        eventually(kind, || self.json(&format!("events --kind {kind}")).get(0).cloned())
    }

    pub fn tcp(&self) -> SocketAddr {
        self.service.await_log("Modbus TCP listens on ").parse().unwrap()
    }
}

/// `shelf-sim up`, in a folder of its own.
pub struct Sim {
    pub service: Service,
    pub folder: TempDir,
}

impl Sim {
    pub fn up(arguments: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut command = program("shelf-sim");
        command.arg("up").args(arguments.split_whitespace()).arg("--dir").arg(folder.path());
        let sim = Self { service: Service::start(&mut command, folder.path().join("sim.log")), folder };
        eventually("the rack", || sim.path("ready").exists().then_some(()));
        sim
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Starts a PMC of our own on a shelf of a rack that has none, with its history on.
    pub fn start_pmc(&self, shelf: usize) -> Pmc {
        let given = fs::read_to_string(self.path(&format!("shelf{shelf}.toml"))).unwrap();
        let config = self.path(&format!("own{shelf}.toml"));
        fs::write(&config, format!("state_dir = 'state{shelf}'\n{given}")).unwrap();
        Pmc::start(&config)
    }

    /// Waits until each shelf's `pls` or `redundancy_lost` is as given.
    #[track_caller]
    pub fn await_lines(&self, line: &str, levels: &[bool]) -> Value {
        let shows =
            |state: &Value| state["shelves"].as_array().unwrap().iter().map(|shelf| &shelf[line]).eq(levels);
        eventually(&format!("{line} to be {levels:?}"), || Some(self.state()).filter(shows))
    }

    pub fn state(&self) -> Value {
        serde_json::from_str(&self.try_ctl("state").unwrap()).unwrap()
    }

    #[track_caller]
    pub fn try_ctl(&self, command: &str) -> Result<String, String> {
        outcome(program("shelf-sim").args(["ctl", "--dir"]).arg(self.folder.path()).args(command.split(' ')))
    }

    /// Runs commands that are separated by semicolons, and returns the state after them.
    #[track_caller]
    pub fn ctl(&self, commands: &str) -> Value {
        for command in commands.split("; ") {
            self.try_ctl(command).unwrap();
        }
        self.state()
    }
}
