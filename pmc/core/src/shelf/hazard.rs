//! What an operator is told before something that could drop the rack.

use orv3_common::address::Slot;
use orv3_common::registers::Register;
use serde::{Deserialize, Serialize};

use super::status::PowerState;
use super::view::ShelfView;
use crate::model::map::Entry;
use crate::model::notation::Target;
use crate::model::readings::FORCED_DETACH;
use crate::profile::ModuleKind;

/// Words in the names of a PSU's settings and flags that stop its output.
const STOPS_OUTPUT: [&str; 3] = ["power_cycle", "power_off", "force_ac_loss"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Hazard {
    /// The units give no backup for a while.
    NoBackup,
    /// They give none for a moment. An outage has that refused.
    Restart,
    /// Their backup ends after this many seconds.
    TimeLimit(u16),
    /// Their output is switched off.
    PowerOff,
}

impl Hazard {
    pub fn of_write(entry: &'static Entry, words: &[u16]) -> Option<Self> {
        match (entry.role, words) {
            (Some(Register::ControlMode), [FORCED_DETACH]) => return Some(Self::NoBackup),
            (Some(Register::MaxDischargeTime), &[seconds]) => return Some(Self::TimeLimit(seconds)),
            _ => {}
        }
        let name = entry.name.to_lowercase();
        let value = Target::from(entry).decode(words).to_string().to_lowercase();
        let is_set = words.iter().any(|&word| word != 0);
        let stops_output = STOPS_OUTPUT.iter().any(|word| name.starts_with(word) || value.contains(word));
        (is_set && stops_output).then_some(Self::PowerOff)
    }

    /// `None` if the rack is safe all the same.
    pub fn warning(self, view: &ShelfView, slots: &[Slot]) -> Option<String> {
        match self {
            Self::Restart if view.chain_has_outage() => None,
            Self::NoBackup | Self::Restart => without_backup(view, slots),
            Self::TimeLimit(seconds) => shortened_backup(view, slots, seconds),
            Self::PowerOff if view.profile.kind == ModuleKind::Battery => without_backup(view, slots),
            Self::PowerOff => {
                Some(format!("This switches {}s off, and may DROP THE RACK.", view.profile.kind.noun()))
            }
        }
    }
}

fn without_backup(view: &ShelfView, slots: &[Slot]) -> Option<String> {
    let reserve = view.reserve?;
    let leaving = slots.iter().map(|&slot| view.slot(slot));
    let leaving = leaving.filter(|unit| unit.link.present && unit.would_discharge() != Some(false)).count();
    if leaving == 0 || !view.profile.capabilities.takes_commands || view.power == PowerState::Dead {
        return None;
    }
    let is_on_battery = view.power == PowerState::Battery || view.chain_has_outage();
    let load = format!("{:.1} kW", f64::from(reserve.load_w) / 1000.0);
    let Some(ready) = reserve.ready_units else {
        return Some(if is_on_battery {
            "The rack is ON BATTERY, and not every BBU is known. This may DROP THE RACK.".into()
        } else {
            "Not every BBU is known, so an outage meanwhile may drop the rack.".into()
        });
    };
    let left = usize::from(ready).saturating_sub(leaving);
    let others = match left {
        0 => "no BBU is left to carry".to_owned(),
        1 => "the 1 BBU that is left cannot carry".to_owned(),
        _ => format!("the {left} BBUs that are left cannot carry"),
    };
    let can_carry = left > 0 && f64::from(reserve.load_w) <= left as f64 * view.rated_watts;
    match (is_on_battery, can_carry) {
        (true, false) => Some(format!("The rack is ON BATTERY, and {others} {load}. This DROPS THE RACK.")),
        (true, true) => Some("The rack is ON BATTERY. With fewer BBUs its backup may end sooner, or at once if the PSUs still give a part of the load.".into()),
        (false, false) => Some(format!("An outage meanwhile would drop the rack: {others} {load}.")),
        (false, true) => None,
    }
}

fn shortened_backup(view: &ShelfView, slots: &[Slot], limit_s: u16) -> Option<String> {
    // Our firmware refuses 0.
    if limit_s == 0 && slots.iter().all(|&slot| view.slot(slot).pack().is_some()) {
        return None;
    }
    // One unit's vote does not end a backup, but another may have a short limit already.
    let drops = if slots.len() > 1 { "DROPS" } else { "may DROP" };
    if view.power != PowerState::Battery {
        let delays = slots.iter().filter_map(|&slot| view.slot(slot).siren_delay_s());
        let ends_before_siren = delays.reduce(f64::max).is_some_and(|delay_s| f64::from(limit_s) <= delay_s);
        return ends_before_siren
            .then(|| format!("An outage could drop the rack after {limit_s} s, with little warning."));
    }
    let Some(elapsed_s) = view.backup_elapsed_s else {
        return Some(
            "The rack has been ON BATTERY for an unknown time. This may DROP THE RACK at once.".into(),
        );
    };
    let left_s = f64::from(limit_s) - elapsed_s;
    if left_s <= 0.0 {
        return Some(format!("The rack has been ON BATTERY for {elapsed_s:.0} s. This {drops} THE RACK."));
    }
    let is_shorter = view.reserve?.time_left_s.is_none_or(|before_s| left_s < f64::from(before_s));
    is_shorter.then(|| {
        format!("The rack is ON BATTERY. This {drops} THE RACK in {left_s:.0} s, unless the mains return.")
    })
}
