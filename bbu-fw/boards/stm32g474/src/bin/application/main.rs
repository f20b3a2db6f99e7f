//! The application: which pin is which, and the main loop.

#![no_std]
#![no_main]

mod board;
mod can;
mod sampling;

use bbu_fw::board::{Firmware, Hardware};
use bbu_fw::drivers::lt8228::{Lt8228, Setting};
use cortex_m::peripheral::SCB;
use embassy_stm32::adc::{Adc, AdcChannel};
use embassy_stm32::dac::{self, DacChannel};
use embassy_stm32::gpio::Pull;
use embassy_stm32::interrupt::{self, InterruptExt, Priority};
use embassy_stm32::usart::{self, BufferedUart};
use embassy_stm32::wdg::IndependentWatchdog;
use embassy_stm32::{bind_interrupts, peripherals as chip};
use orv3_common::rtu::{Baud, Frame};
use stm32g474::flash::Flash;
use stm32g474::pins::{output, pulled_down, pulled_up, wire};
use stm32g474::{i2c, i2c_port};

use board::{SAMPLE_TIME, Stm32};
use can::Can;
use sampling::{Dac, Sampled};

/// A whole frame, and what follows it during a slow pass.
const UART_QUEUE: usize = Frame::MAX_LEN + 128;

bind_interrupts!(struct Interrupts {
    USART1 => usart::BufferedInterruptHandler<chip::USART1>;
});

#[cortex_m_rt::entry]
fn main() -> ! {
    if let Some(hardware) = start() {
        // Each move of the firmware would leave a copy of 6 KiB on the stack.
        let mut firmware = Firmware::start(hardware, stm32g474::PLATFORM);
        while !firmware.pass() {
            stm32g474::publish_status(firmware.bbu.debug_status());
        }
    }
    SCB::sys_reset()
}

#[inline(never)]
fn start() -> Option<Hardware<Stm32, i2c::Port, Flash>> {
    let p = stm32g474::start_clocks();
    // These rank below SysTick, so that a sample of the bus can interrupt them.
    for interrupt in [interrupt::USART1, interrupt::FDCAN1_IT0, interrupt::TIM1_BRK_TIM15] {
        interrupt.set_priority(Priority::P4);
    }

    let (boost_voltage, buck_voltage) = dac::Dac::new_blocking(p.DAC1, p.PA4, p.PA5).split();
    let converter = Lt8228 {
        enable: output(p.PB0.into()),
        buck: output(p.PB1.into()),
        share: output(p.PB2.into()),
        boost_voltage: Dac(boost_voltage),
        buck_voltage: Dac(buck_voltage),
        current_limit: Dac(DacChannel::new_blocking(p.DAC2, p.PA6)),
        applied: Setting::OFF,
    };
    let mut bus_adc = Adc::new(p.ADC1, Default::default());
    let mut bus_pin = p.PA0;
    bus_adc.blocking_read(&mut bus_pin, SAMPLE_TIME);
    // Dropping the ADC would stop its clock.
    let _ = core::mem::ManuallyDrop::new(bus_adc);
    sampling::start(Sampled { converter, sync_start: wire(p.PB10.into()) }, cortex_m::Peripherals::take()?);

    let mut line = usart::Config::default();
    line.baudrate = Baud::DEFAULT.get();
    line.parity = usart::Parity::ParityEven;
    // The transceiver lets go of RX while it sends.
    line.rx_pull = Pull::Up;
    let [sending, receiving] = cortex_m::singleton!(: [[u8; UART_QUEUE]; 2] = [[0; UART_QUEUE]; 2])?;
    let board = Stm32 {
        address: [
            [p.PC2.into(), p.PC1.into(), p.PC0.into()].map(pulled_up),
            [p.PC12.into(), p.PC11.into(), p.PC10.into()].map(pulled_up),
        ],
        pskill: pulled_up(p.PC3.into()),
        reset: pulled_down(p.PC6.into()),
        vout_sel: pulled_down(p.PC7.into()),
        check_button: pulled_up(p.PC13.into()),
        pack_interrupt: pulled_down(p.PD2.into()),
        wires: [p.PB11.into(), p.PB12.into(), p.PB13.into(), p.PB14.into(), p.PB15.into()].map(wire),
        leds: [p.PA2.into(), p.PA3.into(), p.PA8.into(), p.PB5.into()].map(output),
        adc: Adc::new(p.ADC2, Default::default()),
        channels: [p.PA1.degrade_adc(), p.PA7.degrade_adc(), p.PC4.degrade_adc()],
        uart: BufferedUart::new_with_de(
            p.USART1, p.PA10, p.PA9, p.PA12, Interrupts, sending, receiving, line,
        )
        .ok()?,
        can: Can::start(p.PA11, p.PB9),
        // The bootloader has started it, and nothing can stop it.
        watchdog: IndependentWatchdog::new(p.IWDG, bbu_cortex_m::WATCHDOG_MICROS),
    };
    let board_bus = i2c_port!(I2C1, PA15, PB7);
    let pack_bus = i2c_port!(I2C3, PC8, PC9);
    Some(Hardware { board, board_bus, pack_bus, flash: Flash::new(p.FLASH) })
}
