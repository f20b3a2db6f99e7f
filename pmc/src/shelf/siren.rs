//! PLS: asserted when any BBU in the chain signals it, by wire, CAN or Modbus.

use orv3_common::address::Slot;
use orv3_common::time::{Held, Instant, Tick};

use super::evidence::{Evidence, Witnessed};
use super::report::{Cause, Reason};
use super::{DISAGREEMENT_TIME, Signal};
use crate::alarm::{Alarm, AlarmKind};
use crate::readings::State;

#[derive(Default)]
pub(super) struct Siren {
    /// Units whose register 164 has shown a siren with AC on. Its polarity is not public.
    distrusted: [bool; Slot::COUNT],
    /// The last moment at which the wire or CAN had the siren on, if both have it off now.
    released: Instant,
    fast_was_on: bool,
    disagreement: Held,
}

pub(super) struct Sirens {
    pub(super) local: Vec<Reason>,
    pub(super) remote: Vec<Reason>,
    pub(super) alarm: Option<Alarm>,
}

impl Siren {
    pub(super) fn step(&mut self, evidence: &Evidence<'_>, tick: &mut Tick) -> Sirens {
        let wire = evidence.wires.get(Signal::PLS_IN);
        let can = evidence.any_on_can(|status| status.siren);
        let fast_is_on = wire == Some(true) || can == Some(true);
        let was_told_off = wire.or(can) == Some(false) && !fast_is_on;
        if std::mem::replace(&mut self.fast_was_on, fast_is_on) && was_told_off {
            self.released = tick.now();
        }
        let modbus = evidence.units.iter().filter_map(|unit| self.by_modbus(unit)).reduce(|a, b| a || b);

        let sources = [
            (Cause::Wire, "the PLS wire", wire),
            (Cause::Can, "CAN", can),
            (Cause::Modbus, "Modbus", modbus),
        ];
        let saying = |level| sources.iter().filter(move |source| source.2 == Some(level));
        let names = |level| saying(level).map(|source| source.1).collect::<Vec<_>>().join(" and ");
        let disagree = saying(true).count() > 0 && saying(false).count() > 0;
        let alarm = self.disagreement.after(DISAGREEMENT_TIME, disagree, tick).then(|| {
            Alarm::new(
                AlarmKind::SirenSources,
                format!("the siren is on by {}, but off by {}", names(true), names(false)),
            )
        });
        let remote = (evidence.peers())
            .filter(|peer| {
                peer.heartbeat.is_some_and(|it| it.siren) || peer.units().any(|status| status.siren)
            })
            .map(|peer| Reason::in_shelf(Cause::Peer, peer.address, "signals power loss"));
        Sirens {
            local: saying(true)
                .map(|&(cause, name, _)| Reason::here(cause, format!("signalled by {name}")))
                .collect(),
            remote: remote.collect(),
            alarm,
        }
    }

    fn by_modbus(&mut self, unit: &Witnessed<'_>) -> Option<bool> {
        let distrusted = &mut self.distrusted[unit.slot.index()];
        *distrusted &= unit.link.present;
        let (asserted, state) = (unit.modbus.siren()?, unit.modbus.state()?);
        let has_ac = state != State::Discharging && unit.modbus.bus_is_low() != Some(true);
        *distrusted = asserted && (*distrusted || has_ac);
        // A reading from before the siren ended would hold it on for up to a second more.
        (!*distrusted && unit.modbus.taken > Some(self.released)).then_some(asserted)
    }
}
