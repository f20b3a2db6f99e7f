//! The physical models, in volts, amperes, ohms, watts, seconds and degrees Celsius.
//!
//! The `environment` holds the air and the `supply` of mains and load. Power flows through the `psu`s to the
//! `busbar`, and between the busbar and each `pack` through its `converter`. The firmware learns of it only through
//! `sensors`. `tolerance` makes every part a little different, and `defects` lists the ways in which parts fail.
//! A `psu_unit` is one PSU's part of the power, in a rack that has PSU shelves.
//!
//! `docs/physics.md` gives each parameter's source.

pub(crate) mod board;
pub(crate) mod busbar;
mod cell;
pub(crate) mod cell_model;
pub(crate) mod converter;
pub(crate) mod cycler;
pub(crate) mod defects;
mod endurance;
pub(crate) mod environment;
pub(crate) mod pack;
pub(crate) mod psu;
pub(crate) mod psu_unit;
pub(crate) mod sensors;
pub(crate) mod supply;
pub(crate) mod tolerance;

/// Where a first-order lag stands after `seconds`.
fn settle(value: f64, target: f64, seconds: f64, time_constant: f64) -> f64 {
    let time_constants = seconds / time_constant;
    // Most steps are far shorter than any lag. There the series of the exponential is as good, and faster.
    let remaining = if time_constants < 0.02 {
        1.0 - time_constants * (1.0 - time_constants / 2.0)
    } else {
        (-time_constants).exp()
    };
    target + (value - target) * remaining
}
