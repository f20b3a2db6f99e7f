//! USART 1 on an RS-485 transceiver, whose receiver is off while its driver is on. The line's format is 8E1.

use std::collections::VecDeque;

use super::gpio::{Gpio, Pin};
use super::{Access, UNMODELLED, flag, only, require};
use crate::Time;

const TX: Pin = Pin::a(9);
const RX: Pin = Pin::a(10);
const DRIVER_ENABLE: Pin = Pin::a(12);
const ALTERNATE_FUNCTION: u32 = 7;
const CHARACTER_BITS: u32 = 11;
/// How far apart two stations' rates may be.
const RATE_TOLERANCE: f64 = 0.03;
const FIFO_DEPTH: usize = 8;
/// Bytes on their way in, and frames that have left and not been taken. Beyond these, the newest are lost.
const MOST_INCOMING: usize = 4096;
const MOST_SENT_FRAMES: usize = 16;
const LONGEST_SENT_FRAME: usize = 1024;

const CR1: u32 = 0x00;
const CR2: u32 = 0x04;
const CR3: u32 = 0x08;
const BRR: u32 = 0x0C;
const ISR: u32 = 0x1C;
const ICR: u32 = 0x20;
const RDR: u32 = 0x24;
const TDR: u32 = 0x28;
const PRESC: u32 = 0x2C;

const UE: u32 = 1;
const RE: u32 = 1 << 2;
const TE: u32 = 1 << 3;
const PCE: u32 = 1 << 10;
const M0: u32 = 1 << 12;
const FIFOEN: u32 = 1 << 29;
const DEM: u32 = 1 << 14;
const FE: u32 = 1 << 1;
const ORE: u32 = 1 << 3;
// Each of these four has the bit that enables its interrupt in the same place in CR1.
const IDLE: u32 = 1 << 4;
const RXNE: u32 = 1 << 5;
const TC: u32 = 1 << 6;
const TXE: u32 = 1 << 7;
const INTERRUPTS: u32 = IDLE | RXNE | TC | TXE;
const PRESCALERS: [u32; 12] = [1, 2, 4, 6, 8, 10, 12, 16, 32, 64, 128, 256];

/// Bytes that left with no gap between them.
#[derive(Clone, Debug, Default)]
pub struct SentFrame {
    pub bytes: Vec<u8>,
    pub began: Time,
    pub ended: Time,
    pub baud: f64,
}

#[derive(Clone, Copy, Debug)]
struct Incoming {
    byte: u8,
    baud: f64,
    ends: Time,
}

/// The line, which a reset of the peripheral does not touch.
#[derive(Debug, Default)]
pub struct SerialLine {
    incoming: VecDeque<Incoming>,
    sent: VecDeque<SentFrame>,
    /// How many bytes have come while the receiver was full.
    pub overruns: u32,
}

impl SerialLine {
    /// Sends to the chip, from `begins` or after what is already on its way. Returns when the last byte ends.
    pub fn send(&mut self, bytes: &[u8], baud: f64, begins: Time) -> Time {
        let mut ends = self.incoming.back().map_or(begins, |last| last.ends.max(begins));
        for &byte in bytes.iter().take(MOST_INCOMING - self.incoming.len()) {
            ends += Time::period(baud) * CHARACTER_BITS;
            self.incoming.push_back(Incoming { byte, baud, ends });
        }
        ends
    }

    pub fn take_sent(&mut self) -> Option<SentFrame> {
        self.sent.pop_front()
    }

    /// The rate of the frame that [`Self::take_sent`] would give.
    pub fn baud_of_sent(&self) -> Option<f64> {
        self.sent.front().map(|frame| frame.baud)
    }

    pub fn has_sent(&self) -> bool {
        !self.sent.is_empty()
    }
}

#[derive(Debug, Default)]
pub struct Usart {
    pub line: SerialLine,
    cr1: u32,
    cr3: u32,
    divider: u32,
    prescaler: u32,
    pub(crate) kernel_cycle: Time,
    /// The flags that stay until they are cleared.
    latched: u32,
    received: VecDeque<u8>,
    idle_at: Option<Time>,
    to_send: VecDeque<u8>,
    /// Its last byte is in the shift register.
    sending: Option<SentFrame>,
}

impl Usart {
    pub(crate) fn reset(&mut self) {
        self.end_frame();
        let line = std::mem::take(&mut self.line);
        *self = Self { line, kernel_cycle: self.kernel_cycle, latched: TC, ..Self::default() };
    }

    fn bit_time(&self) -> Time {
        self.kernel_cycle * PRESCALERS[self.prescaler as usize] * self.divider
    }

    /// `None` while the USART is off.
    pub fn baud(&self) -> Option<f64> {
        (self.cr1 & UE != 0).then(|| 1e6 / self.bit_time().as_micros_f64())
    }

    pub const fn is_sending(&self) -> bool {
        self.sending.is_some()
    }

    const fn depth(&self) -> usize {
        if self.cr1 & FIFOEN == 0 { 1 } else { FIFO_DEPTH }
    }

    fn status(&self) -> u32 {
        self.latched | flag(!self.received.is_empty(), RXNE) | flag(self.to_send.len() < self.depth(), TXE)
    }

    pub(crate) fn interrupts(&self) -> bool {
        let status = self.status() | flag(self.latched & ORE != 0, RXNE);
        status & self.cr1 & INTERRUPTS != 0
    }

    pub(crate) fn next_event(&self) -> Time {
        let arrival = self.line.incoming.front().map_or(Time::NEVER, |incoming| incoming.ends);
        let departure = self.sending.as_ref().map_or(Time::NEVER, |frame| frame.ended);
        arrival.min(departure).min(self.idle_at.unwrap_or(Time::NEVER))
    }

    pub(crate) fn advance(&mut self, gpio: &Gpio, now: Time) {
        while let Some(incoming) = self.line.incoming.front().copied().filter(|incoming| incoming.ends <= now)
        {
            self.line.incoming.pop_front();
            let listens = self.cr1 & (UE | RE) == UE | RE && gpio.has_function(RX, ALTERNATE_FUNCTION);
            if listens && self.sending.is_none() {
                self.receive(incoming);
            }
        }
        if self.idle_at.take_if(|at| *at <= now).is_some() {
            self.latched |= IDLE;
        }
        while let Some(ended) = self.sending.as_ref().map(|frame| frame.ended).filter(|&ended| ended <= now) {
            match self.to_send.pop_front() {
                Some(byte) => self.shift_out(byte, ended),
                None => {
                    self.latched |= TC;
                    self.end_frame();
                }
            }
        }
    }

    fn receive(&mut self, incoming: Incoming) {
        let character = self.bit_time() * CHARACTER_BITS;
        // The margin keeps a sender that is a little slower from looking like a pause.
        self.idle_at = Some(incoming.ends + character + self.bit_time());
        if self.received.len() >= self.depth() {
            self.latched |= ORE;
            self.line.overruns += 1;
            return;
        }
        let is_in_step = self.baud().is_some_and(|baud| (baud / incoming.baud - 1.0).abs() <= RATE_TOLERANCE);
        self.latched |= flag(!is_in_step, FE);
        self.received.push_back(if is_in_step { incoming.byte } else { incoming.byte | 0xF0 });
    }

    fn shift_out(&mut self, byte: u8, now: Time) {
        let ended = now + self.bit_time() * CHARACTER_BITS;
        let baud = self.baud().unwrap_or_default();
        let frame = self.sending.get_or_insert(SentFrame { bytes: Vec::new(), began: now, ended, baud });
        frame.ended = ended;
        if frame.bytes.len() < LONGEST_SENT_FRAME {
            frame.bytes.push(byte);
        }
    }

    fn end_frame(&mut self) {
        if let Some(frame) = self.sending.take()
            && self.line.sent.len() < MOST_SENT_FRAMES
        {
            self.line.sent.push_back(frame);
        }
    }

    pub(crate) fn read(&mut self, offset: u32) -> Access<u32> {
        Ok(match offset {
            CR1 => self.cr1,
            CR2 => 0,
            CR3 => self.cr3,
            BRR => self.divider,
            PRESC => self.prescaler,
            ISR => self.status(),
            RDR => self.received.pop_front().unwrap_or(0).into(),
            _ => return Err(UNMODELLED),
        })
    }

    pub(crate) fn write(&mut self, offset: u32, value: u32, gpio: &Gpio, now: Time) -> Access {
        let is_on = self.cr1 & UE != 0;
        match offset {
            CR1 => self.write_control(value)?,
            ICR => self.latched &= !value,
            TDR => self.transmit(value as u8, gpio, now)?,
            CR2 => only(value, 0)?,
            CR3 => {
                require(!is_on || value == self.cr3, "the USART is set up while it is on")?;
                self.cr3 = value;
                only(value, DEM)?;
            }
            BRR | PRESC if is_on => return Err("the rate is set while the USART is on"),
            BRR => self.divider = value & 0xFFFF,
            PRESC => self.prescaler = value.min(PRESCALERS.len() as u32 - 1),
            _ => return Err(UNMODELLED),
        }
        Ok(())
    }

    fn write_control(&mut self, value: u32) -> Access {
        let changed = value ^ self.cr1;
        let stays_on = value & self.cr1 & UE != 0;
        self.cr1 = value;
        if value & UE == 0 {
            let was_sending = self.sending.is_some();
            self.end_frame();
            self.to_send.clear();
            self.received.clear();
            self.latched = TC;
            return require(!was_sending, "the USART is turned off in the middle of a character");
        }
        only(value, UE | RE | TE | INTERRUPTS | PCE | M0 | FIFOEN)?;
        require(!stays_on || changed & (PCE | M0 | FIFOEN) == 0, "the USART is set up while it is on")?;
        require(value & (PCE | M0) == PCE | M0, "the format is not 8E1")?;
        require(self.divider >= 16, "BRR is under 16")
    }

    fn transmit(&mut self, byte: u8, gpio: &Gpio, now: Time) -> Access {
        require(self.cr1 & (UE | TE) == UE | TE, "the transmitter is off")?;
        require(self.to_send.len() < self.depth(), "TDR is written while it is full")?;
        let has_pins = [TX, DRIVER_ENABLE].into_iter().all(|pin| gpio.has_function(pin, ALTERNATE_FUNCTION));
        require(has_pins && self.cr3 & DEM != 0, "TX or the driver enable does not reach its pin")?;
        self.latched &= !TC;
        if self.sending.is_some() {
            self.to_send.push_back(byte);
        } else {
            self.shift_out(byte, now);
        }
        require(gpio.pulled(RX) == Some(true), "RX has no pull-up, and floats while the receiver is off")
    }
}
