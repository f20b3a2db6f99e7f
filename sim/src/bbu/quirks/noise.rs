//! Damages a unit's replies. Each kind of noise is drawn on its own.

use orv3_common::modbus::Pdu;
use orv3_common::rtu::Frame;

use crate::command::{Noise, Quirk};

const MOST_STRAY_BYTES: usize = 3;

/// The bytes that go on the line, or `None` if the reply is lost.
pub(super) fn disturb(quirks: &[Quirk], mut reply: Frame, random: &mut fastrand::Rng) -> Option<Vec<u8>> {
    let mut strikes = Vec::new();
    for quirk in quirks {
        if let Quirk::Noise(noise, percent) = *quirk
            && random.f64() * 100.0 < percent
        {
            strikes.push(noise);
        }
    }
    if strikes.contains(&Noise::Lost) {
        return None;
    }
    for (noise, word) in [(Noise::Zeros, 0), (Noise::Ones, 0xFFFF)] {
        if strikes.contains(&noise)
            && let Some(values) = reply.pdu.values()
        {
            let words = vec![word; values.iter().len()];
            reply.pdu = Pdu::read_reply(&words);
        }
    }
    let mut bytes = reply.encode().to_vec();
    if strikes.contains(&Noise::Corrupt) {
        let at = random.usize(..bytes.len());
        bytes[at] ^= 1 << random.u8(..8);
    }
    if strikes.contains(&Noise::Stray) {
        for _ in 0..random.usize(1..=MOST_STRAY_BYTES) {
            bytes.insert(0, random.u8(..));
        }
    }
    Some(bytes)
}
