//! What the three power modules of a V2 shelf do together: share the load, and test one battery at a time.

use orv3_common::time::{Instant, Micros};

use crate::bbu::v2::{Bay, EFFICIENCY, MODULE_WATTS};

/// A test needs a load that takes this much from the battery.
const LEAST_TEST_WATTS: f64 = 700.0;
/// A test begins once its conditions have held this long.
const TEST_DELAY: Micros = Micros::from_mins(1);

#[derive(Debug, Default)]
pub(super) struct Shelf {
    pub(super) bus_is_up: bool,
    /// The slots that have asked for a test, the earliest first.
    queue: Vec<usize>,
    /// Since when the conditions for a test have held.
    test_possible_since: Option<Instant>,
    under_test: Option<usize>,
}

impl Shelf {
    pub(super) const fn test_is_possible(&self) -> bool {
        self.test_possible_since.is_some()
    }

    /// Runs one test at a time, with AC on, and all three batteries sound and charged.
    pub(super) fn schedule_tests(&mut self, bays: &[Bay], has_ac: bool, load: f64, now: Instant) {
        let asks_for_test = |slot: usize| bays[slot].firmware.outputs().soh_check;
        self.queue.retain(|&slot| asks_for_test(slot));
        for slot in 0..bays.len() {
            if asks_for_test(slot) && !self.queue.contains(&slot) {
                self.queue.push(slot);
            }
        }

        let all_sound = has_ac && bays.iter().all(Bay::can_back_up);
        if let Some(slot) = self.under_test
            && !(all_sound && asks_for_test(slot))
        {
            self.under_test = None;
        }

        let enough_load = load / bays.len() as f64 / EFFICIENCY >= LEAST_TEST_WATTS;
        let is_possible =
            all_sound && enough_load && self.under_test.is_none() && bays.iter().all(Bay::is_charged);
        if !is_possible {
            self.test_possible_since = None;
            return;
        }
        let since = *self.test_possible_since.get_or_insert(now);
        if now - since >= TEST_DELAY {
            self.under_test = self.queue.first().copied();
        }
    }

    /// Decides whether the bus is up, and what each battery gives it.
    pub(super) fn share_load(&mut self, bays: &mut [Bay], has_ac: bool, load: f64) {
        let supplies = |bay: &Bay| if has_ac { bay.module_works } else { bay.can_back_up() };
        let suppliers = bays.iter().filter(|bay| supplies(bay)).count() as f64;
        let can_carry_load = suppliers > 0.0 && load <= suppliers * MODULE_WATTS;
        // Without AC, a bus that has fallen stays down.
        self.bus_is_up = can_carry_load && (has_ac || self.bus_is_up);
        for (slot, bay) in bays.iter_mut().enumerate() {
            let on_battery = self.bus_is_up && supplies(bay) && (!has_ac || self.under_test == Some(slot));
            bay.backup_watts = if on_battery { load / suppliers } else { 0.0 };
        }
    }
}
