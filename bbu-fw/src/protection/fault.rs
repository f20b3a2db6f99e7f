//! Every fault that a unit of either generation can have, and sets of them.

macro_rules! faults {
    ($($number:literal $fault:ident, $about:literal;)*) => {
        /// Something that is wrong with the unit. Its number is stored, and never reused.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Fault {
            $(#[doc = $about] $fault = $number,)*
        }

        impl Fault {
            const ALL: &'static [Self] = &[$(Self::$fault,)*];

            /// What is wrong, in a few words.
            pub const fn about(self) -> &'static str {
                match self { $(Self::$fault => $about,)* }
            }
        }
    };
}

// Number, name and meaning. Active faults are listed and logged in this order.
faults! {
    1 CellOverVoltage, "a cell was overcharged";
    2 CellUnderVoltage, "a cell was over-discharged";
    3 CellOverTemperature, "a cell overheated";
    4 ChargeFet, "the pack charges with the charger off";
    5 DischargeFet, "the pack discharges with the discharger off";
    6 ChargeFuse, "the charge fuse is blown";
    7 DischargeFuse, "the discharge fuse is blown";
    8 ChargeTimeout, "a charge did not finish";
    9 Balancing, "the cells stay more than 1 % apart";
    10 Fan, "the fan has stopped";
    11 CellHigh, "a cell is too high to charge";
    12 PackHigh, "the pack is above the charger's voltage";
    13 CellEmpty, "a cell is empty";
    14 PackEmpty, "the pack is empty";
    15 CellHot, "the cells are too hot";
    16 DischargerHot, "the discharger is too hot";
    17 ChargerHot, "the charger is too hot";
    18 InletHot, "the inlet air is too hot";
    19 OutletHot, "the outlet air is too hot";
    20 BusHigh, "the bus is above the charger's range";
    21 Overload, "the load is over 120 %";
    22 HeavyOverload, "the load is over 135 %";
    23 OverCurrent, "the load is over 160 %";
    24 ShortCircuit, "the output is shorted";
    25 PackOverCurrent, "the pack's current is too high";
    26 ChargeOverCurrent, "the charger's current is too high";
    27 OutputHigh, "the discharger's output is too high";
    28 OutputLow, "the discharger gives no output";
    29 BusSense, "the bus voltage reading is implausible";
    30 AuxiliaryHigh, "the auxiliary supply is too high";
    31 CellMonitor, "the cells' readings are missing or implausible";
    32 ThermalSensor, "a temperature or the fan's speed is missing or implausible";
    33 Memory, "the non-volatile memory has failed";
    34 CanSilent, "no other BBU is heard on CAN";
    37 BusMismatch, "the bus voltage reading disagrees with the other units'";
    38 FalseStarts, "the bus reading falls when no other unit's does";
    39 CurrentMismatch, "the pack's current and the output's disagree";
    40 VoltageMismatch, "the cells' readings do not add up to the pack's";
    41 ThermalMismatch, "the pack's temperature sensors disagree";
    42 BoardMismatch, "the board's temperatures disagree with the resting pack's";
    43 CellImbalance, "a cell is too far from the others to be balanced";
    44 Leak, "a cell loses its charge at rest";
    45 ChargerWeak, "the charger gives too little current";
    46 DischargerWeak, "the discharger gives far less than is asked of it";
    47 SelfTest, "the discharger's self-test found its output wrong";
    48 OverSetPoint, "the discharger holds the bus above its set point";
    49 FanSlow, "the fan is far slower than it is driven";
    50 AuxiliaryLow, "the auxiliary supply is too low";
    51 SyncLine, "a SYNC line is stuck, open or noisy";
    52 SohLine, "the SOH line disagrees with what the units say";
    53 ShareBus, "the share bus does not show the units' current";
    54 PackProfile, "the cells do not fit the pack profile";

    // Only the V2 table has rules for these.
    35 CellWarm, "the cells are too warm to charge";
    36 CellFailing, "a cell has fallen far below the others";
}
/// A set of faults. The bit numbers are part of the stored format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct FaultSet(pub(crate) u64);

impl FaultSet {
    pub(crate) const fn contains(self, fault: Fault) -> bool {
        self.0 >> fault as u8 & 1 == 1
    }

    pub(crate) const fn set(&mut self, fault: Fault, member: bool) {
        let bit = 1 << fault as u8;
        if member {
            self.0 |= bit;
        } else {
            self.0 &= !bit;
        }
    }

    pub(crate) const fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(super) const fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = Fault> {
        // The set is empty in almost every step, and then the search is skipped.
        let candidates = if self.is_empty() { &[] } else { Fault::ALL };
        candidates.iter().copied().filter(move |&fault| self.contains(fault))
    }
}
