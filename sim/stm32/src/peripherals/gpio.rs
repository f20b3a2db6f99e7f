//! The pins: what the chip does with each, and what the board does.

use std::fmt;

use super::{Access, UNMODELLED, field};

pub(crate) const PORTS: usize = 4;

const MODER: u32 = 0x00;
const OTYPER: u32 = 0x04;
const OSPEEDR: u32 = 0x08;
const PUPDR: u32 = 0x0C;
const IDR: u32 = 0x10;
const ODR: u32 = 0x14;
const BSRR: u32 = 0x18;
const AFRL: u32 = 0x20;
const AFRH: u32 = 0x24;

const MODE_OUTPUT: u32 = 1;
const MODE_ALTERNATE: u32 = 2;
const MODE_ANALOG: u32 = 3;
const PULL_UP: u32 = 1;
const PULL_DOWN: u32 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Pin {
    port: usize,
    number: u32,
}

impl Pin {
    pub const fn a(number: u32) -> Self {
        Self { port: 0, number }
    }

    pub const fn b(number: u32) -> Self {
        Self { port: 1, number }
    }

    pub const fn c(number: u32) -> Self {
        Self { port: 2, number }
    }

    pub const fn d(number: u32) -> Self {
        Self { port: 3, number }
    }
}

impl fmt::Debug for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "P{}{}", char::from(b'A' + self.port as u8), self.number)
    }
}

#[derive(Clone, Copy, Debug)]
struct Port {
    modes: u32,
    open_drain: u32,
    speeds: u32,
    pulls: u32,
    output: u32,
    functions: [u32; 2],
}

impl Port {
    /// All is analogue but the debug port's pins.
    const fn at_reset(port: usize) -> Self {
        let (modes, pulls) = match port {
            0 => (0xABFF_FFFF, 0x6400_0000),
            1 => (0xFFFF_FEBF, 0x0000_0100),
            _ => (0xFFFF_FFFF, 0),
        };
        Self { modes, open_drain: 0, speeds: 0, pulls, output: 0, functions: [0; 2] }
    }
}

#[derive(Debug)]
pub struct Gpio {
    ports: [Port; PORTS],
    /// The level that the board gives each pin, unless the chip drives it. `None` leaves it floating.
    board_levels: [[Option<bool>; 16]; PORTS],
    /// The voltage on each pin, as a share of the reference.
    board_shares: [[f64; 16]; PORTS],
    noise: fastrand::Rng,
}

impl Gpio {
    pub(crate) fn new() -> Self {
        Self {
            ports: std::array::from_fn(Port::at_reset),
            board_levels: Default::default(),
            board_shares: Default::default(),
            noise: fastrand::Rng::with_seed(1),
        }
    }

    pub(crate) const fn reset_port(&mut self, port: usize) {
        self.ports[port] = Port::at_reset(port);
    }

    pub const fn set_level(&mut self, pin: Pin, level: Option<bool>) {
        self.board_levels[pin.port][pin.number as usize] = level;
    }

    pub const fn set_analog(&mut self, pin: Pin, share_of_reference: f64) {
        self.board_shares[pin.port][pin.number as usize] = share_of_reference;
    }

    pub const fn analog(&self, pin: Pin) -> f64 {
        self.board_shares[pin.port][pin.number as usize]
    }

    const fn mode(&self, pin: Pin) -> u32 {
        field(self.ports[pin.port].modes, 2 * pin.number, 2)
    }

    pub(crate) const fn is_analog(&self, pin: Pin) -> bool {
        self.mode(pin) == MODE_ANALOG
    }

    pub(crate) const fn is_open_drain(&self, pin: Pin) -> bool {
        field(self.ports[pin.port].open_drain, pin.number, 1) != 0
    }

    pub(crate) const fn has_function(&self, pin: Pin, function: u32) -> bool {
        let functions = self.ports[pin.port].functions[pin.number as usize / 8];
        self.mode(pin) == MODE_ALTERNATE && field(functions, 4 * (pin.number % 8), 4) == function
    }

    /// The level that the chip drives, as a plain output.
    pub const fn driven(&self, pin: Pin) -> Option<bool> {
        let is_high = field(self.ports[pin.port].output, pin.number, 1) != 0;
        let is_released = is_high && self.is_open_drain(pin);
        if self.mode(pin) == MODE_OUTPUT && !is_released { Some(is_high) } else { None }
    }

    /// The level that the chip's own resistor pulls to.
    pub const fn pulled(&self, pin: Pin) -> Option<bool> {
        match field(self.ports[pin.port].pulls, 2 * pin.number, 2) {
            PULL_UP => Some(true),
            PULL_DOWN => Some(false),
            _ => None,
        }
    }

    /// An analogue pin reads low, and a floating one reads noise.
    fn input(&mut self, port: usize) -> u32 {
        let mut levels = 0;
        for number in 0..16 {
            let pin = Pin { port, number };
            if self.is_analog(pin) {
                continue;
            }
            let level = self.driven(pin).or(self.board_levels[port][number as usize]).or(self.pulled(pin));
            levels |= u32::from(level.unwrap_or_else(|| self.noise.bool())) << number;
        }
        levels
    }

    const fn register(&mut self, port: usize, offset: u32) -> Access<&mut u32> {
        let port = &mut self.ports[port];
        Ok(match offset {
            MODER => &mut port.modes,
            OTYPER => &mut port.open_drain,
            OSPEEDR => &mut port.speeds,
            PUPDR => &mut port.pulls,
            ODR => &mut port.output,
            AFRL => &mut port.functions[0],
            AFRH => &mut port.functions[1],
            _ => return Err(UNMODELLED),
        })
    }

    pub(crate) fn read(&mut self, port: usize, offset: u32) -> Access<u32> {
        if offset == IDR { Ok(self.input(port)) } else { self.register(port, offset).copied() }
    }

    pub(crate) fn write(&mut self, port: usize, offset: u32, value: u32) -> Access {
        if offset == BSRR {
            let output = &mut self.ports[port].output;
            *output = *output & !(value >> 16) | value & 0xFFFF;
        } else {
            *self.register(port, offset)? = value;
        }
        Ok(())
    }
}
