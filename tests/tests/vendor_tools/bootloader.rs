//! A vendor's bootloader, as strict as rackmon's updaters allow a real one to be.
//!
//! It shares no table or constant with the updater. Like a real one, it appends each block that it hears.

use orv3_common::time::{Instant, Micros};

const RESTART_TIME: Micros = Micros::from_secs(12);
const FLASH_TIME: Micros = Micros::from_millis(40);
const VERIFY_TIME: Micros = Micros::from_secs(45);

/// How one vendor's bootloader behaves.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Habits {
    pub(crate) block_len: usize,
    /// The next block may come once status 6 has been read. Otherwise it needs 100 ms.
    pub(crate) is_polled: bool,
    /// The writes that free it from an unfinished update. With none, entering boot mode does.
    pub(crate) recovery: &'static [(u16, u16)],
    pub(crate) answers_leave: bool,
}

pub(crate) fn habits(vendor: &str) -> Habits {
    const LEAVE: &[(u16, u16)] = &[(0x303, 0x55AA), (0x304, 0x55AA)];
    const CLEAR: &[(u16, u16)] = &[(0x303, 0x55AA), (0x303, 0), (0x304, 0x55AA)];
    let (block_len, is_polled, recovery) = match vendor {
        "delta" => (64, true, &[][..]),
        "panasonic" => (96, false, &[][..]),
        "hpr_panasonic" => (96, false, CLEAR),
        "delta_cbu" => (64, false, &[][..]),
        "hpr_pmm_panasonic" => (68, true, &[][..]),
        "hpr_pmm_delta" | "hpr_pmm_aei" => (68, true, LEAVE),
        _ => panic!("no such vendor: {vendor}"),
    };
    Habits { block_len, is_polled, recovery, answers_leave: vendor != "delta" }
}

pub(crate) struct Bootloader {
    pub(crate) habits: Habits,
    /// The only file that passes its check.
    pub(crate) genuine: Vec<u8>,
    pub(crate) received: Vec<u8>,
    pub(crate) is_installed: bool,
    /// The first block erases the application, so that leaving boot mode does not work until a file is verified.
    pub(crate) has_one_bank: bool,
    /// What the updater did that a real unit may not bear.
    pub(crate) complaints: Vec<String>,
    /// The time, register and first value of each write.
    pub(crate) writes: Vec<(Instant, u16, u16)>,
    pub(crate) status: u16,
    is_unlocked: bool,
    is_erased: bool,
    /// The writes that it still needs to be freed.
    stuck: &'static [(u16, u16)],
    /// The status reads "wait" until then.
    busy_until: Instant,
    silent_until: Instant,
    has_told_status: bool,
}

impl Bootloader {
    pub(crate) fn new(vendor: &str, genuine: &[u8]) -> Self {
        Self {
            habits: habits(vendor),
            genuine: genuine.into(),
            received: vec![],
            is_installed: false,
            has_one_bank: false,
            complaints: vec![],
            writes: vec![],
            status: 0,
            is_unlocked: false,
            is_erased: false,
            stuck: &[],
            busy_until: Instant::ZERO,
            silent_until: Instant::ZERO,
            has_told_status: false,
        }
    }

    /// As an updater that was killed leaves it.
    pub(crate) fn interrupt(&mut self) {
        self.status = 6;
        self.received = vec![0xEE; self.habits.block_len];
        self.stuck = self.habits.recovery;
    }

    pub(crate) fn is_restarting(&self, now: Instant) -> bool {
        now < self.silent_until
    }

    pub(crate) fn read_status(&mut self, now: Instant) -> u16 {
        if now < self.busy_until {
            return 0x18;
        }
        self.has_told_status = true;
        self.status
    }

    pub(crate) fn count_writes(&self, register: u16) -> usize {
        self.writes.iter().filter(|write| write.1 == register).count()
    }

    /// Returns whether it answers.
    pub(crate) fn write(&mut self, function: u8, register: u16, values: &[u16], now: Instant) -> bool {
        let previous = self.writes.last().copied();
        self.writes.push((now, register, values[0]));
        self.require(function == if register == 0x310 { 0x10 } else { 0x06 }, "the wrong function");
        self.check_wait(previous, register, now);
        if let [next, rest @ ..] = self.stuck {
            if *next == (register, values[0]) {
                self.stuck = rest;
            }
            if !self.stuck.is_empty() {
                self.require(register != 0x310, "a block before the recovery");
                return true;
            }
        }
        match (register, values[0]) {
            (0x300, 0x55AA) => self.is_unlocked = true,
            (0x301, 0xAA55) => {
                self.require(self.is_unlocked, "boot mode without unlocking");
                self.status = 1;
                self.received.clear();
                self.silent_until = now + RESTART_TIME;
            }
            (0x310, _) => self.take_block(values, now),
            (0x303, 0x55AA) => {
                self.status = if self.received == self.genuine { 0xAA } else { 0x55 };
                self.busy_until = now + VERIFY_TIME;
            }
            (0x303, 0) if self.habits.recovery.contains(&(0x303, 0)) => {}
            (0x304, 0x55AA) => {
                self.leave(now);
                return self.habits.answers_leave;
            }
            _ => self.require(false, "an unknown write"),
        }
        true
    }

    fn check_wait(&mut self, previous: Option<(Instant, u16, u16)>, register: u16, now: Instant) {
        let Some((then, earlier, earlier_value)) = previous else { return };
        let least_ms = match (earlier, register) {
            (0x301, 0x310) => 20_000,
            (0x310, 0x310) if !self.habits.is_polled => 100,
            (0x300 | 0x310, 0x303) | (0x303, 0x303) | (0x304, 0x300) => 10_000,
            (0x303, 0x304) if earlier_value != 0 => 10_000,
            _ => 0,
        };
        self.require(
            (now - then).as_millis() >= least_ms,
            &format!("{register:#x} too soon after {earlier:#x}"),
        );
    }

    fn take_block(&mut self, values: &[u16], now: Instant) {
        self.require([1, 6].contains(&self.status), "a block outside boot mode");
        self.require(values.len() * 2 == self.habits.block_len, "a block of the wrong size");
        if self.habits.is_polled {
            self.require(self.has_told_status, "a block before the last was accepted");
            self.busy_until = now + FLASH_TIME;
        }
        self.has_told_status = false;
        self.received.extend(values.iter().flat_map(|word| word.to_be_bytes()));
        self.is_erased = self.has_one_bank;
        self.status = 6;
    }

    fn leave(&mut self, now: Instant) {
        self.require(now >= self.busy_until, "a restart while it writes its flash");
        if self.status == 0xAA {
            self.is_installed = true;
            self.is_erased = false;
        }
        self.status = u16::from(self.is_erased);
        self.is_unlocked = false;
        self.silent_until = now + RESTART_TIME;
    }

    fn require(&mut self, condition: bool, complaint: &str) {
        if !condition {
            self.complaints.push(complaint.into());
        }
    }
}
