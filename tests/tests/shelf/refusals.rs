//! The gate's refusals agree with the status at every moment, so a script may act on what it has just read.

use orv3_common::address::Slot;
use orv3_common::can::Heartbeat;
use orv3_common::modbus::Exception;
use orv3_common::registers::mailbox;
use orv3_common::rtu::Frame;
use pmc_core::gate::pmm::RESET_SLOT;
use pmc_core::model::readings::State;
use pmc_core::model::signals::Signal;
use pmc_core::shelf::ShelfView;
use rack_tests::gate_rig::{GateRig, Got, write};

use crate::rig::{IN_BACKUP, ON_AC, Rig, sound};

type Ask = fn(&mut GateRig, &Frame) -> Got;
const FRONT_ENDS: [Ask; 2] = [GateRig::client, GateRig::monitor];
/// The gate and the shelf exchange snapshots every 100 ms. A change may fall anywhere between two.
const PHASES_MS: [u64; 3] = [0, 30, 60];
const BUSY: Got = Got::Exception(Exception::BUSY.0);

fn unlock() -> Frame {
    write(0x40, mailbox::UNLOCK, &[mailbox::KEY])
}

#[track_caller]
fn run_until(rig: &mut Rig, shows: impl Fn(&ShelfView) -> bool) {
    for _ in 0..500 {
        if shows(rig.run(10).report()) {
            return;
        }
    }
    panic!("the status never shows it");
}

fn is_back_on_mains(view: &ShelfView) -> bool {
    let has_discharger_on =
        view.slots().any(|unit| matches!(unit.state(), State::Discharging | State::Armed));
    !view.chain_has_outage() && !has_discharger_on
}

fn peer_says(rig: &mut Rig, change: impl Fn(&mut Heartbeat)) {
    change(&mut rig.peer.as_mut().unwrap().0);
}

fn chained(phase_ms: u64) -> Rig {
    let mut rig = Rig::with_can();
    rig.line(Signal::reset(Slot::ALL[0]), false);
    rig.join_peer([None; 6], false).run(1000 + phase_ms);
    rig
}

#[test]
fn an_update_is_taken_as_soon_as_the_status_shows_the_outage_over() {
    // The outage ends by CAN. Modbus may have shown every unit on mains by then, or not yet.
    for modbus_lead_ms in [0, 2000] {
        for ask in FRONT_ENDS {
            for phase_ms in PHASES_MS {
                let mut rig = Rig::with_can();
                rig.set_all(&IN_BACKUP).all_say(|status| status.backup = true);
                rig.run(2000 + phase_ms);
                assert_eq!(ask(&mut rig.modbus, &unlock()), BUSY);
                rig.set_all(&ON_AC).run(modbus_lead_ms).all_say(|status| *status = sound());
                run_until(&mut rig, is_back_on_mains);
                assert_eq!(ask(&mut rig.modbus, &unlock()), Got::Done, "{modbus_lead_ms} ms, {phase_ms} ms");
            }
        }
    }
}

#[test]
fn an_update_and_a_reset_are_refused_as_soon_as_the_status_shows_a_peers_outage() {
    for request in [unlock(), write(0x10, RESET_SLOT.first, &[0])] {
        for ask in FRONT_ENDS {
            for phase_ms in PHASES_MS {
                let mut rig = chained(phase_ms);
                peer_says(&mut rig, |heartbeat| heartbeat.outage = true);
                run_until(&mut rig, ShelfView::chain_has_outage);
                assert_eq!(ask(&mut rig.modbus, &request), BUSY, "{request:?}, {phase_ms} ms");
            }
        }
    }
}

#[test]
fn an_update_is_refused_as_soon_as_another_is_heard_of() {
    let rivals: [fn(&mut Rig); 2] = [
        |rig| peer_says(rig, |heartbeat| heartbeat.updating = true),
        |rig| rig.can[3].as_mut().unwrap().updating = true,
    ];
    for begin_rival in rivals {
        for ask in FRONT_ENDS {
            for phase_ms in PHASES_MS {
                let mut rig = chained(phase_ms);
                begin_rival(&mut rig);
                rig.run(10);
                assert_eq!(ask(&mut rig.modbus, &unlock()), BUSY, "{phase_ms} ms");
            }
        }
    }
}
