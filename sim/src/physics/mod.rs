//! The physical models, in volts, amperes, ohms, watts, seconds and degrees Celsius.
//!
//! `docs/physics.md` gives each parameter's source.

pub(crate) mod board;
pub(crate) mod busbar;
mod cell;
pub(crate) mod converter;
pub(crate) mod pack;
pub(crate) mod psu;
pub(crate) mod sensors;

/// A value within `tolerance` of zero.
fn spread(random: &mut fastrand::Rng, tolerance: f64) -> f64 {
    (random.f64() * 2.0 - 1.0) * tolerance
}

/// Where a first-order lag stands after `seconds`.
fn settle(value: f64, target: f64, seconds: f64, time_constant: f64) -> f64 {
    target + (value - target) * (-seconds / time_constant).exp()
}
