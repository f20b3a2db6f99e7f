//! FDCAN 1. The HAL's driver would take 4 kB of flash, and a queue of its frames more RAM than there is.
//!
//! The peripheral holds three frames, which is 0.7 ms of a busy bus. So its interrupt keeps each peer's latest
//! status, and however long the main loop is held up, no peer goes unheard.

use core::cell::RefCell;

use critical_section::Mutex;
use embassy_stm32::gpio::{AfType, Flex, OutputType, Pull, Speed};
use embassy_stm32::interrupt::{self, InterruptExt};
use embassy_stm32::pac::{FDCAN1 as CAN, FDCANRAM1 as RAM, RCC};
use embassy_stm32::{Peri, peripherals as chip};
use orv3_common::can::{Frame, Sender, Status};
use stm32g474::clocks::crystal_runs;

const ALTERNATE_FUNCTION: u8 = 9;
/// A bit of 500 kbit/s is 16 cycles of the crystal, and is sampled after 14.
const BEFORE_SAMPLE: u8 = 13;
const AFTER_SAMPLE: u8 = 2;
/// RXGFC: standard data frames go to FIFO 0, and all others are rejected.
const STANDARD_DATA_ONLY: u32 = 0b10_11;

/// In the message RAM. An element's first word has the identifier, its second the length, and then comes the data.
const ELEMENT_WORDS: usize = 18;
const ID_SHIFT: u32 = 18;
const LENGTH_SHIFT: u32 = 16;
const NODES: usize = 64;

struct Inbox {
    /// A bit for each node whose latest frame has not been taken.
    unread: u64,
    data: [[u8; 8]; NODES],
    /// What the identifiers of a status have in common.
    id_of_node_0: u16,
}

static INBOX: Mutex<RefCell<Inbox>> =
    Mutex::new(RefCell::new(Inbox { unread: 0, data: [[0; 8]; NODES], id_of_node_0: 0 }));

pub(crate) struct Can {
    /// The latest frame that found the FIFO full.
    unsent: Option<Frame>,
}

impl Can {
    /// It runs from the crystal, and stays off the bus without one: the internal oscillator is too inexact.
    pub(crate) fn start(receive: Peri<'static, chip::PA11>, transmit: Peri<'static, chip::PB9>) -> Self {
        RCC.apb1enr1().modify(|clocks| clocks.set_fdcanen(true));
        for (mut pin, kind) in [
            (Flex::new(receive), AfType::input(Pull::Up)),
            (Flex::new(transmit), AfType::output(OutputType::PushPull, Speed::Medium)),
        ] {
            pin.set_as_af_unchecked(ALTERNATE_FUNCTION, kind);
            // Dropping it would disconnect it.
            core::mem::forget(pin);
        }
        if crystal_runs() {
            CAN.cccr().modify(|control| control.set_cce(true));
            CAN.nbtp().write(|timing| {
                timing.set_ntseg1(BEFORE_SAMPLE - 1);
                timing.set_ntseg2(AFTER_SAMPLE - 1);
                timing.set_nsjw(AFTER_SAMPLE - 1);
            });
            CAN.rxgfc().write(|filter| filter.0 = STANDARD_DATA_ONLY);
            CAN.ie().write(|enable| enable.set_rfne(0, true));
            CAN.ile().write(|enable| enable.set_eint0(true));
            CAN.cccr().modify(|control| control.set_init(false));
            // SAFETY: the handler shares only `INBOX`, under a critical section.
            unsafe { interrupt::FDCAN1_IT0.enable() };
        }
        Self { unsent: None }
    }

    /// Call it in every pass, since it also keeps the sending going.
    pub(crate) fn receive(&mut self) -> Option<Frame> {
        self.send_unsent();
        critical_section::with(|section| {
            let inbox = &mut *INBOX.borrow_ref_mut(section);
            let node = inbox.unread.trailing_zeros();
            let data = *inbox.data.get(node as usize)?;
            inbox.unread &= !(1 << node);
            Some(Frame { id: inbox.id_of_node_0 | node as u16, data })
        })
    }

    pub(crate) fn send(&mut self, frame: &Frame) {
        self.unsent = Some(*frame);
        self.send_unsent();
    }

    fn send_unsent(&mut self) {
        let Some(frame) = self.unsent else { return };
        if !crystal_runs() {
            return;
        }
        // Going bus-off sets INIT, and clearing it begins the recovery.
        if CAN.cccr().read().init() {
            CAN.cccr().modify(|control| control.set_init(false));
        }
        let fifo = CAN.txfqs().read();
        if fifo.tfqf() {
            return;
        }
        let index = usize::from(fifo.tfqpi());
        let data = u64::from_le_bytes(frame.data);
        let element = [u32::from(frame.id) << ID_SHIFT, 8 << LENGTH_SHIFT, data as u32, (data >> 32) as u32];
        for (at, word) in (index * ELEMENT_WORDS..).zip(element) {
            RAM.txbuf(at).write_value(word);
        }
        CAN.txbar().write(|request| request.0 = 1 << index);
        self.unsent = None;
    }
}

#[embassy_stm32::interrupt]
fn FDCAN1_IT0() {
    CAN.ir().write(|flags| flags.set_rfn(0, true));
    loop {
        let fifo = CAN.rxfs(0).read();
        if fifo.ffl() == 0 {
            return;
        }
        let word = |at: usize| RAM.rxfifo0(usize::from(fifo.fgi()) * ELEMENT_WORDS + at).read();
        let has_eight_bytes = word(1) >> LENGTH_SHIFT & 0xF >= 8;
        let data = (u64::from(word(3)) << 32 | u64::from(word(2))).to_le_bytes();
        let frame = Frame { id: (word(0) >> ID_SHIFT & 0x7FF) as u16, data };
        CAN.rxfa(0).write(|acknowledge| acknowledge.set_fai(fifo.fgi()));
        if has_eight_bytes && let Some((sender, _)) = Status::decode(&frame) {
            let node = usize::from(sender.node()) % NODES;
            critical_section::with(|section| {
                let inbox = &mut *INBOX.borrow_ref_mut(section);
                inbox.unread |= 1 << node;
                inbox.data[node] = data;
                inbox.id_of_node_0 = frame.id & !(NODES as u16 - 1);
            });
        }
    }
}
