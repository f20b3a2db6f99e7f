//! ADC 1 or 2, converting one single-ended channel to 12 bits, once or continuously.

use super::gpio::{Gpio, Pin};
use super::rcc::Clock;
use super::{Access, UNMODELLED, field, flag, only, require};
use crate::Time;

const REGULATOR_START: Time = Time::from_micros(20);
const CALIBRATION_CYCLES: u32 = 116;
/// While more than one ADC runs.
const FASTEST_HZ: f64 = 52e6;
/// By the errata, a conversion that comes later than this after the last may be wrong. Here it reads full scale.
const LONGEST_REST: Time = Time::from_millis(1);
/// By SMP: the sampling, and the 12.5 cycles of the conversion.
const CONVERSION_CYCLES: [u32; 8] = [15, 19, 25, 37, 60, 105, 260, 653];
/// By PRESC.
const DIVIDERS: [u32; 12] = [1, 2, 4, 6, 8, 10, 12, 16, 32, 64, 128, 256];
const FULL_SCALE: u32 = 0xFFF;

const ISR: u32 = 0x00;
const CR: u32 = 0x08;
const CFGR: u32 = 0x0C;
const CFGR2: u32 = 0x10;
const SMPR1: u32 = 0x14;
const SMPR2: u32 = 0x18;
const SQR1: u32 = 0x30;
const SQR4: u32 = 0x3C;
const DR: u32 = 0x40;
const DIFSEL: u32 = 0xB0;
/// In the registers that the two ADCs share.
pub(crate) const CCR: u32 = 0x308;
pub(crate) const CCR_PRESC: u32 = 0xF << 18;

const ADRDY: u32 = 1;
const EOC: u32 = 1 << 2;
const EOS: u32 = 1 << 3;
const ADEN: u32 = 1;
const ADDIS: u32 = 1 << 1;
const ADSTART: u32 = 1 << 2;
const ADSTP: u32 = 1 << 4;
const ADVREGEN: u32 = 1 << 28;
const DEEPPWD: u32 = 1 << 29;
const ADCALDIF: u32 = 1 << 30;
const ADCAL: u32 = 1 << 31;
const OVRMOD: u32 = 1 << 12;
const CONT: u32 = 1 << 13;
const JQDIS: u32 = 1 << 31;

/// The ADCs' clock, after the divider in their shared register.
pub(crate) fn divided(clock: Clock, common_control: u32) -> Option<Clock> {
    let divider = *DIVIDERS.get(field(common_control, 18, 4) as usize)?;
    Some(Clock { nominal_hz: clock.nominal_hz / f64::from(divider), cycle: clock.cycle * divider, ..clock })
}

#[derive(Debug)]
pub(crate) struct Adc {
    /// The pin of each channel from 1 up.
    pins: &'static [Pin],
    control: u32,
    status: u32,
    config: u32,
    sample_times: [u32; 2],
    sequence: u32,
    result: u32,
    regulator_ready_at: Time,
    calibrated_at: Time,
    converted_at: Time,
    conversion: Option<Conversion>,
}

#[derive(Clone, Copy, Debug)]
struct Conversion {
    pin: Pin,
    ends: Time,
    is_late: bool,
}

impl Adc {
    pub(crate) const fn new(index: usize) -> Self {
        const PINS: [&[Pin]; 2] = [
            &[Pin::a(0), Pin::a(1), Pin::a(2), Pin::a(3)],
            &[Pin::a(0), Pin::a(1), Pin::a(6), Pin::a(7), Pin::c(4)],
        ];
        Self {
            pins: PINS[index],
            control: DEEPPWD,
            status: 0,
            config: JQDIS,
            sample_times: [0; 2],
            sequence: 0,
            result: 0,
            regulator_ready_at: Time::NEVER,
            calibrated_at: Time::ZERO,
            converted_at: Time::ZERO,
            conversion: None,
        }
    }

    /// The ADC has no interrupt here, so it catches up only when it is looked at.
    fn catch_up(&mut self, gpio: &Gpio, now: Time) {
        let Some(conversion) = self.conversion.filter(|conversion| conversion.ends <= now) else { return };
        let is_continuous = self.config & CONT != 0;
        // Without OVRMOD, a result that has not been read keeps the later ones out.
        if self.status & EOC == 0 || self.config & OVRMOD != 0 {
            let code = ((gpio.analog(conversion.pin) * 4096.0) as u32).min(FULL_SCALE);
            self.result = if conversion.is_late && !is_continuous { FULL_SCALE } else { code };
        }
        self.status |= EOC | EOS;
        self.converted_at = if is_continuous { now } else { conversion.ends };
        if !is_continuous {
            self.conversion = None;
        }
    }

    pub(crate) fn read(&mut self, offset: u32, gpio: &Gpio, now: Time) -> Access<u32> {
        self.catch_up(gpio, now);
        Ok(match offset {
            ISR => self.status,
            CR => {
                self.control
                    | flag(now < self.calibrated_at, ADCAL)
                    | flag(self.conversion.is_some(), ADSTART)
            }
            CFGR => self.config,
            SMPR1 => self.sample_times[0],
            SMPR2 => self.sample_times[1],
            SQR1 => self.sequence,
            DR => {
                self.status &= !EOC;
                self.result
            }
            CFGR2 | DIFSEL | 0x34..=SQR4 => 0,
            _ => return Err(UNMODELLED),
        })
    }

    pub(crate) fn write(
        &mut self,
        offset: u32,
        value: u32,
        gpio: &Gpio,
        clock: Option<Clock>,
        now: Time,
    ) -> Access {
        self.catch_up(gpio, now);
        match offset {
            ISR => {
                self.status &= !value;
                return Ok(());
            }
            CR => return self.write_control(value, gpio, clock, now),
            _ => require(self.conversion.is_none(), "the ADC is set up while it converts")?,
        }
        match offset {
            CFGR => {
                self.config = value;
                only(value, OVRMOD | CONT | JQDIS)?;
            }
            SMPR1 => self.sample_times[0] = value,
            SMPR2 => self.sample_times[1] = value,
            SQR1 => {
                self.sequence = value;
                require(field(value, 0, 4) == 0, "only a sequence of one is modelled")?;
            }
            CFGR2 | DIFSEL | 0x34..=SQR4 => only(value, 0)?,
            _ => return Err(UNMODELLED),
        }
        Ok(())
    }

    fn write_control(&mut self, value: u32, gpio: &Gpio, clock: Option<Clock>, now: Time) -> Access {
        let was_enabled = self.control & ADEN != 0;
        if value & (ADVREGEN | DEEPPWD) != ADVREGEN {
            self.regulator_ready_at = Time::NEVER;
        } else if self.regulator_ready_at == Time::NEVER {
            self.regulator_ready_at = now + REGULATOR_START;
        }
        self.control = value & (ADVREGEN | DEEPPWD | ADCALDIF) | (value | self.control) & ADEN;
        if value & ADSTP != 0 {
            self.conversion = None;
        }
        if value & ADDIS != 0 {
            self.control &= !ADEN;
        }
        only(value, ADEN | ADDIS | ADSTART | ADSTP | ADVREGEN | DEEPPWD | ADCALDIF | ADCAL)?;
        if value & (ADCAL | ADEN | ADSTART) == 0 || value & (ADSTP | ADDIS) != 0 {
            return Ok(());
        }

        let clock = clock.ok_or("the ADC has no clock")?;
        if value & ADCAL != 0 {
            require(!was_enabled, "the ADC is calibrated while it is enabled")?;
            self.calibrated_at = now + clock.cycle * CALIBRATION_CYCLES;
            self.converted_at = self.calibrated_at;
        } else if !was_enabled {
            self.status |= ADRDY;
            require(self.calibrated_at != Time::ZERO, "the ADC is enabled without a calibration")?;
            require(
                now >= self.calibrated_at + clock.cycle * 4,
                "the ADC is enabled too soon after its calibration",
            )?;
        } else if value & ADSTART != 0 && self.conversion.is_none() {
            self.start(gpio, clock, now)?;
        }
        require(now >= self.regulator_ready_at, "the ADC is used before its regulator has started")?;
        require(clock.nominal_hz <= FASTEST_HZ, "the ADC's clock is too fast")
    }

    fn start(&mut self, gpio: &Gpio, clock: Clock, now: Time) -> Access {
        let channel = field(self.sequence, 6, 5);
        let pin = *self.pins.get((channel as usize).wrapping_sub(1)).ok_or("this channel is not modelled")?;
        let cycles = CONVERSION_CYCLES[field(self.sample_times[0], 3 * channel, 3) as usize];
        let is_late = now - self.converted_at > LONGEST_REST;
        self.conversion = Some(Conversion { pin, ends: now + clock.cycle * cycles, is_late });
        require(gpio.is_analog(pin), "the channel's pin is not in analogue mode")
    }
}
