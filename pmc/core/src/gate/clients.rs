//! Takes each answer back to whoever asked, and collects what the host must do.

use super::interface::{Action, Answer, Event};
use super::job::{Job, Requester};
use super::rack::RackPort;
use super::requests::only_reads;

pub(super) struct Clients {
    /// `None` without a rack line.
    pub(super) rack: Option<RackPort>,
    /// Emptied at every step.
    pub(super) actions: Vec<Action>,
}

impl Clients {
    pub(super) fn report(&mut self, event: Event) {
        self.actions.push(Action::Report(event));
    }

    /// Every write and every refusal is also reported, with its source.
    pub(super) fn answer(&mut self, job: Job, answer: Answer) {
        let Job { requester, request, .. } = job;
        if matches!(answer, Answer::Refused(_)) || !only_reads(&request.pdu) {
            let details = (requester.source(), request.clone(), answer.clone());
            self.report(Event::Request(Box::new(details)));
        }
        match (requester, &mut self.rack) {
            (Requester::Client(ticket, _), _) => self.actions.push(Action::Answer(ticket, Box::new(answer))),
            (Requester::Rack(exchange), Some(rack)) => rack.answer(exchange, answer.reply_to(&request)),
            (Requester::Rack(_), None) => {}
        }
    }

    /// Whether the rack monitor has given up on this request, or has moved on to another.
    pub(super) fn has_abandoned(&self, job: &Job) -> bool {
        match (job.requester, &self.rack) {
            // Nobody waits for the answer to a broadcast, which must go out all the same.
            (Requester::Rack(exchange), Some(rack)) => job.slot.is_some() && !rack.awaits(exchange),
            _ => false,
        }
    }
}
