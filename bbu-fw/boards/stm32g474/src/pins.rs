//! Pins, each starting in its safe state.

use embassy_stm32::Peri;
use embassy_stm32::gpio::{AnyPin, Input, Level, Output, OutputOpenDrain, Pull, Speed};

type Pin = Peri<'static, AnyPin>;

pub fn output(pin: Pin) -> Output<'static> {
    Output::new(pin, Level::Low, Speed::Low)
}

pub fn wire(pin: Pin) -> OutputOpenDrain<'static> {
    OutputOpenDrain::new(pin, Level::High, Speed::Low)
}

pub fn pulled_up(pin: Pin) -> Input<'static> {
    Input::new(pin, Pull::Up)
}

pub fn pulled_down(pin: Pin) -> Input<'static> {
    Input::new(pin, Pull::Down)
}

/// Pulls each open-drain wire low, or releases it.
pub fn pull_wires<const N: usize>(wires: &mut [OutputOpenDrain<'static>; N], low: [bool; N]) {
    for (wire, is_low) in wires.iter_mut().zip(low) {
        wire.set_level((!is_low).into());
    }
}

pub fn set_outputs<const N: usize>(outputs: &mut [Output<'static>; N], high: [bool; N]) {
    for (output, is_high) in outputs.iter_mut().zip(high) {
        output.set_level(is_high.into());
    }
}
