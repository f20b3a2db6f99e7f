//! Every single fault that the matrix tries, and how soon each must be reported.

use Due::{AtFullLoad, InUse, Never, NoFault, Slowly, Within};

use crate::setup::ShelfType;

/// When a fault must have been reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Due {
    /// In this many seconds of standby, and in any other state by the end of the outage and the recharge's start.
    Within(u64),
    /// By the end of the outage and the recharge's start. Until a current flows the fault changes nothing.
    InUse,
    /// The same, but only at full load.
    AtFullLoad,
    /// In this many hours of standby.
    Slowly(u64),
    /// The fault need not be reported, for this reason.
    Never(&'static str),
    /// It is no fault of the shelf's, and any report is false.
    NoFault,
}

#[derive(Clone, Debug)]
pub(crate) struct Fault {
    /// A command, with UNIT and SHELF for where it strikes.
    pub(crate) text: String,
    /// What the sizes of one fault have in common, and what sets this one apart.
    pub(crate) kind: &'static str,
    pub(crate) size: &'static str,
    pub(crate) due: Due,
}

impl Fault {
    /// The command that repairs it. `None` for what is no fault of the shelf's hardware.
    pub(crate) fn repair(&self) -> Option<String> {
        let words: Vec<&str> = self.text.split(' ').collect();
        let command = match words[..] {
            ["fault" | "sensor", ..] => "fault UNIT clear".into(),
            ["wire", _, name, _] => format!("wire SHELF {name} sound"),
            ["pmc", ..] => "pmc SHELF on".into(),
            ["chain", ..] => "chain SHELF join".into(),
            ["noise", ..] => "noise SHELF 0".into(),
            ["module", ..] => "module UNIT repair".into(),
            _ => return None,
        };
        Some(command)
    }

    /// Whether it changes many times a second, which makes days too slow to simulate.
    pub(crate) fn changes_rapidly(&self) -> bool {
        ["babble", "intermittent", "flap", "noise"].iter().any(|word| self.text.contains(word))
    }
}

/// Fills in UNIT and SHELF in a fault's command, or in its repair.
pub(crate) fn aim(command: &str, shelf: usize, slot: u8) -> String {
    command.replace("UNIT", &format!("{shelf} {slot}")).replace("SHELF", &shelf.to_string())
}

/// A kind, its sizes, and when it is due.
type Row = (&'static str, &'static [&'static str], Due);

const WITHIN_TOLERANCE: Due = Never(
    "The reading stays within what sound sensors and the rack's own changes give, so no decision changes.",
);
const SPARE_SENSOR: Due =
    Never("The reading is plausible, and the other sensors still guard the same limit.");
const STILL_WHOLE: Due = Never("The unit still gives a whole backup.");
const NO_READ_BACK: Due = Never("The controller cannot read back the far end of its own line.");
const IDLE_LEVEL: Due = Never("The line is held at the level that it is meant to have.");
/// The next SOH test is at most 90 days away.
const NEXT_TEST: Due = Slowly(92 * 24);
const NEXT_SELF_TEST: Due = Slowly(25);

/// What is done to the rack, and is no fault of the shelf's.
const DISTURBANCES: &[Row] = &[
    ("", &[""], NoFault),
    ("flap", &["5ms 50ms", "20ms 400ms", "300ms 150ms", "3s 1s"], NoFault),
    ("sag", &["3", "40"], NoFault),
];

const V3: &[Row] = &[
    ("sensor UNIT bus stuck", &["0", "40", "47", "47.8", "48.3", "49", "53", "60"], Within(3)),
    ("sensor UNIT bus stuck", &["50.6", "51"], InUse),
    ("sensor UNIT bus offset", &["-5", "-2.5", "-1", "1", "3"], Within(3)),
    ("sensor UNIT bus offset", &["-0.3", "0.3"], WITHIN_TOLERANCE),
    ("sensor UNIT bus drift", &["-0.2", "0.2"], Within(8)),
    ("sensor UNIT bus intermittent", &["0", "47", "48.2"], Within(8)),
    ("sensor UNIT bus intermittent", &["55"], Within(2)),
    (
        "sensor UNIT bus intermittent",
        &["51"],
        Never("A unit that carries current stays in its backup, whatever the bus reads."),
    ),
    ("sensor UNIT output-voltage stuck", &["60"], Within(1)),
    ("sensor UNIT output-voltage stuck", &["0", "46", "50"], NEXT_SELF_TEST),
    ("sensor UNIT output-voltage stuck", &["48"], WITHIN_TOLERANCE),
    ("sensor UNIT output-voltage offset", &["-1", "1"], NEXT_SELF_TEST),
    ("sensor UNIT output-voltage drift", &["0.2"], InUse),
    ("sensor UNIT output-voltage intermittent", &["55"], Within(2)),
    ("sensor UNIT output-current stuck", &["10", "50", "80", "120"], Within(4)),
    ("sensor UNIT output-current stuck", &["0"], AtFullLoad),
    ("sensor UNIT output-current offset", &["5", "30"], Within(4)),
    ("sensor UNIT output-current offset", &["-20"], AtFullLoad),
    ("sensor UNIT output-current gain", &["0.5", "1.5"], AtFullLoad),
    ("sensor UNIT output-current drift", &["1"], Within(6)),
    ("sensor UNIT output-current intermittent", &["120"], Within(4)),
    ("sensor UNIT output-current intermittent", &["0"], AtFullLoad),
    ("sensor UNIT share stuck", &["3", "12"], Within(4)),
    ("sensor UNIT share stuck", &["0"], AtFullLoad),
    ("sensor UNIT share offset", &["1"], Within(4)),
    ("sensor UNIT share drift", &["0.2"], Within(6)),
    ("sensor UNIT share intermittent", &["10"], InUse),
    ("sensor UNIT auxiliary stuck", &["0", "15"], Within(3)),
    ("sensor UNIT auxiliary offset", &["-3", "3"], Within(3)),
    ("sensor UNIT auxiliary drift", &["0.5"], Within(4)),
    ("sensor UNIT auxiliary intermittent", &["15"], Within(4)),
    ("sensor UNIT inlet stuck", &["-60", "70"], Within(3)),
    ("sensor UNIT inlet offset", &["-25", "25"], Slowly(2)),
    ("sensor UNIT inlet drift", &["2"], InUse),
    ("sensor UNIT inlet intermittent", &["200"], InUse),
    ("sensor UNIT outlet stuck", &["-60", "90"], Within(3)),
    ("sensor UNIT outlet offset", &["-25"], Slowly(2)),
    ("sensor UNIT outlet drift", &["3"], InUse),
    ("sensor UNIT outlet intermittent", &["200"], InUse),
    ("sensor UNIT charger-temp stuck", &["120"], Within(1)),
    ("sensor UNIT charger-temp offset", &["-25"], Slowly(2)),
    ("sensor UNIT charger-temp drift", &["4"], InUse),
    ("sensor UNIT charger-temp intermittent", &["120"], Within(8)),
    ("sensor UNIT discharger-temp stuck", &["130"], Within(1)),
    ("sensor UNIT discharger-temp stuck", &["25"], SPARE_SENSOR),
    ("sensor UNIT discharger-temp offset", &["-25", "40"], Slowly(2)),
    ("sensor UNIT discharger-temp drift", &["5"], InUse),
    ("sensor UNIT discharger-temp intermittent", &["130"], Within(8)),
    ("sensor UNIT fan stuck", &["0"], Within(6)),
    ("sensor UNIT fan stuck", &["3000"], InUse),
    (
        "sensor UNIT fan stuck",
        &["16000"],
        Never("The fan still turns, and the temperatures would show if it did not."),
    ),
    ("sensor UNIT fan gain", &["0.3"], InUse),
    ("sensor UNIT fan drift", &["-600"], InUse),
    ("sensor UNIT fan intermittent", &["0"], InUse),
    ("sensor UNIT pack-voltage stuck", &["0", "30", "50"], Within(2)),
    ("sensor UNIT pack-voltage stuck", &["44"], AtFullLoad),
    ("sensor UNIT pack-voltage offset", &["-0.7", "0.7", "3"], Within(6)),
    ("sensor UNIT pack-voltage gain", &["0.997"], WITHIN_TOLERANCE),
    ("sensor UNIT pack-voltage drift", &["0.1"], InUse),
    ("sensor UNIT pack-voltage intermittent", &["0"], InUse),
    ("sensor UNIT pack-current stuck", &["-250", "-50", "-0.6", "2", "10"], Within(4)),
    ("sensor UNIT pack-current stuck", &["0"], AtFullLoad),
    ("sensor UNIT pack-current offset", &["-5", "5"], Within(4)),
    ("sensor UNIT pack-current gain", &["0.5", "1.5"], AtFullLoad),
    ("sensor UNIT pack-current drift", &["-0.5"], Within(6)),
    ("sensor UNIT pack-current intermittent", &["-250"], Within(8)),
    ("sensor UNIT cell-voltage stuck", &["0", "2.4", "3.3", "4.15", "4.3"], Within(6)),
    ("sensor UNIT cell-voltage stuck", &["3.85"], Slowly(1)),
    ("sensor UNIT cell-voltage offset", &["-0.6", "0.6"], Within(6)),
    ("sensor UNIT cell-voltage offset", &["-0.2", "0.3"], Slowly(1)),
    ("sensor UNIT cell-voltage offset", &["-0.02"], WITHIN_TOLERANCE),
    ("sensor UNIT cell-voltage drift", &["-0.03", "0.03"], InUse),
    ("sensor UNIT cell-voltage intermittent", &["0", "4.3"], InUse),
    ("sensor UNIT cell-temp stuck", &["-60", "80", "90"], Within(2)),
    ("sensor UNIT cell-temp stuck", &["-10", "60"], Within(16)),
    ("sensor UNIT cell-temp stuck", &["25"], SPARE_SENSOR),
    ("sensor UNIT cell-temp offset", &["-30", "30"], Within(16)),
    ("sensor UNIT cell-temp drift", &["-2", "2"], InUse),
    ("sensor UNIT cell-temp intermittent", &["90"], Within(8)),
    (
        "fault UNIT",
        &["fuse", "charge-fuse", "cell-monitor", "cell-sensor", "board-sensors", "mcu"],
        Within(3),
    ),
    ("fault UNIT", &["charge-fet", "discharge-fet", "can", "rs485"], Within(6)),
    ("fault UNIT", &["fan"], Within(9)),
    ("fault UNIT", &["discharger"], InUse),
    ("fault UNIT", &["charger"], AtFullLoad),
    ("fault UNIT", &["memory"], Slowly(2)),
    ("fault UNIT", &["sync"], NEXT_TEST),
    ("fault UNIT auxiliary", &["9", "14"], Within(3)),
    ("fault UNIT weak-fan", &["30"], InUse),
    ("fault UNIT weak-fan", &["75"], STILL_WHOLE),
    ("fault UNIT weak-discharger", &["5"], NEXT_TEST),
    ("fault UNIT weak-discharger", &["70"], AtFullLoad),
    ("fault UNIT weak-discharger", &["110"], STILL_WHOLE),
    ("fault UNIT output-offset", &["-3", "-0.5", "0.5", "1", "3"], NEXT_SELF_TEST),
    ("fault UNIT output-offset", &["5"], InUse),
    ("fault UNIT output-offset", &["0.15"], STILL_WHOLE),
    ("fault UNIT weak-charger", &["30"], AtFullLoad),
    ("fault UNIT charger-offset", &["-2"], Slowly(40 * 24)),
    ("fault UNIT charger-offset", &["3"], Never("The firmware ends the charge by the cells' own voltage.")),
    ("fault UNIT cell-leak", &["0.02"], Slowly(4 * 24)),
    ("fault UNIT cell-leak", &["0.15", "5"], Slowly(12)),
    ("fault UNIT weak-group", &["17", "50"], NEXT_TEST),
    ("fault UNIT weak-group", &["83"], STILL_WHOLE),
    ("fault UNIT cell-resistance", &["4"], NEXT_TEST),
    ("fault UNIT cell-resistance", &["1.5"], STILL_WHOLE),
    ("health UNIT", &["20"], NEXT_TEST),
    ("pull", &["UNIT"], Within(3)),
    ("reset", &["UNIT"], Never("The unit is back within 200 ms.")),
    ("wire SHELF sync-start", &["low", "babble"], Within(3)),
    ("wire SHELF sync-start", &["high", "open"], NEXT_TEST),
    ("wire SHELF sync-stop", &["low", "babble"], Within(3)),
    ("wire SHELF sync-stop", &["high", "open"], NEXT_TEST),
    ("wire SHELF soh", &["low", "babble"], Within(16)),
    ("wire SHELF soh", &["high", "open"], NEXT_TEST),
    ("wire SHELF pls", &["low", "babble"], Within(8)),
    ("wire SHELF pls", &["high", "open"], InUse),
    ("wire SHELF bkp-red", &["low", "babble"], Within(8)),
    (
        "wire SHELF bkp-red",
        &["high", "open"],
        Never(
            "It shows only when a unit is not ready, and CAN, ALERT and Modbus then assert BKP_RED without it.",
        ),
    ),
    ("wire SHELF share", &["high", "babble"], Within(5)),
    ("wire SHELF share", &["low"], AtFullLoad),
    (
        "wire SHELF share",
        &["open"],
        Never("Each unit reads its own current back, so droop alone shares the load."),
    ),
    ("wire SHELF vout-sel", &["babble"], Within(8)),
    ("wire SHELF vout-sel", &["high", "low", "open"], IDLE_LEVEL),
    ("wire SHELF can", &["open", "low", "high"], Within(4)),
    ("wire SHELF can", &["babble"], InUse),
    ("wire SHELF rs485", &["open", "low", "high", "babble"], Within(4)),
    ("wire SHELF rack-line", &["open", "babble"], Within(1)),
    ("wire SHELF pls-out", &["open", "low", "babble"], NO_READ_BACK),
    ("wire SHELF bkp-out", &["open", "low"], NO_READ_BACK),
    ("noise SHELF", &["30"], Never("Frames that are lost are sent again.")),
    ("pmc SHELF", &["off"], Within(1)),
    ("chain SHELF", &["cut"], Within(2)),
    (
        "overload",
        &["125% 11s", "140% 2s", "190% 100ms"],
        Never("A trip is logged, and clears with the retry."),
    ),
];

const V2: &[Row] = &[
    ("sensor UNIT pack-voltage stuck", &["0", "30", "60"], Within(2)),
    ("sensor UNIT pack-voltage stuck", &["52"], AtFullLoad),
    ("sensor UNIT pack-voltage offset", &["-0.7", "0.7", "3"], Within(6)),
    ("sensor UNIT pack-voltage gain", &["0.997"], WITHIN_TOLERANCE),
    ("sensor UNIT pack-voltage drift", &["0.1"], InUse),
    ("sensor UNIT pack-voltage intermittent", &["0"], InUse),
    ("sensor UNIT pack-current stuck", &["-250", "2", "10"], Within(4)),
    ("sensor UNIT pack-current stuck", &["-50", "-0.6"], Slowly(1)),
    ("sensor UNIT pack-current stuck", &["0"], Slowly(40 * 24)),
    ("sensor UNIT pack-current offset", &["-5"], Slowly(1)),
    ("sensor UNIT pack-current offset", &["5"], Within(4)),
    ("sensor UNIT pack-current drift", &["0.5"], Within(6)),
    ("sensor UNIT pack-current intermittent", &["-250"], Within(8)),
    ("sensor UNIT cell-voltage stuck", &["0", "2.4", "3.3", "4.3"], Within(6)),
    ("sensor UNIT cell-voltage stuck", &["3.85", "4.15"], Slowly(1)),
    ("sensor UNIT cell-voltage offset", &["-0.6", "0.6"], Within(6)),
    ("sensor UNIT cell-voltage offset", &["-0.2", "0.3"], Slowly(1)),
    ("sensor UNIT cell-voltage offset", &["-0.02"], WITHIN_TOLERANCE),
    ("sensor UNIT cell-voltage drift", &["-0.03", "0.03"], InUse),
    ("sensor UNIT cell-voltage intermittent", &["0", "4.3"], InUse),
    ("sensor UNIT cell-temp stuck", &["-60", "-10", "60", "80", "90"], Within(2)),
    ("sensor UNIT cell-temp stuck", &["25"], SPARE_SENSOR),
    ("sensor UNIT cell-temp offset", &["-22", "25"], Slowly(1)),
    ("sensor UNIT cell-temp drift", &["-2", "2"], InUse),
    ("sensor UNIT cell-temp intermittent", &["90"], Within(8)),
    ("fault UNIT", &["fuse", "charge-fuse", "cell-monitor", "cell-sensor", "mcu", "charge-fet"], Within(3)),
    ("fault UNIT", &["charger"], Slowly(40 * 24)),
    ("fault UNIT", &["memory"], Slowly(2)),
    ("fault UNIT weak-charger", &["3"], Slowly(40 * 24)),
    ("fault UNIT weak-charger", &["30"], STILL_WHOLE),
    ("fault UNIT charger-offset", &["-3"], Slowly(40 * 24)),
    ("fault UNIT charger-offset", &["3"], Never("The firmware ends the charge by the cells' own voltage.")),
    ("fault UNIT cell-leak", &["0.02"], Slowly(4 * 24)),
    ("fault UNIT cell-leak", &["0.15", "5"], Slowly(12)),
    ("fault UNIT weak-group", &["25", "50"], NEXT_TEST),
    ("fault UNIT cell-resistance", &["3"], NEXT_TEST),
    ("health UNIT", &["30"], NEXT_TEST),
    ("module UNIT", &["fail"], Within(1)),
    ("pull", &["UNIT"], Within(1)),
    ("reset", &["UNIT"], Never("The battery is back within 200 ms.")),
];

pub(crate) fn faults(shelf_type: ShelfType) -> Vec<Fault> {
    let rows = match shelf_type {
        ShelfType::V2 => V2,
        ShelfType::V3 => V3,
    };
    let mut faults = Vec::new();
    for &(kind, sizes, due) in DISTURBANCES.iter().chain(rows) {
        for &size in sizes {
            faults.push(Fault { text: format!("{kind} {size}").trim().into(), kind, size, due });
        }
    }
    faults
}
