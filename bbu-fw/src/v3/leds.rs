//! The front panel (8.5).

use orv3_common::registers::flags::LedStatus;
use orv3_common::time::Instant;

/// How one LED is lit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "link", derive(serde::Serialize, serde::Deserialize))]
pub enum Led {
    /// Dark.
    #[default]
    Off,
    /// Solid.
    On,
    /// 0.5 s on, 0.5 s off.
    Blink,
    /// 1 s on, 1 s off.
    SlowBlink,
}

impl Led {
    /// Whether the LED is lit at `now`.
    pub const fn is_lit(self, now: Instant) -> bool {
        match self {
            Self::Off => false,
            Self::On => true,
            Self::Blink => now.0 % 1_000_000 < 500_000,
            Self::SlowBlink => now.0 % 2_000_000 < 1_000_000,
        }
    }
}

/// The four LEDs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "link", derive(serde::Serialize, serde::Deserialize))]
pub struct Leds {
    /// BBU OK, blue.
    pub ok: Led,
    /// LOW V, amber.
    pub low_voltage: Led,
    /// EOL, amber.
    pub end_of_life: Led,
    /// FAULT/LOC, amber.
    pub fault: Led,
}

/// What there is to show.
pub(crate) struct LedInputs {
    pub(crate) ready: bool,
    pub(crate) updating: bool,
    pub(crate) charging: bool,
    pub(crate) discharging: bool,
    pub(crate) low_charge: bool,
    pub(crate) end_of_life: bool,
    pub(crate) permanent_fault: bool,
    pub(crate) other_fault: bool,
    pub(crate) locate: bool,
}

impl LedInputs {
    pub(crate) fn leds(&self) -> Leds {
        let ok = if self.updating {
            Led::Blink
        } else if self.charging {
            Led::SlowBlink
        } else {
            on_if(self.ready)
        };
        let low_voltage = if self.discharging { Led::Blink } else { on_if(self.low_charge) };
        // Locating comes first: a failed unit is the very one that somebody needs to find.
        let fault = if self.locate {
            Led::Blink
        } else if self.permanent_fault {
            Led::On
        } else if self.other_fault {
            Led::Blink
        } else {
            Led::Off
        };
        Leds { ok, low_voltage, end_of_life: on_if(self.end_of_life), fault }
    }

    /// The answer to the CHK button: solid blue if all is well, and otherwise solid amber (8.4).
    pub(crate) fn health_check(&self) -> Leds {
        let faulty = self.permanent_fault || self.other_fault;
        Leds {
            ok: on_if(!self.low_charge && !self.end_of_life && !faulty),
            low_voltage: on_if(self.low_charge),
            end_of_life: on_if(self.end_of_life),
            fault: on_if(faulty),
        }
    }
}

const fn on_if(lit: bool) -> Led {
    if lit { Led::On } else { Led::Off }
}

impl Leds {
    /// Register 166: two bits for each LED, solid and blinking.
    pub(crate) fn status(self) -> LedStatus {
        let bits = |led| match led {
            Led::Off => 0b00,
            Led::On => 0b01,
            Led::Blink | Led::SlowBlink => 0b10,
        };
        let word =
            bits(self.ok) | bits(self.low_voltage) << 2 | bits(self.end_of_life) << 4 | bits(self.fault) << 6;
        LedStatus::from_bits_retain(word)
    }
}
