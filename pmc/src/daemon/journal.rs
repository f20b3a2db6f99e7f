//! Puts the gate's events into words for the log.

use orv3_common::address::BROADCAST;
use orv3_common::modbus::Request;
use orv3_common::rtu::Frame;
use tracing::{info, warn};

use crate::gate::{Answer, Event};
use crate::notation::Target;

/// A longer write, such as a block of firmware, is logged by its length.
const MOST_VALUES_SHOWN: u16 = 8;

pub(super) fn record(event: &Event) {
    match event {
        Event::Request(details) => {
            let (source, request, answer) = &**details;
            let request = describe(request);
            match answer {
                Answer::Reply { pdu, .. } => match pdu.exception() {
                    None => info!("{request} from {source}: done"),
                    Some(exception) => warn!("{request} from {source}: the BBU answered {exception}"),
                },
                Answer::Broadcast => info!("{request} from {source}: sent"),
                Answer::NoReply => warn!("{request} from {source}: no reply"),
                Answer::Refused(refusal) => warn!("{request} from {source}: refused, {refusal}"),
            }
        }
        Event::Appeared(slot) => info!("slot {slot} answers"),
        Event::Vanished(slot) => warn!("slot {slot} has stopped answering"),
        Event::Replaced(slot) => info!("slot {slot} holds another unit, or other firmware"),
        Event::Hole(slot, span) => info!("slot {slot} does not serve {}", Target::at(span.first)),
        Event::EchoDetected(line) => warn!("{line} echoes what is sent; set local_echo = true there"),
    }
}

fn describe(frame: &Frame) -> String {
    let what = match frame.pdu.request() {
        Ok(Request::Read(span)) => format!("read of {}+{}", span.first, span.count),
        Ok(Request::Write(span, values)) if span.count <= MOST_VALUES_SHOWN => {
            format!("write of {:?} to register {}", values.iter().collect::<Vec<_>>(), span.first)
        }
        Ok(Request::Write(span, _)) => format!("write of {} values to register {}", span.count, span.first),
        Ok(Request::Other(_)) | Err(_) => format!("function {:#04x}", frame.pdu.function()),
    };
    match frame.address {
        BROADCAST => format!("broadcast {what}"),
        address => format!("{what} at {address:#04x}"),
    }
}
