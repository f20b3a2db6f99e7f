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
