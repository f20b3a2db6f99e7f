//! A picture of a fit: the measurements as dots, the model as lines, and below them its error.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

use super::file::name_of;
use super::fit::{Fit, FittedRun};

const WIDTH: u32 = 960;
const HEIGHT: u32 = 760;
const MOST_DOTS: usize = 120;
const MOST_LABELS: usize = 12;
const ERROR_MILLIVOLTS: f64 = 80.0;
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

struct Point {
    percent: f64,
    measured_volts: f64,
    fitted_volts: f64,
}

struct Trace {
    label: String,
    colour: RGBColor,
    points: Vec<Point>,
    /// Whether the points follow each other, as those of a table of pulses do not.
    is_continuous: bool,
}

impl Trace {
    fn dots(&self) -> impl Iterator<Item = &Point> {
        self.points.iter().step_by(self.points.len().div_ceil(MOST_DOTS).max(1))
    }
}

fn traces(fit: &Fit) -> Vec<Trace> {
    let mut points = Vec::new();
    for &(level, measured_volts) in &fit.resting {
        let fitted_volts = fit.profile.volts(level as f32).into();
        points.push(Point { percent: 100.0 * level, measured_volts, fitted_volts });
    }
    let mut traces = vec![Trace { label: "At rest".into(), colour: BLACK, points, is_continuous: true }];
    for FittedRun { label, predictions } in &fit.runs {
        // A pulse is a rest and one reading under load. Only that one is shown, in one trace for its whole file.
        let is_pulse = predictions.len() == 2;
        let shown = if is_pulse { &predictions[1..] } else { predictions };
        let points = shown.iter().map(|prediction| Point {
            percent: 100.0 * prediction.level,
            measured_volts: prediction.reading.volts,
            fitted_volts: prediction.volts,
        });
        match traces.last_mut() {
            Some(last) if is_pulse && last.label == *label => last.points.extend(points),
            _ => {
                let colour = COLOURS[(traces.len() - 1) % COLOURS.len()];
                traces.push(Trace {
                    label: label.clone(),
                    colour,
                    points: points.collect(),
                    is_continuous: !is_pulse,
                });
            }
        }
    }
    for trace in &mut traces {
        trace.points.retain(|point| (-20.0..=140.0).contains(&point.percent) && point.measured_volts >= 2.4);
    }
    traces
}

/// As SVG.
pub fn plot(fit: &Fit) -> Result<String> {
    let traces = traces(fit);
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, (WIDTH, HEIGHT)).into_drawing_area();
        page.fill(&WHITE)?;
        let (upper, lower) = page.split_vertically(HEIGHT * 7 / 10);
        let title = format!("{}: measured (dots) and fitted (lines)", name_of(&fit.profile));
        draw_voltages(&upper, &traces, &title)?;
        draw_errors(&lower, &traces)?;
        page.present()?;
    }
    Ok(svg)
}

fn draw_voltages(area: &DrawingArea<SVGBackend<'_>, Shift>, traces: &[Trace], title: &str) -> Result<()> {
    let mut chart = ChartBuilder::on(area)
        .caption(title, ("sans-serif", 20))
        .margin(10)
        .x_label_area_size(25)
        .y_label_area_size(55)
        .build_cartesian_2d(-20.0..140.0, 2.4..4.3)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .y_desc("Volts")
        .x_label_formatter(&|it| format!("{it:.0}"))
        .draw()?;
    for (index, trace) in traces.iter().enumerate() {
        let colour = trace.colour;
        if trace.is_continuous {
            let line = trace.points.iter().map(|point| (point.percent, point.fitted_volts));
            chart.draw_series(LineSeries::new(line, colour))?;
        }
        let dot = |point: &Point| Circle::new((point.percent, point.measured_volts), 2, colour.filled());
        let dots = chart.draw_series(trace.dots().map(dot))?;
        if index < MOST_LABELS {
            dots.label(&trace.label).legend(move |at| Circle::new(at, 4, colour.filled()));
        }
    }
    let mut legend = chart.configure_series_labels();
    Ok(legend.position(SeriesLabelPosition::LowerRight).background_style(WHITE.mix(0.8)).draw()?)
}

fn draw_errors(area: &DrawingArea<SVGBackend<'_>, Shift>, traces: &[Trace]) -> Result<()> {
    let mut chart = ChartBuilder::on(area)
        .margin(10)
        .x_label_area_size(40)
        .y_label_area_size(55)
        .build_cartesian_2d(-20.0..140.0, -ERROR_MILLIVOLTS..ERROR_MILLIVOLTS)?;
    let whole = |value: &f64| format!("{value:.0}");
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0).y_labels(5).x_label_formatter(&whole).y_label_formatter(&whole);
    mesh.x_desc("Charge in %, from 3.2 V to 4.0 V at rest").y_desc("Fit less measured, mV").draw()?;
    for trace in traces {
        let dot = |point: &Point| {
            let error = 1e3 * (point.fitted_volts - point.measured_volts);
            let shown = error.clamp(-ERROR_MILLIVOLTS, ERROR_MILLIVOLTS);
            Circle::new((point.percent, shown), 2, trace.colour.filled())
        };
        chart.draw_series(trace.dots().map(dot))?;
    }
    Ok(())
}
