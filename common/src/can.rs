//! The frames that BBUs and shelf controllers exchange over CAN.
//!
//! Vendors' layout is not public, so this one is ours. It keeps the one known
//! fact: bit 4 of byte 0 is the SOH flag (ORV3 4.6).
//!
//! ```text
//! identifier   10 9 8 7 6   5  4  3   2  1  0
//!              message      R2 R1 R0  D2 D1 D0 (7 for the controller)
//! ```
//!
//! The identifier names the sender, so no two units collide in arbitration and
//! a bridge can forward by origin. Signals are little-endian.

use crate::address::{BbuAddress, RackAddress, Slot};
use crate::time::Micros;
use crate::units::{Milliamps, Millivolts};

/// The last byte of every frame, so that another vendor's is not taken for a siren or a vote.
pub const SIGNATURE: u8 = 0xB3;
/// The same of a PSU shelf's frame. It differs, so that no older controller takes the sender for a battery shelf.
const PSU_SHELF_SIGNATURE: u8 = 0xB4;
const CONTROLLER_NODE: u8 = 7;

/// A classic CAN data frame with an 11-bit identifier and eight bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame {
    /// The identifier.
    pub id: u16,
    /// The data.
    pub data: [u8; 8],
}

impl Frame {
    /// The shelf that this frame comes from, if it has our layout.
    pub fn rack(&self) -> Option<RackAddress> {
        if self.data[7] != SIGNATURE {
            return None;
        }
        RackAddress::new((self.id >> 3 & 7) as u8)
    }
}

/// A BBU, or by its [`RackAddress`] a shelf's controller.
pub trait Sender: Copy {
    /// The last byte of its frames.
    const SIGNATURE: u8 = SIGNATURE;

    /// The low six bits of its identifiers.
    fn node(self) -> u8;
    /// The sender of this frame, if it is of this kind.
    fn of(frame: &Frame) -> Option<Self>;
}

impl Sender for BbuAddress {
    fn node(self) -> u8 {
        self.rack.get() << 3 | self.slot.get()
    }

    fn of(frame: &Frame) -> Option<Self> {
        let rack = frame.rack()?;
        let slot = Slot::new((frame.id & 7) as u8)?;
        Some(rack.bbu(slot))
    }
}

impl Sender for RackAddress {
    fn node(self) -> u8 {
        self.get() << 3 | CONTROLLER_NODE
    }

    fn of(frame: &Frame) -> Option<Self> {
        if frame.id & 7 != CONTROLLER_NODE.into() {
            return None;
        }
        frame.rack()
    }
}

/// The controller of a PSU shelf. A battery shelf may have the same rack address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PsuShelf(pub RackAddress);

impl Sender for PsuShelf {
    const SIGNATURE: u8 = PSU_SHELF_SIGNATURE;

    fn node(self) -> u8 {
        self.0.node()
    }

    fn of(frame: &Frame) -> Option<Self> {
        if frame.data[7] != PSU_SHELF_SIGNATURE || frame.id & 7 != CONTROLLER_NODE.into() {
            return None;
        }
        RackAddress::new((frame.id >> 3 & 7) as u8).map(Self)
    }
}

/// One row of the CAN table.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Message {
    /// Its name.
    pub name: &'static str,
    /// The top five bits of its identifier. Lower wins arbitration.
    pub number: u8,
    /// Its fields.
    pub signals: &'static [Signal],
}

impl Message {
    /// The identifier under which `sender` sends this message.
    pub fn id(&self, sender: impl Sender) -> u16 {
        u16::from(self.number) << 6 | u16::from(sender.node())
    }
}

/// One field of a message.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Signal {
    /// Its name.
    pub name: &'static str,
    /// Its lowest bit, counted from bit 0 of byte 0.
    pub start: u8,
    /// Its width.
    pub bits: u8,
    /// Its unit, or nothing.
    pub unit: &'static str,
    /// What it means.
    pub about: &'static str,
}

/// Declares a message once, for both its struct and its row in the table.
macro_rules! message {
    ($(#[$doc:meta])* $name:ident = $number:literal from $sender:ty {
        $($field:ident: $type:ty = $start:literal + $bits:literal, $unit:literal, $about:literal;)*
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct $name {
            $(#[doc = $about] pub $field: $type,)*
        }

        impl $name {
            /// This message's row in the table.
            pub const MESSAGE: Message = Message {
                name: stringify!($name),
                number: $number,
                signals: &[$(Signal {
                    name: stringify!($field),
                    start: $start,
                    bits: $bits,
                    unit: $unit,
                    about: $about,
                },)*],
            };

            /// The frame that `sender` sends. A value too large for its field saturates.
            pub fn encode(&self, sender: $sender) -> Frame {
                let data = u64::from(<$sender as Sender>::SIGNATURE) << 56
                    $(| u64::from(self.$field).min((1 << $bits) - 1) << $start)*;
                Frame { id: Self::MESSAGE.id(sender), data: data.to_le_bytes() }
            }

            /// The sender and its message, or `None` for any other frame.
            pub fn decode(frame: &Frame) -> Option<($sender, Self)> {
                let sender = <$sender>::of(frame)?;
                if frame.id != Self::MESSAGE.id(sender) {
                    return None;
                }
                let data = u64::from_le_bytes(frame.data);
                let message = Self {
                    $($field: FromBits::from_bits(data >> $start & ((1 << $bits) - 1)),)*
                };
                Some((sender, message))
            }
        }
    };
}

trait FromBits {
    fn from_bits(bits: u64) -> Self;
}

impl FromBits for bool {
    fn from_bits(bits: u64) -> Self {
        bits != 0
    }
}

impl FromBits for u8 {
    fn from_bits(bits: u64) -> Self {
        bits as u8
    }
}

impl FromBits for u32 {
    fn from_bits(bits: u64) -> Self {
        bits as u32
    }
}

impl FromBits for u16 {
    fn from_bits(bits: u64) -> Self {
        bits as u16
    }
}

message! {
    /// What every awake BBU says of itself: on each change, and once per [`STATUS_PERIOD`].
    Status = 8 from BbuAddress {
        ready: bool = 0 + 1, "", "The unit can give a whole backup now, or the rest of this one.";
        discharging: bool = 1 + 1, "", "The discharger is on, for any reason.";
        charging: bool = 2 + 1, "", "The charger is on.";
        siren: bool = 3 + 1, "", "The unit asserts PLS_L.";
        soh_test: bool = 4 + 1, "", "The unit is discharging for its SOH test.";
        faulted: bool = 5 + 1, "", "A fault stops the charger or the discharger.";
        end_of_life: bool = 6 + 1, "", "The pack is worn out.";
        updating: bool = 7 + 1, "", "The unit's firmware is being replaced.";
        standby: bool = 8 + 1, "", "The unit is idle, or only standing by for another's SOH test.";
        charged: bool = 9 + 1, "", "The cells are above the recharge threshold, and no charge is owed.";
        backup: bool = 10 + 1, "", "The unit is backing up an outage.";
        shave_order: bool = 11 + 1, "", "The unit was told to force a discharge. The others follow.";
        handover: bool = 12 + 1, "", "The unit has ended a forced discharge. The others follow.";
        stop_vote: bool = 13 + 1, "", "The unit votes to end the backup.";
        time_up: bool = 14 + 1, "", "The vote is because the backup time has run out, not because AC is back.";
        normal_output: bool = 15 + 1, "", "The unit backs up at 48 V, not 51 V. The others follow.";
        charge: u8 = 16 + 7, "%", "Relative state of charge; 127 when unknown.";
        running_out: bool = 23 + 1, "", "The unit would not last for the warning that the siren promises.";
        soh_ticket: u16 = 24 + 16, "", "The unit's place in the SOH queue: lowest first, 0 when not queued.";
        bus: u8 = 40 + 6, "", "The bus, in steps of 0.2 V from 42 V. A raw 0 means that the unit gives no measurements.";
        current: u8 = 46 + 6, "", "The output current, in steps of 2 A.";
        trouble: u8 = 52 + 4, "", "Why a unit that still discharges is not ready, from 1 to 8; or a wire that it cannot trust, from 13 to 15.";
    }
}

const BUS_ORIGIN: i32 = 42_000;
const BUS_STEP: i32 = 200;
const CURRENT_STEP: i32 = 2000;
const LARGEST_MEASUREMENT: i32 = 63;

impl Status {
    /// Fills in the bus voltage and the output current, each to the nearest step within its range.
    pub fn set_measurements(&mut self, bus: Millivolts, current: Milliamps) {
        let bus_steps = bus.0.saturating_sub(BUS_ORIGIN - BUS_STEP / 2) / BUS_STEP;
        let current_steps = current.0.saturating_add(CURRENT_STEP / 2) / CURRENT_STEP;
        self.bus = bus_steps.clamp(1, LARGEST_MEASUREMENT) as u8;
        self.current = current_steps.clamp(0, LARGEST_MEASUREMENT) as u8;
    }

    /// The bus voltage and the output current. `None` from a firmware that sends neither.
    pub fn measurements(&self) -> Option<(Millivolts, Milliamps)> {
        let bus = Millivolts(BUS_ORIGIN + BUS_STEP * i32::from(self.bus));
        let current = Milliamps(CURRENT_STEP * i32::from(self.current));
        (self.bus != 0).then_some((bus, current))
    }
}

/// The values of [`Status::trouble`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Trouble {
    /// The weakest group of cells holds too little.
    LowCharge = 1,
    /// The cells are below their working range.
    Cold = 2,
    /// The cells would reach their limit before the backup ends.
    Hot = 3,
    /// A group of cells loses charge, or is far from the others.
    Leaking = 4,
    /// The pack cannot be recharged.
    CannotCharge = 5,
    /// A sensor is missing, or disagrees with the others.
    Sensor = 6,
    /// The memory, which may hold a permanent fault, has failed.
    Memory = 7,
    /// The discharger, the fan or the auxiliary supply falls short.
    Weak = 8,
    /// SOH_L is stuck or open.
    SohLine = 13,
    /// A SYNC line is stuck, open or noisy.
    SyncLine = 14,
    /// BBU_ISHARE does not show the units' current.
    ShareBus = 15,
}

impl Trouble {
    /// `None` for no trouble, and for a code that only a newer firmware knows.
    pub const fn from_code(code: u8) -> Option<Self> {
        Some(match code {
            1 => Self::LowCharge,
            2 => Self::Cold,
            3 => Self::Hot,
            4 => Self::Leaking,
            5 => Self::CannotCharge,
            6 => Self::Sensor,
            7 => Self::Memory,
            8 => Self::Weak,
            13 => Self::SohLine,
            14 => Self::SyncLine,
            15 => Self::ShareBus,
            _ => return None,
        })
    }

    /// A unit with a bad wire still gives a whole backup, and stays ready.
    pub const fn is_a_wire(self) -> bool {
        matches!(self, Self::SohLine | Self::SyncLine | Self::ShareBus)
    }
}

message! {
    /// What a controller says of its own shelf, on the chain only, and as often as a BBU does.
    Heartbeat = 9 from RackAddress {
        siren: bool = 0 + 1, "", "A BBU of this shelf signals power loss.";
        redundancy_lost: bool = 1 + 1, "", "A planned BBU of this shelf could not give a whole backup.";
        outage: bool = 2 + 1, "", "The shelf is in an outage.";
        updating: bool = 3 + 1, "", "A BBU's firmware is being replaced.";
        soh_test: bool = 4 + 1, "", "A BBU is in its SOH test.";
        discharging: bool = 5 + 1, "", "The shelf carries the rack, in an outage or a forced discharge.";
        load_source: u8 = 6 + 2, "", "The load is 0 measured, 1 reported by the rack monitor, or 2 the design load.";
        ready: u8 = 8 + 3, "", "BBUs that can back up the rack; 7 when unknown.";
        starting: bool = 11 + 1, "", "The controller has just started, and may not have missed a BBU yet.";
        is_predicted: bool = 12 + 1, "", "The energy is by the prediction of every ready BBU, and no estimate of the controller.";
        load: u16 = 16 + 16, "W", "This shelf's share of the rack's load.";
        energy: u16 = 32 + 12, "kJ", "What the weakest ready BBU can still deliver at its share of the load; 4095 when unknown.";
        time_limit: u16 = 44 + 9, "s", "What is left of the shortest maximum discharge time; 511 when unknown.";
    }
}

message! {
    /// What the controller of a PSU shelf says of it, on the chain, and as often as a BBU does.
    Supply = 10 from PsuShelf {
        supplying: u8 = 0 + 3, "", "PSUs that have mains, and no failure.";
        without_mains: u8 = 3 + 3, "", "PSUs that have no mains.";
        failed: u8 = 6 + 3, "", "PSUs that have mains, and a failure.";
        unknown: u8 = 9 + 3, "", "PSUs that are planned or present, but give no recent state.";
        has_output: bool = 12 + 1, "", "Every PSU is known, and has told its power.";
        output: u32 = 16 + 20, "W", "The power into the busbar, if it is known.";
    }
}

/// How often a BBU repeats an unchanged [`Status`].
pub const STATUS_PERIOD: Micros = Micros::from_millis(250);
/// A BBU that has sent no [`Status`] for this long is gone.
pub const STATUS_TIMEOUT: Micros = Micros::from_millis(900);

#[cfg(test)]
mod tests {
    use super::*;

    fn sender() -> BbuAddress {
        BbuAddress::from_modbus(0x63).unwrap()
    }

    #[test]
    fn the_soh_flag_is_bit_4_of_byte_0() {
        let frame = Status { soh_test: true, ..Status::default() }.encode(sender());
        assert_eq!(frame.data, [0x10, 0, 0, 0, 0, 0, 0, 0xB3]);
    }

    #[test]
    fn a_status_names_its_sender_and_survives_the_trip() {
        let status = Status { ready: true, siren: true, charge: 87, ..Status::default() };
        let frame = status.encode(sender());
        assert_eq!(frame, Frame { id: 0x223, data: [0x09, 0, 87, 0, 0, 0, 0, 0xB3] });
        assert_eq!(Status::decode(&frame), Some((sender(), status)));
    }

    #[test]
    fn other_identifiers_are_not_a_status() {
        for id in [0x000, 0x206, 0x263, 0xA23] {
            assert_eq!(Status::decode(&Frame { id, data: [SIGNATURE; 8] }), None, "{id:#x}");
        }
    }

    #[test]
    fn another_vendors_frame_is_not_a_status() {
        assert_eq!(Status::decode(&Frame { id: 0x223, data: [0xFF; 8] }), None);
    }

    #[test]
    fn a_heartbeat_comes_from_the_place_after_the_last_slot() {
        let heartbeat = Heartbeat { siren: true, load: 15_000, ..Heartbeat::default() };
        let frame = heartbeat.encode(sender().rack);
        assert_eq!(frame, Frame { id: 0x267, data: [1, 0, 0x98, 0x3A, 0, 0, 0, 0xB3] });
        assert_eq!(Heartbeat::decode(&frame), Some((sender().rack, heartbeat)));
    }

    #[test]
    fn a_psu_shelf_is_not_taken_for_the_battery_shelf_at_its_address() {
        let supply = Supply { supplying: 6, has_output: true, output: 70_000, ..Supply::default() };
        let frame = supply.encode(PsuShelf(sender().rack));
        assert_eq!(frame, Frame { id: 0x2A7, data: [6, 0x10, 0x70, 0x11, 1, 0, 0, 0xB4] });
        assert_eq!(Supply::decode(&frame), Some((PsuShelf(sender().rack), supply)));
        assert_eq!(frame.rack(), None);
    }

    #[test]
    fn an_oversized_value_does_not_spill_into_its_neighbours() {
        let frame = Status { charge: 255, ..Status::default() }.encode(sender());
        assert_eq!(frame.data, [0, 0, 127, 0, 0, 0, 0, 0xB3]);
    }

    #[test]
    fn measurements_are_rounded_and_saturate_without_becoming_unknown() {
        let sent = |millivolts, milliamps| {
            let mut status = Status::default();
            status.set_measurements(Millivolts(millivolts), Milliamps(milliamps));
            let (bus, current) = Status::decode(&status.encode(sender())).unwrap().1.measurements().unwrap();
            (bus.0, current.0)
        };
        assert_eq!(sent(47_499, 999), (47_400, 0));
        assert_eq!(sent(47_500, 1000), (47_600, 2000));
        assert_eq!(sent(0, -5000), (42_200, 0));
        assert_eq!(sent(65_000, 131_000), (54_600, 126_000));
        assert_eq!(Status::default().measurements(), None);
    }

    #[test]
    fn no_signals_overlap() {
        for message in [Status::MESSAGE, Heartbeat::MESSAGE, Supply::MESSAGE] {
            let mut used = 0xFFu64 << 56;
            for signal in message.signals {
                let mask = ((1 << signal.bits) - 1) << signal.start;
                assert_eq!(used & mask, 0, "{}", signal.name);
                used |= mask;
            }
        }
    }
}
