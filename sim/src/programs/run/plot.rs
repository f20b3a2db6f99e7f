//! Draws a run as SVG: bus voltage, currents, charge, modes and PLS, and a zoom on the takeover.

use std::ops::Range;

use anyhow::Result;
use bbu_fw::State;
use orv3_common::time::Micros;
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::trace::{Trace, ZOOM_AFTER, ZOOM_BEFORE};
use crate::observe::state::{RackState, state_name};

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

const WIDTH: u32 = 1000;
const TITLE_HEIGHT: u32 = 44;
const PANEL_HEIGHT: u32 = 170;
const ZOOM_HEIGHT: u32 = 230;
const ROW_HEIGHT: u32 = 13;
/// How long after the takeover the closer zoom ends.
const CLOSE_UP: Micros = Micros::from_millis(4);
const FONT: &str = "sans-serif";

// Okabe and Ito's colours, which stay apart for colour-blind readers.
const BUS: RGBColor = RGBColor(0, 0, 0);
const PSUS: RGBColor = RGBColor(0, 114, 178);
const BBUS: RGBColor = RGBColor(230, 159, 0);
const CHARGE: RGBColor = RGBColor(0, 158, 115);
const ALARM: RGBColor = RGBColor(213, 94, 0);
const TEST: RGBColor = RGBColor(204, 121, 167);
const READY: RGBColor = RGBColor(190, 222, 242);
const GREY: RGBColor = RGBColor(120, 120, 120);
const GRID: RGBColor = RGBColor(232, 232, 232);

/// The takeover level, and the least that the specification allows.
const LIMITS: [(f64, &str, RGBColor); 2] = [(48.5, "48.5 V takeover", GREY), (46.0, "46 V limit", ALARM)];

const fn colour(state: State) -> RGBColor {
    match state {
        State::Standby => READY,
        State::Charge => CHARGE,
        State::Backup => BBUS,
        State::Shave | State::Handover => PSUS,
        State::SohTest => TEST,
        State::Assist => RGBColor(240, 228, 66),
        State::Fault | State::NotReady => ALARM,
        State::Sleep => GRID,
        _ => GREY,
    }
}

/// Samples against one time axis.
struct View<'a> {
    samples: Vec<(f64, &'a RackState)>,
    time: Range<f64>,
    unit: &'static str,
}

pub(super) fn draw(title: &str, trace: &Trace) -> Result<String> {
    let whole = whole_run(&trace.samples);
    // A V2 bus is only up or down, so its takeover has nothing to zoom in on.
    let has_busbar = trace.samples.iter().all(RackState::has_busbar);
    let zoom = match trace.takeover {
        Some(takeover) if has_busbar => {
            Some([CLOSE_UP, ZOOM_AFTER].map(|after| around(trace, takeover, after)))
        }
        _ => None,
    };
    let rows = trace.samples.first().map_or(0, |state| state.shelves.len() + state.bbus().count()) as u32;
    let modes_height = 64 + ROW_HEIGHT * rows;
    let zoom_height = if zoom.is_some() { ZOOM_HEIGHT } else { 0 };
    let height = TITLE_HEIGHT + 3 * PANEL_HEIGHT + modes_height + zoom_height;

    let mut svg = String::new();
    {
        let root = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
        root.fill(&WHITE)?;
        root.draw_text(title, &(FONT, 22).into_text_style(&root), (16, 12))?;
        let (panels, rest) = root.margin(TITLE_HEIGHT, 0, 0, 0).split_vertically(3 * PANEL_HEIGHT);
        let (modes, bottom) = rest.split_vertically(modes_height);
        let panels = panels.split_evenly((3, 1));
        whole.bus_voltage(&panels[0], "Bus voltage (V)")?;
        whole.currents(&panels[1], "Current into the busbar (A)")?;
        legend(&panels[1], &[("PSUs".into(), PSUS), ("BBUs".into(), BBUS)])?;
        whole.charge(&panels[2])?;
        whole.modes(&modes)?;
        if let Some([close, wide]) = zoom {
            let panels = bottom.split_evenly((1, 3));
            close.bus_voltage(&panels[0], "Takeover: bus (V)")?;
            close.currents(&panels[1], "Takeover: current (A)")?;
            wide.currents(&panels[2], "The PSUs run down (A)")?;
        }
        root.present()?;
    }
    Ok(svg)
}

fn whole_run(samples: &[RackState]) -> View<'_> {
    let seconds = samples.last().map_or(1.0, |state| state.time_s);
    let units = [(86_400.0, "d"), (3600.0, "h"), (60.0, "min")];
    let (size, unit) = units.into_iter().find(|&(size, _)| seconds > 8.0 * size).unwrap_or((1.0, "s"));
    View {
        samples: samples.iter().map(|state| (state.time_s / size, state)).collect(),
        time: 0.0..seconds / size,
        unit,
    }
}

/// From just before the takeover until `after` it, in milliseconds.
fn around(trace: &Trace, takeover: Micros, after: Micros) -> View<'_> {
    let millis = |seconds: f64| seconds * 1e3;
    let time = -millis(ZOOM_BEFORE.as_secs_f64())..millis(after.as_secs_f64());
    let mut samples: Vec<_> =
        trace.zoom.iter().map(|state| (millis(state.time_s - takeover.as_secs_f64()), state)).collect();
    samples.truncate(samples.partition_point(|sample| sample.0 < time.end) + 1);
    View { samples, time, unit: "ms" }
}

/// The range of the values and of `also`, with a margin.
fn span(values: impl Iterator<Item = f64>, also: Range<f64>) -> Range<f64> {
    let Range { start, end } = values.fold(also, |span, value| span.start.min(value)..span.end.max(value));
    let margin = (end - start) * 0.08;
    start - margin..end + margin
}

fn bbu_amps(state: &RackState) -> f64 {
    state.bbus().map(|bbu| bbu.output_a).sum()
}

/// A row of coloured words at the top right of a panel.
fn legend(area: &Area<'_>, entries: &[(String, RGBColor)]) -> Result<()> {
    let mut right = area.dim_in_pixel().0 as i32 - 20;
    for (name, colour) in entries.iter().rev() {
        right -= 30 + 7 * name.len() as i32;
        area.draw(&Rectangle::new([(right, 9), (right + 11, 20)], colour.filled()))?;
        area.draw_text(name, &(FONT, 14).into_text_style(area), (right + 16, 9))?;
    }
    Ok(())
}

impl View<'_> {
    fn chart<'a, 'b>(
        &self,
        area: &'a Area<'b>,
        heading: &str,
        values: Range<f64>,
        ticks: usize,
    ) -> Result<Chart<'a, 'b>> {
        area.draw_text(heading, &(FONT, 16, FontStyle::Bold).into_text_style(area), (70, 8))?;
        let mut chart = ChartBuilder::on(area)
            .margin_top(28)
            .margin_right(26)
            .x_label_area_size(30)
            .y_label_area_size(70)
            .build_cartesian_2d(self.time.clone(), values)?;
        let number = |value: &f64| format!("{}", (value * 1e3).round() / 1e3 + 0.0);
        chart
            .configure_mesh()
            .x_labels((area.dim_in_pixel().0 / 64).min(10) as usize)
            .y_labels(ticks)
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(GREY)
            .label_style((FONT, 14))
            .x_label_formatter(&|time| format!("{} {}", number(time), self.unit))
            .y_label_formatter(&number)
            .draw()?;
        Ok(chart)
    }

    fn values<'a>(&'a self, value: impl Fn(&RackState) -> f64 + 'a) -> impl Iterator<Item = f64> + 'a {
        self.samples.iter().map(move |(_, state)| value(state))
    }

    fn line(
        &self,
        chart: &mut Chart<'_, '_>,
        style: ShapeStyle,
        value: impl Fn(&RackState) -> f64,
    ) -> Result<()> {
        let mut points: Vec<_> = self
            .samples
            .iter()
            .map(|&(time, state)| (time.clamp(self.time.start, self.time.end), value(state)))
            .collect();
        points.dedup_by_key(|point| chart.backend_coord(point));
        chart.draw_series(LineSeries::new(points, style))?;
        Ok(())
    }

    fn bus_voltage(&self, area: &Area<'_>, heading: &str) -> Result<()> {
        let (usual, limits) = if self.samples.iter().all(|(_, state)| state.has_busbar()) {
            (46.0..51.0, &LIMITS[..])
        } else {
            (0.0..12.0, &[][..])
        };
        let mut chart = self.chart(area, heading, span(self.values(|state| state.bus_v), usual), 6)?;
        for &(volts, name, colour) in limits {
            chart.draw_series(DashedLineSeries::new(
                [(self.time.start, volts), (self.time.end, volts)],
                5,
                4,
                colour.into(),
            ))?;
            let style = (FONT, 13).into_font().color(&colour).pos(Pos::new(HPos::Right, VPos::Bottom));
            chart.draw_series([Text::new(name, (self.time.end, volts), style)])?;
        }
        self.line(&mut chart, BUS.stroke_width(2), |state| state.bus_v)
    }

    fn currents(&self, area: &Area<'_>, heading: &str) -> Result<()> {
        let mut chart = self.chart(
            area,
            heading,
            span(self.values(|state| state.psu_a.max(bbu_amps(state))), 0.0..1.0),
            5,
        )?;
        self.line(&mut chart, PSUS.stroke_width(2), |state| state.psu_a)?;
        self.line(&mut chart, BBUS.stroke_width(2), bbu_amps)?;
        Ok(())
    }

    fn charge(&self, area: &Area<'_>) -> Result<()> {
        let all = || self.samples.iter().flat_map(|(_, state)| state.bbus());
        let has_aged = all().any(|bbu| bbu.health_percent < 99.0);
        let values = all().flat_map(|bbu| [bbu.charge_percent, bbu.health_percent]);
        let mut chart = self.chart(area, "Charge of each BBU (%)", span(values, 99.0..100.0), 5)?;
        for index in 0..self.samples.first().map_or(0, |(_, state)| state.bbus().count()) {
            let bbu = |state: &RackState| {
                state.bbus().nth(index).map_or((0.0, 0.0), |bbu| (bbu.charge_percent, bbu.health_percent))
            };
            self.line(&mut chart, CHARGE.into(), |state| bbu(state).0)?;
            if has_aged {
                self.line(&mut chart, TEST.into(), |state| bbu(state).1)?;
            }
        }
        if has_aged {
            legend(area, &[("charge".into(), CHARGE), ("capacity against new".into(), TEST)])?;
        }
        Ok(())
    }

    /// Draws a row for each BBU, and under each shelf's rows one for its PLS.
    fn modes(&self, area: &Area<'_>) -> Result<()> {
        let shelves = self.samples.first().map_or(&[][..], |(_, state)| &state.shelves);
        let mut rows = Vec::new();
        for (shelf, state) in shelves.iter().enumerate() {
            // The row after the last slot is the PLS.
            for slot in 0..=state.bbus.len() {
                rows.push((shelf, slot));
            }
        }
        let mut chart = self.chart(area, "Modes and PLS", -(rows.len() as f64)..0.0, 0)?;
        let mut entries: Vec<(String, RGBColor)> = Vec::new();
        for (row, &(shelf, slot)) in rows.iter().enumerate() {
            let band = |state: &RackState| match state.shelves[shelf].bbus.get(slot) {
                Some(bbu) if bbu.inserted => Some((state_name(bbu.state), colour(bbu.state))),
                Some(_) => Some(("pulled".into(), GRID)),
                None => state.shelves[shelf].pls.then(|| ("siren".into(), BUS)),
            };
            let mut changes: Vec<_> = self.samples.iter().map(|&(time, state)| (time, band(state))).collect();
            changes.dedup_by(|next, change| next.1 == change.1);
            let ends = changes.iter().skip(1).map(|change| change.0).chain([self.time.end]);
            let top = -(row as f64);
            let mut bands = Vec::new();
            for ((start, band), end) in changes.iter().zip(ends) {
                let Some(band) = band else { continue };
                bands.push((*start, end, band.1));
                if !entries.contains(band) {
                    entries.push(band.clone());
                }
            }
            // However brief, a mode is drawn wide enough to see, over standby. A test goes on top of all.
            bands.sort_by_key(|&(.., colour)| (colour != READY, colour == TEST));
            chart.draw_series(bands.into_iter().map(|(start, end, colour)| {
                let end = end.max(start + self.time.end / 400.0);
                Rectangle::new([(start, top - 0.1), (end, top - 0.9)], colour.filled())
            }))?;
            let label =
                shelves[shelf].bbus.get(slot).map_or("PLS".into(), |bbu| format!("{:#04x}", bbu.address));
            let (x, y) = chart.backend_coord(&(0.0, top - 0.5));
            let style = (FONT, 13).into_text_style(area).pos(Pos::new(HPos::Right, VPos::Center));
            area.draw_text(&label, &style, (x - 8, y - area.get_base_pixel().1))?;
        }
        legend(area, &entries)
    }
}
