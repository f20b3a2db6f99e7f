//! This end of the link to the simulator, and the two I2C ports that it carries.

use bbu_fw::board::Bus;
use bbu_fw::link::{self, FromBoard, I2cFault, MAX_MESSAGE, ToBoard};
use embedded_hal::i2c::{ErrorKind, ErrorType, I2c, NoAcknowledgeSource, Operation};

use crate::peripherals::Uart;

pub fn open() {
    Uart::LINK.open(1_000_000);
}

pub fn send(message: &FromBoard<'_>) {
    Uart::LINK.send(link::encode(message, &mut [0; MAX_MESSAGE]));
}

pub fn receive(buffer: &mut [u8; MAX_MESSAGE]) -> Option<ToBoard<'_>> {
    let body = &mut buffer[..Uart::LINK.receive().into()];
    body.fill_with(|| Uart::LINK.receive());
    link::decode(body)
}

pub struct LinkedBus {
    pub pack_bus: bool,
}

impl ErrorType for LinkedBus {
    type Error = ErrorKind;
}

impl I2c for LinkedBus {
    fn transaction(&mut self, address: u8, operations: &mut [Operation<'_>]) -> Result<(), ErrorKind> {
        let (write, read): (&[u8], &mut [u8]) = match operations {
            [Operation::Write(write)] => (write, &mut []),
            [Operation::Read(read)] => (&[], read),
            [Operation::Write(write), Operation::Read(read)] => (write, read),
            _ => return Err(ErrorKind::Other),
        };
        send(&FromBoard::I2c { pack_bus: self.pack_bus, address, write, read: read.len() as u8 });
        match receive(&mut [0; MAX_MESSAGE]) {
            Some(ToBoard::I2c(Ok(bytes))) if bytes.len() == read.len() => read.copy_from_slice(bytes),
            Some(ToBoard::I2c(Err(I2cFault::NoAcknowledge))) => {
                return Err(ErrorKind::NoAcknowledge(NoAcknowledgeSource::Unknown));
            }
            _ => return Err(ErrorKind::Bus),
        }
        Ok(())
    }
}

impl Bus for LinkedBus {
    fn recover(&mut self) {
        send(&FromBoard::Recover { pack_bus: self.pack_bus });
    }
}
