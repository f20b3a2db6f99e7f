//! What TIMINGR makes of the wires, with the analogue filter on, against the I2C and SMBus specifications.

use crate::Time;
use crate::peripherals::rcc::Clock;
use crate::peripherals::{Access, field, require};

// In nanoseconds.
const SHORTEST_FILTER_DELAY: f64 = 50.0;
const LONGEST_FILTER_DELAY: f64 = 260.0;
const SLOWEST_EDGE: f64 = 300.0;
const SHORTEST_LOW: f64 = 1300.0;
const SHORTEST_HIGH: f64 = 600.0;
const SHORTEST_PERIOD: f64 = 2500.0;
const SHORTEST_SET_UP: f64 = 100.0;
const LATEST_DATA: f64 = 900.0;
const SMBUS_SLOWEST_FALL: f64 = 300.0;
const SMBUS_SLOWEST_RISE: f64 = 1000.0;
const SMBUS_SHORTEST_HOLD: f64 = 300.0;
const SMBUS_SHORTEST_SET_UP: f64 = 250.0;
const SMBUS_SHORTEST_LOW: f64 = 4700.0;

/// The register's fields, in nanoseconds.
struct Times {
    kernel_cycle: f64,
    low: f64,
    high: f64,
    data_delay: f64,
    clock_delay: f64,
}

impl Times {
    fn new(register: u32, clock: Clock) -> Self {
        let kernel_cycle = 1e9 / clock.nominal_hz;
        let step = kernel_cycle * f64::from(field(register, 28, 4) + 1);
        // Each half of the clock is counted from when the peripheral sees its edge.
        let detection = SHORTEST_FILTER_DELAY + 2.0 * kernel_cycle;
        Self {
            kernel_cycle,
            low: detection + step * f64::from(field(register, 0, 8) + 1),
            high: detection + step * f64::from(field(register, 8, 8) + 1),
            data_delay: step * f64::from(field(register, 16, 4)),
            clock_delay: step * f64::from(field(register, 20, 4) + 1),
        }
    }
}

/// With the slowest rising edge that fast mode allows.
pub(super) fn bit_time(register: u32, clock: Clock) -> Time {
    let times = Times::new(register, clock);
    Time::from_nanos((times.low + times.high + SLOWEST_EDGE) as u64)
}

/// For any edges that fast mode allows.
pub(super) fn check_fast_mode(register: u32, clock: Clock) -> Access {
    let Times { kernel_cycle, low, high, data_delay, clock_delay } = Times::new(register, clock);
    let is_slow_enough = low >= SHORTEST_LOW && high >= SHORTEST_HIGH && low + high >= SHORTEST_PERIOD;
    require(is_slow_enough, "SCL is too fast for fast mode")?;
    require(
        clock_delay >= SLOWEST_EDGE + SHORTEST_SET_UP,
        "SCLDEL leaves too little set-up time for the data",
    )?;
    let earliest_change = SHORTEST_FILTER_DELAY + 3.0 * kernel_cycle + data_delay;
    require(earliest_change >= SLOWEST_EDGE, "SDADEL lets the data change before SCL has fallen")?;
    let latest_change = LONGEST_FILTER_DELAY + 4.0 * kernel_cycle + data_delay;
    require(latest_change + SLOWEST_EDGE <= LATEST_DATA, "SDADEL makes the data valid too late")
}

/// For any edges that SMBus allows.
pub(super) fn check_smbus_target(register: u32, clock: Clock) -> Access {
    let Times { kernel_cycle, data_delay, clock_delay, .. } = Times::new(register, clock);
    // By the errata, SDA is sampled wrongly if it is set up for less than one cycle.
    require(kernel_cycle <= SMBUS_SHORTEST_SET_UP, "the I2C's clock is too slow for SMBus")?;
    let earliest_change = SHORTEST_FILTER_DELAY + 3.0 * kernel_cycle + data_delay;
    require(
        earliest_change >= SMBUS_SLOWEST_FALL + SMBUS_SHORTEST_HOLD,
        "SDADEL gives less than SMBus's hold time",
    )?;
    require(
        clock_delay >= SMBUS_SLOWEST_RISE + SMBUS_SHORTEST_SET_UP,
        "SCLDEL gives less than SMBus's set-up time",
    )?;
    let held_low = LONGEST_FILTER_DELAY + 4.0 * kernel_cycle + data_delay + clock_delay;
    require(held_low <= SMBUS_SHORTEST_LOW, "delays that stretch every bit are not modelled")
}
