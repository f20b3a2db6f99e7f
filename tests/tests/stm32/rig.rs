//! A rack whose first unit is the `stm32g474` image, and a master on that unit's line in the chip's own time.

use std::path::{Path, PathBuf};

use orv3_common::registers::Register;
use orv3_common::registers::lease::{self, LEASED_RATE};
use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::Micros;
use rack_tests::gate_rig::{Got, ms, read, write};
use rack_tests::rack_rig::RackRig;
use shelf_sim::chips::Chips;
use shelf_sim::{BbuState, Setup, Stm32};
use stm32_emulator::{Chip, Pin, ResetCause, Time};

pub(crate) const ADDRESS: u8 = 0x40;
pub(crate) const ENABLE: Pin = Pin::b(0);
pub(crate) const BUCK: Pin = Pin::b(1);
pub(crate) const EEPROM: u8 = 0x50;
/// rackmon's pause after a good reply.
const GAP: Time = Time::from_millis(2);
/// Longer than a signature check.
const REPLY_TIMEOUT: Micros = ms(1000);

pub(crate) fn build(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("../firmware").join(name);
    assert!(folder.exists(), "{} is missing; run tests/stm32", folder.display());
    folder
}

pub(crate) struct Rig {
    pub(crate) rack: RackRig,
    pub(crate) baud: Baud,
    /// For images that are known to break rules.
    pub(crate) expects_violations: bool,
    /// A sample that waits for a whole period is lost.
    pub(crate) longest_sample_wait_us: f64,
}

/// A reply, and the times from the end of the request to its first bit and to its last.
pub(crate) struct Timed {
    pub(crate) got: Got,
    pub(crate) turnaround: Time,
    pub(crate) whole: Time,
}

impl Rig {
    pub(crate) fn new() -> Self {
        Self::with(&build("stm32g474"), |_| {})
    }

    pub(crate) fn with(build: &Path, change: impl FnOnce(&mut Setup)) -> Self {
        let mut rack = RackRig::with(change);
        rack.rack.emulate(build).unwrap();
        Self { rack, baud: Baud::DEFAULT, expects_violations: false, longest_sample_wait_us: 50.0 }
    }

    #[track_caller]
    pub(crate) fn play(&mut self, commands: &str) -> &mut Self {
        self.rack.play(commands);
        self
    }

    pub(crate) fn stm32(&mut self) -> &mut Stm32<Chips> {
        &mut self.rack.rack.stm32().unwrap().stm32
    }

    pub(crate) fn chip(&mut self) -> &mut Chip<Chips> {
        self.stm32().mcu.chip_mut()
    }

    pub(crate) fn unit(&self) -> BbuState {
        self.rack.bbu(0)
    }

    pub(crate) fn resets(&mut self) -> Vec<ResetCause> {
        self.chip().resets().map(|(_, cause)| cause).collect()
    }

    /// By the converter's pins.
    pub(crate) fn is_boosting(&mut self) -> bool {
        let gpio = &self.chip().gpio;
        gpio.driven(ENABLE) == Some(true) && gpio.driven(BUCK) != Some(true)
    }

    /// Runs for at most `span`, checking `done` after each step. Returns whether it became true.
    pub(crate) fn run_until(&mut self, span: Micros, mut done: impl FnMut(&mut Self) -> bool) -> bool {
        let end = self.rack.rack.time() + span;
        while !done(self) {
            if !self.rack.rack.step_towards(end) {
                return false;
            }
            self.rack.events.extend(self.rack.rack.take_events());
        }
        true
    }

    /// Returns how long it took.
    #[track_caller]
    pub(crate) fn wait_for(
        &mut self,
        what: &str,
        span: Micros,
        done: impl FnMut(&mut Self) -> bool,
    ) -> Micros {
        let began = self.rack.rack.time();
        assert!(self.run_until(span, done), "not within {span:?}: {what}; resets {:?}", self.resets());
        self.rack.rack.time() - began
    }

    /// After a reset, until the unit is ready to take over. Returns how long that took.
    #[track_caller]
    pub(crate) fn await_standby(&mut self) -> Micros {
        self.baud = Baud::DEFAULT;
        let application = self.wait_for("the application", ms(8000), |rig| rig.stm32().is_running());
        application + self.wait_for("standby", ms(1500), |rig| rig.unit().state == bbu_fw::State::Standby)
    }

    /// Puts bytes on the line after the usual pause. Returns when they will have ended.
    pub(crate) fn send(&mut self, bytes: &[u8]) -> Time {
        let baud = self.baud.get().into();
        let chip = self.chip();
        chip.usart.line.send(bytes, baud, chip.now() + GAP)
    }

    pub(crate) fn timed(&mut self, request: &Frame) -> Timed {
        let asked = self.send(&request.encode());
        self.run_until(REPLY_TIMEOUT, |rig| rig.chip().usart.line.has_sent());
        let Some(reply) = self.chip().usart.line.take_sent() else {
            return Timed { got: Got::Nothing, turnaround: Time::NEVER, whole: Time::NEVER };
        };
        assert!((reply.baud / f64::from(self.baud.get()) - 1.0).abs() < 0.02, "it answers at {}", reply.baud);
        let frame = Frame::decode(&reply.bytes).expect("a whole frame with no gap in it");
        assert_eq!(frame.address, request.address);
        Timed { got: Some(frame.pdu).into(), turnaround: reply.began - asked, whole: reply.ended - asked }
    }

    #[track_caller]
    pub(crate) fn words(&mut self, first: u16, count: u16) -> Vec<u16> {
        match self.timed(&read(ADDRESS, first, count)).got {
            Got::Values(words) => words,
            other => panic!("{first}+{count}: {other:?}"),
        }
    }

    #[track_caller]
    pub(crate) fn word(&mut self, register: u16) -> u16 {
        self.words(register, 1)[0]
    }

    pub(crate) fn text(&mut self, first: u16, count: u16) -> String {
        let bytes: Vec<u8> = self.words(first, count).into_iter().flat_map(u16::to_be_bytes).collect();
        String::from_utf8(bytes).unwrap().trim_end_matches(['\0', ' ']).into()
    }

    #[track_caller]
    pub(crate) fn write(&mut self, register: u16, values: &[u16]) {
        assert_eq!(self.timed(&write(ADDRESS, register, values)).got, Got::Done, "{register}");
    }

    /// By a lease, as a PMC does it. The first release had none, and is told by its register.
    pub(crate) fn use_fastest_rate(&mut self) {
        let fastest = Baud::new(115_200).unwrap();
        if self.timed(&write(ADDRESS, LEASED_RATE, &[lease::encode(fastest).unwrap()])).got != Got::Done {
            assert!(self.expects_violations, "today's image refused a lease");
            self.write(Register::BaudRate.address(), &[fastest.code().unwrap()]);
        }
        self.baud = fastest;
        self.play("advance 3ms");
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        let violations = self.stm32().violations();
        if std::thread::panicking() {
            println!("violations: {violations:#?}");
        } else if !self.expects_violations {
            assert_eq!(violations, [""; 0]);
            assert_eq!(self.chip().usart.line.overruns, 0);
            assert_eq!(self.chip().fdcan.bus.lost_frames, 0);
            let used = self.stm32().budgets();
            assert!(used.fast_path_instructions <= 400 && used.stack_bytes <= 22 * 1024 - 512, "{used:?}");
            assert!(used.stm32.unwrap().fast_path_latency_us < self.longest_sample_wait_us, "{used:?}");
            // `tests/stm32` gathers these.
            println!("\nbudgets: {}", serde_json::to_string(&used).unwrap());
        }
    }
}
