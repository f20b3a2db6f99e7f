//! The cross-compiled image, in lockstep: each step of the rack waits for the same step in QEMU.
//!
//! The rack runs on alone only while the image restarts.

use std::collections::VecDeque;
use std::io::{self, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Result, ensure};
use bbu_fw::link::{self, FromBoard, MAX_MESSAGE, Step, Stepped, ToBoard};
use bbu_fw::{Inputs, Outputs, State};
use orv3_common::can::Frame;
use orv3_common::modbus::Pdu;
use orv3_common::rtu::{self, Baud};
use orv3_common::time::{Instant, Micros};

use super::gathered::Gathered;
use super::hosted::Hosted;
use super::qemu::Qemu;
use crate::bbu::chips::Chips;
use crate::bbu::stm32::Budgets;

/// A firmware that hangs meets its watchdog long before this.
const TIMEOUT: Duration = Duration::from_secs(30);
/// The image sends on CAN only when it is stepped, and its peers must not miss it.
const LONGEST_STEP: Micros = Micros::from_millis(200);
/// After bytes on the line, the image is stepped this often for this long, so that it can reply.
const REPLY_STEP: Micros = Micros::from_millis(3);
const REPLY_TIME: Micros = Micros::from_millis(12);
/// How often the image is looked for while it restarts.
const RESTART_POLL: Micros = Micros::from_millis(12);
const UART_BACKLOG: usize = 4 * rtu::Frame::MAX_LEN;

enum BoardMessage {
    Restarted,
    Ready,
    Stepped(Stepped),
    Can(Frame),
    Answer(Vec<u8>),
}

#[derive(Debug)]
pub(crate) struct Emulated {
    qemu: Qemu,
    chips: Arc<Mutex<Chips>>,
    messages: Receiver<BoardMessage>,
    /// When the image was last stepped. `None` while it restarts.
    stepped: Option<Instant>,
    last: Option<Stepped>,
    outputs: Outputs,
    pub(crate) budgets: Budgets,
    /// Frames that go ahead of the next step: at most one from each peer.
    can_in: Vec<Frame>,
    can_out: VecDeque<Frame>,
    /// Bytes are handed over a frame at a time, so that no step falls inside one.
    arriving: Gathered,
    arrived: Vec<u8>,
    replying_until: Instant,
    reply: Vec<u8>,
}

fn lock(chips: &Mutex<Chips>) -> MutexGuard<'_, Chips> {
    chips.lock().unwrap_or_else(PoisonError::into_inner)
}

fn encode(message: &ToBoard<'_>) -> Vec<u8> {
    link::encode(message, &mut [0; MAX_MESSAGE]).to_vec()
}

/// Serves the I2C transfers, which also come while the rack is not waiting, and passes on the rest.
fn listen(stream: &UnixStream, chips: &Mutex<Chips>, messages: &SyncSender<BoardMessage>) -> io::Result<()> {
    let mut reader = BufReader::new(stream);
    let mut writer = stream;
    let mut buffer = [0; MAX_MESSAGE];
    loop {
        reader.read_exact(&mut buffer[..1])?;
        let length = usize::from(buffer[0]);
        reader.read_exact(&mut buffer[..length])?;
        let message = match link::decode(&buffer[..length]) {
            Some(FromBoard::I2c { pack_bus, address, write, read }) => {
                let mut bytes = vec![0; read.into()];
                let outcome = lock(chips).timed_transfer(pack_bus, address, write, &mut bytes);
                writer.write_all(&encode(&ToBoard::I2c(outcome.map(|()| &bytes[..]))))?;
                continue;
            }
            Some(FromBoard::Recover { pack_bus }) => {
                lock(chips).recover(pack_bus);
                continue;
            }
            Some(FromBoard::Restarted) => BoardMessage::Restarted,
            Some(FromBoard::Ready) => BoardMessage::Ready,
            Some(FromBoard::Stepped(stepped)) => BoardMessage::Stepped(stepped),
            Some(FromBoard::Can(id, data)) => BoardMessage::Can(Frame { id, data }),
            Some(FromBoard::Answer(bytes)) => BoardMessage::Answer(bytes.into()),
            None => continue,
        };
        messages.send(message).map_err(io::Error::other)?;
    }
}

impl Emulated {
    /// Takes over the EEPROM and the pack of a hosted firmware, and waits until the image has started.
    pub(crate) fn replacing(hosted: &Hosted, build: &Path, now: Instant) -> Result<Self> {
        let chips = Arc::new(Mutex::new(hosted.chips()));

        let qemu = Qemu::start(build)?;
        qemu.modbus.set_read_timeout(Some(TIMEOUT))?;
        let stream = qemu.link.try_clone()?;
        let served = Arc::clone(&chips);
        let (sender, messages) = sync_channel(16);
        std::thread::Builder::new().name("link".into()).spawn(move || listen(&stream, &served, &sender))?;
        let mut first_two = std::iter::from_fn(|| messages.recv_timeout(TIMEOUT).ok()).take(2);
        let started = first_two.any(|message| matches!(message, BoardMessage::Ready));
        ensure!(
            started,
            "the image in {} did not start; is it signed with the key that its bootloader trusts?",
            build.display()
        );
        Ok(Self {
            qemu,
            chips,
            messages,
            stepped: Some(now),
            last: None,
            outputs: Outputs::default(),
            budgets: Budgets::default(),
            can_in: Vec::new(),
            can_out: VecDeque::new(),
            arriving: Gathered::default(),
            arrived: Vec::new(),
            replying_until: Instant::ZERO,
            reply: Vec::new(),
        })
    }

    /// Sends messages and waits for their answer. `None` if the image restarted instead.
    fn exchange(&mut self, messages: &[u8]) -> Option<BoardMessage> {
        self.qemu.link.write_all(messages).ok();
        loop {
            match self.messages.recv_timeout(TIMEOUT) {
                Ok(BoardMessage::Can(frame)) => self.can_out.push_back(frame),
                Ok(answer @ (BoardMessage::Stepped(_) | BoardMessage::Answer(_))) => return Some(answer),
                Ok(BoardMessage::Restarted | BoardMessage::Ready) | Err(_) => {
                    self.stepped = None;
                    self.last = None;
                    self.outputs = Outputs::default();
                    return None;
                }
            }
        }
    }

    pub(super) fn step(&mut self, inputs: &Inputs, now: Instant) {
        let (bus, analog, interrupt) = {
            let mut chips = lock(&self.chips);
            // Transfers take time for the chips but none for the rack, so their clock may be ahead.
            let chips_now = chips.now.max(now);
            let (bus, analog) = chips.measure(inputs, chips_now);
            (bus, analog, chips.pack.interrupt())
        };
        let frames = std::mem::take(&mut self.can_in);
        let bytes = std::mem::take(&mut self.arrived);
        let Some(before) = self.stepped else {
            // The image is restarting, and misses what was sent to it.
            if self.messages.try_iter().any(|message| matches!(message, BoardMessage::Ready)) {
                self.stepped = Some(now);
            }
            self.outputs.deadline = now + RESTART_POLL;
            return;
        };
        self.stepped = Some(now);
        if !bytes.is_empty() {
            self.qemu.modbus.write_all(&bytes).ok();
            self.replying_until = now + REPLY_TIME;
        }
        let pins = link::pack_pins(inputs.pins, interrupt);
        let step = Step { micros: (now - before).0, bus, analog, pins, uart_bytes: bytes.len() as u16 };
        let mut encoded = Vec::new();
        for frame in frames {
            encoded.extend(encode(&ToBoard::Can(frame.id, frame.data)));
        }
        encoded.extend(encode(&ToBoard::Step(step)));
        if let Some(BoardMessage::Stepped(stepped)) = self.exchange(&encoded) {
            self.apply_outputs(stepped, inputs, now);
        }
    }

    fn apply_outputs(&mut self, stepped: Stepped, inputs: &Inputs, now: Instant) {
        if stepped.uart_bytes > 0 {
            self.reply.resize(stepped.uart_bytes.into(), 0);
            self.qemu.modbus.read_exact(&mut self.reply).ok();
        }
        let chips = lock(&self.chips);
        let outputs = &mut self.outputs;
        chips.fill_in(outputs, stepped.converter, inputs.bus, now);
        outputs.pulls = stepped.pulls;
        outputs.alert = stepped.alert;
        outputs.leds = stepped.leds;
        let longest = if now < self.replying_until { REPLY_STEP } else { LONGEST_STEP };
        outputs.deadline = now + Micros(stepped.micros_to_deadline.into()).min(longest);
        self.budgets.fast_path_instructions =
            self.budgets.fast_path_instructions.max(stepped.fast_path_instructions);
        self.budgets.stack_bytes = self.budgets.stack_bytes.max(stepped.stack_bytes.unwrap_or(0));
        self.last = Some(stepped);
    }

    pub(super) fn restart(&mut self, _: Instant) {
        if self.stepped.is_some() && self.qemu.monitor.write_all(b"system_reset\n").is_ok() {
            self.exchange(&[]);
        }
    }

    pub(super) const fn outputs(&self) -> &Outputs {
        &self.outputs
    }

    pub(super) fn state(&self) -> State {
        self.last.map_or(State::Sleep, |last| last.state)
    }

    pub(super) fn fault_bits(&self) -> u64 {
        self.last.map_or(0, |last| last.faults)
    }

    pub(super) fn break_memory(&mut self, broken: bool) {
        lock(&self.chips).eeprom.cells.broken = broken;
    }

    pub(super) fn serve(&mut self, request: &Pdu) -> Option<Pdu> {
        // An image that is restarting does not answer.
        self.stepped?;
        match self.exchange(&encode(&ToBoard::Ask(request.as_bytes())))? {
            BoardMessage::Answer(answer) => Pdu::new(&answer),
            _ => None,
        }
    }

    pub(super) fn receive_can(&mut self, frame: &Frame, _: Instant) {
        self.can_in.retain(|older| older.id != frame.id);
        self.can_in.push(*frame);
    }

    pub(super) fn transmit_can(&mut self, _: Instant) -> Option<Frame> {
        self.can_out.pop_front()
    }

    pub(super) fn uart_receive(&mut self, byte: u8, now: Instant) {
        self.arriving.push(byte, now);
    }

    pub(super) fn uart_poll(&mut self, now: Instant) -> Option<Vec<u8>> {
        if let Some(frame) = self.arriving.take_frame(self.uart_baud(), now) {
            self.arrived.extend(frame);
            self.arrived.truncate(UART_BACKLOG);
            self.outputs.deadline = Instant::ZERO;
        }
        if self.reply.is_empty() { None } else { Some(std::mem::take(&mut self.reply)) }
    }

    pub(super) fn uart_deadline(&self) -> Instant {
        self.arriving.deadline(self.uart_baud())
    }

    pub(super) fn uart_baud(&self) -> Baud {
        self.last.and_then(|last| Baud::new(last.baud)).unwrap_or(Baud::DEFAULT)
    }
}
