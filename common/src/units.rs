//! Physical quantities as types, in integers that need no floating-point unit.

use core::ops::{Add, Mul, Neg, Sub};

macro_rules! quantities {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub i32);

        impl Add for $name {
            type Output = Self;
            fn add(self, other: Self) -> Self {
                Self(self.0.saturating_add(other.0))
            }
        }

        impl Sub for $name {
            type Output = Self;
            fn sub(self, other: Self) -> Self {
                Self(self.0.saturating_sub(other.0))
            }
        }

        impl Neg for $name {
            type Output = Self;
            fn neg(self) -> Self {
                Self(self.0.saturating_neg())
            }
        }
    )*};
}

quantities! {
    /// Voltage.
    Millivolts;
    /// Current. For a battery, positive is charging.
    Milliamps;
    /// Resistance.
    Microohms;
    /// Power.
    Watts;
    /// Energy.
    Joules;
    /// Charge.
    MilliampHours;
    /// Temperature, in tenths of a degree Celsius.
    DeciCelsius;
    /// A share, in whole percent.
    Percent;
    /// Speed of a fan.
    Rpm;
}

fn saturate(value: i64) -> i32 {
    value.clamp(i32::MIN.into(), i32::MAX.into()) as i32
}

impl Mul<Milliamps> for Millivolts {
    type Output = Watts;
    #[cfg_attr(target_os = "none", inline(never))]
    fn mul(self, current: Milliamps) -> Watts {
        Watts(saturate(i64::from(self.0) * i64::from(current.0) / 1_000_000))
    }
}

impl Mul<Microohms> for Milliamps {
    type Output = Millivolts;
    #[cfg_attr(target_os = "none", inline(never))]
    fn mul(self, resistance: Microohms) -> Millivolts {
        Millivolts(saturate(i64::from(self.0) * i64::from(resistance.0) / 1_000_000))
    }
}

impl DeciCelsius {
    /// From whole degrees.
    pub const fn from_degrees(degrees: i32) -> Self {
        Self(degrees.saturating_mul(10))
    }

    /// To the nearest whole degree.
    pub const fn degrees(self) -> i32 {
        self.0.saturating_add(5).div_euclid(10)
    }

    /// In tenths of a kelvin, as the pack's temperature registers hold it.
    pub const fn decikelvin(self) -> i32 {
        self.0.saturating_add(2732)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_carry_their_units() {
        assert_eq!(Millivolts(47_500) * Milliamps(63_200), Watts(3002));
        assert_eq!(Milliamps(-63_200) * Microohms(7911), Millivolts(-499));
        assert_eq!(Millivolts(i32::MAX) * Milliamps(i32::MAX), Watts(i32::MAX));
    }

    #[test]
    fn temperatures_round_to_the_nearest_degree_on_both_sides_of_zero() {
        assert_eq!([244, 245, -4, -6, -104].map(|t| DeciCelsius(t).degrees()), [24, 25, 0, -1, -10]);
        assert_eq!(DeciCelsius::from_degrees(25).decikelvin(), 2982);
    }
}
