//! Another program changes the settings of a line that the daemon has open.

use std::os::fd::OwnedFd;
use std::path::Path;

use rack_tests::gate_rig::{Got, read};
use rack_tests::process::eventually;
use rustix::fs::{Mode, OFlags};
use rustix::termios::{
    Action, ControlModes, InputModes, LocalModes, OptionalActions, OutputModes, SpecialCodeIndex, Termios,
    tcflow, tcgetattr, tcsetattr,
};

use crate::vendor_shelf::Bench;

type Change = fn(&mut Termios);

/// Each with the daemon's name for it. A pty keeps all of these.
const CHANGES: [(&str, Change); 10] = [
    ("baud rate to 4800", |tty| tty.set_speed(4800).unwrap()),
    ("parity", |tty| tty.control_modes |= ControlModes::PARODD),
    ("stop bits", |tty| tty.control_modes |= ControlModes::CSTOPB),
    ("flow control", |tty| tty.input_modes |= InputModes::IXON),
    ("canonical mode", |tty| tty.local_modes |= LocalModes::ICANON),
    ("echo", |tty| tty.local_modes |= LocalModes::ECHO),
    ("CR/NL translation", |tty| tty.input_modes |= InputModes::ICRNL),
    ("input processing", |tty| tty.input_modes |= InputModes::ISTRIP),
    ("output processing", |tty| tty.output_modes |= OutputModes::OPOST),
    ("VMIN", |tty| tty.special_codes[SpecialCodeIndex::VMIN] = 200),
];

fn open(path: &Path) -> OwnedFd {
    rustix::fs::open(path, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty()).unwrap()
}

fn settings(path: &Path) -> String {
    format!("{:?}", tcgetattr(open(path)).unwrap())
}

fn apply(change: Change, path: &Path) {
    let tty = open(path);
    let mut settings = tcgetattr(&tty).unwrap();
    change(&mut settings);
    tcsetattr(&tty, OptionalActions::Now, &settings).unwrap();
}

#[test]
fn each_line_is_set_again_and_its_alarm_names_the_change() {
    let mut bench = Bench::new("");
    let lines =
        [("bbu_line", bench.folder.path().join("bbu")), ("rack_line", bench.folder.path().join("rack"))];
    let ours = lines.each_ref().map(|(_, path)| settings(path));
    assert_eq!([bench.pmc.alarm("bbu_line"), bench.pmc.alarm("rack_line")], [None, None]);

    for (name, change) in CHANGES {
        for (_, path) in &lines {
            apply(change, path);
        }
        let words = format!("was set again, after another program changed its {name}");
        for ((kind, path), ours) in lines.iter().zip(&ours) {
            eventually(&words, || bench.pmc.alarm(kind).filter(|message| message.ends_with(&words)));
            assert_eq!(&settings(path), ours, "{name}");
            bench.pmc.service.await_log(&format!("{} {words}", path.display()));
        }
    }
    assert!(bench.pmc.await_event("alarm")["message"].as_str().unwrap().ends_with("baud rate to 4800"));
    assert_eq!(bench.pmc.await_units(4)["bbu_bus"]["connected"], true);
    assert_eq!(bench.rack.ask(&read(0x40, 0x400, 1)), Got::Values(vec![0x400]));
}

#[test]
fn output_that_another_program_has_stopped_flows_again() {
    let mut bench = Bench::new("");
    // The daemon may resume the output before any write of its own has failed, and then has nothing to report.
    eventually("the alarm", || {
        tcflow(open(&bench.folder.path().join("bbu")), Action::OOff).unwrap();
        bench.pmc.alarm("bbu_line").filter(|message| message.ends_with("to stop all output"))
    });
    eventually("a read", || {
        (bench.rack.ask(&read(0x40, 0x400, 1)) == Got::Values(vec![0x400])).then_some(())
    });
}
