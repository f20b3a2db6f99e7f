//! Puts writes and refusals into words.

use orv3_common::address::BROADCAST;
use orv3_common::modbus::Request;
use orv3_common::rtu::Frame;

use crate::gate::{Answer, Source};
use crate::model::notation::Target;
use crate::model::records::{Event, Kind, Severity};
use crate::profile::Profile;

/// A longer write, such as a block of firmware, is told by its length.
const MOST_VALUES_SHOWN: u16 = 8;

pub(in crate::shelf) fn request_event(
    profile: &Profile,
    is_to_a_slot: bool,
    source: Source,
    request: &Frame,
    answer: &Answer,
) -> Event {
    let noun = profile.kind.noun();
    let (kind, severity, outcome) = match answer {
        Answer::Reply { pdu, .. } => match pdu.exception() {
            None => (Kind::Write, Severity::Info, "done".into()),
            Some(exception) => (Kind::Write, Severity::Warning, format!("the {noun} answered {exception}")),
        },
        Answer::Broadcast => (Kind::Write, Severity::Info, "sent".into()),
        Answer::NoReply => (Kind::Write, Severity::Warning, "no reply".into()),
        Answer::Refused(refusal) => (Kind::Refusal, Severity::Warning, format!("refused, {refusal}")),
    };
    let mut message = format!("{} from {source}: {outcome}", describe(request));
    if (is_to_a_slot || request.address == BROADCAST)
        && let Some(meaning) = meaning(profile, request)
    {
        message = format!("{meaning}: {message}");
    }
    Event { severity, source: Some(source.to_string()), ..Event::new(kind, message) }
}

/// The setting and its value by name, if the request writes exactly one.
fn meaning(profile: &Profile, frame: &Frame) -> Option<String> {
    let Ok(Request::Write(span, values)) = frame.pdu.request() else { return None };
    let target = Target::at(profile.map(), span.first);
    if target.span != span || target.entry?.write.is_none() {
        return None;
    }
    let words: Vec<u16> = values.iter().collect();
    Some(format!("{target} = {}", target.decode(&words)))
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
