//! The mirrors as they stood at one moment, for other threads to answer from.

use std::sync::Arc;

use orv3_common::rtu::Frame;
use orv3_common::time::Instant;

use super::mirror::Mirror;
use crate::gate::interface::Answer;
use crate::gate::requests;

/// Each slot's Modbus address and mirror. It is empty while no read may be answered without the gate.
#[derive(Default)]
pub(crate) struct MirrorView(pub(super) Vec<(u8, Arc<Mirror>)>);

impl MirrorView {
    /// What the gate would answer, if it would do so from the mirror.
    pub(crate) fn answer(&self, request: &Frame, now: Instant) -> Option<Answer> {
        let (_, mirror) = self.0.iter().find(|(address, _)| *address == request.address)?;
        mirror.answer(requests::read_span(&request.pdu)?, now)
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.0.len() == other.0.len() && self.0.iter().zip(&other.0).all(|(a, b)| Arc::ptr_eq(&a.1, &b.1))
    }
}
