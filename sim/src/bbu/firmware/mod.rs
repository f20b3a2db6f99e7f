//! A module's microcontroller: the firmware's logic in this process, or its cross-compiled image in QEMU.

mod emulated;
mod hosted;
mod qemu;

use bbu_fw::{Fault, Inputs, Outputs, State};
use orv3_common::can::Frame;
use orv3_common::modbus::Pdu;
use orv3_common::rtu::Baud;
use orv3_common::time::Instant;

pub use emulated::Budgets;
pub(crate) use emulated::Emulated;
pub(crate) use hosted::{Hosted, factory_flash, small_image};
pub use hosted::{platform, signing_key};

#[derive(Debug)]
pub(crate) enum Firmware {
    Hosted(Box<Hosted>),
    Emulated(Box<Emulated>),
}

/// Passes each call on to whichever it is.
macro_rules! either {
    ($($(#[$doc:meta])* fn $name:ident(&$($mutable:ident)?; $($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {
        impl Firmware {$(
            $(#[$doc])*
            pub(crate) fn $name(self: &$($mutable)? Self, $($argument: $type),*) $(-> $result)? {
                match self {
                    Self::Hosted(firmware) => firmware.$name($($argument),*),
                    Self::Emulated(firmware) => firmware.$name($($argument),*),
                }
            }
        )*}
    };
}

either! {
    fn step(&mut; inputs: &Inputs, now: Instant);
    fn restart(&mut; now: Instant);
    fn outputs(&;) -> &Outputs;
    fn state(&;) -> State;
    /// See [`bbu_fw::link::pack_faults`].
    fn fault_bits(&;) -> u64;
    fn break_memory(&mut; broken: bool);
    /// With no line in between. `None` if it is restarting.
    fn serve(&mut; request: &Pdu) -> Option<Pdu>;
    fn receive_can(&mut; frame: &Frame, now: Instant);
    fn transmit_can(&mut; now: Instant) -> Option<Frame>;
    /// The UART keeps the line's time, which need not be the rack's.
    fn uart_receive(&mut; byte: u8, now: Instant);
    fn uart_poll(&mut; now: Instant) -> Option<Vec<u8>>;
    fn uart_deadline(&;) -> Instant;
    fn uart_baud(&;) -> Baud;
}

impl Firmware {
    pub(crate) fn faults(&self) -> impl Iterator<Item = Fault> + use<> {
        bbu_fw::link::unpack_faults(self.fault_bits())
    }
}
