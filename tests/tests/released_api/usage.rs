//! The released items at work, as a user would call them.

use std::path::Path;

use bbu_fw::State;
use orv3_common::address::{RackAddress, Slot};
use orv3_common::modbus::{Exception, Pdu, Span};
use orv3_common::rtu::Frame;
use orv3_common::time::{Instant, Micros};
use pmc::config::Config;
use pmc::gate::{Action, Answer, Gate, Refusal, Source, Ticket};
use shelf_sim::{Rack, Setup};

fn read_from(rack: u8) -> Frame {
    let address = RackAddress::new(rack).unwrap().bbu(Slot::ALL[0]).modbus();
    Frame { address, pdu: Pdu::read(Span::new(0, 8)) }
}

#[test]
fn a_frame_survives_the_wire_unless_it_is_damaged() {
    let mut bytes = read_from(0).encode();
    assert_eq!(Frame::decode(&bytes), Some(read_from(0)));
    bytes[3] ^= 1;
    assert_eq!(Frame::decode(&bytes), None);
}

#[test]
fn an_error_in_a_configuration_names_the_file() {
    let error = Config::parse("[bbu_bus", Path::new("shelf.toml")).unwrap_err();
    assert!(error.to_string().starts_with("shelf.toml"), "{error}");
}

#[test]
fn a_gate_refuses_a_request_for_another_shelf() {
    let config = Config::parse("[bbu_bus]\ndevice = 'bbus'\n", Path::new("shelf.toml")).unwrap();
    let mut gate = Gate::new(config.gate(), Instant::ZERO);
    gate.submit(Ticket(7), Source::Control { uid: 0 }, read_from(1), Instant::ZERO);

    let (actions, _) = gate.step(Instant::ZERO);
    let answer = actions.into_iter().find_map(|action| match action {
        Action::Answer(Ticket(7), answer) => Some(*answer),
        _ => None,
    });
    assert_eq!(answer, Some(Answer::Refused(Refusal::NotOurs)));
    let reply = answer.unwrap().reply_to(&read_from(1)).unwrap();
    assert!(matches!(reply.exception(), Some(Exception::NO_PATH)));
}

#[test]
fn a_rack_rides_through_an_outage() {
    let mut rack = Rack::new(&Setup::default());
    assert!(rack.state().bbus().all(|bbu| bbu.state == State::Standby));

    rack.apply(&"ac off".parse().unwrap()).unwrap();
    rack.advance(Micros::from_secs(46));
    let state = rack.state();
    assert!(!state.ac && state.min_bus_v > 46.0 && state.shelves[0].pls);
    assert!(state.bbus().all(|bbu| bbu.output_a > 0.0));
}
