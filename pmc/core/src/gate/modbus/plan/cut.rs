//! Where to cut a read that a unit has refused.

use orv3_common::modbus::Span;

use crate::profile::ModbusLink;

/// Cuts between entries: at a gap, the likeliest culprit, or else near the middle.
///
/// One entry is cut only while it is longer than any read that the unit has served.
pub(super) fn in_two(link: &ModbusLink, span: Span, longest_served: u16) -> Option<[Span; 2]> {
    let middle = span.first + span.count / 2;
    let entry_at = |at: u16| link.map.at(at).map(|entry| entry.span);
    let is_boundary = |at: u16| entry_at(at - 1) != entry_at(at);
    let borders_no_gap = |at: u16| link.map.at(at - 1).is_some() && link.map.at(at).is_some();
    let boundaries = span.addresses().skip(1).filter(|&at| is_boundary(at));
    let at = match boundaries.min_by_key(|&at| (borders_no_gap(at), at.abs_diff(middle))) {
        Some(at) => at,
        None if span.count > longest_served.max(1) => middle,
        None => return None,
    };
    let first_count = at - span.first;
    Some([Span::new(span.first, first_count), Span::new(at, span.count - first_count)])
}
