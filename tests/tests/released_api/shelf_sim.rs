//! `shelf-sim`.

use std::fmt::{Debug, Display};
use std::path::Path;
use std::str::FromStr;

use bbu_fw::v2::Outputs;
use bbu_fw::{Fault, Policy, State};
use embedded_storage::{ReadStorage, Storage};
use orv3_common::modbus::Pdu;
use orv3_common::time::Micros;
use serde::Serialize;
use shelf_sim::{
    BbuState, Budgets, Change, Command, CommandError, Eeprom, Event, Rack, RackState, Setup, ShelfState,
    V2Rack,
};

use crate::{Data, Shared, Value};

// shelf_sim
released! {
    Command { impl Data, Display, FromStr<Err = CommandError>; }
    CommandError { impl Shared, Debug, std::error::Error, Display; }
    Eeprom {
        struct { broken: bool, bytes_until_power_cut: Option<usize> } ..
        impl Data, Default, ReadStorage<Error: Debug + Shared>, Storage;
        fn holding(&[u8]) -> Self;
        fn bytes(&Self) -> &[u8];
        fn page_writes(&Self) -> &[u32];
    }
    Budgets {
        struct { fast_path_instructions: u16, stack_bytes: u16 } ..
        impl Data, Copy, Default, Serialize;
    }
    Rack {
        impl Send, Debug;
        fn apply(&mut Self, &Command) -> Result<Vec<String>, CommandError>;
        fn new(&Setup) -> Self;
        fn emulate(&mut Self, &Path) -> anyhow::Result<()>;
        fn time(&Self) -> Micros;
        fn advance(&mut Self, Micros);
        fn step_towards(&mut Self, Micros) -> bool;
        fn take_events(&mut Self) -> Vec<Event>;
        fn ask(&mut Self, usize, usize, &Pdu) -> Option<Pdu>;
        fn state(&Self) -> RackState;
    }
    Setup {
        struct {
            shelves: usize, seed: u64, policy: Policy, hold_up: Micros, hold_up_volts: f64,
            longest_step: Micros, pmc: bool
        } ..
        impl Data, Default;
    }
    BbuState {
        struct {
            address: u8, inserted: bool, state: State, faults: Vec<&'static str>, alert: bool,
            leds: [&'static str; 4], output_a: f64, pack_a: f64, pack_v: f64, charge_percent: f64,
            health_percent: f64, cell_temp_c: f64
        } ..
        impl Data, Serialize;
    }
    RackState {
        struct {
            time_s: f64, ac: bool, load_w: f64, bus_v: f64, min_bus_v: f64, psu_a: f64,
            shelves: Vec<ShelfState>, emulated: Option<Budgets>
        } ..
        impl Data, Serialize;
    }
    ShelfState {
        struct { rack_address: u8, pls: bool, redundancy_lost: bool, bbus: Vec<BbuState> } ..
        impl Data, Serialize;
    }
    Change {
        enum {
            State(State), Tripped(Fault), Cleared(Fault), Health(u16), EndOfLife(bool), Siren(bool),
            RedundancyLost(bool)
        } ..
        impl Value, Display;
    }
    Event { struct { time: Micros, shelf: usize, slot: Option<usize>, change: Change } .. impl Value; }
    V2Rack {
        impl Shared, Debug;
        fn new(&Setup) -> Self;
        fn time(&Self) -> Micros;
        fn advance(&mut Self, Micros);
        fn step_towards(&mut Self, Micros) -> bool;
        fn take_events(&mut Self) -> Vec<Event>;
        fn signals(&Self, usize, usize) -> Option<Outputs>;
        fn smbus(&mut Self, usize, usize, &[u8], bool) -> Option<Vec<u8>>;
        fn apply(&mut Self, &Command) -> Result<Vec<String>, CommandError>;
        fn state(&Self) -> RackState;
    }
}

fn bbus(state: &RackState) -> impl Iterator<Item = &BbuState> + Shared {
    RackState::bbus(state)
}
