//! The application, in lockstep: time passes only when the simulator says so, and by as much.

#![no_std]
#![no_main]

use core::cell::RefCell;
use core::convert::Infallible;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU16};

use bbu_cortex_m::with_fast_path;
use bbu_fw::Pins;
use bbu_fw::board::{Analog, Board, FastPath, Firmware, Hardware, SAMPLE_PERIOD, Signals};
use bbu_fw::drivers::lt8228::{Lt8228, Setting};
use bbu_fw::link::{self as messages, FromBoard, MAX_MESSAGE, Step, Stepped, ToBoard};
use cortex_m::peripheral::syst::SystClkSource;
use cortex_m::peripheral::{SCB, SYST};
use critical_section::Mutex;
use embedded_hal::{digital, pwm};
use mps2_an386::flash::Flash;
use mps2_an386::link::{self, LinkedBus};
use mps2_an386::peripherals::{CLOCK_HZ, Uart, watchdog};
use orv3_common::can::Frame;
use orv3_common::modbus::Pdu;
use orv3_common::rtu::Baud;
use orv3_common::time::{Instant, Micros};

const PASS_PERIOD: Micros = Micros::from_millis(1);
/// The inputs do not change within a step, so samples beyond a takeover's worth are skipped.
const MOST_SAMPLES: u64 = 44;
const SAMPLE_CYCLES: u32 = CLOCK_HZ / 1_000_000 * SAMPLE_PERIOD.0 as u32;
/// Under `-icount shift=5` an instruction takes 32 ns, and a cycle of SysTick 40.
const INSTRUCTIONS_PER_4_CYCLES: u32 = 5;

static BUS: AtomicU16 = AtomicU16::new(0);
static SYNC_START_IN: AtomicBool = AtomicBool::new(false);
static SYNC_START_OUT: AtomicBool = AtomicBool::new(false);
static SAMPLES_LEFT: AtomicU16 = AtomicU16::new(0);
static LONGEST_SAMPLE_CYCLES: AtomicU16 = AtomicU16::new(0);
static CONVERTER: Mutex<RefCell<Lt8228<Latch, Latch>>> = Mutex::new(RefCell::new(Lt8228 {
    enable: Latch(0),
    buck: Latch(0),
    share: Latch(0),
    boost_voltage: Latch(0),
    buck_voltage: Latch(0),
    current_limit: Latch(0),
    applied: Setting::OFF,
}));

#[cortex_m_rt::exception]
fn SysTick() {
    if SAMPLES_LEFT.load(Relaxed) == 0 {
        return;
    }
    let drive = with_fast_path(|fast| fast.sample(BUS.load(Relaxed), SYNC_START_IN.load(Relaxed)));
    critical_section::with(|section| CONVERTER.borrow_ref_mut(section).apply(drive.converter));
    SYNC_START_OUT.store(drive.sync_start, Relaxed);
    SAMPLES_LEFT.fetch_sub(1, Relaxed);
    LONGEST_SAMPLE_CYCLES.fetch_max((SAMPLE_CYCLES - SYST::get_current()) as u16, Relaxed);
}

/// Stands in for a pin's or a DAC's register.
struct Latch(u16);

impl digital::ErrorType for Latch {
    type Error = Infallible;
}

impl digital::OutputPin for Latch {
    fn set_low(&mut self) -> Result<(), Infallible> {
        pwm::SetDutyCycle::set_duty_cycle(self, 0)
    }

    fn set_high(&mut self) -> Result<(), Infallible> {
        pwm::SetDutyCycle::set_duty_cycle(self, 1)
    }
}

impl pwm::ErrorType for Latch {
    type Error = Infallible;
}

impl pwm::SetDutyCycle for Latch {
    fn max_duty_cycle(&self) -> u16 {
        u16::MAX
    }

    fn set_duty_cycle(&mut self, duty: u16) -> Result<(), Infallible> {
        self.0 = duty;
        Ok(())
    }
}

/// The board's pins and peripherals, as the simulator tells them over the link.
#[derive(Default)]
struct LinkedBoard {
    now: Instant,
    step: Step,
    signals: Signals,
    /// Room for a status from every other BBU of the longest chain.
    can: heapless::Deque<Frame, 48>,
    uart_sent: u16,
    baud: Option<Baud>,
}

impl Board for LinkedBoard {
    fn now(&mut self) -> Instant {
        self.now
    }

    fn pins(&mut self) -> Pins {
        messages::unpack_pins(self.step.pins).0
    }

    fn pack_interrupt(&mut self) -> bool {
        messages::unpack_pins(self.step.pins).1
    }

    fn analog(&mut self) -> Analog {
        self.step.analog
    }

    fn drive(&mut self, signals: Signals) {
        self.signals = signals;
    }

    fn with_fast_path<R>(&mut self, work: impl FnOnce(&mut FastPath) -> R) -> R {
        with_fast_path(work)
    }

    fn uart_receive(&mut self) -> Option<u8> {
        self.step.uart_bytes = self.step.uart_bytes.checked_sub(1)?;
        Some(Uart::MODBUS.receive())
    }

    fn uart_send(&mut self, bytes: &[u8]) {
        Uart::MODBUS.send(bytes);
        self.uart_sent += bytes.len() as u16;
    }

    fn uart_set_baud(&mut self, baud: Baud) {
        Uart::MODBUS.open(baud.get());
        self.baud = Some(baud);
    }

    fn can_receive(&mut self) -> Option<Frame> {
        self.can.pop_front()
    }

    fn can_send(&mut self, frame: &Frame) {
        link::send(&frame.into());
    }

    fn feed_watchdog(&mut self) {
        watchdog::feed();
    }
}

struct Application<'a> {
    /// Borrowed, since each move would leave a copy of 6 KiB on the stack.
    firmware: &'a mut Firmware<LinkedBoard, LinkedBus, Flash>,
    timer: SYST,
    next_pass: Instant,
    /// When the stack is next measured, which is slow.
    next_stack_check: Instant,
}

unsafe extern "C" {
    static _stack_start: u32;
    static _stack_end: u32;
}

impl Application<'_> {
    fn run_samples(&mut self, count: u64) {
        SAMPLES_LEFT.store(count.min(MOST_SAMPLES) as u16, Relaxed);
        self.timer.clear_current();
        self.timer.enable_counter();
        while SAMPLES_LEFT.load(Relaxed) > 0 {
            cortex_m::asm::nop();
        }
        self.timer.disable_counter();
    }

    fn step(&mut self, step: Step) {
        let board = &mut self.firmware.hardware.board;
        board.now = board.now + Micros(step.micros);
        board.step = step;
        let now = board.now;
        let has_input = step.uart_bytes > 0 || !board.can.is_empty();
        BUS.store(step.bus, Relaxed);
        SYNC_START_IN.store(board.pins().wires.sync_start, Relaxed);
        let samples = step.micros.div_ceil(SAMPLE_PERIOD.0);
        if now >= self.next_pass || has_input {
            self.next_pass = now + PASS_PERIOD;
            self.run_samples(samples.saturating_sub(1));
            if self.firmware.pass() {
                SCB::sys_reset();
            }
            // The last sample carries out the pass's order.
            self.run_samples(1);
        } else {
            self.run_samples(samples);
        }
        let report = self.report();
        link::send(&FromBoard::Stepped(report));
    }

    fn report(&mut self) -> Stepped {
        let now = self.firmware.hardware.board.now;
        let mut stack_bytes = None;
        if now >= self.next_stack_check {
            self.next_stack_check = now + Micros::from_millis(500);
            stack_bytes = Some(measure_stack());
        }
        let board = &mut self.firmware.hardware.board;
        let bbu = &self.firmware.bbu;
        let converter = critical_section::with(|section| {
            let pins = CONVERTER.borrow_ref(section);
            Setting {
                enable: pins.enable.0 != 0,
                buck: pins.buck.0 != 0,
                share: pins.share.0 != 0,
                boost_voltage: pins.boost_voltage.0,
                buck_voltage: pins.buck_voltage.0,
                current_limit: pins.current_limit.0,
            }
        });
        let just_passed = self.next_pass == board.now + PASS_PERIOD;
        let deadline = if just_passed { bbu.outputs().deadline.max(self.next_pass) } else { self.next_pass };
        let longest_sample_cycles = u32::from(LONGEST_SAMPLE_CYCLES.load(Relaxed));
        Stepped {
            converter,
            pulls: bbu_fw::Pulls { sync_start: SYNC_START_OUT.load(Relaxed), ..board.signals.pulls },
            alert: board.signals.alert,
            uart_bytes: core::mem::take(&mut board.uart_sent),
            baud: board.baud.unwrap_or(Baud::DEFAULT).get(),
            leds: bbu.outputs().leds,
            state: bbu.state(),
            faults: messages::pack_faults(bbu.faults()),
            micros_to_deadline: u32::try_from((deadline - board.now).0).unwrap_or(u32::MAX),
            fast_path_instructions: (longest_sample_cycles * INSTRUCTIONS_PER_4_CYCLES).div_ceil(4) as u16,
            stack_bytes,
        }
    }
}

/// The stack was painted at reset, so the lowest word that differs shows how deep it has been.
fn measure_stack() -> u16 {
    let bottom = &raw const _stack_end;
    let top = &raw const _stack_start;
    let words = (0..).map(|index| bottom.wrapping_add(index)).take_while(|&word| word < top);
    // SAFETY: each address is an aligned word of the stack's region.
    let unused =
        words.take_while(|word| unsafe { word.read_volatile() } == cortex_m_rt::STACK_PAINT_VALUE).count();
    (top.addr() - bottom.addr() - 4 * unused) as u16
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let Some(core) = cortex_m::Peripherals::take() else { SCB::sys_reset() };
    let mut timer = core.SYST;
    timer.set_clock_source(SystClkSource::Core);
    timer.set_reload(SAMPLE_CYCLES - 1);
    timer.enable_interrupt();
    link::open();
    Uart::MODBUS.open(Baud::DEFAULT.get());

    let board_bus = LinkedBus { pack_bus: false };
    let pack_bus = LinkedBus { pack_bus: true };
    let hardware = Hardware { board: LinkedBoard::default(), board_bus, pack_bus, flash: Flash };
    let firmware = &mut Firmware::start(hardware, mps2_an386::PLATFORM);
    let mut application =
        Application { firmware, timer, next_pass: Instant::ZERO, next_stack_check: Instant::ZERO };
    link::send(&FromBoard::Ready);
    loop {
        match link::receive(&mut [0; MAX_MESSAGE]) {
            Some(ToBoard::Step(step)) => application.step(step),
            Some(ToBoard::Can(id, data)) => {
                application.firmware.hardware.board.can.push_back(Frame { id, data }).ok();
            }
            Some(ToBoard::Ask(request)) => {
                let answer = Pdu::new(request).map(|request| application.firmware.bbu.serve(&request));
                link::send(&FromBoard::Answer(answer.as_ref().map_or(&[], Pdu::as_bytes)));
            }
            Some(ToBoard::I2c(_)) | None => {}
        }
    }
}
