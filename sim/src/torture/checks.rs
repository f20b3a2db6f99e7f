//! What must always hold. Each check goes by the physics and the commands, and by the firmware only for what it claims.

use bbu_fw::{Fault, State};
use orv3_common::address::Slot;
use orv3_common::modbus::{Pdu, Span};
use orv3_common::registers::{Register, mailbox};
use orv3_common::time::Micros;

use super::reader::Reader;
use crate::Command;
use crate::command::{BbuOrder, Order};
use crate::module::Module;
use crate::rack::Rack;

const LEAST_BUS_VOLTS: f64 = 46.0;
const UNIT_WATTS: f64 = 3000.0;
const CELL_VOLTS: std::ops::RangeInclusive<f64> = 2.4..=4.15;
/// Faults 1 to 10.
const PERMANENT: u64 = 0x7FE;
/// A unit that has been mended may take this long to be of use, and a chain to hear of everybody.
const RECOVERY: Micros = Micros::from_secs(3);
/// Outages with less AC between them are one.
const SAME_OUTAGE: Micros = Micros::from_millis(700);
const SIREN_SLACK: Micros = Micros::from_millis(300);
/// While BBUs hold the bus high, they look for AC only this often.
const AC_CHECK: Micros = Micros::from_millis(5400);
/// They do not look at all during a handover.
const HANDOVER: Micros = Micros::from_secs(3);
const POLL_PERIOD: Micros = Micros::from_millis(100);

pub(super) struct Breach {
    pub(super) check: &'static str,
    pub(super) time: Micros,
    pub(super) what: String,
}

#[derive(Clone, Default)]
struct Unit {
    has_defect: bool,
    /// It may have been unable to store a fault.
    memory_in_doubt: bool,
    is_detached: bool,
    useful_from: Micros,
    last_in: Micros,
    permanent: u64,
    updating_since: Option<Micros>,
}

pub(super) struct Watch {
    units: Vec<Unit>,
    reader: Reader,
    siren_delay: Micros,
    siren_allowed_until: Micros,
    /// When the latest outage began, and when AC was last away.
    outage: Option<(Micros, Micros)>,
    unbroken_since: Option<Micros>,
    /// The bus has fallen with good cause, and nothing is promised until AC has raised it.
    is_excused: bool,
    held_high_until: Micros,
    last_handover: Option<Micros>,
    connected_from: Micros,
    controllers_from: Vec<Micros>,
    next_poll: Micros,
    breaches: Vec<Breach>,
}

fn word(module: &mut Module, address: u16) -> Option<u16> {
    module.ask(&Pdu::read(Span::new(address, 1)))?.values()?.iter().next()
}

impl Watch {
    pub(super) fn new(rack: &Rack, seed: u64) -> Self {
        Self {
            units: vec![Unit::default(); rack.modules.len()],
            reader: Reader::new(seed),
            siren_delay: Micros::from_secs(45),
            siren_allowed_until: Micros::ZERO,
            outage: None,
            unbroken_since: None,
            is_excused: false,
            held_high_until: Micros::ZERO,
            last_handover: None,
            connected_from: Micros::ZERO,
            controllers_from: vec![Micros::ZERO; rack.connectors.len()],
            next_poll: Micros::ZERO,
            breaches: Vec::new(),
        }
    }

    pub(super) fn note(&mut self, command: &Command, rack: &Rack) {
        match command.order {
            Order::Pmc(shelf, _) => {
                self.reader.forget(shelf);
                let chosen = self
                    .controllers_from
                    .iter_mut()
                    .enumerate()
                    .filter(|it| shelf.is_none_or(|shelf| shelf == it.0));
                chosen.for_each(|it| *it.1 = rack.time() + SIREN_SLACK);
                self.connected_from = rack.time() + RECOVERY;
            }
            Order::Bbus(selection, ref order) => {
                for (_, unit) in self
                    .units
                    .iter_mut()
                    .enumerate()
                    .filter(|it| selection.holds(it.0 / Slot::COUNT, it.0 % Slot::COUNT))
                {
                    match order {
                        BbuOrder::Defect(defect) => {
                            unit.has_defect = defect.is_some();
                            unit.memory_in_doubt |=
                                defect.is_some_and(|it| it.0 == crate::command::Defect::Memory);
                        }
                        BbuOrder::Tear(_) => unit.memory_in_doubt = true,
                        BbuOrder::Write(target, words) if target.register == Some(Register::ControlMode) => {
                            unit.is_detached = words[..] == [2]
                        }
                        BbuOrder::Write(target, words) if target.register == Some(Register::SirenDelay) => {
                            self.siren_delay = Micros::from_secs(words[0].into())
                        }
                        _ => {}
                    }
                }
            }
            _ => {}
        }
    }

    fn breach(&mut self, check: &'static str, time: Micros, what: Option<String>) {
        if self.breaches.iter().all(|breach| breach.check != check) {
            self.breaches.extend(what.map(|what| Breach { check, time, what }));
        }
    }

    pub(super) fn check(&mut self, rack: &mut Rack) {
        let now = rack.time();
        self.follow(rack, now);
        let units = &self.units;
        let reply = self.reader.step(rack, |module| units[module].last_in);
        let found = [
            ("bus", self.bus(rack, now)),
            ("cells", self.cells(rack)),
            ("siren", self.siren(rack, now)),
            ("turns", self.turns(rack, now)),
            ("replies", reply),
        ];
        found.into_iter().for_each(|(check, what)| self.breach(check, now, what));
    }

    fn follow(&mut self, rack: &mut Rack, now: Micros) {
        for (unit, module) in self.units.iter_mut().zip(&rack.modules) {
            let state = module.firmware.state();
            if !module.inserted
                || state == State::Sleep
                || unit.has_defect
                || unit.is_detached
                || module.firmware.fault_bits() & PERMANENT != 0
            {
                (unit.useful_from, self.connected_from) = (now + RECOVERY, now + RECOVERY);
            }
            if module.inserted {
                unit.last_in = now;
            }
            if matches!(state, State::Shave | State::Handover | State::SohTest) {
                self.held_high_until = now + RECOVERY;
            }
            if state == State::Handover {
                self.last_handover = Some(now);
            }
        }
        let is_apart = (0..rack.connectors.len()).any(|shelf| rack.controller(shelf).is_none())
            || rack.connectors.iter().any(|it| it.is_cut || it.noise > 0.0);
        if is_apart {
            self.connected_from = now + RECOVERY;
        }
        self.unbroken_since = (!rack.psus.has_ac).then(|| self.unbroken_since.unwrap_or(now));
        if !rack.psus.has_ac {
            let merged =
                self.outage.filter(|outage| now - outage.1 < SAME_OUTAGE || now < self.held_high_until);
            self.outage = Some((merged.map_or(now, |outage| outage.0), now));
        }
    }

    fn bus(&mut self, rack: &Rack, now: Micros) -> Option<String> {
        // A latched fault is a unit's own way of saying that it cannot be counted on.
        let is_sound = |(unit, module): &(&Unit, &Module)| {
            now >= unit.useful_from && module.pack.charge() > 0.3 && module.firmware.state() != State::Fault
        };
        let sound = || self.units.iter().zip(&rack.modules).filter(is_sound).count();
        let has_recovered = self.outage.is_none_or(|outage| now - outage.1 > RECOVERY);
        self.is_excused =
            !has_recovered && (self.is_excused || rack.load_watts > sound() as f64 * UNIT_WATTS);
        (rack.bus.volts < LEAST_BUS_VOLTS && !self.is_excused).then(|| {
            format!(
                "the bus is at {:.2} V, with {} sound BBUs for {} W",
                rack.bus.volts,
                sound(),
                rack.load_watts
            )
        })
    }

    fn cells(&mut self, rack: &Rack) -> Option<String> {
        self.units.iter_mut().zip(&rack.modules).find_map(|(unit, module)| {
            let (faults, address) = (module.firmware.fault_bits() & PERMANENT, module.address.modbus());
            let forgotten = std::mem::replace(&mut unit.permanent, faults) & !faults;
            let converter = module.firmware.outputs().converter;
            let beyond = module
                .pack
                .groups
                .iter()
                .map(|group| group.source.terminal(module.pack.amps))
                .find(|volts| !CELL_VOLTS.contains(volts));
            match beyond {
                Some(volts) => Some(format!("a cell of {address:#04x} is at {volts:.2} V")),
                None if forgotten != 0 && !unit.memory_in_doubt => {
                    Some(format!("{address:#04x} forgot a permanent fault"))
                }
                None => (faults != 0 && converter != bbu_fw::Converter::Off)
                    .then(|| format!("{address:#04x} runs with a permanent fault")),
            }
        })
    }

    fn siren(&mut self, rack: &mut Rack, now: Micros) -> Option<String> {
        let lag = if self.last_handover.is_some_and(|last| now < last + self.siren_delay + AC_CHECK) {
            AC_CHECK + HANDOVER
        } else if now < self.held_high_until + self.siren_delay + AC_CHECK
            && self.held_high_until > Micros::ZERO
        {
            AC_CHECK
        } else {
            SIREN_SLACK
        };
        // It may linger after its outage, and so into the next.
        if let Some((_, last)) = self.outage.filter(|outage| now + SIREN_SLACK >= outage.0 + self.siren_delay)
        {
            self.siren_allowed_until = last + RECOVERY + lag;
        }
        let is_allowed = now < self.siren_allowed_until;
        (0..rack.connectors.len()).find_map(|shelf| {
            let witnesses = &self.units[shelf * Slot::COUNT..][..Slot::COUNT];
            let is_due = self.unbroken_since.is_some_and(|since| {
                now > since + self.siren_delay + lag && witnesses.iter().any(|unit| unit.useful_from <= since)
            });
            let can_sound =
                !self.is_excused && now >= self.controllers_from[shelf] && rack.controller(shelf).is_some();
            match rack.lines_to_rack(shelf).0 {
                true => (!is_allowed).then(|| format!("shelf {shelf} sounds it without cause")),
                false => (is_due && can_sound).then(|| format!("shelf {shelf} has not sounded it")),
            }
        })
    }

    fn turns(&mut self, rack: &mut Rack, now: Micros) -> Option<String> {
        let is_connected = now >= self.connected_from;
        let tests = rack.modules.iter().filter(|module| module.firmware.state() == State::SohTest).count();
        let mut second_update = None;
        if now >= self.next_poll {
            self.next_poll = now + POLL_PERIOD;
            // Two that begin before either has heard of the other are allowed, since only one of them can go on.
            let is_taken = self
                .units
                .iter()
                .any(|unit| unit.updating_since.is_some_and(|since| now - since > RECOVERY / 2));
            for (unit, module) in self.units.iter_mut().zip(&mut rack.modules) {
                let is_updating = word(module, mailbox::UPDATE_STATUS).is_some_and(|status| {
                    ![mailbox::status::NORMAL, mailbox::status::FAILED].contains(&status)
                });
                if is_updating && is_taken && unit.updating_since.is_none() {
                    second_update = Some(format!("{:#04x} began a second update", module.address.modbus()));
                }
                unit.updating_since = is_updating.then(|| unit.updating_since.unwrap_or(now));
            }
        }
        (tests > 1).then(|| format!("{tests} SOH tests run")).or(second_update).filter(|_| is_connected)
    }

    pub(super) fn finish(mut self, rack: &Rack) -> Vec<Breach> {
        let is_stuck = |module: &&Module| match module.firmware.state() {
            State::Standby | State::Charge | State::SohTest | State::Assist => false,
            _ => !module.firmware.faults().any(|fault: Fault| 1 << fault as u8 & PERMANENT != 0),
        };
        let stuck = rack.modules.iter().find(is_stuck);
        self.breach(
            "recovery",
            rack.time(),
            stuck.map(|module| {
                format!("{:#04x} is left in {:?}", module.address.modbus(), module.firmware.state())
            }),
        );
        self.breaches
    }
}
