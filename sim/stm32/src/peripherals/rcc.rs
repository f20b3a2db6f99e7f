//! Reset and clock control, with the power controller's registers that bear on the clocks.

use super::{Access, UNMODELLED, field, flag, only, require};
use crate::Time;

const HSI_HZ: f64 = 16e6;
const CRYSTAL_HZ: f64 = 8e6;
const CRYSTAL_START: Time = Time::from_millis(2);
const PLL_LOCK: Time = Time::from_micros(40);

const CR: u32 = 0x00;
const CFGR: u32 = 0x08;
const PLLCFGR: u32 = 0x0C;
const CIFR: u32 = 0x1C;
const CICR: u32 = 0x20;
const FIRST_RSTR: u32 = 0x28;
const FIRST_ENR: u32 = 0x48;
const CCIPR: u32 = 0x88;
const BDCR: u32 = 0x90;
const CSR: u32 = 0x94;
const CRRCR: u32 = 0x98;
const CCIPR2: u32 = 0x9C;

const HSION: u32 = 1 << 8;
const HSIRDY: u32 = 1 << 10;
const HSEON: u32 = 1 << 16;
const HSERDY: u32 = 1 << 17;
const CSSON: u32 = 1 << 19;
const PLLON: u32 = 1 << 24;
const PLLRDY: u32 = 1 << 25;
const PLLQEN: u32 = 1 << 20;
const PLLREN: u32 = 1 << 24;
const CSSF: u32 = 1 << 8;
/// LSION and HSI48ON. The bit above each says that it is ready.
const OSCILLATOR_ON: u32 = 1;
const RTCSEL: u32 = 3 << 8;
const RTCSEL_LSI: u32 = 2 << 8;
const RTCEN: u32 = 1 << 15;
const BDRST: u32 = 1 << 16;
const SW: u32 = 3;
const SWS: u32 = 3 << 2;
const HPRE: u32 = 0xF << 4;
const SOURCE_HSI: u32 = 1;
const SOURCE_PLL: u32 = 3;
const PLL_FROM_HSI: u32 = 2;
const PLL_FROM_HSE: u32 = 3;

const PWR_CR1: u32 = 0x00;
const PWR_CR3: u32 = 0x08;
const PWR_CR5: u32 = 0x80;
const DBP: u32 = 1 << 8;
const VOS_RANGE_1: u32 = 1 << 9;
const UCPD1_DBDIS: u32 = 1 << 14;
const EIWUL: u32 = 1 << 15;
const R1MODE: u32 = 1 << 8;

/// A peripheral's place in the enable and the reset registers.
#[derive(Clone, Copy)]
pub(crate) struct Gate {
    register: usize,
    bit: u32,
}

impl Gate {
    pub(crate) const fn ahb1(bit: u32) -> Self {
        Self { register: 0, bit }
    }

    pub(crate) const fn ahb2(bit: u32) -> Self {
        Self { register: 1, bit }
    }

    pub(crate) const fn apb1(bit: u32) -> Self {
        Self { register: 4, bit }
    }

    pub(crate) const fn apb2(bit: u32) -> Self {
        Self { register: 6, bit }
    }
}

const GATE_REGISTERS: usize = 7;

/// A clock as it is meant to be, and as it is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Clock {
    pub(crate) nominal_hz: f64,
    pub(crate) cycle: Time,
    pub(crate) is_from_crystal: bool,
}

/// What no reset changes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Oscillators {
    pub(crate) crystal_is_dead: bool,
    /// HSI16's true frequency over its nominal one.
    pub(crate) hsi_factor: f64,
}

#[derive(Debug)]
pub(crate) struct Rcc {
    pub(crate) oscillators: Oscillators,
    control: u32,
    config: u32,
    pll: u32,
    crystal_ready_at: Time,
    /// The flag falls after six cycles of the crystal, which one that has stopped never gives.
    hserdy_is_stuck: bool,
    pll_ready_at: Time,
    /// The clock security system has tripped, which holds the NMI.
    pub(crate) has_lost_crystal: bool,
    resets: [u32; GATE_REGISTERS],
    enables: [u32; GATE_REGISTERS],
    kernel_clocks: u32,
    bdcr: u32,
    lsi: u32,
    hsi48: u32,
    pwr_cr1: u32,
    pwr_cr3: u32,
    pwr_cr5: u32,
}

impl Rcc {
    pub(crate) const fn new(oscillators: Oscillators) -> Self {
        Self {
            oscillators,
            control: HSION,
            config: SOURCE_HSI,
            pll: 0x1000,
            crystal_ready_at: Time::NEVER,
            hserdy_is_stuck: false,
            pll_ready_at: Time::NEVER,
            has_lost_crystal: false,
            resets: [0; GATE_REGISTERS],
            // The flash interface, and the RTC's registers.
            enables: [1 << 8, 0, 0, 0, 1 << 10, 0, 0],
            kernel_clocks: 0,
            bdcr: 0,
            lsi: 0,
            hsi48: 0,
            pwr_cr1: VOS_RANGE_1,
            pwr_cr3: EIWUL,
            pwr_cr5: R1MODE,
        }
    }

    pub(crate) const fn is_enabled(&self, gate: Gate) -> bool {
        self.enables[gate.register] >> gate.bit & 1 != 0
    }

    pub(crate) const fn is_in_reset(&self, gate: Gate) -> bool {
        self.resets[gate.register] >> gate.bit & 1 != 0
    }

    fn clock(&self, nominal_hz: f64, is_from_crystal: bool) -> Clock {
        let factor = if is_from_crystal { 1.0 } else { self.oscillators.hsi_factor };
        Clock { nominal_hz, cycle: Time::period(nominal_hz * factor), is_from_crystal }
    }

    const fn pll_is_on_crystal(&self) -> bool {
        field(self.pll, 0, 2) == PLL_FROM_HSE
    }

    fn pll_input_hz(&self) -> f64 {
        let source = if self.pll_is_on_crystal() { CRYSTAL_HZ } else { HSI_HZ };
        source / f64::from(field(self.pll, 4, 4) + 1)
    }

    fn vco_hz(&self) -> f64 {
        self.pll_input_hz() * f64::from(field(self.pll, 8, 7))
    }

    fn pll_output_hz(&self, divider_at: u32) -> f64 {
        self.vco_hz() / f64::from(2 * (field(self.pll, divider_at, 2) + 1))
    }

    const fn runs_on_pll(&self) -> bool {
        self.config & SW == SOURCE_PLL
    }

    pub(crate) fn system_clock(&self) -> Clock {
        if self.runs_on_pll() {
            self.clock(self.pll_output_hz(25), self.pll_is_on_crystal())
        } else {
            self.clock(HSI_HZ, false)
        }
    }

    /// The clock of the core and of the buses, which are modelled only undivided.
    pub(crate) fn bus_clock(&self) -> Clock {
        let system = self.system_clock();
        let is_halved = self.config & HPRE != 0;
        self.clock(system.nominal_hz / if is_halved { 2.0 } else { 1.0 }, system.is_from_crystal)
    }

    /// The crystal has stopped under the PLL, and nothing has switched the core away.
    pub(crate) const fn has_no_clock(&self) -> bool {
        self.runs_on_pll() && self.pll_is_on_crystal() && self.oscillators.crystal_is_dead
    }

    /// The kernel clock of a USART or an I2C, by where its field is in CCIPR.
    pub(crate) fn serial_clock(&self, field_at: u32) -> Clock {
        match field(self.kernel_clocks, field_at, 2) {
            0 => self.bus_clock(),
            1 => self.system_clock(),
            _ => self.clock(HSI_HZ, false),
        }
    }

    pub(crate) fn fdcan_clock(&self, now: Time) -> Option<Clock> {
        match field(self.kernel_clocks, 24, 2) {
            0 if now >= self.crystal_ready_at => Some(self.clock(CRYSTAL_HZ, true)),
            1 if now >= self.pll_ready_at && self.pll & PLLQEN != 0 => {
                Some(self.clock(self.pll_output_hz(21), self.pll_is_on_crystal()))
            }
            2 => Some(self.bus_clock()),
            _ => None,
        }
    }

    pub(crate) fn adc_clock(&self) -> Option<Clock> {
        (field(self.kernel_clocks, 28, 2) == 2).then(|| self.system_clock())
    }

    /// Whether the voltage range and the flash's wait states allow the clock.
    pub(crate) fn check_speed(&self, wait_states: u32) -> Access {
        let is_boosted = self.pwr_cr5 & R1MODE == 0;
        let hz_per_cycle = if is_boosted { 34e6 } else { 30e6 };
        let hz = self.bus_clock().nominal_hz;
        require(hz <= 5.0 * hz_per_cycle, "the clock is too fast for the voltage range")?;
        require(
            hz <= f64::from(wait_states + 1) * hz_per_cycle,
            "the flash has too few wait states for the clock",
        )
    }

    pub(crate) fn stop_crystal(&mut self, now: Time) {
        self.oscillators.crystal_is_dead = true;
        self.hserdy_is_stuck = now >= self.crystal_ready_at;
        let is_watched = self.control & CSSON != 0 && self.hserdy_is_stuck;
        self.crystal_ready_at = Time::NEVER;
        if self.pll_is_on_crystal() {
            self.pll_ready_at = Time::NEVER;
        }
        if !is_watched {
            return;
        }
        self.has_lost_crystal = true;
        self.control &= !HSEON;
        if self.has_no_clock() {
            self.control = self.control & !PLLON | HSION;
            self.config = self.config & !SW | SOURCE_HSI;
        }
    }

    pub(crate) fn read(&self, offset: u32, now: Time) -> Access<u32> {
        Ok(match offset {
            CR => {
                self.control
                    | flag(self.control & HSION != 0, HSIRDY)
                    | flag(now >= self.crystal_ready_at || self.hserdy_is_stuck, HSERDY)
                    | flag(now >= self.pll_ready_at, PLLRDY)
            }
            CFGR => self.config | (self.config & SW) << 2,
            PLLCFGR => self.pll,
            CIFR => flag(self.has_lost_crystal, CSSF),
            FIRST_RSTR..=0x40 => self.resets[(offset - FIRST_RSTR) as usize / 4],
            FIRST_ENR..=0x60 => self.enables[(offset - FIRST_ENR) as usize / 4],
            CCIPR => self.kernel_clocks,
            CCIPR2 => 0,
            BDCR => self.bdcr,
            CSR => self.lsi | self.lsi << 1,
            CRRCR => self.hsi48 | self.hsi48 << 1,
            _ => return Err(UNMODELLED),
        })
    }

    pub(crate) fn write(&mut self, offset: u32, value: u32, now: Time) -> Access {
        match offset {
            CR => self.write_control(value, now)?,
            CFGR => self.write_config(value, now)?,
            PLLCFGR => {
                let outputs = PLLQEN | PLLREN;
                let is_change = (value ^ self.pll) & !outputs != 0;
                require(self.control & PLLON == 0 || !is_change, "the PLL is set up while it runs")?;
                self.pll = value;
            }
            CICR => self.has_lost_crystal &= value & CSSF == 0,
            FIRST_RSTR..=0x40 => self.resets[(offset - FIRST_RSTR) as usize / 4] = value,
            FIRST_ENR..=0x60 => self.enables[(offset - FIRST_ENR) as usize / 4] = value,
            CCIPR => self.kernel_clocks = value,
            CCIPR2 => only(value, 0)?,
            BDCR => {
                require(self.pwr_cr1 & DBP != 0, "the backup domain is write-protected")?;
                self.bdcr = value;
                require(
                    value & RTCSEL != RTCSEL_LSI,
                    "the RTC is on the LSI, which can then speed the watchdog up",
                )?;
                only(value, RTCEN | BDRST)?;
            }
            CSR => self.lsi = value & OSCILLATOR_ON,
            CRRCR => self.hsi48 = value & OSCILLATOR_ON,
            _ => return Err(UNMODELLED),
        }
        Ok(())
    }

    fn write_control(&mut self, value: u32, now: Time) -> Access {
        // An oscillator that drives the core cannot be stopped, and only a reset clears CSSON.
        let in_use = match (self.runs_on_pll(), self.pll_is_on_crystal()) {
            (false, _) => HSION,
            (true, false) => PLLON | HSION,
            (true, true) => PLLON | HSEON,
        };
        let switches = HSION | HSEON | CSSON | PLLON;
        let started = value & !self.control;
        self.control = value & switches | self.control & (in_use | CSSON);
        if self.control & HSEON == 0 {
            self.crystal_ready_at = Time::NEVER;
        } else if started & HSEON != 0 && !self.oscillators.crystal_is_dead {
            self.crystal_ready_at = now + CRYSTAL_START;
        }
        if self.control & PLLON == 0 {
            self.pll_ready_at = Time::NEVER;
        } else if started & PLLON != 0 {
            self.start_pll(now)?;
        }
        only(value, switches | HSIRDY | HSERDY | PLLRDY)
    }

    fn start_pll(&mut self, now: Time) -> Access {
        let source_ready_at = match field(self.pll, 0, 2) {
            PLL_FROM_HSE => self.crystal_ready_at,
            PLL_FROM_HSI if self.control & HSION != 0 => now,
            _ => Time::NEVER,
        };
        self.pll_ready_at = source_ready_at.max(now) + PLL_LOCK;
        require((2.66e6..=16e6).contains(&self.pll_input_hz()), "the PLL's input is out of its range")?;
        require((96e6..=344e6).contains(&self.vco_hz()), "the PLL's oscillator is out of its range")
    }

    fn write_config(&mut self, value: u32, now: Time) -> Access {
        let is_ready = match value & SW {
            SOURCE_HSI => self.control & HSION != 0,
            SOURCE_PLL => now >= self.pll_ready_at && self.pll & PLLREN != 0,
            _ => false,
        };
        require(is_ready, "the core is switched to a clock that is not ready, or not modelled")?;
        self.config = value & (SW | HPRE);
        only(value, SW | SWS | HPRE)?;
        require(matches!(field(value, 4, 4), 0 | 8), "only a divider of 1 or 2 is modelled")
    }

    pub(crate) const fn read_power(&self, offset: u32) -> Access<u32> {
        match offset {
            PWR_CR1 => Ok(self.pwr_cr1),
            PWR_CR3 => Ok(self.pwr_cr3),
            PWR_CR5 => Ok(self.pwr_cr5),
            _ => Err(UNMODELLED),
        }
    }

    pub(crate) fn write_power(&mut self, offset: u32, value: u32) -> Access {
        let (register, modelled) = match offset {
            PWR_CR1 => (&mut self.pwr_cr1, DBP | VOS_RANGE_1),
            PWR_CR3 => (&mut self.pwr_cr3, EIWUL | UCPD1_DBDIS),
            PWR_CR5 => (&mut self.pwr_cr5, R1MODE),
            _ => return Err(UNMODELLED),
        };
        *register = value;
        only(value, modelled)
    }
}
