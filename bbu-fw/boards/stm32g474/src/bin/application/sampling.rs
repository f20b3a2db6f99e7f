//! The timer interrupt, and the pins that only it may touch.

use core::cell::RefCell;
use core::convert::Infallible;

use bbu_fw::board::SAMPLE_PERIOD;
use bbu_fw::drivers::lt8228::Lt8228;
use cortex_m::peripheral::scb::SystemHandler;
use cortex_m::peripheral::syst::SystClkSource;
use critical_section::Mutex;
use embassy_stm32::dac::{DacChannel, Value};
use embassy_stm32::gpio::{Output, OutputOpenDrain};
use embassy_stm32::mode::Blocking;
use embassy_stm32::pac;
use embedded_hal::pwm;

pub(crate) struct Dac(pub(crate) DacChannel<'static, Blocking>);

impl pwm::ErrorType for Dac {
    type Error = Infallible;
}

impl pwm::SetDutyCycle for Dac {
    fn max_duty_cycle(&self) -> u16 {
        0xFFF
    }

    fn set_duty_cycle(&mut self, duty: u16) -> Result<(), Infallible> {
        self.0.set(Value::Bit12Right(duty));
        Ok(())
    }
}

pub(crate) struct Sampled {
    pub(crate) converter: Lt8228<Output<'static>, Dac>,
    pub(crate) sync_start: OutputOpenDrain<'static>,
}

static PINS: Mutex<RefCell<Option<Sampled>>> = Mutex::new(RefCell::new(None));

/// ADC 1 must have just converted the bus. It then goes on doing so, and the interrupt takes the latest.
pub(crate) fn start(pins: Sampled, mut core: cortex_m::Peripherals) {
    pac::ADC1.cfgr().modify(|register| {
        register.set_cont(true);
        register.set_ovrmod(pac::adc::vals::Ovrmod::OVERWRITE);
    });
    pac::ADC1.cr().modify(|register| register.set_adstart(true));
    critical_section::with(|section| PINS.replace(section, Some(pins)));
    // SAFETY: nothing relies on priorities for its critical sections.
    unsafe { core.SCB.set_priority(SystemHandler::SysTick, 0) };
    core.SYST.set_clock_source(SystClkSource::Core);
    core.SYST.set_reload(stm32g474::CLOCK_HZ / 1_000_000 * SAMPLE_PERIOD.0 as u32 - 1);
    core.SYST.clear_current();
    core.SYST.enable_interrupt();
    core.SYST.enable_counter();
}

pub(crate) fn sync_start_is_low() -> bool {
    critical_section::with(|section| {
        PINS.borrow_ref(section).as_ref().is_some_and(|pins| pins.sync_start.is_low())
    })
}

#[cortex_m_rt::exception]
fn SysTick() {
    critical_section::with(|section| {
        let Some(pins) = &mut *PINS.borrow_ref_mut(section) else { return };
        let bus = pac::ADC1.dr().read().rdata() << 4;
        let drive = bbu_cortex_m::with_fast_path(|fast| fast.sample(bus, pins.sync_start.is_low()));
        pins.converter.apply(drive.converter);
        pins.sync_start.set_level((!drive.sync_start).into());
    });
}
