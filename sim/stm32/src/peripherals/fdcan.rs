//! FDCAN 1 on a classic bus at 500 kbit/s, with both receive FIFOs, the transmit FIFO and the standard filters.
//!
//! Frames take the least time that they can, with no stuff bits. Error frames and their counters are not modelled.

use std::collections::VecDeque;

use super::gpio::{Gpio, Pin};
use super::rcc::Clock;
use super::{Access, UNMODELLED, field, flag, only, require};
use crate::Time;

const RX: Pin = Pin::a(11);
const TX: Pin = Pin::b(9);
const ALTERNATE_FUNCTION: u32 = 9;
const BIT_RATE: f64 = 500e3;
/// A frame with eight bytes, and the pause after it.
const FRAME_TIME: Time = Time::from_micros(111 * 2);
/// A node that is bus-off waits for 128 times 11 recessive bits.
const RECOVERY_TIME: Time = Time::from_micros(128 * 11 * 2);
/// Frames on their way in, and frames that have left and not been taken. Beyond this, the newest are lost.
const MOST_FRAMES: usize = 1024;

const CREL: u32 = 0x00;
const ENDN: u32 = 0x04;
const DBTP: u32 = 0x0C;
const TEST: u32 = 0x10;
const CCCR: u32 = 0x18;
const NBTP: u32 = 0x1C;
const TSCC: u32 = 0x20;
const TSCV: u32 = 0x24;
const ECR: u32 = 0x40;
const PSR: u32 = 0x44;
const IR: u32 = 0x50;
const IE: u32 = 0x54;
const ILS: u32 = 0x58;
const ILE: u32 = 0x5C;
const RXGFC: u32 = 0x80;
const RXF0S: u32 = 0x90;
const RXF0A: u32 = 0x94;
const RXF1S: u32 = 0x98;
const RXF1A: u32 = 0x9C;
const TXBC: u32 = 0xC0;
const TXFQS: u32 = 0xC4;
const TXBRP: u32 = 0xC8;
const TXBAR: u32 = 0xCC;
const TXBCR: u32 = 0xD0;
const TXBCF: u32 = 0xD8;
const TXBTIE: u32 = 0xDC;
const CKDIV: u32 = 0x100;

const INIT: u32 = 1;
const CCE: u32 = 1 << 1;
/// PXHD, which bears only on CAN FD frames.
const CCCR_HARMLESS: u32 = 1 << 12;
/// RF0N. FIFO 1 has its flags three bits up.
const NEW_FRAME: u32 = 1;
const FRAME_LOST: u32 = 1 << 2;
const TC: u32 = 1 << 7;
const IR_BO: u32 = 1 << 19;
const PSR_BO: u32 = 1 << 7;
/// Both error codes say "no change".
const PSR_AT_REST: u32 = 0x707;
const TFQM: u32 = 1 << 24;
const TFQF: u32 = 1 << 21;
const EINT0: u32 = 1;

// The message RAM's layout is fixed. These count words.
const RAM_WORDS: usize = 212;
const ELEMENT_WORDS: usize = 18;
const ELEMENTS: usize = 3;
const RX_FIFOS: [usize; 2] = [44, 98];
const TX_BUFFERS: usize = 158;

/// A data frame with an 11-bit identifier and eight bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CanFrame {
    pub id: u16,
    pub data: [u8; 8],
}

/// The bus, which a reset of the peripheral does not touch.
#[derive(Debug, Default)]
pub struct CanBus {
    /// What the other nodes want to send, oldest first.
    waiting: VecDeque<CanFrame>,
    sent: VecDeque<CanFrame>,
    /// No other node acknowledges, so the chip's frames never leave its FIFO.
    pub is_open: bool,
    /// How many frames have met a full FIFO.
    pub lost_frames: u32,
}

impl CanBus {
    pub fn take_sent(&mut self) -> Option<CanFrame> {
        self.sent.pop_front()
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct RxFifo {
    oldest: usize,
    filled: usize,
}

#[derive(Clone, Copy, Debug)]
struct OnTheWire {
    frame: CanFrame,
    /// The transmit buffer, if the frame is the chip's.
    buffer: Option<usize>,
    ends: Time,
}

#[derive(Debug)]
pub struct Fdcan {
    pub bus: CanBus,
    ram: [u32; RAM_WORDS],
    control: u32,
    bit_timing: u32,
    flags: u32,
    enabled: u32,
    lines_enabled: u32,
    filtering: u32,
    tx_mode: u32,
    tx_interrupts: u32,
    fifos: [RxFifo; 2],
    /// The transmit buffers that are pending, oldest first.
    pending: VecDeque<usize>,
    next_buffer: usize,
    on_the_wire: Option<OnTheWire>,
    /// It is bus-off until then.
    recovers_at: Time,
    /// Its kernel clock, as far as the last change of the clocks left it one.
    pub(crate) clock: Option<Clock>,
}

impl Fdcan {
    /// The message RAM starts with garbage.
    pub(crate) fn new(bus: CanBus) -> Self {
        Self {
            bus,
            ram: [0xDEAD_BEEF; RAM_WORDS],
            control: INIT,
            bit_timing: 0x0600_0A03,
            flags: 0,
            enabled: 0,
            lines_enabled: 0,
            filtering: 0,
            tx_mode: 0,
            tx_interrupts: 0,
            fifos: Default::default(),
            pending: VecDeque::new(),
            next_buffer: 0,
            on_the_wire: None,
            recovers_at: Time::ZERO,
            clock: None,
        }
    }

    pub(crate) fn reset(&mut self) {
        *self = Self { clock: self.clock, ..Self::new(std::mem::take(&mut self.bus)) };
    }

    /// Another node asks for the bus.
    pub(crate) fn offer(&mut self, frame: CanFrame, now: Time) {
        if self.bus.waiting.len() < MOST_FRAMES {
            self.bus.waiting.push_back(frame);
        }
        self.arbitrate(now);
    }

    /// What too many errors do.
    pub(crate) const fn go_bus_off(&mut self) {
        self.control |= INIT;
        self.flags |= IR_BO;
        self.recovers_at = Time::NEVER;
    }

    pub(crate) const fn interrupts(&self) -> bool {
        self.flags & self.enabled != 0 && self.lines_enabled & EINT0 != 0
    }

    fn takes_part(&self, now: Time) -> bool {
        self.control & INIT == 0 && now >= self.recovers_at && self.clock.is_some()
    }

    pub(crate) fn next_event(&self) -> Time {
        self.on_the_wire.map_or(Time::NEVER, |on_the_wire| on_the_wire.ends)
    }

    pub(crate) fn advance(&mut self, now: Time) -> Access {
        let mut outcome = Ok(());
        while let Some(OnTheWire { frame, buffer, ends }) =
            self.on_the_wire.take_if(|frame| frame.ends <= now)
        {
            match buffer {
                Some(buffer) => self.finish_sending(frame, buffer),
                None if self.takes_part(ends) => self.receive(frame),
                None => {}
            }
            if self.takes_part(ends) {
                outcome = self.check_clock();
            }
            self.arbitrate(ends);
        }
        self.arbitrate(now);
        outcome
    }

    fn check_clock(&self) -> Access {
        let Some(clock) = self.clock else { return Ok(()) };
        let quanta = 1 + (field(self.bit_timing, 8, 8) + 1) + (field(self.bit_timing, 0, 7) + 1);
        let cycles = quanta * (field(self.bit_timing, 16, 9) + 1);
        require(clock.nominal_hz == BIT_RATE * f64::from(cycles), "the bit rate is not 500 kbit/s")?;
        require(clock.is_from_crystal, "HSI16 is too inexact for CAN, and the node would disturb the bus")
    }

    /// Starts the next frame, if the bus is free. The lowest identifier wins.
    fn arbitrate(&mut self, now: Time) {
        if self.on_the_wire.is_some() {
            return;
        }
        let ends = now + FRAME_TIME;
        let rival = self.bus.waiting.iter().enumerate().min_by_key(|(_, frame)| frame.id);
        let rival = rival.map(|(place, &frame)| (place, frame));
        if let Some(&buffer) = self.pending.front()
            && self.takes_part(now)
            && !self.bus.is_open
        {
            let frame = self.frame_in(buffer);
            if rival.is_none_or(|(_, rival)| frame.id < rival.id) {
                self.on_the_wire = Some(OnTheWire { frame, buffer: Some(buffer), ends });
                return;
            }
        }
        if let Some((place, frame)) = rival {
            self.bus.waiting.remove(place);
            self.on_the_wire = Some(OnTheWire { frame, buffer: None, ends });
        }
    }

    fn frame_in(&self, buffer: usize) -> CanFrame {
        let element = &self.ram[TX_BUFFERS + buffer * ELEMENT_WORDS..];
        let data = u64::from(element[3]) << 32 | u64::from(element[2]);
        CanFrame { id: field(element[0], 18, 11) as u16, data: data.to_le_bytes() }
    }

    fn finish_sending(&mut self, frame: CanFrame, buffer: usize) {
        self.pending.retain(|&pending| pending != buffer);
        self.flags |= flag(self.tx_interrupts >> buffer & 1 != 0, TC);
        if self.bus.sent.len() < MOST_FRAMES {
            self.bus.sent.push_back(frame);
        }
    }

    /// The FIFO that the filters choose for a frame.
    fn fifo_for(&self, id: u32) -> Option<usize> {
        let filters = field(self.filtering, 16, 5).min(28) as usize;
        for &filter in &self.ram[..filters] {
            let first = field(filter, 16, 11);
            let second = field(filter, 0, 11);
            let matches = match field(filter, 30, 2) {
                0 => (first..=second).contains(&id),
                1 => id == first || id == second,
                2 => id & second == first & second,
                _ => false,
            };
            match field(filter, 27, 3) {
                1 | 5 if matches => return Some(0),
                2 | 6 if matches => return Some(1),
                3 | 4 if matches => return None,
                _ => {}
            }
        }
        Some(field(self.filtering, 4, 2) as usize).filter(|&fifo| fifo < 2)
    }

    fn receive(&mut self, frame: CanFrame) {
        let Some(index) = self.fifo_for(frame.id.into()) else { return };
        let fifo = &mut self.fifos[index];
        if fifo.filled == ELEMENTS {
            self.flags |= FRAME_LOST << (3 * index);
            self.bus.lost_frames += 1;
            return;
        }
        let start = RX_FIFOS[index] + (fifo.oldest + fifo.filled) % ELEMENTS * ELEMENT_WORDS;
        let data = u64::from_le_bytes(frame.data);
        let element = [u32::from(frame.id) << 18, 8 << 16, data as u32, (data >> 32) as u32];
        self.ram[start..start + element.len()].copy_from_slice(&element);
        fifo.filled += 1;
        self.flags |= NEW_FRAME << (3 * index);
    }

    pub(crate) fn ram_word(&mut self, offset: u32) -> Access<&mut u32> {
        self.ram.get_mut(offset as usize / 4).ok_or(UNMODELLED)
    }

    pub(crate) fn read(&self, offset: u32, now: Time) -> Access<u32> {
        let fifo_status = |RxFifo { oldest, filled }| {
            (filled | oldest << 8 | ((oldest + filled) % ELEMENTS) << 16) as u32
                | flag(filled == ELEMENTS, 1 << 24)
        };
        Ok(match offset {
            CREL => 0x3214_1218,
            ENDN => 0x8765_4321,
            CCCR => self.control,
            NBTP => self.bit_timing,
            PSR => PSR_AT_REST | flag(now < self.recovers_at, PSR_BO),
            IR => self.flags,
            IE => self.enabled,
            ILE => self.lines_enabled,
            RXGFC => self.filtering,
            RXF0S => fifo_status(self.fifos[0]),
            RXF1S => fifo_status(self.fifos[1]),
            TXBC => self.tx_mode,
            TXFQS => {
                let free = ELEMENTS - self.pending.len();
                (free | self.next_buffer << 16) as u32 | flag(free == 0, TFQF)
            }
            TXBRP => self.pending.iter().map(|buffer| 1 << buffer).sum(),
            TXBTIE => self.tx_interrupts,
            DBTP | TEST | TSCC | TSCV | ECR | ILS | RXF0A | RXF1A | TXBAR | TXBCR | TXBCF | CKDIV => 0,
            _ => return Err(UNMODELLED),
        })
    }

    pub(crate) fn write(&mut self, offset: u32, value: u32, gpio: &Gpio, now: Time) -> Access {
        if matches!(offset, NBTP | DBTP | RXGFC | TXBC | TSCC | CKDIV) {
            require(self.control & CCE != 0, "the register is write-protected until CCE is set")?;
        }
        match offset {
            CCCR => self.write_control(value, gpio, now)?,
            NBTP => self.bit_timing = value,
            IR => self.flags &= !value,
            IE => self.enabled = value,
            ILE => self.lines_enabled = value,
            RXGFC => {
                self.filtering = value;
                require(field(value, 8, 2) == 0, "the FIFOs' overwrite mode is not modelled")?;
            }
            RXF0A | RXF1A => {
                let fifo = &mut self.fifos[usize::from(offset == RXF1A)];
                require(
                    fifo.filled > 0 && value as usize == fifo.oldest,
                    "the wrong element is acknowledged",
                )?;
                *fifo = RxFifo { oldest: (fifo.oldest + 1) % ELEMENTS, filled: fifo.filled - 1 };
            }
            TXBC => {
                self.tx_mode = value;
                only(value, TFQM)?;
            }
            TXBAR => self.request(value, now)?,
            TXBTIE => self.tx_interrupts = value,
            // No frame here has a data phase, and nothing reads a time stamp.
            DBTP | TSCC => {}
            TEST | ILS | CKDIV => only(value, 0)?,
            _ => return Err(UNMODELLED),
        }
        Ok(())
    }

    fn write_control(&mut self, value: u32, gpio: &Gpio, now: Time) -> Access {
        require(self.clock.is_some(), "the FDCAN has no kernel clock, so INIT does not follow")?;
        let may_configure = self.control & value & INIT != 0;
        if may_configure && value & !self.control & CCE != 0 {
            self.fifos = Default::default();
            self.pending.clear();
            self.next_buffer = 0;
        }
        self.control = if may_configure { value } else { value & !CCE };
        only(value, INIT | CCE | CCCR_HARMLESS)?;
        if value & INIT != 0 {
            return Ok(());
        }
        if self.recovers_at == Time::NEVER {
            self.recovers_at = now + RECOVERY_TIME;
        }
        let has_pins = [RX, TX].into_iter().all(|pin| gpio.has_function(pin, ALTERNATE_FUNCTION));
        require(has_pins, "the FDCAN starts without its pins")
    }

    fn request(&mut self, buffers: u32, now: Time) -> Access {
        let buffer = self.next_buffer;
        require(
            buffers == 1 << buffer && self.pending.len() < ELEMENTS,
            "the request is not for the put index",
        )?;
        self.pending.push_back(buffer);
        self.next_buffer = (buffer + 1) % ELEMENTS;
        self.arbitrate(now);
        let element = &self.ram[TX_BUFFERS + buffer * ELEMENT_WORDS..];
        let is_plain = field(element[0], 29, 3) == 0 && field(element[1], 16, 8) == 8;
        require(is_plain, "only a classic standard frame of eight bytes is modelled")
    }
}
