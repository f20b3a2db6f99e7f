//! A picture of a fit: the measurements as dots, the model as lines, and below them its error.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

use super::file::name_of;
use super::fit::Fit;

const SIZE: (u32, u32) = (960, 760);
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

/// For each reading: the level in percent, the measured volts and the model's.
struct Trace {
    label: String,
    colour: RGBColor,
    points: Vec<(f64, f64, f64)>,
    /// Whether the points follow each other, as those of a table of pulses do not.
    is_continuous: bool,
}

impl Trace {
    fn dots(&self) -> impl Iterator<Item = &(f64, f64, f64)> {
        self.points.iter().step_by(self.points.len().div_ceil(MOST_DOTS).max(1))
    }
}

fn traces(fit: &Fit) -> Vec<Trace> {
    let resting =
        |&(level, volts): &(f64, f64)| (100.0 * level, volts, fit.profile.volts(level as f32).into());
    let points = fit.resting.iter().map(resting).collect();
    let mut traces = vec![Trace { label: "At rest".into(), colour: BLACK, points, is_continuous: true }];
    for (label, played) in &fit.runs {
        let is_pulse = played.len() == 2;
        let shown = &played[usize::from(is_pulse)..];
        let points = shown.iter().map(|it| (100.0 * it.level, it.reading.volts, it.volts));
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
        trace.points.retain(|&(percent, volts, _)| (-20.0..=140.0).contains(&percent) && volts >= 2.4);
    }
    traces
}

/// As SVG.
pub fn plot(fit: &Fit) -> Result<String> {
    let traces = traces(fit);
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        page.fill(&WHITE)?;
        let (upper, lower) = page.split_vertically(SIZE.1 * 7 / 10);
        draw_voltages(
            &upper,
            &traces,
            &format!("{}: measured (dots) and fitted (lines)", name_of(&fit.profile)),
        )?;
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
            chart.draw_series(LineSeries::new(trace.points.iter().map(|it| (it.0, it.2)), colour))?;
        }
        let dots = chart.draw_series(trace.dots().map(|it| Circle::new((it.0, it.1), 2, colour.filled())))?;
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
        let error = |it: &(f64, f64, f64)| (1e3 * (it.2 - it.1)).clamp(-ERROR_MILLIVOLTS, ERROR_MILLIVOLTS);
        chart.draw_series(trace.dots().map(|it| Circle::new((it.0, error(it)), 2, trace.colour.filled())))?;
    }
    Ok(())
}
