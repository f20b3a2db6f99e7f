//! Modbus requests and replies, apart from the line that carries them.

use core::ops::Range;

/// Function 0x03.
pub const READ_REGISTERS: u8 = 0x03;
/// Function 0x06.
pub const WRITE_REGISTER: u8 = 0x06;
/// Function 0x10.
pub const WRITE_REGISTERS: u8 = 0x10;
/// Function 0x14.
pub const READ_FILE_RECORD: u8 = 0x14;
/// Set in the function code of an exception reply.
pub const EXCEPTION_FLAG: u8 = 0x80;

/// The most registers that one read can return.
pub const MAX_READ: u16 = 125;
/// The most registers that one write can carry.
pub const MAX_WRITE: u16 = 123;
/// The longest function code and data.
pub const MAX_PDU: usize = 253;

/// The code in an exception reply. A device may use codes that have no name here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("exception {:02X} ({})", .0, self.meaning())]
pub struct Exception(pub u8);

impl Exception {
    /// 01: the function is not served.
    pub const ILLEGAL_FUNCTION: Self = Self(0x01);
    /// 02: the register does not exist, or cannot be written.
    pub const ILLEGAL_ADDRESS: Self = Self(0x02);
    /// 03: a value or a length is out of range.
    pub const ILLEGAL_VALUE: Self = Self(0x03);
    /// 04: the device could not do it.
    pub const DEVICE_FAILURE: Self = Self(0x04);
    /// 06: not now.
    pub const BUSY: Self = Self(0x06);
    /// 0A: the address is not behind this gateway.
    pub const NO_PATH: Self = Self(0x0A);
    /// 0B: the device behind the gateway did not answer.
    pub const NO_RESPONSE: Self = Self(0x0B);

    const fn meaning(self) -> &'static str {
        match self {
            Self::ILLEGAL_FUNCTION => "illegal function",
            Self::ILLEGAL_ADDRESS => "illegal data address",
            Self::ILLEGAL_VALUE => "illegal data value",
            Self::DEVICE_FAILURE => "device failure",
            Self::BUSY => "device busy",
            Self::NO_PATH => "gateway path unavailable",
            Self::NO_RESPONSE => "target failed to respond",
            _ => "unnamed",
        }
    }
}

/// Consecutive registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Span {
    /// The first register's address.
    pub first: u16,
    /// How many registers.
    pub count: u16,
}

impl Span {
    /// `count` registers from `first`.
    pub const fn new(first: u16, count: u16) -> Self {
        Self { first, count }
    }

    /// The addresses, as indices.
    pub const fn range(self) -> Range<usize> {
        self.first as usize..self.first as usize + self.count as usize
    }

    /// The addresses, in order.
    pub fn addresses(self) -> impl Iterator<Item = u16> + Clone {
        (self.first..=u16::MAX).take(self.count.into())
    }

    /// Whether `address` is one of them.
    pub const fn contains(self, address: u16) -> bool {
        address >= self.first && address - self.first < self.count
    }

    /// Whether the two share a register.
    pub const fn overlaps(self, other: Self) -> bool {
        self.range().start < other.range().end && other.range().start < self.range().end
    }

    fn checked(self, max_count: u16) -> Result<Self, Exception> {
        if !(1..=max_count).contains(&self.count) {
            Err(Exception::ILLEGAL_VALUE)
        } else if self.range().end > 0x1_0000 {
            Err(Exception::ILLEGAL_ADDRESS)
        } else {
            Ok(self)
        }
    }
}

/// Register values as they travel: two bytes each, high byte first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Words<'a>(&'a [[u8; 2]]);

impl<'a> Words<'a> {
    fn new(bytes: &'a [u8]) -> Self {
        Self(bytes.as_chunks().0)
    }

    /// The values, in order.
    pub fn iter(self) -> impl ExactSizeIterator<Item = u16> + Clone + 'a {
        self.0.iter().copied().map(u16::from_be_bytes)
    }
}

/// A request, checked for form but not for meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request<'a> {
    /// Function 03.
    Read(Span),
    /// Function 06 or 0x10, with one value for each register.
    Write(Span, Words<'a>),
    /// Any other function, by its code.
    Other(u8),
}

/// A function code and its data: a frame without address and checksum.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pdu(heapless::Vec<u8, MAX_PDU>);

impl Pdu {
    /// `None` if `bytes` is empty or longer than [`MAX_PDU`].
    pub fn new(bytes: &[u8]) -> Option<Self> {
        if bytes.is_empty() {
            return None;
        }
        heapless::Vec::from_slice(bytes).ok().map(Self)
    }

    fn build(function: u8, fields: &[u16], values: Option<&[u16]>) -> Self {
        let mut bytes = heapless::Vec::new();
        // What does not fit is cut off, and `request` then refuses the result.
        let mut put = |part: &[u8]| {
            for &byte in part {
                bytes.push(byte).ok();
            }
        };
        put(&[function]);
        for field in fields {
            put(&field.to_be_bytes());
        }
        if let Some(values) = values {
            let byte_count = (values.len() * 2) as u8;
            put(&[byte_count]);
            for value in values {
                put(&value.to_be_bytes());
            }
        }
        Self(bytes)
    }

    /// A request to read.
    pub fn read(span: Span) -> Self {
        Self::build(READ_REGISTERS, &[span.first, span.count], None)
    }

    /// A request to write: function 06 for one value, 0x10 for more.
    pub fn write(first: u16, values: &[u16]) -> Self {
        match *values {
            [value] => Self::build(WRITE_REGISTER, &[first, value], None),
            _ => Self::write_many(first, values),
        }
    }

    /// A request to write with function 0x10.
    ///
    /// With no values, or more than [`MAX_WRITE`], [`Pdu::request`] refuses the result.
    pub fn write_many(first: u16, values: &[u16]) -> Self {
        Self::build(WRITE_REGISTERS, &[first, u16::try_from(values.len()).unwrap_or(u16::MAX)], Some(values))
    }

    /// The reply to a read of at most [`MAX_READ`] registers.
    pub fn read_reply(values: &[u16]) -> Self {
        Self::build(READ_REGISTERS, &[], Some(values))
    }

    /// The reply that acknowledges this write.
    pub fn acknowledgement(&self) -> Self {
        // Functions 06 and 0x10 both echo the function code and the first two words.
        Self(self.0.iter().copied().take(5).collect())
    }

    /// The reply that refuses this request.
    pub fn refusal(&self, exception: Exception) -> Self {
        Self([self.function() | EXCEPTION_FLAG, exception.0].into_iter().collect())
    }

    /// The function code.
    pub fn function(&self) -> u8 {
        self.0.first().copied().unwrap_or_default()
    }

    /// The function code and data.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Reads this as a request, or says how the protocol refuses it.
    pub fn request(&self) -> Result<Request<'_>, Exception> {
        let span = |a, b, c, d| Span::new(u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
        match *self.as_bytes() {
            [READ_REGISTERS, a, b, c, d] => span(a, b, c, d).checked(MAX_READ).map(Request::Read),
            [WRITE_REGISTER, a, b, ref value @ ..] if value.len() == 2 => {
                Ok(Request::Write(span(a, b, 0, 1), Words::new(value)))
            }
            [WRITE_REGISTERS, a, b, c, d, byte_count, ref values @ ..]
                if values.len() == usize::from(byte_count)
                    && values.len() == 2 * usize::from(span(a, b, c, d).count) =>
            {
                Ok(Request::Write(span(a, b, c, d).checked(MAX_WRITE)?, Words::new(values)))
            }
            [READ_REGISTERS | WRITE_REGISTER | WRITE_REGISTERS, ..] => Err(Exception::ILLEGAL_VALUE),
            _ => Ok(Request::Other(self.function())),
        }
    }

    /// The exception, if this is an exception reply.
    pub fn exception(&self) -> Option<Exception> {
        match *self.as_bytes() {
            [function, code] if function & EXCEPTION_FLAG != 0 => Some(Exception(code)),
            _ => None,
        }
    }

    /// The values, if this is the reply to a read.
    pub fn values(&self) -> Option<Words<'_>> {
        match self.as_bytes() {
            [READ_REGISTERS, byte_count, values @ ..]
                if values.len() == usize::from(*byte_count) && byte_count % 2 == 0 =>
            {
                Some(Words::new(values))
            }
            _ => None,
        }
    }

    /// Whether this can be the reply to `request`, as far as its shape tells.
    pub fn answers(&self, request: &Self) -> bool {
        if self.exception().is_some() {
            return self.function() == request.function() | EXCEPTION_FLAG;
        }
        match request.request() {
            Ok(Request::Read(span)) => {
                self.values().is_some_and(|values| values.iter().len() == usize::from(span.count))
            }
            Ok(Request::Write(..)) => *self == request.acknowledgement(),
            Ok(Request::Other(function)) => self.function() == function,
            Err(_) => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal_of(bytes: &[u8]) -> Option<u8> {
        Pdu::new(bytes).unwrap().request().err().map(|exception| exception.0)
    }

    #[test]
    fn requests_are_laid_out_as_the_protocol_says() {
        assert_eq!(Pdu::read(Span::new(0x6B, 3)).as_bytes(), [3, 0, 0x6B, 0, 3]);
        assert_eq!(Pdu::write(1, &[3]).as_bytes(), [6, 0, 1, 0, 3]);
        assert_eq!(Pdu::write(1, &[0x0A, 0x102]).as_bytes(), [0x10, 0, 1, 0, 2, 4, 0, 0x0A, 1, 2]);
        assert_eq!(Pdu::read_reply(&[0x22B, 0]).as_bytes(), [3, 4, 2, 0x2B, 0, 0]);
    }

    #[test]
    fn malformed_requests_get_the_protocols_exception() {
        assert_eq!(refusal_of(&[3, 0, 0, 0, 125]), None);
        assert_eq!(refusal_of(&[3, 0, 0, 0, 126]), Some(3));
        assert_eq!(refusal_of(&[3, 0, 0, 0, 0]), Some(3));
        assert_eq!(refusal_of(&[3, 0xFF, 0xFF, 0, 1]), None);
        assert_eq!(refusal_of(&[3, 0xFF, 0xFF, 0, 2]), Some(2));
        assert_eq!(refusal_of(&[3, 0, 0, 0]), Some(3));
        assert_eq!(refusal_of(&[6, 0, 0, 0]), Some(3));
        assert_eq!(refusal_of(&[0x10, 0, 0, 0, 2, 2, 0, 0]), Some(3));
        assert_eq!(refusal_of(&[0x10, 0, 0, 0x80, 1, 2, 0, 0]), Some(3));
        assert_eq!(refusal_of(&[0x10, 0, 0, 0, 0, 0]), Some(3));
        assert!(Pdu::write(0, &[0; 123]).request().is_ok());
        assert!(Pdu::write(0, &[0; 124]).request().is_err());
    }

    #[test]
    fn a_reply_must_fit_its_request() {
        let read = Pdu::read(Span::new(100, 2));
        assert!(Pdu::read_reply(&[1, 2]).answers(&read));
        assert!(!Pdu::read_reply(&[1]).answers(&read));
        assert!(read.refusal(Exception::BUSY).answers(&read));

        let write = Pdu::write(289, &[90]);
        assert!(write.acknowledgement().answers(&write));
        assert!(!Pdu::write(289, &[91]).answers(&write));
        assert!(!read.refusal(Exception::BUSY).answers(&write));
    }
}
