//! The table itself: every entry of the classic ORV3 BBU map.

use core::ops::RangeInclusive;

use super::Encoding::{ChargeOverride, Choice, Flags, Number, Text};
use super::{Encoding, Origin, Quantity, Setting, flags};
use crate::modbus::Span;

const COUNT: Quantity = Quantity::new("", 0);
const PERCENT: Quantity = Quantity::new("%", 0).measured();
const MILLIVOLTS: Quantity = Quantity::new("V", 3).measured();
const MILLIAMPS: Quantity = Quantity::new("A", 3).measured();
const CENTIAMPS: Quantity = Quantity::new("A", 2).measured();
const SIGNED_CENTIAMPS: Quantity = Quantity::new("A", 2).signed();
const MILLIAMP_HOURS: Quantity = Quantity::new("Ah", 3).measured();
const WATTS: Quantity = Quantity::new("W", 0).measured();
const CELSIUS: Quantity = Quantity::new("°C", 0).signed().measured();
const DECIKELVIN: Quantity = Quantity::new("°C", 1).offset(-273.15).measured();
const RPM: Quantity = Quantity::new("rpm", 0).measured();
const SECONDS: Quantity = Quantity::new("s", 0);
const MINUTES: Quantity = Quantity::new("min", 0);
const HOURS: Quantity = Quantity::new("h", 0);
const DAYS: Quantity = Quantity::new("d", 0);
const ESTIMATE: Quantity = MINUTES.or(0xFFFF, "n/a");

const NO_YES: &[(u16, &str)] = &[(0, "no"), (1, "yes")];
const BAUD_RATES: &[(u16, &str)] = &[(1, "19200"), (2, "38400"), (3, "57600"), (4, "115200")];
const CONTROL_MODES: &[(u16, &str)] = &[(0, "normal"), (1, "forced-discharge"), (2, "forced-detach")];

const STATES: &[(u16, &str)] = &[
    (0, "sleep"),
    (1, "standby"),
    (2, "charge"),
    (3, "backup"),
    (4, "spent"),
    (5, "shave"),
    (6, "handover"),
    (7, "soh-test"),
    (8, "assist"),
    (9, "detached"),
    (10, "not-ready"),
    (11, "fault"),
];

const ANY_WORD: &[RangeInclusive<u32>] = &[0..=0xFFFF];
const ANY_LONG: &[RangeInclusive<u32>] = &[0..=u32::MAX];

/// Each column becomes a function of its own, so firmware links no names or prose.
macro_rules! registers {
    ($($address:literal + $count:literal $id:ident $name:literal,
       $encoding:expr, $origin:ident, $about:literal $(, $setting:expr)?;)*) => {
        /// An entry of the map.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Register {
            $(#[doc = $about] $id,)*
        }

        impl Register {
            /// Every entry, by address.
            pub const ALL: &'static [Self] = &[$(Self::$id,)*];

            /// The addresses that it covers.
            pub const fn span(self) -> Span {
                const SPANS: &[Span] = &[$(Span::new($address, $count),)*];
                SPANS[self as usize]
            }

            /// The name that rack monitors give it.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$id => $name,)* }
            }

            /// How its words are read.
            pub const fn encoding(self) -> Encoding {
                match self { $(Self::$id => $encoding,)* }
            }

            /// Who vouches for that encoding.
            pub const fn origin(self) -> Origin {
                match self { $(Self::$id => Origin::$origin,)* }
            }

            /// What it holds, in a sentence.
            pub const fn about(self) -> &'static str {
                match self { $(Self::$id => $about,)* }
            }

            /// What may be written to it. `None` if it is read-only.
            pub const fn setting(self) -> Option<Setting> {
                match self {
                    $($(Self::$id => Some(const { $setting }),)?)*
                    _ => None,
                }
            }
        }
    };
}

registers! {
    0+8 ManufactureName "Manufacture_Name", Text, Confirmed, "Who made the unit.";
    8+8 ManufactureModel "Manufacture_Model", Text, Confirmed, "Its model. Rack monitors probe the first word.";
    16+8 ManufactureDate "Manufacture_Date", Text, Confirmed, "When it was made.";
    24+8 PartNumber "Facebook_Part_Number", Text, Confirmed, "The customer's part number.";
    48+2 BuildRevision "Build_Revision", Text, Confirmed, "EVT, DVT or PVT.";
    52+4 HardwareRevision "HW_Revision", Text, Confirmed, "Hardware revision.";
    56+4 FirmwareRevision "FW_Revision", Text, Confirmed, "Firmware version.";
    60+4 WorkOrder "Workorder", Text, Confirmed, "Production work order.";
    64+16 Serial "MFR_Serial", Text, Confirmed, "Serial number.";
    80+1 FirstSohDelay "Random_Number_Of_SoH_Test", Number(HOURS), Confirmed,
        "Wait before the first SOH test, drawn in production.";

    104+1 BbuStatus "BBU_Status", Flags(flags::BbuStatus::NAMES), Confirmed, "What stops the unit now.";
    105+1 PermanentFailures "Permanent_Failures", Flags(flags::PermanentFailures::NAMES), Confirmed,
        "Faults that nothing clears.";
    106+1 ManufacturerAccess "Manufacturer_Access", Choice(STATES), Ours, "The firmware's state.";
    107+1 BbuMode "BBU_Mode", Flags(flags::BbuMode::NAMES), Confirmed,
        "What the unit is doing, and the overrides in force.";
    108+1 BatteryStatus "Battery_Status", Flags(flags::BatteryStatus::NAMES), Confirmed, "Smart Battery status word.";
    109+1 CellVoltage1 "Cell_Voltage1", Number(MILLIVOLTS), Ours, "Cell group 1.";
    110+1 CellVoltage2 "Cell_Voltage2", Number(MILLIVOLTS), Ours, "Cell group 2.";
    111+1 CellVoltage3 "Cell_Voltage3", Number(MILLIVOLTS), Ours, "Cell group 3.";
    112+1 CellVoltage4 "Cell_Voltage4", Number(MILLIVOLTS), Ours, "Cell group 4.";
    113+1 CellVoltage5 "Cell_Voltage5", Number(MILLIVOLTS), Ours, "Cell group 5.";
    114+1 CellVoltage6 "Cell_Voltage6", Number(MILLIVOLTS), Ours, "Cell group 6.";
    115+1 CellVoltage7 "Cell_Voltage7", Number(MILLIVOLTS), Ours, "Cell group 7.";
    116+1 CellVoltage8 "Cell_Voltage8", Number(MILLIVOLTS), Ours, "Cell group 8.";
    117+1 CellVoltage9 "Cell_Voltage9", Number(MILLIVOLTS), Ours, "Cell group 9.";
    118+1 CellVoltage10 "Cell_Voltage10", Number(MILLIVOLTS), Ours, "Cell group 10.";
    119+1 CellVoltage11 "Cell_Voltage11", Number(MILLIVOLTS), Ours, "Cell group 11.";
    121+1 SohCount "SOH_Count", Number(COUNT), Ours, "SOH tests completed.";
    122+1 CellTemperature1 "Temp1", Number(DECIKELVIN), Confirmed, "Pack sensor 1.";
    123+1 CellTemperature2 "Temp2", Number(DECIKELVIN), Confirmed, "Pack sensor 2.";
    124+1 CellTemperature3 "Temp3", Number(DECIKELVIN), Confirmed, "Pack sensor 3.";
    125+1 CellTemperature4 "Temp4", Number(DECIKELVIN), Confirmed, "Pack sensor 4.";
    126+1 RelativeCharge "Relative_State_Of_Charge", Number(PERCENT), Confirmed,
        "Charge, as a share of the full capacity.";
    127+1 AbsoluteCharge "Absolute_State_Of_Charge", Number(PERCENT), Confirmed,
        "Charge, as a share of the design capacity.";
    128+1 PackVoltage "Battery_Voltage", Number(MILLIVOLTS), Confirmed, "Pack voltage.";
    129+1 PackCurrent "Battery_Current", Number(SIGNED_CENTIAMPS.measured()), Ours, "Pack current, negative when discharging.";
    130+1 AverageCurrent "Average_Current", Number(SIGNED_CENTIAMPS.measured()), Ours, "Pack current, averaged over a minute.";
    131+1 RemainingCapacity "Remaining_Capacity", Number(MILLIAMP_HOURS), Confirmed, "Charge left.";
    132+1 FullCapacity "Full_Charge_Capacity", Number(MILLIAMP_HOURS), Confirmed,
        "Charge held when full, at 4.0 V per cell.";
    133+1 RunTimeToEmpty "Run_Time_To_Empty", Number(ESTIMATE), Ours, "Time left at the present current.";
    134+1 AverageTimeToEmpty "Average_Time_To_Empty", Number(ESTIMATE), Ours, "Time left at the average current.";
    135+1 CycleCount "Cycle_Count", Number(COUNT), Ours, "Charge delivered, in design capacities.";
    136+1 DesignCapacity "Design_Capacity", Number(MILLIAMP_HOURS), Ours, "Full capacity when new.";
    137+1 DesignVoltage "Design_Voltage", Number(MILLIVOLTS), Ours, "Nominal pack voltage.";
    138+1 AtRate "At_Rate", Number(SIGNED_CENTIAMPS), Ours,
        "A current for the next three registers to assume.",
        Setting::volatile(0, ANY_WORD);
    139+1 AtRateTimeToFull "At_Rate_Time_To_Full", Number(ESTIMATE), Ours, "Time to full at that current.";
    140+1 AtRateTimeToEmpty "At_Rate_Time_To_Empty", Number(ESTIMATE), Ours, "Time to empty at that current.";
    141+1 AtRateOk "At_Rate_OK", Choice(NO_YES), Ours, "Whether the pack can add that current for 10 s.";
    142+1 Soh "SOH", Number(PERCENT), Ours, "Full capacity, as a share of the design capacity.";
    143+1 MaxError "Max_Error", Number(PERCENT), Ours, "How far the state of charge may be off.";
    144+1 ChargingCurrent "Charging_Current", Number(MILLIAMPS), Ours, "The charger's measured current.";
    145+1 ChargingVoltage "Charging_Voltage", Number(MILLIVOLTS), Ours,
        "The charger's measured voltage; 0 while it is off.";
    146+1 DischargeCurrent "Discharge_Current", Number(CENTIAMPS), Ours, "Current into the busbar.";
    147+1 BusVoltage "Shelf_Busbar_Voltage", Number(MILLIVOLTS), Ours, "Busbar voltage.";
    148+1 InletTemperature "Inlet_Ambient_Temperature", Number(CELSIUS), Confirmed, "Air at the front.";
    149+1 OutletTemperature "Outlet_Ambient_Temperature", Number(CELSIUS), Ours, "Air at the rear.";
    150+1 ChargerTemperature "Charge_Buck_Temperature", Number(CELSIUS), Ours, "The charger's hot spot.";
    151+1 DischargerTemperature "Discharge_Buck_Temperature", Number(CELSIUS), Ours, "The discharger's hot spot.";
    152+1 FanSpeed "Fan_Speed", Number(RPM), Ours, "Fan speed.";
    153+1 StatusWord "BBU_Status_Word", Flags(flags::StatusWord::NAMES), Confirmed, "Which part has a fault.";
    154+1 BoostStatus "BBU_Status_Power_Boost", Flags(flags::BoostStatus::NAMES), Confirmed,
        "The discharger's faults.";
    155+1 BuckStatus "BBU_Status_Buck_Converter", Flags(flags::BuckStatus::NAMES), Confirmed,
        "The auxiliary supply's faults.";
    156+1 ChargerStatus "BBU_Status_Charger", Flags(flags::ChargerStatus::NAMES), Confirmed, "The charger's faults.";
    157+1 TemperatureStatus "BBU_Status_Temperature", Flags(flags::TemperatureStatus::NAMES), Confirmed,
        "What is too hot.";
    158+1 EndOfLife "End_of_Life_Status", Flags(flags::EndOfLife::NAMES), Confirmed, "Whether the pack is worn out.";
    159+1 OutputVoltage "BBU_Discharger_Output_Voltage_Inside_Oring", Number(MILLIVOLTS), Ours,
        "The discharger's output, before the ORing device.";
    160+1 CalculatedChargeCurrent "Variable_Charge_Calculated_Current", Number(MILLIAMPS), Ours,
        "The charge current that the unit would choose.";
    161+1 ServiceTime "BBU_Total_Service_Time", Number(DAYS), Ours, "Time spent awake.";
    162+1 SohFailure "SOH_Failure_Reason", Flags(flags::SohFailure::NAMES), Confirmed,
        "Why the last SOH test was abandoned.";
    163+1 InstalledUnits "Number_of_Installed_BBUs", Number(COUNT), Ours, "BBUs heard on CAN, this one included.";
    164+1 ModuleSignals "BBU_Module_Hardware_Signals", Flags(flags::ModuleSignals::NAMES), Ours,
        "Electrical levels: an asserted `_L` pin reads 0.";
    165+1 PackSignals "Battery_Pack_Hardware_Signals", Flags(flags::PackSignals::NAMES), Confirmed,
        "Signals between the pack and the power board.";
    166+1 LedStatus "LED_Status", Flags(flags::LedStatus::NAMES), Confirmed, "The front panel.";
    167+1 DischargeCount "Count_of_Discharge_Events", Number(COUNT), Ours, "Outages backed up.";
    168+1 SohBlockers "SOH_Not_Start_Reason", Flags(flags::SohBlockers::NAMES), Confirmed,
        "Why a due SOH test is waiting.";

    179+1 PackChargeFailure "Battery_Pack_Charge_Failure", Number(COUNT), Ours,
        "The bits of register 104 that forbid charging.";
    180+1 PackDischargeFailure "Battery_Pack_Discharge_Failure", Number(COUNT), Ours,
        "The bits of register 104 that forbid discharging.";
    181+1 PackPermanentFailure "Battery_Pack_Permanent_Failure", Number(COUNT), Ours, "Register 105 again.";
    182+1 PackFirmwareRevision "Battery_Pack_FW_Revision", Number(COUNT), Ours,
        "The pack controller's version: major × 256 + minor.";
    183+1 SpecificationInfo "Specification_Info", Number(COUNT), Ours, "Smart Battery version word.";
    184+1 PackDate "Manufacturer_Date", Number(COUNT), Ours,
        "When the pack was made: (year − 1980) × 512 + month × 32 + day.";
    185+1 PackSerial "Serial_Number", Number(COUNT), Ours, "The pack's serial number.";
    186+2 PackChemistry "Device_Chemistry", Text, Confirmed, "Cell chemistry.";
    188+4 PackData "Manufacturer_Data", Text, Confirmed, "Cell arrangement.";
    192+16 PackManufacturer "Manufacturer_Name", Text, Confirmed, "Who made the pack.";
    208+16 PackName "Device_Name", Text, Confirmed, "The pack's model.";

    288+1 BaudRate "Variable_Modbus_Baud_Rate", Choice(BAUD_RATES), Confirmed,
        "The line's speed, from the end of the reply.",
        Setting::volatile(1, &[1..=4]).confirmed(1..=4);
    289+1 MaxDischargeTime "Configurable_BBU_Maximum_Discharge_Time", Number(SECONDS), Confirmed,
        "The longest backup.",
        Setting::stored(90, &[1..=240]).confirmed(0..=240);
    290+1 SirenDelay "Configurable_Power_Loss_Siren_Timing", Number(SECONDS), Ours,
        "Time in backup before PLS_L is asserted.",
        Setting::stored(45, &[0..=300]);
    291+1 ChargeOverride "Variable_Charge_Override_Current", ChargeOverride, Ours,
        "A charge current in place of the calculated one.",
        Setting::volatile(0xFFFF, &[0..=5, 100..=5000, 0xFFFF..=0xFFFF]);
    292+1 LedOverride "LED_Override", Flags(flags::LedOverride::NAMES), Confirmed,
        "Blinks the fault LED, to find the unit.",
        Setting::volatile(0, &[0..=1]);
    293+1 FanOverride "Fan_Speed_Override", Number(PERCENT.or(0, "auto")), Ours,
        "The least fan duty. Cooling may still raise it.",
        Setting::volatile(0, &[0..=100]);
    294+1 RechargeThreshold "PCM_Recharge_Threshold_Override", Number(MILLIVOLTS.or(0, "auto")), Ours,
        "The cell voltage that starts a periodic charge, in place of 3.9 V.",
        Setting::stored(0, &[0..=0, 3600..=3980]);
    295+1 FirstSohDelayOverride "Override_Random_Number_Of_SOH_Test", Number(HOURS), Confirmed,
        "Moves the next SOH test to this long after the write.",
        Setting::stored(0, &[0..=2159]).confirmed(0..=2159);
    296+1 SohIntervalOverride "Override_Interval_Of_SOH_Test", Number(HOURS.or(0, "auto")), Ours,
        "Time between SOH tests, in place of 90 days.",
        Setting::stored(0, ANY_WORD);
    298+2 SohTimestamp "SOH_Timestamp", Number(SECONDS.or(0, "never")), Ours,
        "The wall clock at the last SOH result.";
    300+2 ChargeOverrideTimeout "Variable_Charge_Override_Timeout", Number(SECONDS.or(0, "never")), Ours,
        "How long a write to register 291 holds.",
        Setting::stored(0, ANY_LONG);
    302+2 WallClock "Wall_Clock_Time", Number(SECONDS), Confirmed,
        "Unix time. It counts on from the last write.",
        Setting::volatile(0, ANY_LONG);
    304+1 EolThreshold "EOL_Threshold_Override", Number(PERCENT.or(0, "auto")), Ours,
        "The SOH below which the pack is at its end of life.",
        Setting::stored(0, &[0..=100]);
    305+1 ForcedDischargeTime "Forced_Discharge_Time", Number(SECONDS), Ours,
        "How long a forced discharge lasts.",
        Setting::stored(60, &[1..=0xFFFF]);
    306+1 ControlMode "System_Control_Mode", Choice(CONTROL_MODES), Ours,
        "Forces a discharge, or forbids one.",
        Setting::volatile(0, &[0..=2]);
    307+1 PlannedUnits "BBU_Shelf_Configuration", Number(COUNT), Ours,
        "BBUs planned in the chain.",
        Setting::stored(6, &[1..=48]);
    308+1 DetachTimeout "Forced_Detached_Mode_Timeout", Number(MINUTES), Ours,
        "How long a forced detach lasts.",
        Setting::stored(30, &[1..=0xFFFF]);
    310+1 PsuPower "PSU_Shelf_Output_Power", Number(WATTS), Ours,
        "The PSUs' output, as the rack monitor tells it.",
        Setting::volatile(0xFFFF, ANY_WORD);
    311+1 PsuAcOk "PSU_AC_OK", Choice(NO_YES), Ours,
        "Whether the PSUs have AC, as the rack monitor tells it. Writing 0 ends a forced discharge.",
        Setting::volatile(1, &[0..=1]);
    312+1 ChargeDelay "Charge_Delay_Time", Number(SECONDS), Ours,
        "Wait between a discharge and its recharge.",
        Setting::stored(60, ANY_WORD);
    313+1 ClearFault "BBU_Clear_Fault", Flags(flags::ClearFault::NAMES), Confirmed,
        "Clears latched faults that are not permanent. Reads 0.",
        Setting::volatile(0, &[0..=1]);
}
