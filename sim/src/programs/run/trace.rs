//! Samples of a run: regular ones, and more wherever something moves.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufWriter, Write};

use bbu_fw::State;
use orv3_common::time::Micros;

use crate::observe::state::{RackState, state_name};
use crate::observe::timeline::{Change, Event};
use crate::rack::AnyRack;

const REGULAR_SAMPLES: u64 = 1500;
/// The bus moving this far is worth a sample.
const NOTABLE_VOLTS: f64 = 0.05;
/// Samples kept for the plot. Thinning leaves at most four for each regular one.
const KEPT_SAMPLES: usize = 8000;
/// The zoom shows this long before and after the first takeover.
pub(super) const ZOOM_BEFORE: Micros = Micros::from_millis(4);
pub(super) const ZOOM_AFTER: Micros = Micros::from_millis(76);

pub(super) struct Trace {
    pub(super) samples: Vec<RackState>,
    /// Every step around the first takeover, or the latest few while there has been none.
    pub(super) zoom: VecDeque<RackState>,
    pub(super) takeover: Option<Micros>,
    for_plot: bool,
    csv: Option<BufWriter<File>>,
    period: Micros,
    /// The time and bus voltage of the last sample.
    last_time: Micros,
    last_volts: f64,
    /// The step before this one, if it was not sampled. Without it, a jump would be drawn as a slope.
    unsampled: Option<RackState>,
}

impl Trace {
    pub(super) fn new(
        rack: &dyn AnyRack,
        duration: Micros,
        csv: Option<File>,
        for_plot: bool,
    ) -> io::Result<Self> {
        let mut csv = csv.map(BufWriter::new);
        if let Some(csv) = &mut csv {
            let headings: Vec<String> =
                columns(&rack.state()).into_iter().map(|(heading, _)| heading).collect();
            writeln!(csv, "{}", headings.join(","))?;
        }
        let mut trace = Self {
            samples: Vec::new(),
            zoom: VecDeque::new(),
            takeover: None,
            for_plot,
            csv,
            period: duration / REGULAR_SAMPLES,
            last_time: Micros::ZERO,
            last_volts: 0.0,
            unsampled: None,
        };
        trace.record(rack, &[])?;
        Ok(trace)
    }

    pub(super) fn record(&mut self, rack: &dyn AnyRack, events: &[Event]) -> io::Result<()> {
        if self.csv.is_none() && !self.for_plot {
            return Ok(());
        }
        let now = rack.time();
        let state = rack.state();
        self.follow_takeover(now, &state, events);
        let notable = !events.is_empty() || (state.bus_v - self.last_volts).abs() >= NOTABLE_VOLTS;
        if !notable && now - self.last_time < self.period {
            self.unsampled = Some(state);
            return Ok(());
        }
        self.last_time = now;
        self.last_volts = state.bus_v;
        if let Some(previous) = self.unsampled.take()
            && notable
        {
            self.keep(previous)?;
        }
        self.keep(state)
    }

    pub(super) fn finish(&mut self, rack: &dyn AnyRack) -> io::Result<()> {
        if self.last_time < rack.time() {
            self.keep(rack.state())?;
        }
        if let Some(csv) = &mut self.csv {
            csv.flush()?;
        }
        Ok(())
    }

    fn follow_takeover(&mut self, now: Micros, state: &RackState, events: &[Event]) {
        if events.iter().any(|event| event.change == Change::State(State::Backup)) {
            self.takeover.get_or_insert(now);
        }
        // One sample beyond each end of the window lets its lines run to the edge.
        let Some(takeover) = self.takeover else {
            self.zoom.push_back(state.clone());
            while self.zoom.get(1).is_some_and(|second| second.time_s <= (now - ZOOM_BEFORE).as_secs_f64()) {
                self.zoom.pop_front();
            }
            return;
        };
        if self.zoom.back().is_none_or(|last| last.time_s < (takeover + ZOOM_AFTER).as_secs_f64()) {
            self.zoom.push_back(state.clone());
        }
    }

    fn keep(&mut self, state: RackState) -> io::Result<()> {
        if let Some(csv) = &mut self.csv {
            let values: Vec<String> = columns(&state).into_iter().map(|(_, value)| value).collect();
            writeln!(csv, "{}", values.join(","))?;
        }
        if self.samples.len() >= KEPT_SAMPLES {
            // Dips crowd the samples, so thin by time: the lowest and highest in each period stay.
            let period = self.period.as_secs_f64().max(1e-6);
            let same_period =
                |a: &RackState, b: &RackState| (a.time_s / period) as u64 == (b.time_s / period) as u64;
            self.samples = self.samples.chunk_by(same_period).flat_map(extremes).cloned().collect();
        }
        self.samples.push(state);
        Ok(())
    }
}

/// The first, the last, and those with the lowest and the highest bus voltage, in order.
fn extremes(samples: &[RackState]) -> impl Iterator<Item = &RackState> {
    let by_volts = |a: &usize, b: &usize| samples[*a].bus_v.total_cmp(&samples[*b].bus_v);
    let kept = [
        Some(0),
        (0..samples.len()).min_by(by_volts),
        (0..samples.len()).max_by(by_volts),
        samples.len().checked_sub(1),
    ];
    samples
        .iter()
        .enumerate()
        .filter(move |(index, _)| kept.contains(&Some(*index)))
        .map(|(_, sample)| sample)
}

/// Each column's heading and value. None needs quoting.
fn columns(state: &RackState) -> Vec<(String, String)> {
    let flag = |on: bool| u8::from(on).to_string();
    let mut columns = vec![
        ("time_s".into(), state.time_s.to_string()),
        ("ac".into(), flag(state.ac)),
        ("load_w".into(), state.load_w.to_string()),
        ("bus_v".into(), state.bus_v.to_string()),
        ("psu_a".into(), state.psu_a.to_string()),
    ];
    for (index, shelf) in state.shelves.iter().enumerate() {
        columns.push((format!("shelf{index}_pls"), flag(shelf.pls)));
        columns.push((format!("shelf{index}_redundancy_lost"), flag(shelf.redundancy_lost)));
        for (slot, bbu) in shelf.bbus.iter().enumerate() {
            let values = [
                ("state", state_name(bbu.state)),
                ("output_a", bbu.output_a.to_string()),
                ("pack_a", bbu.pack_a.to_string()),
                ("charge_percent", bbu.charge_percent.to_string()),
                ("cell_temp_c", bbu.cell_temp_c.to_string()),
            ];
            columns.extend(values.map(|(name, value)| (format!("shelf{index}_slot{slot}_{name}"), value)));
        }
    }
    columns
}
