//! The table itself. Names that a PMM has are spelt as rack monitors print them.

use orv3_common::address::Slot;
use orv3_common::modbus::Span;

use super::builder::{BOARD_CELSIUS, COUNT, MILLIVOLTS, PERCENT, SECONDS, Scale, Table, WATTS};
use super::entry::{Content, Entry};
use super::identity::Identity;
use crate::gate::pmm::{RESET_SLOT, STOP_POLLING, UNIX_TIME};
use crate::model::alarm::AlarmKind;
use crate::model::fru::Fru;
use crate::profile::{Pmm, Profile, Quantity};
use crate::shelf::view::ShelfView;

pub(super) const BOARD_TEMPERATURE: &str = "Board_Temperature";

type SlotTest = fn(&ShelfView, Slot) -> bool;
type FruField = fn(&Fru) -> &Option<String>;

/// Every entry, by address.
pub fn entries(profile: &Profile, identity: &Identity) -> Vec<Entry> {
    let mut table = Table::default();
    table.identity(profile.pmm, identity);
    table.controller(profile.pmm);
    table.presence();
    table.alarms();
    table.unused_flags();
    table.board_temperature(profile.pmm);
    table.counters();
    table.summaries(profile);
    table.shelf_status();
    table.totals();
    if profile.pmm.is_complete {
        table.rest_of_a_pmm(identity);
    }
    table.entries.sort_by_key(|entry| entry.span.first);
    table.entries
}

fn is_present(view: &ShelfView, slot: Slot) -> bool {
    view.slot(slot).link.present
}

fn count(view: &ShelfView, test: SlotTest) -> usize {
    Slot::ALL.into_iter().filter(|&slot| test(view, slot)).count()
}

fn mask(test: impl Fn(Slot) -> bool) -> u16 {
    Slot::ALL.into_iter().map(|slot| u16::from(test(slot)) << slot.get()).sum()
}

fn slot_names(first_bit: u8, suffix: &str) -> Vec<(u8, String)> {
    (0..Slot::COUNT as u8).map(|slot| (first_bit + slot, format!("Module{}_{suffix}", slot + 1))).collect()
}

impl Table {
    fn identity(&mut self, pmm: Pmm, identity: &Identity) {
        let part_number = if pmm.is_complete { "Shelf_FBPN" } else { "Shelf_Part_Number" };
        let from_fru: [(u16, u16, &str, FruField); 12] = [
            (0, 8, "PMM_FBPN", |fru| &fru.part_number),
            (8, 8, "PMM_MFR_Name", |fru| &fru.manufacturer),
            (16, 8, "PMM_MFR_Model", |fru| &fru.model),
            (24, 8, "PMM_MFR_Date", |fru| &fru.manufactured),
            (32, 16, "PMM_MFR_Serial", |fru| &fru.serial),
            (52, 4, "PMM_HW_Revision", |fru| &fru.version),
            (392, 8, "Shelf_MFR_Name", |fru| &fru.manufacturer),
            (400, 8, part_number, |fru| &fru.part_number),
            (408, 8, "Shelf_MFR_Model", |fru| &fru.model),
            (420, 4, "Shelf_HW_Revision", |fru| &fru.version),
            (424, 16, "Shelf_MFR_Serial", |fru| &fru.serial),
            (440, 8, "Shelf_MFR_Date", |fru| &fru.manufactured),
        ];
        for (first, count, name, field) in from_fru {
            let given = field(&identity.texts).clone();
            let text =
                move |view: &ShelfView| given.clone().or_else(|| field(view.board.fru.as_ref()?).clone());
            self.add(
                first,
                count,
                name,
                "From `[identity]`, or else the FRU EEPROM.",
                Content::Text(Box::new(text)),
            );
        }
        let fixed = [
            (48, 4, "PMM_Workorder", "", "Empty: a FRU has no such field."),
            (56, 4, "PMM_FW_Revision", env!("CARGO_PKG_VERSION"), "The daemon's version."),
            (384, 8, "Shelf_Type", pmm.shelf_type, "The kind of shelf."),
            (416, 4, "Shelf_Build_Revision", "", "Empty: a FRU has no such field."),
            (448, 4, "Shelf_Workorder", "", "Empty: a FRU has no such field."),
        ];
        for (first, count, name, text, about) in fixed {
            self.add(first, count, name, about, Content::Text(Box::new(move |_| Some(text.into()))));
        }
    }

    /// The controller's clock, addresses and commands.
    fn controller(&mut self, pmm: Pmm) {
        self.number(Span::new(78, 2), "Time_Since_Last_On", SECONDS, "Since the daemon started.", |view| {
            Some(view.uptime.as_secs() as f64)
        });
        let about = "Writable, whole. The BBUs' clocks then follow it; the system's is left alone.";
        self.number(UNIX_TIME, "Unix_Time", SECONDS, about, |view| view.unix_time.map(f64::from));
        self.number(Span::new(85, 1), "Shelf_Addr_Int_Addr", COUNT, "The rack address, R2 R1 R0.", |view| {
            Some(view.address.get().into())
        });
        self.number(
            Span::new(113, 1),
            "This_PMM_Modbus_Address",
            COUNT,
            "The address of these registers.",
            |view| Some(view.profile.controller_address(view.address).into()),
        );
        let about = if pmm.is_complete {
            "Writable. 1 pauses the gate's polls, and 0 resumes them."
        } else {
            "Writable, 0 or 1, for updaters that ask. It changes nothing: the gate needs no pause."
        };
        self.number(STOP_POLLING, "Stop_Shelf_level_Module_Polling", COUNT, about, |_| Some(0.0));
        let about = "Write a slot, 0 to 5, to pulse its RESET line. Refused with 06 during a backup.";
        self.number(RESET_SLOT, "Reset_Slot", COUNT, about, |_| None);
    }

    fn presence(&mut self) {
        let by_slot: [(u16, &str, &'static str, SlotTest); 3] = [
            (87, "Present", "Slots that answer. Module 1 is slot 0.", is_present),
            (88, "Alert", "By the ALERT line, or by Modbus where there is none.", ShelfView::is_alerting),
            (90, "Planned", "From `shelf.slots`.", ShelfView::is_planned),
        ];
        for (address, suffix, about, test) in by_slot {
            let value = Box::new(move |view: &ShelfView| mask(|slot| test(view, slot)));
            let content = Content::Flags(slot_names(0, suffix), value);
            self.add(address, 1, &format!("Module_{suffix}"), about, content);
        }
    }

    fn alarms(&mut self) {
        self.flags(
            89,
            "General_Alarm_Status_Register",
            "The serial link is the CAN chain.",
            &[
                (0, "Missing_Modules", |view| count(view, ShelfView::is_missing) > 0),
                (1, "Shelf_EEPROM_Fault", |view| view.has_alarm(AlarmKind::Fru)),
                (4, "Module_Modbus_Communication_Error", |view| view.has_alarm(AlarmKind::BbuLine)),
                (5, "PMM_Modbus_Communication_Error", |view| view.has_alarm(AlarmKind::RackLine)),
                (6, "Serial_Link_Fault", |view| view.has_alarm(AlarmKind::ChainCan)),
                (8, "Module_Alerts", |view| count(view, ShelfView::is_alerting) > 0),
                (9, "Over_Temperature_Warning", |view| view.has_alarm(AlarmKind::OverTemperature)),
            ],
        );
        let leds = [(0, "Blue_LED_On"), (1, "Blue_LED_Blink"), (4, "Amber_LED_On"), (5, "Amber_LED_Blink")];
        let value = Box::new(|view: &ShelfView| view.leds.blue as u16 | (view.leds.amber as u16) << 4);
        let content = Content::Flags(leds.map(|(bit, name)| (bit, name.into())).into(), value);
        self.add(92, 1, "PMM_LED_Status_Register", "The controller's LEDs.", content);

        let mut names = vec![(0, "RX_Serial_Input_Failure".into())];
        names.extend(slot_names(1, "Modbus_Fault"));
        names.push((8, "Shelf_EEPROM_Fault".into()));
        let value = Box::new(|view: &ShelfView| {
            let chain_fault = u16::from(view.has_alarm(AlarmKind::ChainCan));
            let missing_slots = mask(|slot| view.is_missing(slot));
            let fru_fault = u16::from(view.has_alarm(AlarmKind::Fru));
            chain_fault | (missing_slots << 1) | (fru_fault << 8)
        });
        let about = "A module's bit is set while it is planned and does not answer.";
        self.add(93, 1, "Communication_Alarm_Status_Register", about, Content::Flags(names, value));
    }

    /// A PMM's other flag words. Left without an entry, they would show as every flag set.
    fn unused_flags(&mut self) {
        let about = "Always 0: the controller never trips on heat.";
        self.flags(91, "PMM_Settings", about, &[(0, "Over_Temperature_Trip_Enable", |_| false)]);
        let about = "Always 0: the controller has no test mode.";
        self.flags(124, "Digital_Outputs_Test", about, &[(15, "Test_Mode_Enable", |_| false)]);
    }

    /// rackmon shows a number for every word, but text can be empty. Many boards have no sensor.
    fn board_temperature(&mut self, pmm: Pmm) {
        // In a real PMM's map this register is a busbar's temperature.
        if !pmm.is_complete {
            let about = "The board's sensor. It is in rackmon's map only with `--board-sensor`.";
            self.number(Span::new(125, 1), BOARD_TEMPERATURE, BOARD_CELSIUS, about, |view| {
                view.board.temperature_c
            });
        }
        let text = |view: &ShelfView| view.board.temperature_c.map(|celsius| format!("{celsius:.1}"));
        let about = "The board's sensor in °C, such as `31.5`. Empty if there is none, or it fails.";
        self.add(484, 4, "Board_Temperature_Text", about, Content::Text(Box::new(text)));
    }

    fn counters(&mut self) {
        self.number(
            Span::new(94, 1),
            "Serial_CRC_Error_Counter",
            COUNT,
            "Error frames on the CAN chain.",
            |view| view.can[1].map(|chain| (chain.errors + chain.bus_off) as f64),
        );
        let about = "Bursts on the rack line that were no frame, traffic at other rates included.";
        self.number(Span::new(95, 1), "PMM_Modbus_CRC_Error_Counter", COUNT, about, |view| {
            Some(view.gate_snapshot.rack_line_errors.into())
        });
        for slot in Slot::ALL {
            let offset = u16::from(slot.get());
            let module = slot.get() + 1;
            self.number(
                Span::new(96 + offset, 1),
                &format!("Module_CRC_Error_Counter_{module}"),
                COUNT,
                "Damaged replies.",
                move |view| Some(view.slot(slot).link.corrupt_replies.into()),
            );
            self.number(
                Span::new(102 + offset, 1),
                &format!("Module_Timeout_Error_Counter_{module}"),
                COUNT,
                "Missed replies.",
                move |view| Some(view.slot(slot).link.timeouts.into()),
            );
        }
    }

    fn shelf_status(&mut self) {
        self.flags(
            464,
            "Shelf_Status",
            "The first two are the lines to the rack.",
            &[
                (0, "Power_Loss_Siren", |view| view.siren.asserted),
                (1, "Redundancy_Lost", |view| view.redundancy.asserted),
                (2, "Outage", |view| view.outage.is_some()),
                (3, "SOH_Test", |view| view.soh_test),
                (4, "Alarm", |view| !view.alarms.is_empty()),
            ],
        );
    }

    /// Figures of the shelf and the chain, one after another. Each begins with its length in registers.
    fn totals(&mut self) {
        type Figure = fn(&ShelfView) -> Option<f64>;
        let figures: [(u16, &str, Scale, &'static str, Figure); 16] = [
            (1, "Shelf_Modules_Present", COUNT, "Modules that answer.", |view| {
                Some(count(view, is_present) as f64)
            }),
            (1, "Shelf_Busbar_Voltage", MILLIVOLTS, "The latest reading.", |view| view.bus_volts),
            (1, "Shelf_Output_Power", WATTS, "From this shelf's modules into the busbar.", |view| {
                view.output_watts
            }),
            (1, "Shelf_Least_Charge", PERCENT, "Of the emptiest BBU.", |view| view.least(Quantity::Charge)),
            (1, "Shelf_Least_SOH", PERCENT, "Of the most worn BBU.", |view| view.least(Quantity::Health)),
            (1, "Shelf_Outage_Duration", SECONDS, "0 with AC on.", |view| {
                Some(view.outage.map_or(0.0, |outage| outage.duration_s))
            }),
            (1, "Chain_Shelves", COUNT, "Controllers heard, this one included.", |view| {
                Some(view.reserve?.shelves.into())
            }),
            (1, "Chain_Modules_Ready", COUNT, "BBUs that can back up.", |view| {
                view.reserve?.ready_units.map(f64::from)
            }),
            (2, "Chain_Load", WATTS, "What the next two figures assume.", |view| {
                Some(view.reserve?.load_w.into())
            }),
            (1, "Chain_Backup_Time", SECONDS, "Time left at that load.", |view| {
                view.reserve?.time_left_s.map(f64::from)
            }),
            (1, "Chain_Survives_One_Failure", COUNT, "1 if one BBU fewer could carry that load.", |view| {
                view.reserve?.survives_one_more_failure.map(f64::from)
            }),
            (
                1,
                "Chain_Load_Source",
                COUNT,
                "0 measured, 1 reported by the rack monitor, 2 the design load.",
                |view| Some((view.reserve?.load_source as u8).into()),
            ),
            (
                1,
                "Chain_Backup_Time_Estimated",
                COUNT,
                "1 if a BBU gives no prediction that can be trusted.",
                |view| Some(view.reserve?.time_is_estimate.into()),
            ),
            (
                1,
                "Shelf_Power_State",
                COUNT,
                "What carries the rack: 0 unknown, 1 mains, 2 battery, 3 a shave, 4 an SOH test, 5 nothing, for the bus is dead.",
                |view| Some((view.power as u8).into()),
            ),
            (
                1,
                "Chain_Backup_Limit",
                COUNT,
                "What ends the backup: 0 register 289, 1 the weakest pack, 2 too few BBUs.",
                |view| Some((view.reserve?.limited_by? as u8).into()),
            ),
            (1, "Shelf_Modules_Overridden", COUNT, "Modules with an override in force.", |view| {
                Some(count(view, |view, slot| !view.slot(slot).overrides.is_empty()) as f64)
            }),
        ];
        let mut address = 465;
        for (count, name, scale, about, figure) in figures {
            self.number(Span::new(address, count), name, scale, about, figure);
            address += count;
        }
    }
}
