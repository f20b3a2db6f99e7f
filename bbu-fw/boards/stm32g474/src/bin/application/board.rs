//! The main loop's pins and peripherals.

use core::task::Poll;

use bbu_fw::board::{Analog, Board, FastPath, Signals};
use bbu_fw::{Pins, Pulls};
use embassy_futures::poll_once;
use embassy_stm32::adc::{Adc, AnyAdcChannel, SampleTime};
use embassy_stm32::gpio::{Input, Output, OutputOpenDrain};
use embassy_stm32::peripherals::{ADC2, IWDG};
use embassy_stm32::usart::BufferedUart;
use embassy_stm32::wdg::IndependentWatchdog;
use orv3_common::can::Frame;
use orv3_common::rtu::Baud;
use orv3_common::time::Instant;
use stm32g474::pins::{pull_wires, set_outputs};

use crate::can::Can;

pub(crate) const SAMPLE_TIME: SampleTime = SampleTime::CYCLES47_5;

pub(crate) struct Stm32 {
    /// Rack_ADD2 to 0, and A2 to 0.
    pub(crate) address: [[Input<'static>; 3]; 2],
    pub(crate) pskill: Input<'static>,
    pub(crate) reset: Input<'static>,
    pub(crate) vout_sel: Input<'static>,
    pub(crate) check_button: Input<'static>,
    pub(crate) pack_interrupt: Input<'static>,
    /// SYNC_STOP_L, SOH_L, PLS_L, BKP_RED_L and BBU_ALERT_L.
    pub(crate) wires: [OutputOpenDrain<'static>; 5],
    pub(crate) leds: [Output<'static>; 4],
    pub(crate) adc: Adc<'static, ADC2>,
    /// In the order of [`Analog`].
    pub(crate) channels: [AnyAdcChannel<'static, ADC2>; 3],
    pub(crate) uart: BufferedUart<'static>,
    pub(crate) can: Can,
    pub(crate) watchdog: IndependentWatchdog<'static, IWDG>,
}

impl Board for Stm32 {
    fn now(&mut self) -> Instant {
        Instant(embassy_time::Instant::now().as_micros())
    }

    fn pins(&mut self) -> Pins {
        let [rack_address, slot_address] =
            self.address.each_ref().map(|pins| pins.each_ref().map(Input::is_high));
        let [sync_stop, soh, siren, redundancy_lost, _] = self.wires.each_ref().map(OutputOpenDrain::is_low);
        Pins {
            rack_address,
            slot_address,
            pskill: self.pskill.is_high(),
            reset: self.reset.is_high(),
            vout_sel: self.vout_sel.is_high(),
            check_button: self.check_button.is_low(),
            wires: Pulls {
                sync_start: crate::sampling::sync_start_is_low(),
                sync_stop,
                soh,
                siren,
                redundancy_lost,
            },
        }
    }

    fn pack_interrupt(&mut self) -> bool {
        self.pack_interrupt.is_high()
    }

    fn analog(&mut self) -> Analog {
        // A conversion that comes over 1 ms after the last may be wrong (ES0430, 2.7.9), so the first is dropped.
        self.adc.blocking_read(&mut self.channels[0], SAMPLE_TIME);
        // The ADC gives 12 bits, and `Analog` is scaled to 16.
        let [output_voltage, output_current, share_bus] =
            self.channels.each_mut().map(|channel| self.adc.blocking_read(channel, SAMPLE_TIME) << 4);
        Analog { output_voltage, output_current, share_bus }
    }

    fn drive(&mut self, Signals { pulls, alert, leds }: Signals) {
        let low = [pulls.sync_stop, pulls.soh, pulls.siren, pulls.redundancy_lost, alert];
        pull_wires(&mut self.wires, low);
        set_outputs(&mut self.leds, leds);
    }

    fn with_fast_path<R>(&mut self, work: impl FnOnce(&mut FastPath) -> R) -> R {
        bbu_cortex_m::with_fast_path(work)
    }

    fn uart_receive(&mut self) -> Option<u8> {
        let mut byte = [0];
        match poll_once(embedded_io_async::Read::read(&mut self.uart, &mut byte)) {
            Poll::Ready(Ok(1)) => Some(byte[0]),
            _ => None,
        }
    }

    fn uart_send(&mut self, bytes: &[u8]) {
        // The queue holds a whole frame, and the last one left before its master spoke again.
        embedded_io::Write::write_all(&mut self.uart, bytes).ok();
    }

    fn uart_set_baud(&mut self, baud: Baud) {
        embedded_io::Write::flush(&mut self.uart).ok();
        // The last two characters are still in the peripheral.
        embassy_time::block_for(embassy_time::Duration::from_micros(Baud::DEFAULT.wire_time(2).0));
        self.uart.set_baudrate(baud.get()).ok();
    }

    fn can_receive(&mut self) -> Option<Frame> {
        self.can.receive()
    }

    fn can_send(&mut self, frame: &Frame) {
        self.can.send(frame);
    }

    fn feed_watchdog(&mut self) {
        self.watchdog.pet();
    }
}
