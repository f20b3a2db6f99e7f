//! The registers that hold flags.
//!
//! The quoted names are spelt as rack monitors print them, slips included, so
//! that one search finds a flag in both tools' output.

macro_rules! flag_registers {
    ($($(#[$doc:meta])* $name:ident { $($bit:literal $flag:ident $label:literal,)* })*) => {$(
        bitflags::bitflags! {
            $(#[$doc])*
            #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
            pub struct $name: u16 {
                $(#[doc = $label] const $flag = 1 << $bit;)*
            }
        }

        impl $name {
            pub(super) const NAMES: &'static [(u8, &'static str)] = &[$(($bit, $label),)*];
        }
    )*};
}

flag_registers! {
    /// Register 104: what stops the unit now.
    BbuStatus {
        0 CHARGE_FET_FAILURE "Charge_FET_Failure",
        1 CHARGE_FUSE_FAILURE "Charge_Fuse_Failure",
        2 DISCHARGE_FUSE_FAILURE "Discharge_Fuse_Failure",
        3 AFE_FAILURE "AFE_Failure",
        4 MICRO_FAILURE "Micro_Failure",
        5 CELL_BALANCING_FAILURE "Cell_Balancing_Failure",
        6 FAN_FAILURE "Fan_Failure",
        7 EOL "EOL",
        8 PACK_OVER_VOLTAGE "Pack_Over_Voltage",
        9 CELL_OVER_VOLTAGE "Cell_Over_Voltage",
        10 PACK_UNDER_VOLTAGE "Pack_Under_Voltage",
        11 CELL_UNDER_VOLTAGE "Cell_Under_Voltage",
        12 PACK_OVER_CURRENT "Pack_Over_Current",
        13 TEMPERATURE_FAILURE "Temperature_Failure",
        14 CHARGE_NOT_ALLOWED "Charge_Not_Allowed",
        15 DISCHARGE_NOT_ALLOWED "Discharge_Not_Allowed",
    }

    /// Register 105: faults that nothing clears.
    PermanentFailures {
        0 CELL_OVER_VOLTAGE "Cell_Over_Voltage",
        1 CELL_UNDER_VOLTAGE "Cell_Under_Voltage",
        2 CELL_OVER_TEMPERATURE "Cell_Over_Temperature",
        3 CELL_BALANCING_FAILURE "Cell_Balancing_Failure",
        4 CHARGE_FET_FAILURE "Charge_FET_Failure",
        5 DISCHARGE_FET_FAILURE "Discharge_FET_failure",
        6 AFE_FAILURE "AFE_Failure",
        7 FAN_FAILURE "Fan_Failure",
        8 FUSE_FAILURE "Fuse_Failure",
        9 MICRO_FAILURE "Micro_Failure",
        10 CHARGE_TIMEOUT "Charge_Timeout",
        11 OTHER_PERMANENT_FAULTS "Other_Permanent_Faults",
        12 TEMP_SENSOR_FAILURE "Temp_Sensor_Failure",
    }

    /// Register 107: what the unit is doing, and which overrides are in force.
    BbuMode {
        0 CHARGING "Charging",
        1 DISCHARGE "Discharge",
        2 CELL_BALANCING "Cell_Balancing",
        3 SOH_TEST "SoH_Test",
        4 SOH_TEST_OCV_RELAXATION_TIME "SoH_Test_OCV_Relaxation_Time",
        5 CANBUS_COMMUNICATION_FAILURE "CANBUS_Communication_Failure",
        6 SMBUS_COMMUNICATION_FAILURE "SMBUS_Communication_Failure",
        7 SOH_TEST_INTERVAL_OVERRIDE "SoH_Test_Interval_Override",
        8 SOH_OVERRIDE "SoH_Override",
        9 HW_RESET_PIN_ENABLE_DISABLE "HW_Reset_Pin_Enable_Disable",
        10 VARIABLE_CHARGER_MANUAL_OVERRIDE "Variable_Charger_Manual_Override",
        11 PCM_THRESHOLD_OVERRIDE_ENABLE "PCM_Threshold_Override_Enable",
        12 CC_CHARGE_TIMEOUT_DISABLE "CC_Charge_Timeout_Disable",
        13 SYSTEM_CONTROL_ENABLE "System_Control_Enable",
        14 EOL_THRESHOLD_OVERRIDE "EOL_Threshold_Override",
        15 VO_SEL_PIN_ENABLE_DISABLE "VO_SEL_Pin_Enable_Disable",
    }

    /// Register 108: the Smart Battery status word.
    BatteryStatus {
        4 FULLY_DISCHARGED "Fully_Discharged",
        5 FULLY_CHARGED "Fully_Charged",
        6 DISCHARGING "Discharging",
        7 INITIALIZED "Initialized",
        8 REMAINING_TIME_ALARM "Remaining_Time_Alarm",
        9 REMAINING_CAPACITY_ALARM "Remaing_Capacity_Alarm",
        11 TERMINATE_DISCHARGE_ALARM "Terminate_Discharge_Alarm",
        12 OVER_TEMPERATURE_ALARM "Over_Temerature_Alarm",
        14 TERMINATE_CHARGE_ALARM "Terminate_Charge_Alarm",
        15 OVER_CHARGE_ALARM "Over_Charge_Alarm",
    }

    /// Register 153: which part has a fault.
    StatusWord {
        0 TEMPERATURE_FAULT "Temperature_Fault",
        1 POWER_BOOST_CONVERTER_FAULT "Power_Boost_Converter_Fault",
        2 BUCK_CONVERTER_FAULT "Buck_Converter_Fault",
        3 CHARGER_CONVERTER_FAULT "Charger_Converter_Fault",
        4 FAN_FAULT "Fan_Fault",
        7 SECOND_SHELF_DETECTION "Second_Shelf_Detection",
    }

    /// Register 154: the discharger's faults.
    BoostStatus {
        0 POWER_BOOST_SCP1 "Power_Boost_SCP1",
        1 POWER_BOOST_OCP "Power_Boost_OCP",
        2 POWER_BOOST_OVP "Power_Boost_OVP",
        3 POWER_BOOST_SCP2 "Power_Boost_SCP2",
        4 POWER_BOOST_UVP "Power_Boost_UVP",
    }

    /// Register 155: the auxiliary supply's faults.
    BuckStatus {
        3 BUCK_OUTPUT_OVP "Buck_Output_OVP",
    }

    /// Register 156: the charger's faults.
    ChargerStatus {
        0 CHARGER_INPUT_OVP "Charger_Input_OVP",
        1 CHARGER_INPUT_UVP "Charger_Input_UVP",
        2 CHARGER_OUTPUT_OVP "Charger_Output_OVP",
        3 CHARGER_OUTPUT_OCP "Charger_Output_OCP",
        4 CHARGER_TIMEOUT "Charger_Timeout",
    }

    /// Register 157: what is too hot.
    TemperatureStatus {
        0 INPUT_AMBIENT_OTP "Input_Ambient_OTP",
        1 OUTPUT_AMBIENT_OTP "Output_Ambient_OTP",
        2 CHARGER_OTP "Charger_OTP",
        3 BUCK_CONVERTER_OTP "Buck_Converter_OTP",
        4 POWER_BOOST_OTP "Power_Boost_OTP",
        5 BATTERY_PACK_OTP "Battery_Pack_OTP",
    }

    /// Register 158.
    EndOfLife {
        0 BBU_EOL "BBU_EOL",
    }

    /// Register 162: why the last SOH test was abandoned.
    SohFailure {
        7 OTHERS "Others",
        8 BBU_BACKUP "BBU_Backup",
        9 CAN_FAILURE "CAN_Failure",
        10 BBU_VOLTAGE_3900MV_PER_CELL "BBU_Voltage_3900mV_Per_Cell",
        11 BBU_IN_BOOTLOADER_MODE "BBU_In_Bootloader_Mode",
        12 BBU_EOL "BBU_EOL",
        13 BBU_NOT_INSTALLED "BBU_Not_Installed",
        14 BBU_FAILURE "BBU_Failure",
        15 DISCHARGE_POWER_LESS_THAN_500W "Discharge_Power_Less_Than_500W",
    }

    /// Register 164: the electrical level of each of the connector's pins.
    ModuleSignals {
        1 RS485_ADDR0 "RS485_Addr0",
        2 RS485_ADDR1 "RS485_Addr1",
        3 RS485_ADDR2 "RS485_Addr2",
        4 A0 "A0",
        5 A1 "A1",
        6 A2 "A2",
        7 SYNC_START_L "SYNC_START_L",
        8 PLS_L "PLS_L",
        9 VOUT_SEL "VOUT_SEL",
        10 BKP_RED_L "BKP_RED_L",
        11 SOH_L "SOH_L",
        12 BBU_RESET "BBU_Reset",
        13 BBU_ALERT_L "BBU_ALERT_L",
        14 PSKILL "PSKILL",
        15 SYNC_STOP_L "SYNC_STOP_L",
    }

    /// Register 165: signals between the pack and the power board.
    PackSignals {
        0 BMS_STOP_DISCHARGE "BMS_Stop_Discharge",
        1 BMS_CHARGE_ENABLE "BMS_Charge_Enable",
        2 BMS_SOH "BMS_SoH",
        4 BMS_FAIL "BMS_Fail",
        5 PSU_FAULT_L "PSU_Fault_L",
        7 BMS_NOT_INSERT "BMS_Not_Insert",
        10 RTCSMC "RTCSMC",
        11 RTCSMD "RTCSMD",
        12 GG_SMC "GG_SMC",
        13 GG_SMD "GG_SMD",
        14 PF_FLAG "PF_Flag",
        15 SYS_PRES "SYS_PRES",
    }

    /// Register 166: the front panel.
    LedStatus {
        0 POWER_GOOD_LED_ON "Power_Good_LED_On",
        1 POWER_GOOD_LED_BLINK "Power_Good_LED_Blink",
        2 LOWV_LED_ON "LOWV_LED_On",
        3 LOWV_LED_BLINK "LOWV_LED_Blink",
        4 EOL_LED_ON "EOL_LED_On",
        5 EOL_LED_BLINK "EOL_LED_Blink",
        6 FAULT_LOC_LED_ON "FAULT_LOC_LED_On",
        7 FAULT_LOC_LED_BLINK "FAULT_LOC_LED_Blink",
    }

    /// Register 168: why a due SOH test is waiting.
    SohBlockers {
        8 OTHER "Other",
        9 CAN_FAILURE "CAN_Failure",
        10 BBU_VOLTAGE_3900MV_PER_CELL "BBU_Voltage_3900mV_Per_Cell",
        11 BBU_IN_BOOTLOADER_MODE "BBU_In_Bootloader_Mode",
        12 BBU_EOL "BBU_EOL",
        13 BBU_NOT_INSTALLED "BBU_Not_Installed",
        14 BBU_FAILURE "BBU_Failure",
        15 DISCHARGE_POWER_LESS_THAN_500W "Discharge_Power_Less_Than_500W",
    }

    /// Register 292.
    LedOverride {
        0 FAULT_LED_BLINK "Fault_LED_Blink",
    }

    /// Register 313.
    ClearFault {
        0 CLEAR_BBU_FAULTS_AND_LATCH "Clear_BBU_Faults_And_Latch",
    }
}
