//! A simulated rack, driven by the commands that a user would type.

use bbu_fw::State;
use orv3_common::modbus::{Pdu, Span};
use orv3_common::time::Micros;
use shelf_sim::{BbuState, Change, Event, Rack, Setup};

pub struct RackRig {
    pub rack: Rack,
    pub events: Vec<Event>,
}

impl RackRig {
    pub fn with(change: impl FnOnce(&mut Setup)) -> Self {
        let mut setup = Setup::default();
        setup.shelves = 1;
        change(&mut setup);
        Self { rack: Rack::new(&setup), events: Vec::new() }
    }

    /// One shelf, after these commands.
    #[track_caller]
    pub fn after(commands: &str) -> Self {
        let mut rig = Self::with(|_| {});
        rig.play(commands);
        rig
    }

    /// Runs commands that are separated by semicolons.
    #[track_caller]
    pub fn play(&mut self, commands: &str) -> &mut Self {
        for command in commands.split(';') {
            self.rack.apply(&command.parse().unwrap()).unwrap();
            self.events.extend(self.rack.take_events());
        }
        self
    }

    /// Runs for at most `span`, checking `done` after each step. Returns whether `done` became true.
    pub fn run_until(&mut self, span: Micros, mut done: impl FnMut(&mut Self) -> bool) -> bool {
        let end = self.rack.time() + span;
        while self.rack.step_towards(end) {
            self.events.extend(self.rack.take_events());
            if done(self) {
                return true;
            }
        }
        false
    }

    /// Runs until a slot of the first shelf enters `state`, and returns the time.
    #[track_caller]
    pub fn await_state(&mut self, slot: usize, state: State, within: Micros) -> Micros {
        let seen = self.events.len();
        let entered =
            |event: &Event| (event.shelf, event.slot, event.change) == (0, Some(slot), Change::State(state));
        assert!(
            self.run_until(within, |rig| rig.events[seen..].iter().any(entered)),
            "slot {slot} never entered {state:?}"
        );
        self.rack.time()
    }

    /// A register of a slot of the first shelf.
    #[track_caller]
    pub fn word(&mut self, slot: usize, register: u16) -> u16 {
        let reply = self.rack.ask(0, slot, &Pdu::read(Span::new(register, 1))).expect("the unit answers");
        reply.values().unwrap().iter().next().unwrap()
    }

    /// The simulator's true state of a slot of the first shelf.
    pub fn bbu(&self, slot: usize) -> BbuState {
        self.rack.state().shelves[0].bbus[slot].clone()
    }

    pub fn states(&self) -> Vec<State> {
        self.rack.state().bbus().map(|bbu| bbu.state).collect()
    }

    pub fn times_of(&self, change: Change) -> Vec<Micros> {
        self.events.iter().filter(|event| event.change == change).map(|event| event.time).collect()
    }

    pub fn has_faulted(&self) -> bool {
        self.events.iter().any(|event| matches!(event.change, Change::Tripped(_)))
    }
}
