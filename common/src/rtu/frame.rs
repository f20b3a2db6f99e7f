//! One RTU frame, and its checksum.

use crate::modbus::{MAX_PDU, Pdu};

const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);

/// An address and a PDU. The checksum exists only on the wire.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    /// The server that is asked, or that answers.
    pub address: u8,
    /// The request or reply.
    pub pdu: Pdu,
}

impl Frame {
    /// The bytes that address and checksum add to a PDU.
    pub const OVERHEAD: usize = 3;
    /// The longest frame on the wire.
    pub const MAX_LEN: usize = MAX_PDU + Self::OVERHEAD;

    /// Reads exactly one frame. `None` if its length or checksum is wrong.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        match bytes {
            [address, pdu @ .., _, _] if checksum_holds(bytes) => {
                Some(Self { address: *address, pdu: Pdu::new(pdu)? })
            }
            _ => None,
        }
    }

    /// The frame as it goes on the wire.
    pub fn encode(&self) -> heapless::Vec<u8, { Self::MAX_LEN }> {
        let mut bytes: heapless::Vec<u8, { Self::MAX_LEN }> =
            core::iter::once(self.address).chain(self.pdu.as_bytes().iter().copied()).collect();
        bytes.extend(CRC.checksum(&bytes).to_le_bytes());
        bytes
    }
}

pub(super) fn checksum_holds(bytes: &[u8]) -> bool {
    // Over a message and its own checksum, this CRC comes to zero.
    bytes.len() > Frame::OVERHEAD && CRC.checksum(bytes) == 0
}
