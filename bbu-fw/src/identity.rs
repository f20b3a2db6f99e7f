//! What production tells a unit about itself.

/// Who made the unit and which one it is (5.3). Each string is ASCII, padded with NUL.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)] // Each is the register of that name.
pub struct Identity {
    pub manufacturer: [u8; 16],
    pub model: [u8; 16],
    pub date: [u8; 16],
    pub part_number: [u8; 16],
    pub build_revision: [u8; 4],
    pub hardware_revision: [u8; 8],
    pub work_order: [u8; 8],
    pub serial: [u8; 32],
    /// Hours before the first SOH test, drawn at random from 0 to 2159 (4.6).
    pub first_soh_delay: u16,
}

impl Identity {
    /// Pads or cuts `text` to fit a field.
    pub const fn text<const N: usize>(text: &str) -> [u8; N] {
        let mut field = [0; N];
        let length = if text.len() < N { text.len() } else { N };
        // A `const fn` cannot index by a range.
        field.split_at_mut(length).0.copy_from_slice(text.as_bytes().split_at(length).0);
        field
    }
}

/// A unit with a blank memory still has a model, so that a rack monitor's probe finds it.
impl Default for Identity {
    fn default() -> Self {
        Self {
            manufacturer: Self::text("UNPROVISIONED"),
            model: Self::text("ORV3 BBU"),
            date: [0; 16],
            part_number: [0; 16],
            build_revision: [0; 4],
            hardware_revision: [0; 8],
            work_order: [0; 8],
            serial: [0; 32],
            first_soh_delay: 2159,
        }
    }
}

/// What the pack's own controller says of itself, for registers 182 to 223.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)] // Each is the register of that name.
pub struct PackIdentity {
    pub firmware_revision: u16,
    pub date: u16,
    pub serial: u16,
    pub manufacturer: [u8; 32],
    pub name: [u8; 32],
}
