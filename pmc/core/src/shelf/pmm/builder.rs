//! The means to write the controller's table in few words.

use orv3_common::modbus::Span;

use super::entry::{Content, Entry};
use crate::shelf::view::ShelfView;

/// How a number is encoded.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    pub(super) unit: &'static str,
    /// The size of one step, in that unit.
    pub(super) step: f64,
    pub(super) signed: bool,
}

pub(super) const COUNT: Scale = Scale { unit: "", step: 1.0, signed: false };
pub(super) const SECONDS: Scale = Scale { unit: "s", step: 1.0, signed: false };
pub(super) const WATTS: Scale = Scale { unit: "W", step: 1.0, signed: false };
pub(super) const PERCENT: Scale = Scale { unit: "%", step: 1.0, signed: false };
pub(super) const MILLIVOLTS: Scale = Scale { unit: "V", step: 0.001, signed: false };
pub(super) const BOARD_CELSIUS: Scale = Scale { unit: "°C", step: 1.0 / 128.0, signed: true };

type Test = fn(&ShelfView) -> bool;

/// The entries so far, in any order.
#[derive(Default)]
pub(super) struct Table {
    pub(super) entries: Vec<Entry>,
}

impl Table {
    pub(super) fn add(&mut self, first: u16, count: u16, name: &str, about: &'static str, content: Content) {
        self.entries.push(Entry { span: Span::new(first, count), name: name.into(), about, content });
    }

    pub(super) fn number(
        &mut self,
        span: Span,
        name: &str,
        scale: Scale,
        about: &'static str,
        value: impl Fn(&ShelfView) -> Option<f64> + Send + Sync + 'static,
    ) {
        let Scale { unit, step, signed } = scale;
        let content = Content::Number { unit, scale: step, signed, value: Box::new(value) };
        self.add(span.first, span.count, name, about, content);
    }

    pub(super) fn flags(
        &mut self,
        address: u16,
        name: &str,
        about: &'static str,
        bits: &'static [(u8, &str, Test)],
    ) {
        let names = bits.iter().map(|&(bit, name, _)| (bit, name.into())).collect();
        let value =
            |view: &ShelfView| bits.iter().map(|&(bit, _, is_set)| u16::from(is_set(view)) << bit).sum();
        self.add(address, 1, name, about, Content::Flags(names, Box::new(value)));
    }
}
