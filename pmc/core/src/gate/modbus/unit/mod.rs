//! One slot: what the gate knows of its unit, and what each reply or silence adds to that.
//!
//! | File | Knows |
//! |---|---|
//! | `contact` | Whether the unit is there, and in step |
//! | `turnaround`, `pause` | How long it takes to answer, and the silence that it needs first |
//! | `rate` | The rate at which it listens |
//! | `doubt` | The reply that waits for a second read |
//! | `polls` | What to ask it next, and how |
//! | `learning` | What to make of each exchange |

mod contact;
mod doubt;
mod learning;
mod pause;
mod polls;
mod rate;
mod turnaround;

use std::sync::Arc;

use orv3_common::address::Slot;
use orv3_common::modbus::{Pdu, Request, Span};
use orv3_common::registers::{Register, mailbox};
use orv3_common::rtu::Baud;
use orv3_common::time::{Instant, Micros, Tick};

use super::bus::LineHealth;
use super::mirror::Mirror;
use super::plan::{Pace, Plan, Strike};
use crate::gate::interface::{Answer, Event};
use crate::gate::requests;
use crate::gate::settings::{FastBaud, Settings, UnitSettings};
use crate::model::behaviour::{Behaviour, RefusalStyle};
use crate::model::readings::Readings;
use crate::model::snapshots::SlotReport;
use crate::profile::{ModbusLink, ModuleKind, Tier};
use contact::Contact;
use doubt::Doubt;
use pause::Pause;
use rate::Rate;
use turnaround::Turnaround;

/// After an update, a unit may restart into another version and back so briefly that no poll misses it.
const VERSION_IN_DOUBT: Micros = Micros::from_mins(3);
/// With the pack report, which lies beyond the map.
const WHOLE_MAP: Span = Span::new(0, u16::MAX);

/// The latest request that got no reply.
struct Unanswered {
    request: Pdu,
    end: Instant,
}

pub(super) struct Unit {
    pub(super) slot: Slot,
    link: &'static ModbusLink,
    /// Any other module that discharges does so with AC on too.
    is_battery: bool,
    max_age: Micros,
    told: UnitSettings,
    fixed_timeout: Option<Micros>,
    fast_baud: FastBaud,
    contact: Contact,
    turnaround: Turnaround,
    pause: Pause,
    rate: Rate,
    /// The rate of the latest request that was answered.
    last_heard_baud: Baud,
    plan: Plan,
    doubt: Doubt,
    /// Shared with other threads, and so copied when it changes.
    mirror: Arc<Mirror>,
    unanswered: Option<Unanswered>,
    /// The length of the read that put the unit out of step.
    lost_read: Option<u16>,
    /// A planned read that failed. It counts as refused if the unit serves the probe after it.
    suspect_read: Option<(Span, Strike)>,
    refuses_probes: bool,
    /// Exceptions since the unit was last in step.
    stray_exceptions: u8,
    backing_up: bool,
    timeouts: u32,
    corrupt_replies: u32,
    /// Emptied at every step.
    events: Vec<Event>,
}

impl Unit {
    pub(super) fn new(slot: Slot, settings: &Settings, link: &'static ModbusLink, now: Instant) -> Self {
        let told = settings.units[slot.index()];
        let rate = Rate::new(link.map, settings.bbu_line.baud, settings.fast_baud);
        let fast_baud = if rate.fast() == rate.base() { FastBaud::Off } else { settings.fast_baud };
        Self {
            slot,
            link,
            is_battery: settings.profile.kind == ModuleKind::Battery,
            max_age: settings.max_age,
            told,
            fixed_timeout: settings.reply_timeout,
            fast_baud,
            contact: Contact::new(fast_baud, now),
            turnaround: Turnaround::new(told.turnaround, settings.reply_timeout),
            pause: Pause::new(told.pause),
            rate,
            last_heard_baud: settings.bbu_line.baud,
            plan: Plan::new(link, settings.max_age, told.longest_read),
            doubt: Doubt::default(),
            mirror: Arc::new(Mirror::new(link, settings.max_age)),
            unanswered: None,
            lost_read: None,
            suspect_read: None,
            refuses_probes: false,
            stray_exceptions: 0,
            backing_up: false,
            timeouts: 0,
            corrupt_replies: 0,
            events: Vec::new(),
        }
    }

    pub(super) fn is_in_step(&self) -> bool {
        self.contact.is_in_step()
    }

    pub(super) const fn is_present(&self) -> bool {
        self.contact.is_present()
    }

    pub(super) fn is_absent(&self) -> bool {
        self.contact.is_absent()
    }

    pub(super) fn longest_turnaround(&self) -> Micros {
        self.turnaround.longest()
    }

    pub(super) const fn recent_losses(&self) -> u32 {
        self.contact.recent_losses()
    }

    pub(super) const fn is_backing_up(&self) -> bool {
        self.backing_up
    }

    pub(super) const fn is_fast(&self) -> bool {
        self.rate.is_raised()
    }

    /// Until then it may be between two rates.
    pub(super) const fn ready_at(&self) -> Instant {
        self.rate.ready_at()
    }

    /// Whether register 288 may show a rate that the rack must not see.
    pub(super) fn hides_rate(&self) -> bool {
        self.rate.hides_setting()
    }

    pub(super) fn longest_read(&self) -> Option<u16> {
        self.plan.limit_in_force()
    }

    /// Whether the unit is known to leave this read unanswered.
    pub(super) fn ignores(&self, span: Span) -> bool {
        self.plan.is_ignored(span)
    }

    pub(super) const fn mirror(&self) -> &Arc<Mirror> {
        &self.mirror
    }

    pub(super) fn take_events(&mut self) -> impl Iterator<Item = Event> {
        self.events.drain(..)
    }

    pub(super) fn report(&self, updating: bool, now: Instant) -> SlotReport {
        let present = self.contact.is_present();
        let pace = Pace { max_age: self.max_age, is_fast: self.is_fast(), gives_way: false };
        SlotReport {
            present,
            live_period: pace.period(Some(Tier::Live)),
            slow_period: pace.period(Some(Tier::Slow)),
            updating,
            live_age: self.mirror.live_age(now),
            timeouts: self.timeouts,
            corrupt_replies: self.corrupt_replies,
            reading_identity: self.plan.has_yet_to_read(Register::Serial),
            learning: present && self.plan.is_learning(),
            searching: !self.contact.is_known(),
            reading_status: present
                && !self.contact.is_unresponsive()
                && self.plan.has_yet_to_read(Register::BbuStatus),
        }
    }

    pub(super) fn readings(&self, now: Instant) -> Readings {
        self.mirror.readings(self.filler(), now)
    }

    /// `None` for an empty slot.
    pub(super) fn behaviour(&self, now: Instant) -> Option<Behaviour> {
        if !self.contact.is_present() {
            return None;
        }
        let filler = self.filler();
        let mut refusal = self.told.refusal.or(self.plan.refusal());
        let mut missing = Vec::new();
        for entry in self.link.map.entries() {
            let filled_with = self.filled_with(entry.span, filler);
            refusal = refusal.or(filled_with.map(RefusalStyle::Filler));
            if filled_with.is_some() || self.plan.holes().any(|hole| hole.overlaps(entry.span)) {
                missing.push(entry.span.first);
            }
        }
        Some(Behaviour {
            baud: self.rate.baud(now).get(),
            fast_baud_failed: self.rate.has_failed(),
            usual_turnaround_ms: self.turnaround.usual().as_millis(),
            shortest_turnaround_ms: self.turnaround.shortest().as_millis(),
            longest_turnaround_ms: self.turnaround.longest().as_millis(),
            pause_ms: self.pause.needed().as_millis(),
            longest_read: self.plan.known_limit(),
            refusal: refusal.or(filler.map(RefusalStyle::Filler)),
            missing,
        })
    }

    /// The filler that stands in a register's place, if one does. Zero could be a failed sensor's true reading.
    fn filled_with(&self, entry: Span, filler: Option<u16>) -> Option<u16> {
        let value = self.mirror.word_at(entry.first)?;
        let is_filler = value != 0 && (Some(value) == filler || value == u16::MAX);
        let is_filled = entry.addresses().all(|address| {
            self.mirror.word_at(address) == Some(value) && !self.link.is_plausible(address, value, filler)
        });
        (is_filler && is_filled).then_some(value)
    }

    fn filler(&self) -> Option<u16> {
        match self.told.refusal {
            Some(RefusalStyle::Filler(value)) => Some(value),
            _ if self.mirror.is_ours() => None,
            _ => self.mirror.filler(),
        }
    }

    /// The answer to a read, if the mirror can give it.
    pub(super) fn read_mirrored(&self, span: Span, now: Instant) -> Option<Answer> {
        self.mirror.answer(span, now)
    }

    pub(super) fn line_returned(&mut self, now: Instant) {
        self.contact.line_returned(now);
    }

    pub(super) fn expire_lease(&mut self, is_excused: bool, now: Instant) {
        self.rate.expire(is_excused, now);
    }

    pub(super) fn expire(&mut self, line: LineHealth, tick: &mut Tick) {
        let was_present = self.contact.is_present();
        if !self.contact.expire(line, self.rate.awaited_lapse(line).is_some(), tick) {
            return;
        }
        self.backing_up = false;
        self.forget();
        self.turnaround = Turnaround::new(self.told.turnaround, self.fixed_timeout);
        self.pause = Pause::new(self.told.pause);
        self.rate = Rate::new(self.link.map, self.rate.base(), self.fast_baud);
        self.last_heard_baud = self.rate.base();
        if was_present {
            self.events.push(Event::Vanished(self.slot));
        }
    }

    /// Drops all that was learnt of the unit's registers, since it may now have others.
    fn forget(&mut self) {
        self.mirror_mut().forget(WHOLE_MAP);
        self.plan = Plan::new(self.link, self.max_age, self.told.longest_read);
        self.doubt = Doubt::default();
        self.suspect_read = None;
    }

    /// Values that nobody renews soon become unknown. Afterwards the unit may have other firmware.
    pub(super) fn note_pause(&mut self, has_begun: bool) {
        self.mirror_mut().is_paused = has_begun;
        if !has_begun {
            self.mirror_mut().withhold(WHOLE_MAP);
            self.refresh(WHOLE_MAP);
        }
    }

    pub(super) fn update_ended(&mut self, now: Instant) {
        self.forget();
        self.mirror_mut().version_settles = now + VERSION_IN_DOUBT;
        self.rate.excuse_falls();
    }

    pub(super) fn forget_effects_of(&mut self, pdu: &Pdu) {
        if requests::only_reads(pdu) {
            return;
        }
        match pdu.request() {
            Ok(Request::Write(span, _)) if span.first == mailbox::LOG_SELECT => {}
            // A setting can show in the status words, and in other settings.
            Ok(Request::Write(span, _)) if span.first < self.link.map_end => {
                self.refresh(span);
                for &(block, tier) in self.link.tiers {
                    if tier == Tier::Live || self.link.has_setting_in(block) {
                        self.refresh(block);
                    }
                }
            }
            _ => self.refresh(WHOLE_MAP),
        }
    }

    fn refresh(&mut self, span: Span) {
        self.release_doubt();
        self.mirror_mut().supersede(span);
        self.plan.make_due(span);
    }

    fn release_doubt(&mut self) {
        if let Some(span) = self.doubt.release() {
            self.plan.make_due(span);
        }
    }

    fn mirror_mut(&mut self) -> &mut Mirror {
        Arc::make_mut(&mut self.mirror)
    }
}
